//! Process-wide tables in shared memory.

use std::ops::Deref;
use std::sync::OnceLock;

use odp_api::Result;

use crate::rte::Shared;

/// A static's way to a value in DPDK's heap. The first instance makes the value and it is never
/// freed, so a handle may look into it at any later time, whatever has been destroyed since.
pub struct Table<T: ?Sized + 'static>(OnceLock<&'static T>);

impl<T: ?Sized> Table<T> {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Makes the value, unless an earlier instance has.
    pub fn prepare(&self, make: impl FnOnce() -> Result<Shared<T>>) -> Result<()> {
        if self.0.get().is_none() {
            let value = make()?;
            self.0.get_or_init(|| value.leak());
        }
        Ok(())
    }
}

impl<T: ?Sized> Deref for Table<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.get().expect("tables are prepared before the first handle exists")
    }
}
