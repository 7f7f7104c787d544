//! The algorithms that ODP names. The capabilities say which of them the devices have.

use std::fmt;

/// An enum whose first variant is its default, with a list of the variants and a name for each.
macro_rules! algorithms {
    ($(#[$doc:meta])* $type:ident { $($(#[$about:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$about])* $variant,)*
        }

        impl $type {
            /// Every algorithm, in the order of ODP's C enum.
            pub const ALL: &[Self] = &[$(Self::$variant),*];
        }

        impl Default for $type {
            fn default() -> Self {
                Self::ALL[0]
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $name,)*
                })
            }
        }
    };
}

algorithms! {
    /// A cipher, or the cipher of an AEAD.
    Cipher {
        /// No cipher.
        Null = "none",
        /// DES in CBC mode.
        DesCbc = "DES-CBC",
        /// Triple DES in CBC mode.
        TripleDesCbc = "3DES-CBC",
        /// Triple DES in ECB mode.
        TripleDesEcb = "3DES-ECB",
        /// AES in CBC mode.
        AesCbc = "AES-CBC",
        /// AES in counter mode. The IV is the whole first counter block, whose last 32 bits must not wrap.
        AesCtr = "AES-CTR",
        /// AES in ECB mode.
        AesEcb = "AES-ECB",
        /// AES with 128 bits of cipher feedback.
        AesCfb128 = "AES-CFB128",
        /// AES in XTS mode.
        AesXts = "AES-XTS",
        /// AES-GCM, with [`Auth::AesGcm`].
        AesGcm = "AES-GCM",
        /// AES-CCM, with [`Auth::AesCcm`]. The IV is the nonce.
        AesCcm = "AES-CCM",
        /// ChaCha20-Poly1305, with [`Auth::ChaCha20Poly1305`].
        ChaCha20Poly1305 = "ChaCha20-Poly1305",
        /// 3GPP's UEA1.
        KasumiF8 = "KASUMI-F8",
        /// 3GPP's UEA2 and 128-EEA1.
        Snow3gUea2 = "SNOW3G-UEA2",
        /// 3GPP's 128-EEA2.
        AesEea2 = "AES-EEA2",
        /// 3GPP's 128-EEA3, or ZUC-256.
        ZucEea3 = "ZUC-EEA3",
        /// SNOW-V.
        SnowV = "SNOW-V",
        /// SNOW-V-GCM, with [`Auth::SnowVGcm`].
        SnowVGcm = "SNOW-V-GCM",
        /// SM4 in ECB mode.
        Sm4Ecb = "SM4-ECB",
        /// SM4 in CBC mode.
        Sm4Cbc = "SM4-CBC",
        /// SM4 in counter mode.
        Sm4Ctr = "SM4-CTR",
        /// SM4-GCM, with [`Auth::Sm4Gcm`].
        Sm4Gcm = "SM4-GCM",
        /// SM4-CCM, with [`Auth::Sm4Ccm`].
        Sm4Ccm = "SM4-CCM",
    }
}

