//! Algorithms and keys between C's forms and Rust's. Both number the algorithms in ODP's order.

use odp::api::crypto::{Auth, Cipher, Key};

use crate::prelude::*;

const _: () = assert!(Cipher::Sm4Ccm as u32 == ODP_CIPHER_ALG_SM4_CCM);
const _: () = assert!(Auth::Sm3 as u32 == ODP_AUTH_ALG_SM3);

/// No algorithm takes a longer key.
const MAX_KEY_LEN: u32 = u16::MAX as u32;

pub fn cipher_from_c(cipher: odp_cipher_alg_t) -> Outcome<Cipher> {
    let found = Cipher::ALL.get(cipher as usize).copied();
    found.ok_or_else(|| invalid(format!("{cipher} is the number of no cipher")))
}

pub fn auth_from_c(auth: odp_auth_alg_t) -> Outcome<Auth> {
    let found = Auth::ALL.get(auth as usize).copied();
    found.ok_or_else(|| invalid(format!("{auth} is the number of no authentication algorithm")))
}

pub fn ciphers_to_c(ciphers: impl IntoIterator<Item = Cipher>) -> odp_crypto_cipher_algos_t {
    let all_bits = ciphers.into_iter().fold(0, |bits, cipher| bits | 1 << cipher as u32);
    odp_crypto_cipher_algos_t { all_bits }
}

pub fn auths_to_c(auths: impl IntoIterator<Item = Auth>) -> odp_crypto_auth_algos_t {
    let all_bits = auths.into_iter().fold(0, |bits, auth| bits | 1 << auth as u32);
    odp_crypto_auth_algos_t { all_bits }
}

/// # Safety
/// The pointer is null, or to as many bytes as the length says.
pub unsafe fn key_from_c(key: &odp_crypto_key_t) -> Outcome<Key> {
    require(key.length <= MAX_KEY_LEN, "a key is longer than any algorithm takes")?;
    require(key.length == 0 || !key.data.is_null(), "a key has a length, but its data is null")?;
    // SAFETY: the caller's promise.
    Ok(Key::new(unsafe { array(key.data, key.length) }))
}

/// Whether a range of the cipher may be given in bits. These are stream ciphers, so working on the whole
/// of the last byte changes only bits that ODP leaves undefined.
pub(super) fn takes_bits(cipher: Cipher) -> bool {
    matches!(cipher, Cipher::KasumiF8 | Cipher::Snow3gUea2 | Cipher::AesEea2 | Cipher::ZucEea3)
}
