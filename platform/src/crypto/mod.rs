//! Crypto on `rte_cryptodev`. Each file imports only from those that are listed after it.

mod session;

pub mod completions;

pub mod work;

mod op;
pub mod result;

pub mod engine;

pub use op::CryptoOp;
pub use session::{CryptoSession, alive};