algorithms! {
    /// A MAC, a plain digest, or the tag of an AEAD.
    Auth {
        /// No authentication.
        Null = "none",
        /// HMAC with MD5.
        HmacMd5 = "HMAC-MD5",
        /// HMAC with SHA-1.
        HmacSha1 = "HMAC-SHA-1",
        /// HMAC with SHA-224.
        HmacSha224 = "HMAC-SHA-224",
        /// HMAC with SHA-256.
        HmacSha256 = "HMAC-SHA-256",
        /// HMAC with SHA-384.
        HmacSha384 = "HMAC-SHA-384",
        /// HMAC with SHA-512.
        HmacSha512 = "HMAC-SHA-512",
        /// HMAC with SHA3-224.
        HmacSha3_224 = "HMAC-SHA3-224",
        /// HMAC with SHA3-256.
        HmacSha3_256 = "HMAC-SHA3-256",
        /// HMAC with SHA3-384.
        HmacSha3_384 = "HMAC-SHA3-384",
        /// HMAC with SHA3-512.
        HmacSha3_512 = "HMAC-SHA3-512",
        /// The tag of [`Cipher::AesGcm`].
        AesGcm = "AES-GCM",
        /// AES-GMAC, which has an IV and goes with no cipher.
        AesGmac = "AES-GMAC",
        /// The tag of [`Cipher::AesCcm`].
        AesCcm = "AES-CCM",
        /// AES-CMAC.
        AesCmac = "AES-CMAC",
        /// AES-XCBC-MAC.
        AesXcbcMac = "AES-XCBC-MAC",
        /// The tag of [`Cipher::ChaCha20Poly1305`].
        ChaCha20Poly1305 = "ChaCha20-Poly1305",
        /// 3GPP's UIA1. The IV is COUNT and FRESH; the data ends with the direction and padding.
        KasumiF9 = "KASUMI-F9",
        /// 3GPP's UIA2 and 128-EIA1.
        Snow3gUia2 = "SNOW3G-UIA2",
        /// 3GPP's 128-EIA2.
        AesEia2 = "AES-EIA2",
        /// 3GPP's 128-EIA3, or the MAC of ZUC-256.
        ZucEia3 = "ZUC-EIA3",
        /// The tag of [`Cipher::SnowVGcm`].
        SnowVGcm = "SNOW-V-GCM",
        /// SNOW-V-GMAC.
        SnowVGmac = "SNOW-V-GMAC",
        /// HMAC with SM3.
        HmacSm3 = "HMAC-SM3",
        /// The tag of [`Cipher::Sm4Gcm`].
        Sm4Gcm = "SM4-GCM",
        /// SM4-GMAC.
        Sm4Gmac = "SM4-GMAC",
        /// The tag of [`Cipher::Sm4Ccm`].
        Sm4Ccm = "SM4-CCM",
        /// MD5, with no key.
        Md5 = "MD5",
        /// SHA-1, with no key.
        Sha1 = "SHA-1",
        /// SHA-224, with no key.
        Sha224 = "SHA-224",
        /// SHA-256, with no key.
        Sha256 = "SHA-256",
        /// SHA-384, with no key.
        Sha384 = "SHA-384",
        /// SHA-512, with no key.
        Sha512 = "SHA-512",
        /// SHA3-224, with no key.
        Sha3_224 = "SHA3-224",
        /// SHA3-256, with no key.
        Sha3_256 = "SHA3-256",
        /// SHA3-384, with no key.
        Sha3_384 = "SHA3-384",
        /// SHA3-512, with no key.
        Sha3_512 = "SHA3-512",
        /// SM3, with no key.
        Sm3 = "SM3",
    }
}

impl Cipher {
    /// For an AEAD, the authentication that belongs to it.
    pub fn aead_auth(self) -> Option<Auth> {
        match self {
            Self::AesGcm => Some(Auth::AesGcm),
            Self::AesCcm => Some(Auth::AesCcm),
            Self::ChaCha20Poly1305 => Some(Auth::ChaCha20Poly1305),
            Self::SnowVGcm => Some(Auth::SnowVGcm),
            Self::Sm4Gcm => Some(Auth::Sm4Gcm),
            Self::Sm4Ccm => Some(Auth::Sm4Ccm),
            _ => None,
        }
    }

    /// The length of a ciphered range is a multiple of this power of two.
    pub fn block_len(self) -> usize {
        match self {
            Self::DesCbc | Self::TripleDesCbc | Self::TripleDesEcb => 8,
            Self::AesCbc | Self::AesEcb | Self::Sm4Cbc | Self::Sm4Ecb => 16,
            _ => 1,
        }
    }
}

impl Auth {
    /// For the tag of an AEAD, the cipher that it belongs to.
    pub fn aead_cipher(self) -> Option<Cipher> {
        Cipher::ALL.iter().copied().find(|cipher| cipher.aead_auth() == Some(self))
    }
}
