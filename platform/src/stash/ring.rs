//! A stash whose objects have a size but no type, and the steps of a put and a get.

use std::ptr;

use odp_api::Result;

use crate::memory::{Listed, Name, Registered, Registry};
use crate::parts::HeadTail;
use crate::rte::element_ring::ElementRing;

/// The most stashes at once.
pub const MAX_STASHES: usize = 4096;
/// The most objects in one.
pub const MAX_CAPACITY: usize = 1 << 24;
/// The size of the largest object.
pub const MAX_OBJECT_SIZE: usize = 16;

/// The running instance's stashes.
pub static STASHES: Registry<StashRing> = Registry::new();

/// What a call does if it cannot move as many objects as it was asked to.
#[derive(Clone, Copy, PartialEq)]
pub enum Amount {
    /// It moves as many as it can.
    Any,
    /// It moves none.
    All,
}

impl Amount {
    #[inline(always)]
    fn of(self, wanted: usize, possible: usize) -> usize {
        // A branch and not a minimum, so that the copy does not wait for the other side's index.
        if wanted <= possible {
            return wanted;
        }
        std::hint::cold_path();
        if self == Self::Any { possible } else { 0 }
    }
}

/// What only C can ask of a stash.
#[derive(Clone, Copy, Default)]
pub struct Options {
    /// No two puts run at once.
    pub serial_puts: bool,
    /// No two gets run at once.
    pub serial_gets: bool,
    /// Its statistics show how many objects it has.
    pub reports_count: bool,
}

/// A first-in, first-out ring of objects of one size.
pub struct StashRing {
    ring: ElementRing,
    capacity: u32,
    object_size: u32,
    options: Options,
}

impl Listed for StashRing {
    const KIND: &str = "stash";
    const MAX: usize = MAX_STASHES;

    fn registry() -> &'static Registry<Self> {
        &STASHES
    }
}

impl StashRing {
    /// An empty stash with room for at least `count` objects.
    pub fn create(
        name: Option<&str>,
        count: usize,
        object_size: usize,
        options: Options,
    ) -> Result<Registered<Self>> {
        let name = Name::new(name)?;
        ensure!(
            (1..=MAX_CAPACITY).contains(&count),
            Invalid,
            "stash {name}: the count is {count}, not from 1 to {MAX_CAPACITY}"
        );
        ensure!(
            object_size.is_power_of_two() && object_size <= MAX_OBJECT_SIZE,
            Invalid,
            "stash {name}: an object has {object_size} bytes, not a power of two up to {MAX_OBJECT_SIZE}"
        );
        let capacity = count.next_power_of_two() as u32;
        let ring = ElementRing::new(capacity, object_size, &format!("stash {name}"))?;
        STASHES.insert(name, Self { ring, capacity, object_size: object_size as u32, options })
    }

    /// How many objects it has room for.
    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.capacity as usize
    }

    /// The bytes of an object.
    #[inline(always)]
    pub fn object_size(&self) -> usize {
        self.object_size as usize
    }

    /// What it was made with.
    pub fn options(&self) -> Options {
        self.options
    }

    /// The producers' side and the consumers'.
    #[inline(always)]
    fn sides(&self) -> [&HeadTail; 2] {
        // SAFETY: each is an aligned word of our ring, which is used in no other way.
        self.ring.sides().map(|word| unsafe { word.cast().as_ref() })
    }

    /// How many objects it had a moment ago.
    #[inline(always)]
    pub fn count(&self) -> usize {
        let [producers, consumers] = self.sides();
        let taken = consumers.tail();
        producers.tail().wrapping_sub(taken).min(self.capacity) as usize
    }

    /// Calls `copy(place, done, count)` for the one or two stretches of `count` places from `index`.
    ///
    /// # Safety
    /// `T` has the objects' size, and `count` is at most the capacity.
    #[inline(always)]
    unsafe fn copy<T>(&self, index: u32, count: usize, copy: impl Fn(*mut T, usize, usize)) {
        let first = self.ring.places().cast::<T>().as_ptr();
        let start = (index & (self.capacity - 1)) as usize;
        // SAFETY: `start` is one of the places.
        let place = unsafe { first.add(start) };
        if count == 1 {
            // On its own, it compiles to a move and not a call.
            return copy(place, 0, 1);
        }
        let to_end = self.capacity() - start;
        copy(place, 0, count.min(to_end));
        if count > to_end {
            copy(first, to_end, count - to_end);
        }
    }

    /// Adds up to `wanted` objects, and returns how many.
    ///
    /// # Safety
    /// `T` is plain bytes of the objects' size, there are `wanted` at `from`, and the options are true.
    #[inline(always)]
    pub unsafe fn put<T>(&self, from: *const T, wanted: usize, amount: Amount) -> usize {
        let [producers, consumers] = self.sides();
        let index = if self.options.serial_puts { producers.tail() } else { producers.enter() };
        let room = self.capacity - index.wrapping_sub(consumers.tail());
        let count = amount.of(wanted, room as usize);
        // SAFETY: the caller's promise; the places are free, and we are alone on this side.
        unsafe {
            self.copy(index, count, |place, done, count| {
                ptr::copy_nonoverlapping(from.add(done), place, count)
            });
        }
        producers.leave(index.wrapping_add(count as u32));
        count
    }

    /// Takes up to `wanted` objects, and returns how many.
    ///
    /// # Safety
    /// As for `put`, with room for `wanted` at `into`.
    #[inline(always)]
    pub unsafe fn get<T>(&self, into: *mut T, wanted: usize, amount: Amount) -> usize {
        let [producers, consumers] = self.sides();
        let taken = consumers.tail();
        // Polling an empty stash writes nothing.
        if producers.tail() == taken {
            return 0;
        }
        let index = if self.options.serial_gets { taken } else { consumers.enter() };
        let count = amount.of(wanted, producers.tail().wrapping_sub(index) as usize);
        // SAFETY: the caller's promise; the places are filled, and we are alone on this side.
        unsafe {
            self.copy(index, count, |place: *mut T, done, count| {
                ptr::copy_nonoverlapping(place, into.add(done), count)
            });
        }
        consumers.leave(index.wrapping_add(count as u32));
        count
    }
}
