//! What the drivers' sources say, and their flags do not.

use odp_api::crypto::{Auth, Cipher};

use crate::rte::cryptodev::{Info, MB_KNOWS_SESSIONS_BY_NUMBER};

/// The most bytes from the start of a job's first range to the end of its last. An mbuf and the
/// multi-buffer library count in 16 bits, and the digest and the drivers' room need the rest.
pub const MAX_LEN: usize = 65_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    AesniGcm,
    AesniMb,
    Openssl,
    /// It spreads work over other devices, which are used directly instead.
    Scheduler,
    Virtio,
    Other,
}

impl Driver {
    /// Those that are made if the user gave none of their kind, from the fastest, each with its most
    /// queue pairs. The first two need theirs only for what a CPU call cannot do.
    pub const SOFTWARE: [(&str, usize); 3] =
        [("crypto_aesni_gcm", 16), ("crypto_aesni_mb", 16), ("crypto_openssl", 64)];

    pub fn of(info: &Info) -> Self {
        match info.driver.as_str() {
            "crypto_aesni_gcm" => Self::AesniGcm,
            "crypto_aesni_mb" => Self::AesniMb,
            "crypto_openssl" => Self::Openssl,
            "crypto_scheduler" => Self::Scheduler,
            "crypto_virtio" => Self::Virtio,
            _ => Self::Other,
        }
    }

    /// Whether its CPU call is right for these algorithms, if it has one.
    pub fn has_cpu_call(self, cipher: Cipher, auth: Auth) -> bool {
        // The call has no place for a second IV, and counts in bytes.
        let is_wireless = cipher_counts_bits(cipher) || auth_counts_bits(auth);
        // With these MACs DPDK 22.11 does not pass the cipher's key, and 24.11 overwrites a subkey.
        let loses_key = matches!(auth, Auth::AesCmac | Auth::AesXcbcMac);
        // These need their IV or AAD laid out anew.
        let needs_copy = cipher == Cipher::AesCcm || auth == Auth::AesEia2;
        matches!(self, Self::AesniGcm | Self::AesniMb) && !(is_wireless || loses_key || needs_copy)
    }

    /// Whether any other driver is faster. The multi-buffer library's DES takes microseconds a byte.
    pub fn is_slow_at(self, cipher: Cipher) -> bool {
        self == Self::AesniMb && matches!(cipher, Cipher::DesCbc | Cipher::TripleDesCbc)
    }

    /// Whether several processes can use its sessions.
    pub fn shares_sessions(self) -> bool {
        match self {
            Self::Openssl => false,
            Self::AesniMb => !MB_KNOWS_SESSIONS_BY_NUMBER,
            _ => true,
        }
    }

    /// Whether it may write the digest that it computed in place of verifying the given one.
    pub fn may_skip_verifying(self) -> bool {
        self == Self::Virtio
    }

    /// The most bytes of a job. Drivers do not check them, or lose memory when they do.
    pub fn max_len(self, cipher: Cipher, auth: Auth) -> usize {
        match (self, cipher, auth) {
            (Self::Virtio, ..) => 2048,
            // KASUMI's 20,000 bits, less the IV and direction that F9 takes as data.
            (_, _, Auth::KasumiF9) => 2491,
            (_, Cipher::KasumiF8, _) => 2500,
            (_, Cipher::ZucEea3, _) | (_, _, Auth::ZucEia3) => 8188,
            _ => MAX_LEN,
        }
    }
}

pub fn cipher_counts_bits(cipher: Cipher) -> bool {
    matches!(cipher, Cipher::KasumiF8 | Cipher::Snow3gUea2 | Cipher::ZucEea3)
}

pub fn auth_counts_bits(auth: Auth) -> bool {
    matches!(auth, Auth::KasumiF9 | Auth::Snow3gUia2 | Auth::ZucEia3)
}
