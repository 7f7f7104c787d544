//! A reader-writer spin lock.

use std::marker::PhantomData;

use super::sync::{AtomicU64, Backoff, Ordering, UnsafeCell};

const WRITER: u64 = 1;
/// A writer waits, so new readers hold back.
const WANTED: u64 = 2;
const READER: u64 = 4;

/// A spin lock for many readers or one writer. A waiting writer goes before new readers, so a
/// thread must not read twice at once. It is not poisoned by a panic, and works between processes
/// when it lies in shared memory.
#[derive(Default)]
pub struct RwLock<T> {
    state: AtomicU64,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one writer, or to many readers.
unsafe impl<T: Send + Sync> Sync for RwLock<T> {}

/// Shared access to what an [`RwLock`] protects, until it is dropped.
#[must_use = "the lock is released when the guard is dropped"]
pub struct ReadGuard<'a, T> {
    lock: &'a RwLock<T>,
}

/// Sole access to what an [`RwLock`] protects, until it is dropped.
#[must_use = "the lock is released when the guard is dropped"]
pub struct WriteGuard<'a, T> {
    lock: &'a RwLock<T>,
    lends: PhantomData<&'a mut T>,
}

impl<T> RwLock<T> {
    /// A free lock around `value`.
    pub fn new(value: T) -> Self {
        Self { state: AtomicU64::new(0), value: UnsafeCell::new(value) }
    }

    #[inline]
    fn take(&self, change: impl FnMut(u64) -> Option<u64>) -> bool {
        // Acquire pairs with the Release in the guards' drops.
        self.state.fetch_update(Ordering::Acquire, Ordering::Relaxed, change).is_ok()
    }

    /// # Safety
    /// The caller has forgotten a guard of this kind.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn force_unlock_read(&self) {
        drop(ReadGuard { lock: self });
    }

    /// Leaves the lock free, even if it was so already. C programs rely on that.
    ///
    /// # Safety
    /// No guard is alive.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn force_unlock_write(&self) {
        // Release pairs with the next holder's Acquire.
        self.state.fetch_and(WANTED, Ordering::Release);
    }

    /// Takes the lock for reading, unless a writer has or wants it.
    #[inline]
    pub fn try_read(&self) -> Option<ReadGuard<'_, T>> {
        let taken = self.take(|state| (state & (WRITER | WANTED) == 0).then_some(state + READER));
        taken.then(|| ReadGuard { lock: self })
    }

    /// Takes the lock for writing, if it is free.
    #[inline]
    pub fn try_write(&self) -> Option<WriteGuard<'_, T>> {
        let taken = self.take(|state| (state & !WANTED == 0).then_some(WRITER));
        taken.then(|| WriteGuard { lock: self, lends: PhantomData })
    }

    /// Waits for the lock and takes it for reading.
    #[inline]
    pub fn read(&self) -> ReadGuard<'_, T> {
        let mut backoff = Backoff::default();
        loop {
            match self.try_read() {
                Some(guard) => return guard,
                None => backoff.snooze(),
            }
        }
    }

    /// Waits for the lock and takes it for writing.
    #[inline]
    pub fn write(&self) -> WriteGuard<'_, T> {
        let mut backoff = Backoff::default();
        loop {
            if let Some(guard) = self.try_write() {
                return guard;
            }
            if self.state.load(Ordering::Relaxed) & WANTED == 0 {
                self.state.fetch_or(WANTED, Ordering::Relaxed);
            }
            backoff.snooze();
        }
    }
}

guard!(ReadGuard);
guard!(WriteGuard, mut);

impl<T> Drop for ReadGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the next writer's Acquire.
        self.lock.state.fetch_sub(READER, Ordering::Release);
    }
}

impl<T> Drop for WriteGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the next holder's Acquire.
        self.lock.state.fetch_sub(WRITER, Ordering::Release);
    }
}
