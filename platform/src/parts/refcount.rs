//! A count of handles that may rise again from zero, until it is closed.

use super::sync::{AtomicUsize, Ordering};

const CLOSED: usize = usize::MAX;

/// The handles of the object in one slot of a table. Any thread may count; one at a time opens and
/// closes.
pub struct RefCount(AtomicUsize);

impl RefCount {
    pub fn closed() -> Self {
        Self(AtomicUsize::new(CLOSED))
    }

    /// Starts with one handle, for an object that has been written to the closed slot.
    pub fn open(&self) {
        // Release pairs with `acquire`, whose caller then reads the object.
        self.0.store(1, Ordering::Release);
    }

    /// Counts one more handle, unless the slot is closed.
    #[inline]
    pub fn acquire(&self) -> bool {
        let mut count = self.0.load(Ordering::Relaxed);
        while count != CLOSED {
            // Acquire pairs with `open`.
            match self.0.compare_exchange(count, count + 1, Ordering::Acquire, Ordering::Relaxed) {
                Ok(_) => return true,
                Err(now) => count = now,
            }
        }
        false
    }

    /// Counts one handle fewer, and returns whether it was the last.
    #[inline]
    pub fn release(&self) -> bool {
        // Release pairs with `close`, after which the slot is written again.
        self.0.fetch_sub(1, Ordering::Release) == 1
    }

    /// Closes the slot if it has no handle.
    pub fn close(&self) -> bool {
        // Acquire pairs with `release`.
        self.0.compare_exchange(0, CLOSED, Ordering::Acquire, Ordering::Relaxed).is_ok()
    }

    /// The handles of an open slot.
    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}
