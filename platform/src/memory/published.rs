//! A value that the data path reads with no lock, and that control calls replace.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use crate::parts::sync::{AtomicPtr, Ordering};
use crate::rte::Shared;

/// A value in shared memory, or none. It is never dropped, since it lies in a table that is never freed.
pub struct Published<T>(AtomicPtr<T>, PhantomData<Shared<T>>);

impl<T> Default for Published<T> {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T> Published<T> {
    /// # Safety
    /// The grace period of a `replace` lasts while the result is in use.
    #[inline]
    pub unsafe fn get(&self) -> Option<&T> {
        // SAFETY: the pointer is null or from `replace`, which frees nothing before its grace period
        // has ended. Acquire pairs with the Release there.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    /// Publishes `value`, waits for the old one's readers by `grace_period`, and returns the old one.
    pub fn replace(
        &self,
        value: Option<Shared<T>>,
        grace_period: impl FnOnce(),
    ) -> Option<Shared<T>> {
        let new = value.map_or(ptr::null_mut(), |value| value.into_raw().as_ptr());
        let old = NonNull::new(self.0.swap(new, Ordering::AcqRel))?;
        grace_period();
        // SAFETY: it came from `into_raw`, and by the promise of `get` its last reader has left.
        Some(unsafe { Shared::from_raw(old) })
    }
}
