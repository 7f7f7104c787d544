//! Capabilities. C lists each combination of lengths, so of a wide range it lists the usual ones.

use std::collections::BTreeMap;

use odp::api::crypto::{AuthCapability, Lengths};

use super::algorithm::{auth_from_c, auths_to_c, cipher_from_c, ciphers_to_c, takes_bits};
use crate::prelude::*;

/// A range with more lengths than this is wide.
const MOST_LISTED: usize = 8;
const USUAL_IVS: [usize; 2] = [12, 16];
const USUAL_KEYS: [usize; 3] = [16, 24, 32];

fn listed(lengths: Lengths, usual: &[usize]) -> Vec<u32> {
    let mut chosen: Vec<usize> = lengths.iter().take(MOST_LISTED + 1).collect();
    if chosen.len() > MOST_LISTED {
        chosen = usual.iter().copied().filter(|&len| lengths.contains(len)).collect();
    }
    if chosen.is_empty() {
        chosen.push(lengths.min);
    }
    chosen.into_iter().map(narrow).collect()
}

/// The digest, key and IV lengths of an algorithm whose longest digest has `full` bytes.
fn auth_lengths(auth: &AuthCapability, full: usize) -> Vec<[u32; 3]> {
    // IPsec cuts a digest to 96 bits or to its half, and gives an HMAC a key as long as its hash.
    let cut = if full >= 32 { full / 2 } else { 12 };
    let mut all = Vec::new();
    for digest in listed(auth.digest_len, &[cut, full]) {
        for key in listed(auth.key_len, &[full]) {
            all.extend(listed(auth.iv_len, &USUAL_IVS).into_iter().map(|iv| [digest, key, iv]));
        }
    }
    all
}

/// Writes as many entries as there is room for, and returns how many there are.
///
/// # Safety
/// `capa` is null, or has room for `num`.
unsafe fn output<K, T>(entries: BTreeMap<K, T>, capa: *mut T, num: c_int) -> Outcome<c_int> {
    let count = entries.len() as c_int;
    // SAFETY: the caller's promise.
    unsafe { write_array(capa, num, entries.into_values()) };
    Ok(count)
}

#[unsafe(no_mangle)]
extern "C" fn odp_crypto_capability(mut capa: Out<odp_crypto_capability_t>) -> c_int {
    run("odp_crypto_capability", || {
        let all = instance()?.crypto_capability()?;
        let (ciphers, auths) = (all.ciphers.iter(), all.auths.iter());
        let has_hardware = all.devices.iter().any(|device| device.hardware);
        let capa = capa.zeroed()?;
        capa.max_sessions = narrow(all.max_sessions);
        (capa.sync_mode, capa.async_mode) = match has_hardware {
            true => (ODP_SUPPORT_YES, ODP_SUPPORT_PREFERRED),
            false => (ODP_SUPPORT_PREFERRED, ODP_SUPPORT_YES),
        };
        capa.ciphers = ciphers_to_c(ciphers.clone().map(|one| one.cipher));
        capa.hw_ciphers = ciphers_to_c(ciphers.filter(|one| one.hardware).map(|one| one.cipher));
        capa.auths = auths_to_c(auths.clone().map(|one| one.auth));
        capa.hw_auths = auths_to_c(auths.filter(|one| one.hardware).map(|one| one.auth));
        (capa.queue_type_sched, capa.queue_type_plain) = (true, true);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_crypto_cipher_capability(
    cipher: odp_cipher_alg_t,
    capa: *mut odp_crypto_cipher_capability_t,
    num: c_int,
) -> c_int {
    run("odp_crypto_cipher_capability", || {
        let (cipher, all) = (cipher_from_c(cipher)?, instance()?.crypto_capability()?);
        let (mut entries, bit_mode) = (BTreeMap::new(), takes_bits(cipher));
        for one in all.ciphers.iter().filter(|one| one.cipher == cipher) {
            for key_len in listed(one.key_len, &USUAL_KEYS) {
                for iv_len in listed(one.iv_len, &USUAL_IVS) {
                    let entry = odp_crypto_cipher_capability_t { key_len, iv_len, bit_mode };
                    entries.insert([key_len, iv_len], entry);
                }
            }
        }
        // SAFETY: C has room for `num`.
        unsafe { output(entries, capa, num) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_crypto_auth_capability(
    auth: odp_auth_alg_t,
    capa: *mut odp_crypto_auth_capability_t,
    num: c_int,
) -> c_int {
    run("odp_crypto_auth_capability", || {
        let (auth, mut all) = (auth_from_c(auth)?, instance()?.crypto_capability()?.auths);
        all.retain(|one| one.auth == auth);
        // Of entries that differ only in their AAD, the last one stays.
        all.sort_by_key(|one| one.aad_len.iter().count());
        let full = all.iter().map(|one| one.digest_len.max).max().unwrap_or(0);
        let mut entries = BTreeMap::new();
        for one in &all {
            for lengths in auth_lengths(one, full) {
                let mut entry = odp_crypto_auth_capability_t::default();
                [entry.digest_len, entry.key_len, entry.iv_len] = lengths;
                let Lengths { min, max, step } = one.aad_len;
                let aad = &mut entry.aad_len;
                [aad.min, aad.max, aad.inc] = [min, max, step].map(narrow);
                entries.insert(lengths, entry);
            }
        }
        // SAFETY: C has room for `num`.
        unsafe { output(entries, capa, num) }
    })
}
