//! The engine under the crypto and IPsec chapters: devices, sessions, and jobs on packets.
#![allow(dead_code, unused_imports)]

mod job;
mod session;

pub use job::{Digest, Job, Span, Status};
use odp_api::Result;
use odp_api::crypto::CryptoCapability;
pub use session::Session;

use crate::event::Packet;

/// Opens the devices, if this is the first use.
pub fn capability() -> Result<CryptoCapability> {
    todo!()
}

/// Does the jobs, and gives each a status, in order. It takes no more jobs than there are statuses.
pub fn process<'a>(_jobs: impl IntoIterator<Item = Job<'a>>, _statuses: &mut [Status]) {
    todo!()
}

/// The same for one job.
pub fn process_one(_job: Job<'_>) -> Status {
    todo!()
}

/// Hands a job of an offloaded session to its device, or returns `false` if that has no room.
/// Even a faulty job is accepted, so that its status comes in order. Its digest is in the packet.
///
/// # Safety
/// On `true` the engine owns the packet: the caller forgets its own without using it.
pub unsafe fn submit(_job: Job<'_>, _word: u64) -> bool {
    todo!()
}

/// Gives up to `budget` finished jobs to `deliver`, those of a session in the order of `submit` and
/// from one thread at a time. Returns whether any are left. `deliver` must not call the engine.
pub fn poll(_budget: usize, _deliver: impl FnMut(Packet, u64, Status)) -> bool {
    todo!()
}
