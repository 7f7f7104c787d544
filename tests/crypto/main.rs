//! Crypto sessions and their operations.

#[path = "../common/mod.rs"]
mod common;
#[path = "../rules/random.rs"]
mod random;

mod agreement;
mod case;
mod completions;
mod devices;
mod known_answers;
mod openssl;
mod operations;
mod rig;
mod workers;
