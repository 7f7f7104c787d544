//! Where queues tell the scheduler that they have work.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::Duration;

use odp_api::Result;

use super::MAX_QUEUES;
use crate::memory::Table;
use crate::parts::{Padded, ReadySet};
use crate::rte::{Shared, futex};

pub const PRIORITIES: usize = 8;
pub const GROUPS: usize = 64;
pub const LEVELS: usize = PRIORITIES * GROUPS;

pub static BOARD: Table<Board> = Table::new();

pub struct Board {
    /// A queue enters when it gets an event, and leaves when a worker finds it empty. One that a
    /// port feeds stays. The tail's gate orders these changes.
    pub ready: ReadySet<PRIORITIES, GROUPS, { MAX_QUEUES / 64 }>,
    /// Output queues with events that their port had no room for.
    pub backlogged: ReadySet<1, 1, { MAX_QUEUES / 64 }>,
    /// 1 while a worker may be asleep on it.
    bell: Padded<AtomicU32>,
    /// The priorities that the instance's queues have had, one bit each.
    pub priorities: AtomicU32,
    /// The longest sleep in nanoseconds; 0 outside idle mode.
    pub idle_sleep: AtomicU64,
}

/// A priority in one group.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Level(u16);

impl Level {
    /// What a queue that is not scheduled has.
    pub const NONE: Self = Self(u16::MAX);

    #[inline]
    pub fn new(priority: usize, group: usize) -> Self {
        Self((priority * GROUPS + group) as u16)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0) % LEVELS
    }

    #[inline]
    pub fn priority(self) -> usize {
        self.index() / GROUPS
    }

    #[inline]
    pub fn group(self) -> usize {
        self.index() % GROUPS
    }
}

pub(super) fn prepare() -> Result<()> {
    // SAFETY: it is all atomics, and zeros mean empty.
    BOARD.prepare(|| unsafe { Shared::zeroed("the scheduler's ready set") })
}

impl Board {
    #[inline(always)]
    pub fn next(&self, level: Level, from: usize) -> Option<usize> {
        self.ready.next(level.priority(), level.group(), from)
    }

    pub(super) fn insert(&self, level: Level, queue: usize) {
        self.ready.insert(level.priority(), level.group(), queue);
        self.wake();
    }

    pub(super) fn remove(&self, level: Level, queue: usize) {
        self.ready.remove(level.priority(), level.group(), queue);
    }

    /// Wakes sleeping workers. It may miss one that is just falling asleep, for one sleep.
    #[inline]
    pub fn wake(&self) {
        if self.bell.load(Ordering::Relaxed) != 0 {
            self.ring_bell();
        }
    }

    #[cold]
    #[inline(never)]
    fn ring_bell(&self) {
        // Release pairs with `listen`: a worker that asks again after this sees the work.
        if self.bell.swap(0, Ordering::Release) != 0 {
            futex::wake(&self.bell);
        }
    }

    /// Asks to be woken. The caller looks for work once more, and then calls `sleep`.
    pub fn listen(&self) {
        self.bell.swap(1, Ordering::SeqCst);
    }

    pub fn sleep(&self, span: Duration) {
        futex::sleep(&self.bell, 1, span);
    }
}
