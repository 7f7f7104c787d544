//! Sessions. A handle is the address of one in shared memory, so every process can use it.

use std::ptr::{self, NonNull};

use odp::api::crypto::{Auth, Cipher, CryptoDirection, CryptoSessionParams, SessionFault};
use odp_dpdk::skin::crypto::{self, Algorithms, Completions, Failures};

use super::algorithm::{auth_from_c, cipher_from_c, key_from_c, takes_bits};
use crate::prelude::*;

pub struct Session {
    pub algorithms: Algorithms,
    /// Only an asynchronous session has them.
    pub completions: Option<Completions>,
    pub op_type: odp_crypto_op_type_t,
    /// Only the legacy type of operation uses it.
    pub output_pool: odp_pool_t,
    /// Whether it is synchronous and in place, and counts in bytes.
    pub is_simple: bool,
    pub cipher_range_in_bits: bool,
    pub allows_skipping: bool,
    pub cipher_iv_len: u32,
    pub auth_iv_len: u32,
    pub aad_len: u32,
}

/// Why a session was not made: the status for C, and the cause.
type Refusal = (odp_crypto_ses_create_err_t, Fault);

fn refusal<F: Into<Fault>>(status: odp_crypto_ses_create_err_t) -> impl Fn(F) -> Refusal {
    move |fault| (status, fault.into())
}

/// `None` for the invalid handle.
///
/// # Safety
/// The handle is that or alive, and stays so while the result is used.
#[inline(always)]
pub unsafe fn session_of<'a>(handle: odp_crypto_session_t) -> Option<&'a Session> {
    // SAFETY: the caller's promise.
    unsafe { ptr::with_exposed_provenance::<Session>(handle as usize).as_ref() }
}

fn check_modes(param: &odp_crypto_session_param_t) -> Outcome<()> {
    require(param.op <= ODP_CRYPTO_OP_DECODE, "op is neither encode nor decode")?;
    require(param.op_type <= ODP_CRYPTO_OP_TYPE_LEGACY, "op_type is unknown")?;
    require(param.op_mode <= ODP_CRYPTO_ASYNC, "op_mode is neither sync nor async")?;
    let is_async = param.op_mode == ODP_CRYPTO_ASYNC;
    require(is_async || !param.null_crypto_enable, "null_crypto_enable needs ODP_CRYPTO_ASYNC")?;
    require(!is_async || param.compl_queue.is_valid(), "ODP_CRYPTO_ASYNC needs a compl_queue")
}

/// # Safety
/// The key is what it says, unless ODP ignores it.
unsafe fn set_cipher(
    param: &odp_crypto_session_param_t,
    to: &mut CryptoSessionParams,
) -> Outcome<()> {
    to.cipher = cipher_from_c(param.cipher_alg)?;
    require(!param.cipher_range_in_bits || takes_bits(to.cipher), "the cipher has no bit mode")?;
    if to.cipher != Cipher::Null {
        // SAFETY: the caller's promise.
        to.cipher_key = unsafe { key_from_c(&param.cipher_key) }?;
        to.cipher_iv_len = param.cipher_iv_len as usize;
    }
    Ok(())
}

/// # Safety
/// The same.
unsafe fn set_auth(
    param: &odp_crypto_session_param_t,
    to: &mut CryptoSessionParams,
) -> Outcome<()> {
    to.auth = auth_from_c(param.auth_alg)?;
    require(!param.auth_range_in_bits, "no authentication has a bit mode")?;
    if to.auth == Auth::Null {
        return Ok(());
    }
    to.digest_len = param.auth_digest_len as usize;
    to.auth_cipher_text = param.auth_cipher_text;
    to.digest_in_auth_range = param.hash_result_in_auth_range;
    if to.auth.aead_cipher().is_some() {
        to.aad_len = param.auth_aad_len as usize;
    } else {
        // SAFETY: the caller's promise.
        to.auth_key = unsafe { key_from_c(&param.auth_key) }?;
        to.auth_iv_len = param.auth_iv_len as usize;
    }
    Ok(())
}

