//! Packet I/O. C sets things one by one, and each goes to the platform at once.

mod config;
mod control;
mod direct;
mod ends;
mod info;
mod inline;
mod nearest;
mod open;
mod port;
mod queues;
mod stats;
mod transmit;

pub use nearest::{fields_from_c, fields_to_c};
pub use port::{PORTS, Ports, is_any_classifying};
