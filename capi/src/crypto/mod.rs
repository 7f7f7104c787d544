//! Cryptography.

mod algorithm;
mod capability;
mod op;
mod session;

pub use algorithm::{auth_from_c, auths_to_c, cipher_from_c, ciphers_to_c, key_from_c};
