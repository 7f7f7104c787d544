//! A counter that deals each number once, and ends instead of wrapping.

use super::sync::{AtomicU64, Ordering::Relaxed};

/// Deals the numbers from 1 to a limit.
pub struct SequenceCounter {
    /// The last that has been dealt, or 0.
    last: AtomicU64,
    limit: u64,
}

impl SequenceCounter {
    pub fn new(limit: u64) -> Self {
        Self { last: AtomicU64::new(0), limit }
    }

    pub fn last(&self) -> u64 {
        self.last.load(Relaxed)
    }

    /// Takes `wanted` consecutive numbers, or those that are left. Returns the one before the first,
    /// and how many they are.
    #[inline]
    pub fn take(&self, wanted: u64) -> (u64, u64) {
        let granted = |last: u64| wanted.min(self.limit - last);
        let advance = |last| Some(last + granted(last));
        let (Ok(before) | Err(before)) = self.last.fetch_update(Relaxed, Relaxed, advance);
        (before, granted(before))
    }

    /// Makes `next` the next number, unless it has been passed or is beyond the limit.
    pub fn skip_to(&self, next: u64) -> bool {
        let skip = |last| (last < next && next <= self.limit).then(|| next - 1);
        self.last.fetch_update(Relaxed, Relaxed, skip).is_ok()
    }
}
