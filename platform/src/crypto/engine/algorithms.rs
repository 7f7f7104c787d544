//! The algorithms of one session of a device: a cipher, a MAC, both, or an AEAD.

use odp_api::crypto::{Auth, Cipher, CryptoDirection, CryptoSessionParams};

use super::offered::iv_is_data;
use crate::rte::cryptodev::{Algorithm, Transform};

/// Algorithms and their lengths. What a stage leaves to another is null, with lengths of 0.
#[derive(Clone, Copy)]
pub struct Algorithms {
    pub cipher: Cipher,
    pub auth: Auth,
    /// Whether it has a MAC or a plain digest, which has a range of its own.
    pub has_mac: bool,
    pub encodes: bool,
    /// Whether its cipher's IV is a counter block.
    pub has_counter: bool,
    /// Whether the digest's place counts as zeros.
    pub zeroes_digest: bool,
    /// The cipher's block length less one.
    pub block_mask: u8,
    pub cipher_iv_len: u8,
    pub auth_iv_len: u8,
    pub digest_len: u8,
    pub aad_len: u16,
}

impl Algorithms {
    /// The lengths are among those of a device.
    pub fn new(params: &CryptoSessionParams, cipher: Cipher, auth: Auth) -> Self {
        let is_aead = cipher.aead_auth().is_some();
        let has_mac = auth != Auth::Null && !is_aead;
        let encodes = params.direction == CryptoDirection::Encode;
        let only_if = |applies: bool, len: usize| if applies { len } else { 0 };
        Self {
            cipher,
            auth,
            has_mac,
            encodes,
            has_counter: matches!(cipher, Cipher::AesCtr | Cipher::AesEea2 | Cipher::Sm4Ctr),
            zeroes_digest: has_mac && !encodes && params.digest_in_auth_range,
            block_mask: cipher.block_len() as u8 - 1,
            cipher_iv_len: only_if(cipher != Cipher::Null, params.cipher_iv_len) as u8,
            auth_iv_len: only_if(has_mac, params.auth_iv_len) as u8,
            digest_len: only_if(auth != Auth::Null, params.digest_len) as u8,
            aad_len: only_if(is_aead, params.aad_len) as u16,
        }
    }

    #[inline(always)]
    pub fn has_cipher(&self) -> bool {
        self.cipher != Cipher::Null
    }

    pub fn is_aead(&self) -> bool {
        self.auth != Auth::Null && !self.has_mac
    }

    /// Whether the MAC takes no empty range. 3GPP's are undefined for one. The multi-buffer library
    /// gets the HMAC of one wrong, and those of later jobs too.
    pub fn needs_auth_data(&self) -> bool {
        use Auth::*;
        matches!(self.auth, KasumiF9 | Snow3gUia2 | ZucEia3 | HmacMd5 | HmacSha1 | HmacSm3)
            || matches!(self.auth, HmacSha224 | HmacSha256 | HmacSha384 | HmacSha512)
            || matches!(self.auth, HmacSha3_224 | HmacSha3_256 | HmacSha3_384 | HmacSha3_512)
    }

    /// In the order in which they are done. A MAC with a cipher covers the cipher text.
    pub fn transforms<'a>(&self, params: &'a CryptoSessionParams) -> Vec<Transform<'a>> {
        let (digest_len, aad_len) = (self.digest_len.into(), self.aad_len.into());
        let transform = |algorithm, key, iv_len: u8| Transform {
            algorithm,
            key,
            iv_len: iv_len.into(),
            digest_len,
            aad_len,
        };
        let cipher = Algorithm::of_cipher(self.cipher)
            .map(|cipher| transform(cipher, params.cipher_key.expose(), self.cipher_iv_len));
        let auth_iv_len = if iv_is_data(self.auth) { 0 } else { self.auth_iv_len };
        let mac = Algorithm::of_auth(self.auth)
            .filter(|_| self.has_mac)
            .map(|auth| transform(auth, params.auth_key.expose(), auth_iv_len));
        let both = if self.encodes { [cipher, mac] } else { [mac, cipher] };
        both.into_iter().flatten().collect()
    }
}
