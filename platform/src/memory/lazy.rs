//! A value in shared memory that only those pay for who use it.

use odp_api::Result;

use super::published::Published;
use crate::parts::SpinLock;
use crate::rte::Shared;

/// A value that is made on first use, and that processes see though they were forked before.
pub struct Lazy<T> {
    value: Published<T>,
    making: SpinLock<()>,
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self { value: Published::default(), making: SpinLock::new(()) }
    }
}

impl<T> Lazy<T> {
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: a value is never replaced.
        unsafe { self.value.get() }
    }

    pub fn get_or_make(&self, make: impl FnOnce() -> Result<Shared<T>>) -> Result<&T> {
        let _making = self.making.lock();
        if self.get().is_none() {
            self.value.replace(Some(make()?), || {});
        }
        Ok(self.get().expect("it has just been made"))
    }
}
