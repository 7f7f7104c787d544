//! A fair spin lock.

use std::marker::PhantomData;

use super::sync::{AtomicU32, Backoff, Ordering, UnsafeCell};

/// A spin lock that admits threads in the order of their arrival. It is not poisoned by a panic,
/// and works between processes when it lies in shared memory.
#[derive(Default)]
pub struct TicketLock<T> {
    next: AtomicU32,
    serving: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time.
unsafe impl<T: Send> Sync for TicketLock<T> {}

/// Access to what a [`TicketLock`] protects, until it is dropped.
#[must_use = "the lock is released when the guard is dropped"]
pub struct TicketGuard<'a, T> {
    lock: &'a TicketLock<T>,
    ticket: u32,
    lends: PhantomData<&'a mut T>,
}

impl<T> TicketLock<T> {
    /// A free lock around `value`.
    pub fn new(value: T) -> Self {
        Self { next: AtomicU32::new(0), serving: AtomicU32::new(0), value: UnsafeCell::new(value) }
    }

    /// # Safety
    /// The caller has forgotten a guard of this kind.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn force_unlock(&self) {
        drop(TicketGuard {
            lock: self,
            ticket: self.serving.load(Ordering::Relaxed),
            lends: PhantomData,
        });
    }

    /// Whether somebody has the lock just now.
    pub fn is_locked(&self) -> bool {
        self.next.load(Ordering::Relaxed) != self.serving.load(Ordering::Relaxed)
    }

    /// Takes the lock if it is free and nobody waits for it.
    #[inline]
    pub fn try_lock(&self) -> Option<TicketGuard<'_, T>> {
        let ticket = self.serving.load(Ordering::Relaxed);
        let after = ticket.wrapping_add(1);
        let drawn = self.next.compare_exchange(ticket, after, Ordering::Relaxed, Ordering::Relaxed);
        drawn.ok().map(|ticket| self.redeem(ticket))
    }

    /// Waits for the lock and takes it.
    #[inline]
    pub fn lock(&self) -> TicketGuard<'_, T> {
        self.redeem(self.next.fetch_add(1, Ordering::Relaxed))
    }

    #[inline]
    fn redeem(&self, ticket: u32) -> TicketGuard<'_, T> {
        let mut backoff = Backoff::default();
        // Acquire pairs with the Release in the last guard's drop.
        while self.serving.load(Ordering::Acquire) != ticket {
            backoff.snooze();
        }
        TicketGuard { lock: self, ticket, lends: PhantomData }
    }
}

guard!(TicketGuard, mut);

impl<T> Drop for TicketGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `redeem`.
        self.lock.serving.store(self.ticket.wrapping_add(1), Ordering::Release);
    }
}
