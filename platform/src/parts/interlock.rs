//! A lock between one user, who enters all the time and pays two plain stores for it, and one
//! supervisor, who seldom wants the user out and pays a system call.

use super::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use super::sync::{AtomicBool, AtomicU32, Backoff, heavy_fence, light_fence};

const OPEN: u32 = 0;

/// What the user does while it is kept out.
#[derive(Clone, Copy)]
pub enum Hold {
    /// It waits, since this will be short.
    Wait = 1,
    /// It gives up.
    Refuse,
}

/// It has one user at a time, and one supervisor at a time.
#[derive(Default)]
pub struct Interlock {
    is_inside: AtomicBool,
    hold: AtomicU32,
}

/// The user is inside until this is dropped.
pub struct Inside<'a>(&'a Interlock);

impl Interlock {
    #[inline]
    pub fn enter(&self) -> Option<Inside<'_>> {
        self.try_enter().or_else(|| self.wait_to_enter())
    }

    #[inline]
    fn try_enter(&self) -> Option<Inside<'_>> {
        self.is_inside.store(true, Relaxed);
        let inside = Inside(self);
        // With the fence in `hold_all`: either we see the hold, or the supervisor sees us.
        light_fence(SeqCst);
        // Acquire pairs with `release`.
        (self.hold.load(Acquire) == OPEN).then_some(inside)
    }

    #[cold]
    fn wait_to_enter(&self) -> Option<Inside<'_>> {
        let mut backoff = Backoff::default();
        loop {
            match self.hold.load(Relaxed) {
                hold if hold == Hold::Refuse as u32 => return None,
                OPEN => {
                    if let Some(inside) = self.try_enter() {
                        return Some(inside);
                    }
                }
                _ => {}
            }
            backoff.snooze();
        }
    }

    /// Returns once each user is out, and keeps it out until [`release`](Self::release).
    pub fn hold_all<'a>(locks: impl Iterator<Item = &'a Self> + Clone, hold: Hold) {
        locks.clone().for_each(|lock| lock.hold.store(hold as u32, Relaxed));
        heavy_fence(SeqCst);
        for lock in locks {
            let mut backoff = Backoff::default();
            // Acquire pairs with the user's leaving.
            while lock.is_inside.load(Acquire) {
                backoff.snooze();
            }
        }
    }

    pub fn release(&self) {
        self.hold.store(OPEN, Release);
    }
}

impl Drop for Inside<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.is_inside.store(false, Release);
    }
}
