//! Crypto sessions and their operations.

#[path = "../common/mod.rs"]
mod common;

mod completions;
mod operations;
mod rig;
mod workers;
