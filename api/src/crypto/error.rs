//! Why an operation on a packet failed.

use std::fmt;

use crate::{Error, ErrorKind};

/// Why a crypto operation failed. `?` turns it into an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CryptoError {
    /// The digest is wrong.
    Authentication,
    /// A range or the digest lies outside the packet, or a length does not suit the algorithm.
    Range,
    /// An IV or the AAD is shorter than the session's.
    ShortInput,
    /// The packet shares its bytes with another, and its pool has no room for a copy.
    Shared,
    /// The device failed or did not answer, or memory ran out.
    Device,
}

impl fmt::Display for CryptoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Authentication => "the packet failed authentication",
            Self::Range => {
                "a range or the digest lies outside the packet, or a length does not suit the algorithm"
            }
            Self::ShortInput => "an IV or the AAD is shorter than the session's",
            Self::Shared => "the packet shares its bytes, and its pool has no room for a copy",
            Self::Device => "the crypto device failed, or memory ran out",
        })
    }
}

impl std::error::Error for CryptoError {}

impl From<CryptoError> for Error {
    fn from(error: CryptoError) -> Self {
        let kind = match error {
            CryptoError::Shared => ErrorKind::Exhausted,
            CryptoError::Device => ErrorKind::System,
            _ => ErrorKind::Invalid,
        };
        Self::new(kind, error.to_string())
    }
}
