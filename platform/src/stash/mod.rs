//! Stashes: rings of small numbers, such as indices and addresses.

mod handle;
pub mod ring;

pub use handle::{Stash, StashObject};
