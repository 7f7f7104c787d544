//! The left-right technique: two copies of a value, so that readers never wait for its writer.
//!
//! Readers use the active copy. The writer changes the standby copy, swaps the two, waits for the
//! readers of the old one to leave, and may then change that too. Each reader announces itself on a
//! cache line of its own, so readers share nothing that is written while there is no change.

use std::ops::Deref;

use super::padded::Padded;
use super::spinlock::{SpinGuard, SpinLock};
use super::sync::{AtomicU64, AtomicUsize, Backoff, Ordering, UnsafeCell, fence};

/// Two copies of a `T` for up to `READERS` readers, and a `W` that only the writer sees.
pub struct LeftRight<T, W, const READERS: usize> {
    copies: [UnsafeCell<T>; 2],
    active: AtomicUsize,
    slots: [Padded<Slot>; READERS],
    writer: SpinLock<W>,
}

// SAFETY: a copy is shared among readers or lent to one writer, never both; `W` is behind a lock.
unsafe impl<T: Send + Sync, W: Send, const N: usize> Sync for LeftRight<T, W, N> {}

#[derive(Default)]
struct Slot {
    /// Held by the reader that has the slot.
    claim: SpinLock<()>,
    /// Odd during a read, and different for each.
    epoch: AtomicU64,
}

impl Slot {
    /// Moves on to the next epoch that is odd, or even.
    #[inline]
    fn announce(&self, reading: bool) {
        let next = (self.epoch.load(Ordering::Relaxed) | 1) + 1 + u64::from(reading);
        // Release pairs with the Acquire in `observe`: earlier reads end before the copy changes.
        self.epoch.store(next, Ordering::Release);
    }

    fn observe(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }
}

impl<T, W, const READERS: usize> LeftRight<T, W, READERS> {
    pub fn new(copies: [T; 2], state: W) -> Self {
        Self {
            copies: copies.map(UnsafeCell::new),
            active: AtomicUsize::new(0),
            slots: std::array::from_fn(|_| Padded(Slot::default())),
            writer: SpinLock::new(state),
        }
    }

    /// `None` if there are `READERS` already.
    pub fn reader(&self) -> Option<Reader<'_, T>> {
        self.slots.iter().find_map(|slot| {
            let claim = slot.claim.try_lock()?;
            Some(Reader { copies: &self.copies, active: &self.active, slot, _claim: claim })
        })
    }

    /// Waits for any other writer.
    pub fn writer(&self) -> Writer<'_, T, W, READERS> {
        Writer { shared: self, state: self.writer.lock() }
    }
}

/// One thread's place among the readers.
pub struct Reader<'a, T> {
    copies: &'a [UnsafeCell<T>; 2],
    active: &'a AtomicUsize,
    slot: &'a Slot,
    _claim: SpinGuard<'a, ()>,
}

// SAFETY: it only lends the copies shared, and its slot may be written from any one thread.
unsafe impl<T: Sync> Send for Reader<'_, T> {}

impl<T> Reader<'_, T> {
    /// The active copy, which does not change while the guard lives.
    #[inline]
    pub fn read(&mut self) -> Reading<'_, T> {
        self.slot.announce(true);
        // Pairs with the fence in `swap`: either the writer sees us, or we see its swap.
        fence(Ordering::SeqCst);
        // Acquire pairs with the Release in `swap`.
        let active = self.active.load(Ordering::Acquire);
        Reading { copy: &self.copies[active & 1], slot: self.slot }
    }
}

impl<T> Drop for Reader<'_, T> {
    fn drop(&mut self) {
        // A guard that was forgotten must not hold the writer up for good.
        self.slot.announce(false);
    }
}

/// A read in progress.
pub struct Reading<'a, T> {
    copy: &'a UnsafeCell<T>,
    slot: &'a Slot,
}

impl<T> Deref for Reading<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the slot announces the read, so `swap` does not give this copy to the writer.
        self.copy.with(|copy| unsafe { &*copy })
    }
}

impl<T> Drop for Reading<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.slot.announce(false);
    }
}

/// The one writer.
pub struct Writer<'a, T, W, const READERS: usize> {
    shared: &'a LeftRight<T, W, READERS>,
    state: SpinGuard<'a, W>,
}

impl<T, W, const READERS: usize> Writer<'_, T, W, READERS> {
    /// The copy that no reader uses, and the writer's own state.
    pub fn standby(&mut self) -> (&mut T, &mut W) {
        let standby = self.shared.active.load(Ordering::Relaxed) ^ 1;
        // SAFETY: we hold the writer's lock, and the last `swap` saw this copy's readers leave.
        let copy = self.shared.copies[standby].with_mut(|copy| unsafe { &mut *copy });
        (copy, &mut self.state)
    }

    /// Makes the standby copy the active one, and waits for the reads that began before.
    pub fn swap(&mut self) {
        let standby = self.shared.active.load(Ordering::Relaxed) ^ 1;
        // Release pairs with the Acquire in `read`.
        self.shared.active.store(standby, Ordering::Release);
        // Pairs with the fence in `read`.
        fence(Ordering::SeqCst);
        for slot in &self.shared.slots {
            let epoch = slot.observe();
            let mut backoff = Backoff::default();
            while epoch & 1 == 1 && slot.observe() == epoch {
                backoff.snooze();
            }
        }
    }
}
