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

/// After DPDK 22.11, a queue pair of `crypto_aesni_mb` keeps an earlier job's keys for a session with
/// the same number. Each process counts for itself, so a packet could get another session's keys.
pub const MB_KNOWS_SESSIONS_BY_NUMBER: bool = dpdk_sys::SHIM_RELEASE > 2211;

/// How a device says that its work on a packet ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Done,
    WrongDigest,
    Failed,
}
