//! Process-wide tables in shared memory.

use std::ops::Deref;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use odp_api::Result;

use crate::rte::Shared;

/// A static's way to a value in DPDK's heap. The first instance makes the value and it is never
/// freed, so a handle may look into it at any later time, whatever has been destroyed since.
pub struct Table<T: Sync + 'static>(AtomicPtr<T>);

impl<T: Sync> Table<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Makes the value, unless an earlier instance has. One instance starts at a time.
    pub fn prepare(&self, make: impl FnOnce() -> Result<Shared<T>>) -> Result<()> {
        if self.0.load(Ordering::Acquire).is_null() {
            self.0.store(make()?.into_raw().as_ptr(), Ordering::Release);
        }
        Ok(())
    }

    /// # Safety
    /// The value has been made, and the calling thread knows of that.
    #[inline(always)]
    pub unsafe fn get_unchecked(&self) -> &T {
        // SAFETY: the caller's promise, and it is never freed or changed again.
        unsafe { &**self.0.as_ptr() }
    }

    /// The value, if it has been made.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: the pointer is null, or to a value that is never freed.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }
}

impl<T: Sync> Deref for Table<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.get().expect("tables are prepared before the first handle exists")
    }
}
