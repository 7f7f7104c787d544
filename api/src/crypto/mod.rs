//! Ciphers, MACs and digests on packets.

mod algorithm;
mod capability;
mod error;
mod key;
mod session;

pub use algorithm::{Auth, Cipher};
pub use capability::{AuthCapability, CipherCapability, CryptoCapability, CryptoDevice, Lengths};
pub use error::CryptoError;
pub use key::Key;
pub use session::{CryptoDirection, CryptoSessionParams, SessionError, SessionFault};
