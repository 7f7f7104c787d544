//! Bursts: arrays of events that the caller owns, which calls fill at the back and take from the
//! front. What a call does not take stays in the burst, in order.
//!
//! [`Burst`] is to [`Batch`] as an array is to a slice: declare a `Burst`, and pass `&mut burst`
//! where a call asks for a `&mut Batch`.
//!
//! ```
//! use odp_api::Burst;
//!
//! let mut burst: Burst<u32, 4> = Burst::new();
//! burst.fill_from(1..);
//! assert_eq!(burst.push(5), Err(5));
//! burst.retain(|number| *number != 2);
//! assert_eq!(burst.drain().collect::<Vec<_>>(), [1, 3, 4]);
//! ```

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::{fmt, ptr, slice};

/// Room for up to `N` events, with no heap behind it. Its methods are those of [`Batch`].
#[repr(C)]
pub struct Burst<T, const N: usize = 32> {
    /// With these two and the length before them, events lie where vector loads need no two cache lines.
    alignment: [Align; 0],
    padding: MaybeUninit<[usize; 2]>,
    capacity: usize,
    store: Store<T, N>,
}

#[repr(align(32))]
struct Align;

/// A [`Batch`] with its size known.
#[repr(C)]
struct Store<T, const N: usize> {
    len: usize,
    items: [MaybeUninit<T>; N],
}

/// The contents of a burst of any size. It derefs to a slice of the events that it holds.
// Invariant: `len <= items.len()`, and the first `len` items are initialised and owned.
#[repr(C)]
pub struct Batch<T> {
    len: usize,
    items: [MaybeUninit<T>],
}

impl<T, const N: usize> Burst<T, N> {
    /// An empty burst with room for `N`.
    #[inline]
    pub const fn new() -> Self {
        Self::with_capacity(N)
    }

    /// An empty burst with room for `capacity` or `N`, whichever is less.
    #[inline]
    pub const fn with_capacity(capacity: usize) -> Self {
        let capacity = if capacity < N { capacity } else { N };
        Self {
            alignment: [],
            padding: MaybeUninit::uninit(),
            capacity,
            store: Store { len: 0, items: [const { MaybeUninit::uninit() }; N] },
        }
    }
}

impl<T, const N: usize> Default for Burst<T, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, const N: usize> Deref for Burst<T, N> {
    type Target = Batch<T>;

    #[inline]
    fn deref(&self) -> &Batch<T> {
        let store = ptr::from_ref(&self.store).cast_mut();
        // SAFETY: `Store` has the layout of a `Batch` of N items, and `capacity <= N`.
        unsafe { &*Batch::at(store.cast(), self.capacity) }
    }
}

impl<T, const N: usize> DerefMut for Burst<T, N> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Batch<T> {
        // SAFETY: as in `deref`.
        unsafe { &mut *Batch::at(ptr::from_mut(&mut self.store).cast(), self.capacity) }
    }
}

impl<T, const N: usize> Drop for Burst<T, N> {
    #[inline]
    fn drop(&mut self) {
        self.clear();
    }
}

impl<T> Batch<T> {
    /// How many events there is room for in all.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.items.len()
    }

    /// How many more events there is room for.
    #[inline]
    pub fn room(&self) -> usize {
        self.capacity() - self.len
    }

    /// Adds an event at the back, or gives it back if there is no room.
    #[inline]
    pub fn push(&mut self, item: T) -> Result<(), T> {
        let Some(slot) = self.items.get_mut(self.len) else { return Err(item) };
        slot.write(item);
        self.len += 1;
        Ok(())
    }

    /// Takes the event at the back.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: the item was among the first `len`, and no longer counts as owned.
        Some(unsafe { self.items.get_unchecked(self.len).assume_init_read() })
    }

    /// Adds events at the back until they or the room run out. It draws none that does not fit.
    #[inline]
    pub fn fill_from(&mut self, items: impl IntoIterator<Item = T>) {
        for (slot, item) in self.items[self.len..].iter_mut().zip(items) {
            slot.write(item);
            self.len += 1;
        }
    }

    /// Takes events from the front. Those that the iterator does not yield stay in the burst.
    #[inline]
    pub fn drain(&mut self) -> Drain<'_, T> {
        // The burst counts as empty meanwhile, so that a forgotten `Drain` only leaks.
        let end = std::mem::take(&mut self.len);
        Drain { batch: self, next: 0, end }
    }

    /// Frees the events for which `keep` is false, and closes the gaps.
    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        let (items, mut kept) = (&mut **self, 0);
        for index in 0..items.len() {
            if keep(&mut items[index]) {
                if kept != index {
                    items.swap(kept, index);
                }
                kept += 1;
            }
        }
        self.truncate(kept);
    }

    /// Frees all but the first `len` events.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        while self.len > len {
            self.pop();
        }
    }

    /// Frees every event.
    #[inline]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// The batch of `capacity` items whose length word is at `start`.
    #[doc(hidden)]
    #[inline]
    pub fn at(start: *mut usize, capacity: usize) -> *mut Self {
        ptr::slice_from_raw_parts_mut(start.cast::<T>(), capacity) as *mut Self
    }

    /// Where the next event would go; [`room`](Self::room) items may be written there.
    #[doc(hidden)]
    #[inline]
    pub fn spare(&mut self) -> *mut T {
        // SAFETY: `len <= items.len()`.
        unsafe { self.items.as_mut_ptr().add(self.len).cast() }
    }

    /// Takes ownership of `count` items written at [`spare`](Self::spare).
    ///
    /// # Safety
    /// That many valid items were written there, and nobody else owns them.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn adopt(&mut self, count: usize) {
        debug_assert!(count <= self.room());
        self.len += count;
    }

    /// Forgets the first `count` items, which have moved elsewhere, and moves the rest up.
    ///
    /// # Safety
    /// `count` is at most the length.
    #[doc(hidden)]
    #[inline]
    pub unsafe fn disown(&mut self, count: usize) {
        self.len -= count;
        if self.len != 0 {
            let items = self.items.as_mut_ptr();
            // SAFETY: both ranges lie within the old length.
            unsafe { ptr::copy(items.add(count), items, self.len) };
        }
    }
}

impl<T> Deref for Batch<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { slice::from_raw_parts(self.items.as_ptr().cast(), self.len) }
    }
}

impl<T> DerefMut for Batch<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { slice::from_raw_parts_mut(self.items.as_mut_ptr().cast(), self.len) }
    }
}

impl<T: fmt::Debug> fmt::Debug for Batch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

impl<T: fmt::Debug, const N: usize> fmt::Debug for Burst<T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

/// The iterator of [`Batch::drain`].
// Invariant: it owns the batch's items `next..end`.
pub struct Drain<'a, T> {
    batch: &'a mut Batch<T>,
    next: usize,
    end: usize,
}

impl<T> Iterator for Drain<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        (self.next < self.end).then(|| {
            self.next += 1;
            // SAFETY: the item was in `next..end`, and no longer is.
            unsafe { self.batch.items.get_unchecked(self.next - 1).assume_init_read() }
        })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.end - self.next, Some(self.end - self.next))
    }
}

impl<T> ExactSizeIterator for Drain<'_, T> {}

impl<T> Drop for Drain<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.batch.len = self.end;
        // SAFETY: `next <= end`, and the first `next` items were yielded.
        unsafe { self.batch.disown(self.next) };
    }
}
