//! Jobs that a device does while the caller goes on.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::devices;
use super::job::Job;
use super::task::Status;
use crate::event::Packet;

/// Hands a job of an offloaded session to its device, or returns `false` if that has no room.
/// Even a faulty job is accepted, so that its status comes in order. Its digest is in the packet.
///
/// # Safety
/// On `true` the engine owns the packet: the caller forgets its own without using it.
pub unsafe fn submit(job: Job<'_>, word: u64) -> bool {
    let (session, mut task) = job.split();
    let (Some(pair), Some(stage)) = (session.pair, session.only_stage()) else { return false };
    let checked = task.check(&stage.algorithms, stage.max_len.into());
    // SAFETY: the pair is the stage's device's, and the session's drop waits on it.
    unsafe { pair.lock().submit(stage.target(), task, checked, word) }
}

/// Gives up to `budget` finished jobs to `deliver`: those of a session in the order of `submit`, and
/// from one thread at a time. Returns whether any are left. `deliver` must not call the engine.
pub fn poll(mut budget: usize, mut deliver: impl FnMut(Packet, u64, Status)) -> bool {
    /// The pair behind the last one that gave jobs. It goes first, so that a busy one starves no other.
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let devices = devices::started().iter().filter(|listed| !listed.device.has_cpu_calls);
    let pairs = devices.flat_map(|listed| listed.device.pairs.iter()).enumerate();
    let (first, mut any_left) = (NEXT.load(Relaxed), false);
    for (index, shared) in pairs.clone().skip(first).chain(pairs.take(first)) {
        let is_wanted = budget != 0 && shared.has_submitted();
        if let Some(mut pair) = is_wanted.then(|| shared.try_lock()).flatten() {
            pair.poll(budget, &mut |packet, word, status| {
                budget -= 1;
                NEXT.store(index + 1, Relaxed);
                deliver(packet, word, status);
            });
        }
        any_left |= shared.has_submitted();
    }
    any_left
}
