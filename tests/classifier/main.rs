//! The classifier's classes and their delivery. `ci/event-devices` runs these on each event device too.

#[path = "../common/mod.rs"]
mod common;

mod delivery;
mod limits;
mod overload;
mod ports;
mod refusals;
mod rig;
mod workers;
