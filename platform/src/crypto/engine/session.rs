//! A session on the devices.

use odp_api::crypto::{CryptoSessionParams, SessionError};

/// Algorithms and keys on a device. It has no pointer into a process's own memory, so it may be
/// moved into shared memory. Its keys are wiped when it is dropped.
pub struct Session(());

impl Session {
    pub fn new(_params: &CryptoSessionParams) -> Result<Self, SessionError> {
        todo!()
    }

    /// Whether a hardware device does all its work, so that `submit` takes its jobs.
    pub fn is_offloaded(&self) -> bool {
        todo!()
    }
}
