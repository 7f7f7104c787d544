//! A barrier for a fixed number of threads.

use super::sync::{AtomicUsize, Backoff, Ordering};

/// Holds threads until all have arrived, by spinning. It can be used again at once, and works
/// between processes when it lies in shared memory.
pub struct Barrier {
    count: usize,
    arrived: AtomicUsize,
    round: AtomicUsize,
}

impl Barrier {
    /// A barrier for `count` threads. With 0 or 1 it holds nobody.
    pub fn new(count: usize) -> Self {
        Self { count, arrived: AtomicUsize::new(0), round: AtomicUsize::new(0) }
    }

    /// Waits for the others. Whatever any of them wrote before is then visible to all. It returns
    /// `true` on one thread a round.
    pub fn wait(&self) -> bool {
        // The round cannot end without us, so this is the current one.
        let round = self.round.load(Ordering::Relaxed);
        // Release offers our writes to the last arrival, whose Acquire collects everyone's.
        let last = self.arrived.fetch_add(1, Ordering::AcqRel) + 1 >= self.count;
        if last {
            self.arrived.store(0, Ordering::Relaxed);
            // Release hands them on, with the reset, to the Acquire below.
            self.round.store(round.wrapping_add(1), Ordering::Release);
        } else {
            let mut backoff = Backoff::default();
            while self.round.load(Ordering::Acquire) == round {
                backoff.snooze();
            }
        }
        last
    }
}
