//! What DPDK's devices offer, in ODP's terms.

use odp_api::crypto::{Auth, AuthCapability, Cipher, CipherCapability, Lengths};

use crate::rte::cryptodev::{Algorithm, Offered};

pub fn ciphers(offered: &[Offered], hardware: bool) -> Vec<CipherCapability> {
    let mut all = Vec::new();
    for &cipher in Cipher::ALL {
        for own in offered.iter().filter(|own| Some(own.algorithm) == Algorithm::of_cipher(cipher))
        {
            let mut add = |key_len: Lengths, iv_len: Lengths| {
                let mut entry = CipherCapability::default();
                (entry.cipher, entry.hardware) = (cipher, hardware);
                (entry.key_len, entry.iv_len) = (key_len, iv_len);
                all.push(entry);
            };
            let mut add_only = |key_len, iv_len| {
                if own.key_len.contains(key_len) && own.iv_len.contains(iv_len) {
                    add(Lengths::only(key_len), Lengths::only(iv_len));
                }
            };
            match cipher {
                Cipher::AesEea2 => add_only(16, 16),
                // DPDK lists ZUC and ZUC-256 as one, though their lengths do not mix.
                Cipher::ZucEea3 => {
                    add_only(16, 16);
                    add_only(32, 25);
                }
                // Drivers differ in how they complete a shorter IV.
                Cipher::AesCtr if own.iv_len.contains(16) => add(own.key_len, Lengths::only(16)),
                Cipher::AesCtr => {}
                _ => add(own.key_len, own.iv_len),
            }
        }
    }
    all
}

pub fn auths(offered: &[Offered], hardware: bool) -> Vec<AuthCapability> {
    let mut all = Vec::new();
    for &auth in Auth::ALL {
        for own in offered.iter().filter(|own| Some(own.algorithm) == Algorithm::of_auth(auth)) {
            let mut add = |key_len: Lengths, iv_len: Lengths, digest_len: Lengths| {
                let mut entry = AuthCapability::default();
                (entry.auth, entry.hardware, entry.aad_len) = (auth, hardware, own.aad_len);
                (entry.key_len, entry.iv_len, entry.digest_len) = (key_len, iv_len, digest_len);
                all.push(entry);
            };
            let mut add_only = |key_len, iv_len, digest_len| {
                let has_iv = iv_is_data(auth) || own.iv_len.contains(iv_len);
                if has_iv && own.key_len.contains(key_len) && own.digest_len.contains(digest_len) {
                    add(Lengths::only(key_len), Lengths::only(iv_len), Lengths::only(digest_len));
                }
            };
            match auth {
                Auth::AesEia2 => add_only(16, 8, 4),
                Auth::KasumiF9 => {
                    add_only(16, 8, 4);
                    add_only(16, 9, 4);
                }
                Auth::ZucEia3 => {
                    add_only(16, 16, 4);
                    [4, 8, 16].into_iter().for_each(|digest_len| add_only(32, 25, digest_len));
                }
                _ if auth.aead_cipher().is_some() => {
                    add(Lengths::only(0), Lengths::only(0), own.digest_len);
                }
                _ => add(own.key_len, own.iv_len, own.digest_len),
            }
        }
    }
    all
}

/// Whether DPDK takes what ODP calls the MAC's IV as a part of the data.
pub fn iv_is_data(auth: Auth) -> bool {
    matches!(auth, Auth::AesEia2 | Auth::KasumiF9)
}
