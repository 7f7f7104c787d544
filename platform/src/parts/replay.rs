//! IPsec's anti-replay window (RFC 4303, 3.4.3), as a ring of words that needs no shifting (RFC 6479).
//!
//! A packet is checked twice: with no lock before it is authenticated, which only spares work, and under
//! the lock afterwards, which decides.

use super::spinlock::{SpinGuard, SpinLock};
use super::sync::{AtomicU64, Ordering};

/// Which of the latest sequence numbers have been accepted. It can hold `64 * (WORDS - 1)` of them.
#[repr(C)]
pub struct ReplayWindow<const WORDS: usize> {
    /// The highest number that has been accepted, or 0.
    top: AtomicU64,
    /// With 0, every number is accepted, and only `top` is kept.
    size: u32,
    lock: SpinLock<()>,
    words: [AtomicU64; WORDS],
}

impl<const WORDS: usize> ReplayWindow<WORDS> {
    pub const MAX_SIZE: u32 = 64 * (WORDS as u32 - 1);

    pub fn new(size: u32) -> Self {
        assert!(size <= Self::MAX_SIZE);
        let words = std::array::from_fn(|_| AtomicU64::new(0));
        Self { top: AtomicU64::new(0), size, lock: SpinLock::new(()), words }
    }

    #[inline]
    pub fn size(&self) -> u32 {
        self.size
    }

    #[inline]
    pub fn top(&self) -> u64 {
        // Acquire pairs with the Release in the update's drop: the words up to the top have been cleared.
        self.top.load(Ordering::Acquire)
    }

    #[inline]
    fn word(&self, block: u64) -> &AtomicU64 {
        &self.words[(block % WORDS as u64) as usize]
    }

    /// The first extended number with these low bits from the start of the window on (RFC 4303, A2.1).
    /// With no window it is the one nearest to the top.
    #[inline]
    pub fn extend(&self, low: u32) -> u64 {
        let behind = self.size.checked_sub(1).unwrap_or(1 << 31);
        let least = self.top().saturating_sub(behind.into());
        least.wrapping_add(low.wrapping_sub(least as u32).into())
    }

    /// Whether the number is sure to be refused. If it is not, [`Update::accept`] still may refuse it.
    #[inline]
    pub fn refuses(&self, number: u64) -> bool {
        self.refuses_below(self.top(), number)
    }

    #[inline]
    fn refuses_below(&self, top: u64, number: u64) -> bool {
        if number > top || self.size == 0 {
            return false;
        }
        // If the word already serves later numbers, this one has become too old, whatever its bit says.
        let is_seen = self.word(number / 64).load(Ordering::Relaxed) >> (number % 64) & 1 != 0;
        is_seen || number == 0 || top - number >= u64::from(self.size)
    }

    /// Waits for any other update.
    #[inline]
    pub fn update(&self) -> Update<'_, WORDS> {
        let lock = self.lock.lock();
        Update { window: self, top: self.top.load(Ordering::Relaxed), _lock: lock }
    }
}

/// The right to move a window.
pub struct Update<'a, const WORDS: usize> {
    window: &'a ReplayWindow<WORDS>,
    top: u64,
    _lock: SpinGuard<'a, ()>,
}

impl<const WORDS: usize> Update<'_, WORDS> {
    /// Notes the number of an authentic packet. Returns false for a replay.
    #[inline]
    pub fn accept(&mut self, number: u64) -> bool {
        let window = self.window;
        if window.refuses_below(self.top, number) {
            return false;
        }
        if window.size != 0 {
            for block in (self.top / 64 + 1..number / 64 + 1).take(WORDS) {
                window.word(block).store(0, Ordering::Relaxed);
            }
            let word = window.word(number / 64);
            word.store(word.load(Ordering::Relaxed) | 1 << (number % 64), Ordering::Relaxed);
        }
        self.top = self.top.max(number);
        true
    }
}

impl<const WORDS: usize> Drop for Update<'_, WORDS> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `top`.
        self.window.top.store(self.top, Ordering::Release);
    }
}
