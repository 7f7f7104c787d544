//! IPsec through the public API.

#[path = "../common/mod.rs"]
mod common;

mod asynchronous;
mod events;
mod fields;
mod inline;
mod judges;
mod limits;
mod malformed;
mod ordered;
mod refusals;
mod replay;
mod rig;
mod round_trips;
mod workers;
