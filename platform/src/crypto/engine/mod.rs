//! The engine under the crypto and IPsec chapters: devices, sessions, and jobs on packets.
//!
//! A session has one stage on a device, or two if no device does its cipher and its MAC at one go.
//! A stage's work is a CPU call on the packet itself (`direct`), or else an operation on a copy
//! (`copy`) that goes through a queue pair (`pair`).

mod algorithms;
mod copy;
mod devices;
mod direct;
mod driver;
mod job;
mod offered;
mod pair;
mod process;
mod session;
mod stage;
mod submit;
mod task;

pub use devices::{capability, prepare};
pub use job::Job;
pub use process::{process, process_one};
pub use session::Session;
pub use submit::{poll, submit};
pub use task::{Digest, Span, Status};
