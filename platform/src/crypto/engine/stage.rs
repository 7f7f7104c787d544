//! The part of a session's work that one device does at one go.

use odp_api::crypto::CryptoSessionParams;

use super::algorithms::Algorithms;
use super::copy::Target;
use super::devices::{Device, Listed};
use crate::rte::cryptodev::{Cryptodev, DeviceSession};

pub struct Stage {
    pub session: DeviceSession,
    pub device: &'static Device,
    pub algorithms: Algorithms,
    /// The most bytes that a job's ranges may span.
    pub max_len: u16,
    /// The same for a CPU call; 0 if there is none.
    pub max_cpu_len: u16,
    /// That again for an AEAD; 0 for any other algorithm.
    pub max_aead_len: u16,
    /// A copy of the device's, which spares the data path a cache line.
    pub device_id: Cryptodev,
}

impl Stage {
    pub fn new(
        listed: &Listed,
        algorithms: Algorithms,
        params: &CryptoSessionParams,
    ) -> odp_api::Result<Self> {
        let (device, Algorithms { cipher, auth, .. }) = (listed.device, algorithms);
        let transforms = algorithms.transforms(params);
        let session = device.sessions.lock().create(&transforms, algorithms.encodes)?;
        let max_len = device.driver.max_len(cipher, auth) as u16;
        let has_cpu_call = device.has_cpu_calls && device.driver.has_cpu_call(cipher, auth);
        let max_cpu_len = if has_cpu_call { max_len } else { 0 };
        let max_aead_len = if algorithms.is_aead() { max_cpu_len } else { 0 };
        let device_id = device.id;
        Ok(Self { session, device, algorithms, max_len, max_cpu_len, max_aead_len, device_id })
    }

    pub fn target(&self) -> Target<'_> {
        Target { session: self.session, algorithms: &self.algorithms, needs: &self.device.needs }
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        // A device that has stopped answering may still read the session.
        if self.device.pairs.iter().all(|pair| pair.is_answering()) {
            // SAFETY: it is this stage's own. A synchronous job borrows the stage until the device
            // has answered, and `Session` has waited for the submitted ones.
            unsafe { self.device.sessions.lock().destroy(self.session) };
        }
    }
}
