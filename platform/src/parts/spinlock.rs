//! A spin lock.

use std::marker::PhantomData;

use super::sync::{AtomicBool, Backoff, Ordering, UnsafeCell};

/// A lock that never sleeps, for short critical sections. It is not fair, is not poisoned by a
/// panic, and works between processes when it lies in shared memory.
#[derive(Default)]
pub struct SpinLock<T> {
    held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time.
unsafe impl<T: Send> Sync for SpinLock<T> {}

/// Access to what a [`SpinLock`] protects, until it is dropped.
#[must_use = "the lock is released when the guard is dropped"]
pub struct SpinGuard<'a, T> {
    lock: &'a SpinLock<T>,
    lends: PhantomData<&'a mut T>,
}

impl<T> SpinLock<T> {
    /// A free lock around `value`.
    pub fn new(value: T) -> Self {
        Self { held: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    /// The value, with no locking, since nobody else can hold the lock.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: the lock is borrowed mutably.
        self.value.with_mut(|value| unsafe { &mut *value })
    }

    /// The value, for a caller that keeps others away by other means.
    #[inline]
    pub(crate) fn bypass(&self) -> *mut T {
        self.value.with_mut(|value| value)
    }

    /// # Safety
    /// The caller has forgotten a guard of this kind.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn force_unlock(&self) {
        drop(SpinGuard { lock: self, lends: PhantomData });
    }

    /// Whether somebody has the lock just now.
    pub fn is_locked(&self) -> bool {
        self.held.load(Ordering::Relaxed)
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<SpinGuard<'_, T>> {
        // Acquire pairs with the Release in the last guard's drop.
        let taken = self.held.compare_exchange(false, true, Ordering::Acquire, Ordering::Relaxed);
        taken.is_ok().then(|| SpinGuard { lock: self, lends: PhantomData })
    }

    /// Waits for the lock and takes it.
    #[inline]
    pub fn lock(&self) -> SpinGuard<'_, T> {
        let mut backoff = Backoff::default();
        loop {
            if let Some(guard) = self.try_lock() {
                return guard;
            }
            while self.held.load(Ordering::Relaxed) {
                backoff.snooze();
            }
        }
    }
}

guard!(SpinGuard, mut);

impl<T> Drop for SpinGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `try_lock`.
        self.lock.held.store(false, Ordering::Release);
    }
}
