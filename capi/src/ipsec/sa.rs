//! An SA's life. Its handle is the platform's id, so a stale one is refused.

use std::net::IpAddr;
use std::ptr::{self, NonNull, without_provenance_mut};
use std::sync::atomic::Ordering::Relaxed;

use odp::api::ipsec::{IpsecLookup, IpsecSaId};
use odp::{Error, ErrorKind};

use super::params::{Params, params_from_c};
use crate::ipsec_config::IPSEC;
use crate::prelude::*;

/// What C has of an SA. It lies in shared memory, and its address is the SA's user value.
pub struct Record {
    /// As it was given, but with no pointer to a key or an address.
    pub param: odp_ipsec_sa_param_t,
    pub lookup: IpsecLookup,
    pub tunnel: Option<(IpAddr, IpAddr)>,
}

impl Record {
    fn new(mut param: odp_ipsec_sa_param_t, params: &Params) -> Self {
        let crypto = &mut param.crypto;
        let tunnel = &mut param.outbound.tunnel;
        for key in [
            &mut crypto.cipher_key,
            &mut crypto.cipher_key_extra,
            &mut crypto.auth_key,
            &mut crypto.auth_key_extra,
        ] {
            key.data = null_mut();
        }
        for address in [
            &mut tunnel.ipv4.src_addr,
            &mut tunnel.ipv4.dst_addr,
            &mut tunnel.ipv6.src_addr,
            &mut tunnel.ipv6.dst_addr,
            &mut param.inbound.lookup_param.dst_addr,
        ] {
            *address = null_mut();
        }
        Self { param, lookup: params.lookup, tunnel: params.tunnel }
    }
}

#[cold]
fn no_such_sa() -> Fault {
    Error::new(ErrorKind::NotFound, "the handle is that of no SA").into()
}

#[inline]
pub fn id_to_c(id: Option<IpsecSaId>) -> odp_ipsec_sa_t {
    without_provenance_mut(id.map_or(0, IpsecSaId::to_u32) as usize)
}

#[inline]
pub fn id_from_c(sa: odp_ipsec_sa_t) -> Outcome<IpsecSaId> {
    IpsecSaId::from_u32(sa.addr() as u32).ok_or_else(no_such_sa)
}

/// Its calls fail if the handle is stale.
pub fn sa_from_c(sa: odp_ipsec_sa_t) -> Outcome<IpsecSa> {
    Ok(IPSEC.setup()?.ipsec.borrow_sa(id_from_c(sa)?))
}

fn find(sa: odp_ipsec_sa_t) -> Outcome<NonNull<Record>> {
    let address = IPSEC.setup()?.ipsec.user_value(id_from_c(sa)?).unwrap_or(0);
    NonNull::new(ptr::with_exposed_provenance_mut(address as usize)).ok_or_else(no_such_sa)
}

/// Runs `work` on the SA's record.
pub fn with_record<R>(sa: odp_ipsec_sa_t, work: impl FnOnce(&Record) -> Outcome<R>) -> Outcome<R> {
    // SAFETY: a record lives as long as its SA, and C does not destroy an SA that a call uses.
    work(unsafe { find(sa)?.as_ref() })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_sa_create(param: Option<&odp_ipsec_sa_param_t>) -> odp_ipsec_sa_t {
    run("odp_ipsec_sa_create", || {
        instance()?;
        let setup = IPSEC.setup()?;
        let param = param.ok_or_else(|| invalid("the parameters are null"))?;
        // SAFETY: C passes the keys and addresses that the SA needs.
        let mut params = unsafe { params_from_c(param, setup) }?;
        let record = skin::crypto::share(Record::new(*param, &params))?;
        params.user_value = record.expose_provenance().get() as u64;
        // SAFETY: the record has come from `share`, and no SA names it.
        let undo = |_: &Error| unsafe { skin::crypto::unshare(record) };
        let sa = setup.ipsec.create_sa(&params).inspect_err(undo)?;
        IPSEC.sa_count.fetch_add(1, Relaxed);
        Ok(id_to_c(Some(sa.into_id())))
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_disable(sa: odp_ipsec_sa_t) -> c_int {
    run("odp_ipsec_sa_disable", || {
        sa_from_c(sa)?.disable()?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_sa_destroy(sa: odp_ipsec_sa_t) -> c_int {
    run("odp_ipsec_sa_destroy", || {
        let record = find(sa)?;
        sa_from_c(sa)?.destroy()?;
        // SAFETY: the record has come from `share`, and its SA has gone.
        unsafe { skin::crypto::unshare(record) };
        IPSEC.sa_count.fetch_sub(1, Relaxed);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_to_u64(sa: odp_ipsec_sa_t) -> u64 {
    sa.addr() as u64
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_context(sa: odp_ipsec_sa_t) -> *mut c_void {
    run("odp_ipsec_sa_context", || with_record(sa, |record| Ok(record.param.context)))
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_mtu_update(sa: odp_ipsec_sa_t, mtu: u32) -> c_int {
    run("odp_ipsec_sa_mtu_update", || {
        sa_from_c(sa)?.set_mtu(mtu)?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_test_sa_update(
    sa: odp_ipsec_sa_t,
    op: odp_ipsec_test_sa_operation_t,
    param: Option<&odp_ipsec_test_sa_param_t>,
) -> c_int {
    run("odp_ipsec_test_sa_update", || {
        let param = param.ok_or_else(|| invalid("the parameter is null"))?;
        // SAFETY: both of the union's members are integers of one size.
        let number = unsafe { param.seq_num };
        let sa = sa_from_c(sa)?;
        match op {
            ODP_IPSEC_TEST_SA_UPDATE_SEQ_NUM => sa.set_next_sequence(number)?,
            ODP_IPSEC_TEST_SA_UPDATE_ANTIREPLAY_WINDOW_TOP => sa.set_window_top(number)?,
            _ => return Err(invalid("the operation is unknown")),
        }
        Ok(0)
    })
}
