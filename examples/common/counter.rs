//! Counts that a worker writes and any thread reads.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A count that one thread writes, and so needs no locked instruction.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, count: usize) {
        self.0.store(self.get() + count as u64, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}
