//! Ciphers, MACs and digests on packets.

mod algorithm;
mod capability;
mod key;
mod session;

pub use algorithm::{Auth, Cipher};
pub use capability::{AuthCapability, CipherCapability, CryptoCapability, CryptoDevice, Lengths};
pub use key::Key;
pub use session::{CryptoDirection, CryptoSessionParams, SessionError, SessionFault};
