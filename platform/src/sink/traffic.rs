//! What the user of a device's queue shares with those who watch it.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use odp_api::PktioQueueStats;

use crate::parts::interlock::Interlock;

/// One queue's counters, and the lock by which a supervisor keeps its user away from the driver.
#[derive(Default)]
#[repr(align(64))]
pub struct Traffic {
    pub interlock: Interlock,
    packets: AtomicU64,
    bytes: AtomicU64,
    /// The packets that an adapter has dropped after they were counted.
    dropped: AtomicU64,
    /// The received packets that were dropped for an error in their headers or checksums.
    damaged: AtomicU64,
}

impl Traffic {
    /// For the queue's one user. Returns the packets before these.
    #[inline]
    pub fn count(&self, packets: usize, bytes: usize) -> u64 {
        let before = self.packets.load(Relaxed);
        self.packets.store(before + packets as u64, Relaxed);
        self.bytes.store(self.bytes.load(Relaxed) + bytes as u64, Relaxed);
        before
    }

    /// Counts one packet, for a queue that has many users.
    pub fn count_shared(&self, bytes: usize) {
        self.packets.fetch_add(1, Relaxed);
        self.bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub fn count_dropped(&self, packets: u64) {
        self.dropped.fetch_add(packets, Relaxed);
    }

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    pub fn count_damaged(&self, packets: u64) {
        self.damaged.fetch_add(packets, Relaxed);
    }

    pub fn damaged(&self) -> u64 {
        self.damaged.load(Relaxed)
    }

    pub fn stats(&self) -> PktioQueueStats {
        let mut stats = PktioQueueStats::default();
        stats.packets = self.packets.load(Relaxed).saturating_sub(self.dropped());
        stats.bytes = self.bytes.load(Relaxed);
        stats
    }
}

/// Where a port counts the traffic of its queues in one direction.
#[derive(Clone, Copy)]
pub struct Counting {
    queues: NonNull<[Traffic]>,
    /// Whether to read each packet for its length. If not, the port has no supervisor or second queue.
    pub bytes: bool,
}

// SAFETY: it stands for a `&[Traffic]`.
unsafe impl Send for Counting {}
// SAFETY: as above.
unsafe impl Sync for Counting {}

impl Counting {
    /// # Safety
    /// The queues outlive each use of the result and of its copies.
    pub unsafe fn new(queues: &[Traffic], bytes: bool) -> Self {
        Self { queues: queues.into(), bytes }
    }

    /// The number of queues.
    pub fn len(&self) -> usize {
        self.queues.len()
    }

    #[inline]
    pub fn queue(&self, queue: u16) -> &Traffic {
        // SAFETY: by `new`.
        let queues = unsafe { self.queues.as_ref() };
        &queues[usize::from(queue)]
    }
}
