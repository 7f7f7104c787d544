//! Crypto on `rte_cryptodev`.

pub mod engine;
