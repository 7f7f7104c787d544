//! DPDK's numbers for ODP's algorithms.

use dpdk_sys as sys;
use odp_api::crypto::{Auth, Cipher, Lengths};

/// A cipher, an authentication or an AEAD, as DPDK names it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Algorithm {
    pub(super) kind: u32,
    pub(super) number: u32,
}

/// An algorithm that a device has, with its lengths.
pub struct Offered {
    pub algorithm: Algorithm,
    pub key_len: Lengths,
    pub iv_len: Lengths,
    pub digest_len: Lengths,
    pub aad_len: Lengths,
}

impl Algorithm {
    fn new(kind: u32, number: u32) -> Option<Self> {
        (number != 0).then_some(Self { kind, number })
    }

    /// For the cipher of an AEAD, the whole AEAD.
    pub fn of_cipher(cipher: Cipher) -> Option<Self> {
        let aead = |number| Self::new(sys::RTE_CRYPTO_SYM_XFORM_AEAD, number);
        let number = match cipher {
            Cipher::AesGcm => return aead(sys::RTE_CRYPTO_AEAD_AES_GCM),
            Cipher::AesCcm => return aead(sys::RTE_CRYPTO_AEAD_AES_CCM),
            Cipher::ChaCha20Poly1305 => return aead(sys::RTE_CRYPTO_AEAD_CHACHA20_POLY1305),
            Cipher::Sm4Gcm => return aead(sys::SHIM_CRYPTO_AEAD_SM4_GCM),
            Cipher::DesCbc => sys::RTE_CRYPTO_CIPHER_DES_CBC,
            Cipher::TripleDesCbc => sys::RTE_CRYPTO_CIPHER_3DES_CBC,
            Cipher::TripleDesEcb => sys::RTE_CRYPTO_CIPHER_3DES_ECB,
            Cipher::AesCbc => sys::RTE_CRYPTO_CIPHER_AES_CBC,
            Cipher::AesEcb => sys::RTE_CRYPTO_CIPHER_AES_ECB,
            Cipher::AesXts => sys::RTE_CRYPTO_CIPHER_AES_XTS,
            Cipher::KasumiF8 => sys::RTE_CRYPTO_CIPHER_KASUMI_F8,
            Cipher::Snow3gUea2 => sys::RTE_CRYPTO_CIPHER_SNOW3G_UEA2,
            Cipher::ZucEea3 => sys::RTE_CRYPTO_CIPHER_ZUC_EEA3,
            Cipher::Sm4Ecb => sys::RTE_CRYPTO_CIPHER_SM4_ECB,
            Cipher::Sm4Cbc => sys::RTE_CRYPTO_CIPHER_SM4_CBC,
            Cipher::Sm4Ctr => sys::RTE_CRYPTO_CIPHER_SM4_CTR,
            Cipher::AesCtr | Cipher::AesEea2 => sys::RTE_CRYPTO_CIPHER_AES_CTR,
            _ => return None,
        };
        Self::new(sys::RTE_CRYPTO_SYM_XFORM_CIPHER, number)
    }

    /// For the tag of an AEAD, the whole AEAD.
    pub fn of_auth(auth: Auth) -> Option<Self> {
        let number = match auth {
            Auth::HmacMd5 => sys::RTE_CRYPTO_AUTH_MD5_HMAC,
            Auth::HmacSha1 => sys::RTE_CRYPTO_AUTH_SHA1_HMAC,
            Auth::HmacSha224 => sys::RTE_CRYPTO_AUTH_SHA224_HMAC,
            Auth::HmacSha256 => sys::RTE_CRYPTO_AUTH_SHA256_HMAC,
            Auth::HmacSha384 => sys::RTE_CRYPTO_AUTH_SHA384_HMAC,
            Auth::HmacSha512 => sys::RTE_CRYPTO_AUTH_SHA512_HMAC,
            Auth::HmacSha3_224 => sys::RTE_CRYPTO_AUTH_SHA3_224_HMAC,
            Auth::HmacSha3_256 => sys::RTE_CRYPTO_AUTH_SHA3_256_HMAC,
            Auth::HmacSha3_384 => sys::RTE_CRYPTO_AUTH_SHA3_384_HMAC,
            Auth::HmacSha3_512 => sys::RTE_CRYPTO_AUTH_SHA3_512_HMAC,
            Auth::AesGmac => sys::RTE_CRYPTO_AUTH_AES_GMAC,
            Auth::AesCmac | Auth::AesEia2 => sys::RTE_CRYPTO_AUTH_AES_CMAC,
            Auth::AesXcbcMac => sys::RTE_CRYPTO_AUTH_AES_XCBC_MAC,
            Auth::KasumiF9 => sys::RTE_CRYPTO_AUTH_KASUMI_F9,
            Auth::Snow3gUia2 => sys::RTE_CRYPTO_AUTH_SNOW3G_UIA2,
            Auth::ZucEia3 => sys::RTE_CRYPTO_AUTH_ZUC_EIA3,
            Auth::Md5 => sys::RTE_CRYPTO_AUTH_MD5,
            Auth::Sha1 => sys::RTE_CRYPTO_AUTH_SHA1,
            Auth::Sha224 => sys::RTE_CRYPTO_AUTH_SHA224,
            Auth::Sha256 => sys::RTE_CRYPTO_AUTH_SHA256,
            Auth::Sha384 => sys::RTE_CRYPTO_AUTH_SHA384,
            Auth::Sha512 => sys::RTE_CRYPTO_AUTH_SHA512,
            Auth::Sha3_224 => sys::RTE_CRYPTO_AUTH_SHA3_224,
            Auth::Sha3_256 => sys::RTE_CRYPTO_AUTH_SHA3_256,
            Auth::Sha3_384 => sys::RTE_CRYPTO_AUTH_SHA3_384,
            Auth::Sha3_512 => sys::RTE_CRYPTO_AUTH_SHA3_512,
            Auth::Sm3 => sys::RTE_CRYPTO_AUTH_SM3,
            Auth::HmacSm3 => sys::SHIM_CRYPTO_AUTH_SM3_HMAC,
            _ => return Self::of_cipher(auth.aead_cipher()?),
        };
        Self::new(sys::RTE_CRYPTO_SYM_XFORM_AUTH, number)
    }
}

impl From<sys::shim_crypto_capability> for Offered {
    fn from(raw: sys::shim_crypto_capability) -> Self {
        // With no increment, DPDK allows only the least.
        let lengths = |range: sys::rte_crypto_param_range| match range.increment {
            0 => Lengths::only(range.min.into()),
            step => Lengths { min: range.min.into(), max: range.max.into(), step: step.into() },
        };
        Self {
            algorithm: Algorithm { kind: raw.type_, number: raw.algorithm },
            key_len: lengths(raw.key),
            iv_len: lengths(raw.iv),
            digest_len: lengths(raw.digest),
            aad_len: lengths(raw.aad),
        }
    }
}