fn algorithms(params: &CryptoSessionParams) -> Result<Algorithms, Refusal> {
    Algorithms::new(params).map_err(|refused| {
        let status = match refused.fault {
            SessionFault::Resources => ODP_CRYPTO_SES_ERR_ENOMEM,
            SessionFault::Cipher => ODP_CRYPTO_SES_ERR_CIPHER,
            SessionFault::Auth => ODP_CRYPTO_SES_ERR_AUTH,
            SessionFault::Combination => ODP_CRYPTO_SES_ERR_ALG_COMBO,
            _ => ODP_CRYPTO_SES_ERR_PARAMS,
        };
        (status, refused.error.into())
    })
}

/// # Safety
/// The keys are what they say, unless ODP ignores them.
unsafe fn create(param: Option<&odp_crypto_session_param_t>) -> Result<NonNull<Session>, Refusal> {
    let bad_params = refusal(ODP_CRYPTO_SES_ERR_PARAMS);
    let param = param.ok_or_else(|| bad_params(invalid("the parameters are null")))?;
    instance().and_then(|_| check_modes(param)).map_err(&bad_params)?;
    let mut params = CryptoSessionParams::new(match param.op {
        ODP_CRYPTO_OP_ENCODE => CryptoDirection::Encode,
        _ => CryptoDirection::Decode,
    });
    // SAFETY: the caller's promise.
    unsafe {
        set_cipher(param, &mut params).map_err(refusal(ODP_CRYPTO_SES_ERR_CIPHER))?;
        set_auth(param, &mut params).map_err(refusal(ODP_CRYPTO_SES_ERR_AUTH))?;
    }

    let algorithms = algorithms(&params)?;
    let completions = (param.op_mode == ODP_CRYPTO_ASYNC)
        .then(|| Completions::new(&algorithms, *param.compl_queue, Failures::AsPackets))
        .transpose()
        .map_err(refusal(ODP_CRYPTO_SES_ERR_PARAMS))?;
    let is_basic = param.op_type == ODP_CRYPTO_OP_TYPE_BASIC;
    let session = Session {
        algorithms,
        completions,
        op_type: param.op_type,
        output_pool: param.output_pool,
        is_simple: completions.is_none() && is_basic && !param.cipher_range_in_bits,
        cipher_range_in_bits: param.cipher_range_in_bits,
        allows_skipping: param.null_crypto_enable,
        cipher_iv_len: narrow(params.cipher_iv_len),
        auth_iv_len: narrow(params.auth_iv_len),
        aad_len: narrow(params.aad_len),
    };
    crypto::share(session).map_err(refusal(ODP_CRYPTO_SES_ERR_ENOMEM))
}

#[unsafe(no_mangle)]
extern "C" fn odp_crypto_session_param_init(param: Out<odp_crypto_session_param_t>) {
    run("odp_crypto_session_param_init", || param.clear())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_crypto_session_create(
    param: Option<&odp_crypto_session_param_t>,
    mut session: Out<odp_crypto_session_t>,
    status: Out<odp_crypto_ses_create_err_t>,
) -> c_int {
    run("odp_crypto_session_create", || {
        status.set(ODP_CRYPTO_SES_ERR_PARAMS);
        let handle = session.zeroed()?;
        // SAFETY: C passes the keys that its algorithms need.
        let made = unsafe { create(param) };
        status.set(made.as_ref().map_or_else(|refusal| refusal.0, |_| ODP_CRYPTO_SES_ERR_NONE));
        *handle = made.map_err(|refusal| refusal.1)?.expose_provenance().get() as u64;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_crypto_session_destroy(session: odp_crypto_session_t) -> c_int {
    run("odp_crypto_session_destroy", || {
        let session = NonNull::new(ptr::with_exposed_provenance_mut::<Session>(session as usize));
        let session = session.ok_or_else(|| invalid("the handle is the invalid one"))?;
        // SAFETY: the handle has come from `create`, and C gives it up.
        unsafe { crypto::unshare(session) };
        Ok(0)
    })
}
