//! The way to a started port's driver for calls beside receive and transmit.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::rte::ethdev::Port;

/// Drivers take such calls one at a time, and none while the device is being reset.
pub struct Access {
    port: Port,
    is_open: Mutex<bool>,
}

impl Access {
    /// It is closed at first.
    pub fn new(port: Port) -> Self {
        Self { port, is_open: Mutex::new(false) }
    }

    fn lock(&self) -> MutexGuard<'_, bool> {
        self.is_open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the call, unless the way is closed.
    pub fn with<R>(&self, call: impl FnOnce(Port) -> R) -> Option<R> {
        let is_open = self.lock();
        is_open.then(|| call(self.port))
    }

    /// Once it has closed the way, no call is under way either.
    pub fn set_open(&self, is_open: bool) {
        *self.lock() = is_open;
    }
}
