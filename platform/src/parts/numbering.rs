//! The hidden ordered lock, by which ordered contexts take sequence numbers in their order.
//!
//! A context enters at its first call. It passes the lock on when it has numbered as many packets as it
//! was given, when the caller says that this is its last call, or by ending. Like the application's locks
//! it waits only for earlier contexts, so the two kinds cannot wait for each other in a circle.

use super::reorder::{HIDDEN_LOCK, Window};

/// How far one context has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    /// It has not entered, and has this many packets to number.
    Before(u32),
    /// It has the lock, and this many packets left.
    Inside(u32),
    Passed,
}

impl Numbering {
    /// For a context whose packets are not counted.
    pub const UNCOUNTED: Self = Self::Before(u32::MAX);

    /// Waits until every earlier context has passed the lock on, or `gives_up`.
    #[inline]
    pub fn enter<const SLOTS: usize>(
        self,
        window: &Window<SLOTS>,
        ticket: u32,
        gives_up: impl FnMut() -> bool,
    ) -> Self {
        let Self::Before(left) = self else { return self };
        window.lock_unless(ticket, HIDDEN_LOCK, gives_up);
        Self::Inside(left)
    }

    /// Notes that `count` more packets have had their numbers.
    #[inline]
    pub fn leave<const SLOTS: usize>(
        self,
        window: &Window<SLOTS>,
        ticket: u32,
        count: u32,
        is_last: bool,
    ) -> Self {
        let Self::Inside(left) = self else { return self };
        if count < left && !is_last {
            return Self::Inside(left - count);
        }
        window.unlock(ticket, HIDDEN_LOCK);
        Self::Passed
    }
}
