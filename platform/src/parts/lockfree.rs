//! A bounded queue for many producers and consumers, in which no thread ever waits for another.
//!
//! Values lie in cells, and two rings pass the cells' numbers around: the free ones, and the filled
//! ones in order. A ring's entry is published by a single compare-and-swap, so a thread that stops
//! anywhere only keeps one cell out of use. An entry carries 40 bits of its position, which a value
//! of 64 bits would leave no room for, so a late thread cannot mistake one lap for another.

use std::mem::MaybeUninit;
use std::ops::Deref;

use super::padded::Padded;
use super::sync::{AtomicU64, Ordering, UnsafeCell};

const NUMBER_BITS: u32 = 24;
const FREE: usize = 0;
const FILLED: usize = 1;

/// Room for one value, and one entry of each ring.
pub struct Cell<T> {
    entries: [AtomicU64; 2],
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: a cell's value belongs to the one thread that took its number from a ring.
unsafe impl<T: Send> Sync for Cell<T> {}

/// The entry that puts cell `number` at `position` of a ring.
fn entry(position: u64, number: usize) -> u64 {
    position << NUMBER_BITS | number as u64
}

fn is_at(entry: u64, position: u64) -> bool {
    entry >> NUMBER_BITS == position << NUMBER_BITS >> NUMBER_BITS
}

impl<T> Cell<T> {
    /// Cell `number` of `count`, a power of two up to 2²⁴.
    pub fn new(number: usize, count: usize) -> Self {
        assert!(count.is_power_of_two() && count <= 1 << NUMBER_BITS);
        // Both rings' heads start at `count`: the free ring a lap full, the other a lap behind.
        let entries = [entry((count + number) as u64, number), entry(number as u64, 0)];
        Self { entries: entries.map(AtomicU64::new), value: UnsafeCell::new(MaybeUninit::uninit()) }
    }
}

/// The queue, over a slice of cells that were made for it.
pub struct LockFree<S> {
    heads: [Padded<AtomicU64>; 2],
    /// A tail may lag one behind the last entry; whoever notices moves it on.
    tails: [Padded<AtomicU64>; 2],
    cells: S,
}

impl<T: Copy + 'static, S: Deref<Target = [Cell<T>]>> LockFree<S> {
    pub fn new(cells: S) -> Self {
        let at = |laps: usize| Padded(AtomicU64::new((laps * cells.len()) as u64));
        Self { heads: [at(1), at(1)], tails: [at(2), at(1)], cells }
    }

    fn slot(&self, ring: usize, position: u64) -> &AtomicU64 {
        &self.cells[position as usize & (self.cells.len() - 1)].entries[ring]
    }

    /// Appends a number, unless the ring holds `limit`. There are only as many numbers as entries,
    /// so the entry at the tail has always been taken.
    fn put(&self, ring: usize, number: usize, limit: usize) -> bool {
        let (tail, lap) = (&self.tails[ring], self.cells.len() as u64);
        loop {
            // Acquire pairs with the Release that moves the tail. Whoever sees our entry placed then
            // sees all before it, and does not take the ring for empty.
            let position = tail.load(Ordering::Acquire);
            let slot = self.slot(ring, position);
            let old = slot.load(Ordering::Relaxed);
            let mut placed = false;
            if is_at(old, position - lap) {
                let held = position.saturating_sub(self.heads[ring].load(Ordering::Relaxed));
                if held >= limit as u64 {
                    return false;
                }
                // Release hands the cell to the Acquire in `take`.
                let new = entry(position, number);
                placed =
                    slot.compare_exchange(old, new, Ordering::Release, Ordering::Relaxed).is_ok();
            }
            if placed || is_at(old, position) {
                // Release pairs with the Acquire above.
                let _ = tail.compare_exchange(
                    position,
                    position + 1,
                    Ordering::Release,
                    Ordering::Relaxed,
                );
            }
            if placed {
                return true;
            }
            super::sync::retry();
        }
    }

    fn take(&self, ring: usize) -> Option<usize> {
        let (head, lap) = (&self.heads[ring], self.cells.len() as u64);
        loop {
            // Acquire pairs with the Release that moves the head: we see the entries that its mover saw.
            let position = head.load(Ordering::Acquire);
            // Acquire pairs with the Release in `put`.
            let found = self.slot(ring, position).load(Ordering::Acquire);
            if is_at(found, position - lap) {
                return None;
            }
            let advance = || {
                head.compare_exchange(position, position + 1, Ordering::Release, Ordering::Relaxed)
            };
            if is_at(found, position) && advance().is_ok() {
                return Some(found as usize & ((1 << NUMBER_BITS) - 1));
            }
            super::sync::retry();
        }
    }

    /// Adds a value, unless the queue holds `limit` or has no free cell.
    pub fn push(&self, value: T, limit: usize) -> bool {
        let Some(number) = self.take(FREE) else { return false };
        // SAFETY: the cell is ours until its number is in a ring again.
        self.cells[number].value.with_mut(|place| unsafe { place.write(MaybeUninit::new(value)) });
        let added = self.put(FILLED, number, limit);
        if !added {
            self.put(FREE, number, usize::MAX);
        }
        added
    }

    pub fn pop(&self) -> Option<T> {
        let number = self.take(FILLED)?;
        // SAFETY: the cell was filled, and is ours until its number is in a ring again.
        let value = self.cells[number].value.with(|value| unsafe { (*value).assume_init() });
        self.put(FREE, number, usize::MAX);
        Some(value)
    }

    /// Exact while no call is under way.
    pub fn len(&self) -> usize {
        let tail = self.tails[FILLED].load(Ordering::Relaxed);
        tail.saturating_sub(self.heads[FILLED].load(Ordering::Relaxed)) as usize
    }
}
