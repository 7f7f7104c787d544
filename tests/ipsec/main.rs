//! IPsec through the public API.

#[path = "../common/mod.rs"]
mod common;

mod fields;
mod judges;
mod limits;
mod malformed;
mod refusals;
mod replay;
mod rig;
mod round_trips;
mod workers;
