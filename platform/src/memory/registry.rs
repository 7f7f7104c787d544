//! Counted objects in shared memory that any process can find by name.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use odp_api::Result;

use super::{Name, Table};
use crate::parts::SpinLock;
use crate::rte::Shared;

/// A type of object that has a registry.
pub trait Listed: Send + Sync + Sized + 'static {
    /// What one is called in messages.
    const KIND: &str;
    /// How many there can be at once.
    const MAX: usize;

    /// Where they are listed.
    fn registry() -> &'static Registry<Self>;
}

struct Block<T> {
    value: T,
    name: Name,
    /// It changes only under the registry's lock.
    handles: AtomicUsize,
}

/// An entry of the registry, which points to a block that has a handle.
struct Entry<T>(NonNull<Block<T>>);

// SAFETY: any thread may use the block, as through an `Arc`.
unsafe impl<T: Listed> Send for Entry<T> {}

type Entries<T> = Shared<[Option<Entry<T>>]>;

/// The running instance's objects of one type.
pub struct Registry<T: Listed>(Table<SpinLock<Entries<T>>>);

impl<T: Listed> Registry<T> {
    /// For a static, which is then [prepared](Self::prepare).
    #[expect(clippy::new_without_default, reason = "only statics hold one")]
    pub const fn new() -> Self {
        Self(Table::new())
    }

    /// Readies it for a new instance. What an earlier one has left stays usable, but is not found.
    pub fn prepare(&self) -> Result<()> {
        let entries = || Shared::from_fn(T::MAX, T::KIND, |_| None);
        self.0.prepare(|| Shared::new(SpinLock::new(entries()?), T::KIND))?;
        self.0.lock().fill_with(|| None);
        Ok(())
    }

    /// Moves an object into shared memory, and returns its first handle.
    pub fn insert(&self, name: Name, value: T) -> Result<Registered<T>> {
        let block = Shared::new(Block { value, name, handles: AtomicUsize::new(1) }, T::KIND)?;
        let mut entries = self.0.lock();
        let Some(free) = entries.iter_mut().find(|entry| entry.is_none()) else {
            let (kind, max) = (T::KIND, T::MAX);
            return Err(error!(
                Exhausted,
                "{kind} {name} would be one more than the limit of {max}"
            ));
        };
        let block = block.into_raw();
        *free = Some(Entry(block));
        Ok(Registered(block))
    }

    /// A handle of each object that `pick` picks by its name.
    fn select(&self, pick: impl Fn(Option<&str>) -> bool) -> Vec<Registered<T>> {
        let mut picked = Vec::new();
        for &Entry(pointer) in self.0.lock().iter().flatten() {
            // SAFETY: a block leaves the registry, which is locked, before it is freed.
            let block = unsafe { pointer.as_ref() };
            if pick(block.name.get()) {
                block.handles.fetch_add(1, Relaxed);
                picked.push(Registered(pointer));
            }
        }
        picked
    }

    /// The objects that have this name.
    pub fn named(&self, name: &str) -> Vec<Registered<T>> {
        self.select(|own| own == Some(name))
    }

    /// Every object.
    pub fn all(&self) -> Vec<Registered<T>> {
        self.select(|_| true)
    }

    /// What keeps the instance from ending.
    pub fn alive(&self) -> Vec<String> {
        self.all().iter().map(|object| format!("{} {}", T::KIND, object.name())).collect()
    }
}

/// A handle of an object in a [`Registry`]. The last one to be dropped frees it.
#[repr(transparent)]
pub struct Registered<T: Listed>(NonNull<Block<T>>);

// SAFETY: any handle's thread may read the object or drop it, as with `Arc`.
unsafe impl<T: Listed> Send for Registered<T> {}
// SAFETY: as above.
unsafe impl<T: Listed> Sync for Registered<T> {}

impl<T: Listed> Registered<T> {
    #[inline(always)]
    fn block(&self) -> &Block<T> {
        // SAFETY: the block lives while it has a handle.
        unsafe { self.0.as_ref() }
    }

    /// The name that it was made with.
    pub fn name(&self) -> Name {
        self.block().name
    }
}

impl<T: Listed> Deref for Registered<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.block().value
    }
}

impl<T: Listed> PartialEq for Registered<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: Listed> Clone for Registered<T> {
    fn clone(&self) -> Self {
        let _entries = T::registry().0.lock();
        self.block().handles.fetch_add(1, Relaxed);
        Self(self.0)
    }
}

impl<T: Listed> Drop for Registered<T> {
    fn drop(&mut self) {
        let mut entries = T::registry().0.lock();
        if self.block().handles.fetch_sub(1, Relaxed) != 1 {
            return;
        }
        for entry in entries.iter_mut() {
            entry.take_if(|entry| entry.0 == self.0);
        }
        drop(entries);
        // SAFETY: the pointer came from `into_raw`, and neither a handle nor an entry is left.
        drop(unsafe { Shared::from_raw(self.0) });
    }
}
