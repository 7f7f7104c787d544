//! The typed handle of a stash.

use std::fmt;
use std::marker::PhantomData;

use odp_api::{Reason, Result};

use super::ring::{self, Amount, Options, STASHES, StashRing};
use crate::memory::Registered;

mod private {
    pub trait Sealed {}
}

/// What a [`Stash`] can hold: an integer of 1 to 16 bytes.
pub trait StashObject: private::Sealed + Copy + Default + Send + Sync + 'static {}

macro_rules! objects {
    ($($type:ty),*) => {$(
        impl private::Sealed for $type {}
        impl StashObject for $type {}
    )*};
}
objects!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);

/// A first-in, first-out store of integers, such as the free indices of a table. Any thread or forked
/// worker may put and get. A clone is another handle of the same stash, which goes with its last handle.
///
/// ```
/// use odp_api::{InitParams, Instance as _};
/// use odp_dpdk::Instance;
///
/// let odp = Instance::init(&InitParams::new().platform("--no-pci --no-huge"))?;
/// let free = odp.create_stash::<u16>(Some("free ports"), 1024)?;
/// free.put_batch(&[5000, 5001])?;
/// assert_eq!(free.get(), Some(5000));
/// # Ok::<(), odp_api::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Stash<T: StashObject> {
    /// Its objects have the size of `T`, and it has the default options.
    ring: Registered<StashRing>,
    objects: PhantomData<T>,
}

impl<T: StashObject> Stash<T> {
    /// The most stashes of all types at once.
    pub const MAX_STASHES: usize = ring::MAX_STASHES;
    /// The most objects in a stash.
    pub const MAX_CAPACITY: usize = ring::MAX_CAPACITY;

    pub(crate) fn create(name: Option<&str>, count: usize) -> Result<Self> {
        let ring = StashRing::create(name, count, size_of::<T>(), Options::default())?;
        Ok(Self { ring, objects: PhantomData })
    }

    pub(crate) fn lookup(name: &str) -> Option<Self> {
        let suits = |ring: &Registered<StashRing>| {
            let Options { serial_puts, serial_gets, .. } = ring.options();
            ring.object_size() == size_of::<T>() && !serial_puts && !serial_gets
        };
        let ring = STASHES.named(name).into_iter().find(suits)?;
        Some(Self { ring, objects: PhantomData })
    }

    /// How many objects it has room for: the count that was asked for, rounded up to a power of two.
    pub fn capacity(&self) -> usize {
        self.ring.capacity()
    }

    /// How many objects it had a moment ago.
    pub fn len(&self) -> usize {
        self.ring.count()
    }

    /// Whether it had none a moment ago.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    fn put_from(&self, objects: &[T], amount: Amount) -> usize {
        // SAFETY: `T` is an integer of the ring's size, and the ring expects any number of threads.
        unsafe { self.ring.put(objects.as_ptr(), objects.len(), amount) }
    }

    #[inline(always)]
    fn get_into(&self, objects: &mut [T], amount: Amount) -> usize {
        // SAFETY: as in `put_from`, and any bytes are a `T`.
        unsafe { self.ring.get(objects.as_mut_ptr(), objects.len(), amount) }
    }

    /// Adds one object, unless the stash is [full](Reason::Full).
    #[inline]
    pub fn put(&self, object: T) -> Result<(), Reason> {
        self.put_batch(&[object])
    }

    /// Adds as many of the first objects as there is room for, and returns how many.
    #[inline]
    #[must_use = "the objects behind this many were not stored"]
    pub fn put_burst(&self, objects: &[T]) -> usize {
        self.put_from(objects, Amount::Any)
    }

    /// Adds all the objects, or none if the stash is too [full](Reason::Full).
    #[inline]
    pub fn put_batch(&self, objects: &[T]) -> Result<(), Reason> {
        let count = self.put_from(objects, Amount::All);
        if count == objects.len() { Ok(()) } else { Err(Reason::Full) }
    }

    /// Takes the oldest object.
    #[inline]
    pub fn get(&self) -> Option<T> {
        let mut object = [T::default()];
        self.get_batch(&mut object).ok()?;
        Some(object[0])
    }

    /// Fills the start of the slice with as many of the oldest objects as there are, and returns how many.
    #[inline]
    #[must_use = "only this many objects were taken"]
    pub fn get_burst(&self, objects: &mut [T]) -> usize {
        self.get_into(objects, Amount::Any)
    }

    /// Fills the whole slice with the oldest objects, or takes none if there are [too few](Reason::Empty).
    #[inline]
    pub fn get_batch(&self, objects: &mut [T]) -> Result<(), Reason> {
        let count = self.get_into(objects, Amount::All);
        if count == objects.len() { Ok(()) } else { Err(Reason::Empty) }
    }
}

impl<T: StashObject> fmt::Debug for Stash<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Stash({}, {} of {})", self.ring.name(), self.len(), self.capacity())
    }
}
