//! One side of a ring in `rte_ring`'s head-tail mode, in which one thread at a time is on each side.
//!
//! A thread enters by moving the head away from the tail, and leaves by giving both their new value. It
//! reads the other side only once it is inside, so indices that wrap around cannot mislead it.

use super::sync::Ordering::{Acquire, Relaxed, Release};
use super::sync::{AtomicU64, Backoff};

/// The head in the low half and the tail in the high one. Both count elements, and wrap around.
#[derive(Default)]
#[repr(transparent)]
pub struct HeadTail(AtomicU64);

fn both_at(index: u32) -> u64 {
    u64::from(index) << 32 | u64::from(index)
}

fn tail_of(word: u64) -> u32 {
    (word >> 32) as u32
}

impl HeadTail {
    /// How many elements this side has done with, for the other side.
    #[inline(always)]
    pub fn tail(&self) -> u32 {
        // Acquire pairs with the Release in `leave`.
        tail_of(self.0.load(Acquire))
    }

    /// Waits until nobody is on this side, enters it, and returns its index.
    #[inline(always)]
    pub fn enter(&self) -> u32 {
        self.try_enter().unwrap_or_else(|| self.enter_after_waiting())
    }

    #[inline(always)]
    fn try_enter(&self) -> Option<u32> {
        let word = self.0.load(Relaxed);
        let index = tail_of(word);
        // Acquire pairs with the Release in `leave`.
        let enter = || self.0.compare_exchange(word, word ^ 1, Acquire, Relaxed).is_ok();
        (word as u32 == index && enter()).then_some(index)
    }

    #[cold]
    fn enter_after_waiting(&self) -> u32 {
        let mut backoff = Backoff::default();
        loop {
            backoff.snooze();
            if let Some(index) = self.try_enter() {
                return index;
            }
        }
    }

    /// Leaves the side at this index. A thread that is alone on it need not have entered.
    #[inline(always)]
    pub fn leave(&self, index: u32) {
        // Release gives the elements' places to the other side, and this side to the next thread.
        self.0.store(both_at(index), Release);
    }
}
