//! Counts of what goes wrong. Nothing touches them while all is well.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use odp_api::Result;

use super::enqueue::Taken;
use super::{MAX_QUEUES, Queue};
use crate::memory::Table;
use crate::rte::Shared;

pub static TALLY: Table<Tally> = Table::new();

pub struct Tally {
    /// By a queue's index.
    pub(super) refusals: [AtomicU64; MAX_QUEUES],
    /// See [`odp_api::Drops`].
    pub unsendable: AtomicU64,
    pub stranded: AtomicU64,
}

pub(super) fn prepare() -> Result<()> {
    // SAFETY: it is all atomics.
    TALLY.prepare(|| unsafe { Shared::zeroed("the counters") })?;
    TALLY.unsendable.store(0, Relaxed);
    TALLY.stranded.store(0, Relaxed);
    Ok(())
}

impl Queue {
    /// Passes on the result of an enqueue of `offered` events, and counts it if it is a refusal.
    #[inline]
    pub(super) fn tally(self, offered: usize, result: Taken) -> Taken {
        if result.0 < offered {
            self.count_refusal();
        }
        result
    }

    #[cold]
    fn count_refusal(self) {
        // A destroyed queue's index may be another's by now.
        if self.is_alive() {
            TALLY.refusals[self.index()].fetch_add(1, Relaxed);
        }
    }
}
