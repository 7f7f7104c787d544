//! `rte_cryptodev`: devices, their sessions, CPU calls, and operations on queue pairs.

mod algorithm;
mod cpu;
mod device;
mod operation;
mod session;

pub use algorithm::{Algorithm, Offered};
pub use cpu::{CpuBuffer, CpuBurst, Margins};
pub use device::{Cryptodev, Info};
pub use operation::{MbufOrigin, Operation, QueuePair, Request};
pub use session::{DeviceSession, SessionPools, Transform};

/// How a device says that its work on a packet ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Done,
    WrongDigest,
    Failed,
}
