//! What the crypto devices can do.

use super::{Auth, Cipher};

/// The lengths from `min` to `max` in steps of `step`, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lengths {
    /// The least.
    pub min: usize,
    /// The greatest.
    pub max: usize,
    /// The distance between neighbours; 0 if there is only one.
    pub step: usize,
}

impl Lengths {
    /// One length alone.
    pub const fn only(len: usize) -> Self {
        Self { min: len, max: len, step: 0 }
    }

    /// Whether `len` is one of them.
    pub fn contains(self, len: usize) -> bool {
        (self.min..=self.max).contains(&len) && (len - self.min).is_multiple_of(self.step)
    }

    /// Each of them, from the least.
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        (self.min..=self.max).step_by(self.step.max(1))
    }
}

impl std::fmt::Display for Lengths {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { min, max, step } = *self;
        match step {
            _ if min == max => write!(f, "{min}"),
            1 => write!(f, "{min} to {max}"),
            _ => write!(f, "{min} to {max} in steps of {step}"),
        }
    }
}

/// Lengths that a cipher takes, in any combination. A cipher may have several of these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CipherCapability {
    /// The algorithm.
    pub cipher: Cipher,
    /// Of the key.
    pub key_len: Lengths,
    /// Of the IV.
    pub iv_len: Lengths,
    /// Whether a hardware device has it.
    pub hardware: bool,
}

/// Lengths that an authentication takes, in any combination. It may have several of these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AuthCapability {
    /// The algorithm.
    pub auth: Auth,
    /// Of the key; 0 for an AEAD, which uses its cipher's.
    pub key_len: Lengths,
    /// Of the IV; 0 for an AEAD, which uses its cipher's.
    pub iv_len: Lengths,
    /// Of the digest.
    pub digest_len: Lengths,
    /// Of an AEAD's additional authenticated data.
    pub aad_len: Lengths,
    /// Whether a hardware device has it.
    pub hardware: bool,
}

/// A crypto device that sessions can use.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CryptoDevice {
    /// DPDK's name for it.
    pub name: String,
    /// Its driver, such as `crypto_aesni_mb`.
    pub driver: String,
    /// Whether the work is done off the CPU.
    pub hardware: bool,
    /// The queue pairs that the workers share.
    pub queue_pairs: usize,
    /// Its ciphers.
    pub ciphers: Vec<CipherCapability>,
    /// Its MACs, digests and AEAD tags.
    pub auths: Vec<AuthCapability>,
}

/// What sessions can be made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CryptoCapability {
    /// The most sessions at a time, if memory allows.
    pub max_sessions: usize,
    /// The devices, in the order in which a new session tries them.
    pub devices: Vec<CryptoDevice>,
    /// The ciphers of all devices, and [`Cipher::Null`], which needs none.
    pub ciphers: Vec<CipherCapability>,
    /// The authentications of all devices, and [`Auth::Null`], which needs none.
    pub auths: Vec<AuthCapability>,
}
