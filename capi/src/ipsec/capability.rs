//! What IPsec can do, and with which algorithms.

use odp::api::ipsec::IpsecCapability;

use crate::crypto::{auth_from_c, auths_to_c, cipher_from_c, ciphers_to_c};
use crate::prelude::*;
use crate::queue_params::{MAX_OF_A_TYPE, vector_capability};

fn capability() -> Outcome<IpsecCapability> {
    Ok(instance()?.ipsec_capability()?)
}

/// Writes as many of the values as fit, and returns how many there are.
///
/// # Safety
/// The pointer is null, or has room for `num`.
unsafe fn list<T>(capa: *mut T, num: c_int, values: impl Iterator<Item = T> + Clone) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { write_array(capa, num, values.clone()) };
    values.count() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_capability(mut capa: Out<odp_ipsec_capability_t>) -> c_int {
    run("odp_ipsec_capability", || {
        let (odp, can) = (instance()?, capability()?);
        let capa = capa.zeroed()?;
        capa.max_num_sa = narrow(can.max_sas);
        capa.max_antireplay_ws = can.max_replay_window;
        capa.ciphers = ciphers_to_c(can.ciphers.iter().map(|one| one.cipher));
        capa.auths = auths_to_c(can.auths.iter().map(|one| one.auth));
        capa.proto_ah = ODP_SUPPORT_YES;
        capa.chksums_in.all_chksum = Checksums::all().bits().into();
        capa.test.sa_operations.seq_num = true;
        capa.test.sa_operations.antireplay_window_top = true;

        // The other modes do the same work on the same CPU, and then enqueue.
        capa.op_mode_sync = ODP_SUPPORT_PREFERRED;
        capa.op_mode_async = ODP_SUPPORT_YES;
        capa.op_mode_inline_in = ODP_SUPPORT_YES;
        capa.op_mode_inline_out = ODP_SUPPORT_YES;
        capa.retain_header = ODP_SUPPORT_YES;
        capa.pipeline_cls = ODP_SUPPORT_YES;
        capa.max_cls_cos = narrow(odp.classifier_capability().max_classes);
        capa.queue_type_plain = true;
        capa.queue_type_sched = true;
        capa.max_queues = MAX_OF_A_TYPE;
        capa.vector = vector_capability(&odp);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_cipher_capability(
    cipher: odp_cipher_alg_t,
    capa: *mut odp_ipsec_cipher_capability_t,
    num: c_int,
) -> c_int {
    run("odp_ipsec_cipher_capability", || {
        let (cipher, can) = (cipher_from_c(cipher)?, capability()?);
        let found = can.ciphers.iter().filter(|one| one.cipher == cipher);
        let found = found.map(|one| odp_ipsec_cipher_capability_t { key_len: narrow(one.key_len) });
        // SAFETY: C has room for `num`.
        Ok(unsafe { list(capa, num, found) })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_auth_capability(
    auth: odp_auth_alg_t,
    capa: *mut odp_ipsec_auth_capability_t,
    num: c_int,
) -> c_int {
    run("odp_ipsec_auth_capability", || {
        let (auth, can) = (auth_from_c(auth)?, capability()?);
        let found = can.auths.iter().filter(|one| one.auth == auth);
        let found = found.map(|one| odp_ipsec_auth_capability_t {
            key_len: narrow(one.key_len),
            icv_len: narrow(one.icv_len),
        });
        // SAFETY: C has room for `num`.
        Ok(unsafe { list(capa, num, found) })
    })
}
