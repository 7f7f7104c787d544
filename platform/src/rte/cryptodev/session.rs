//! A device's sessions, and the pools that hold them.

use std::ffi::{CString, c_void};
use std::ptr::NonNull;

use dpdk_sys as sys;
use odp_api::Result;

use super::algorithm::Algorithm;
use super::device::Cryptodev;
use crate::rte::chatter::{attempt, last_status};
use crate::rte::shared::memory_remedy;

/// Each pool is twice as large as the one before, from the first size to the last.
const FIRST_POOL: u32 = 64;
const DOUBLINGS: usize = 7;
/// They hold 286,656 sessions.
const MAX_POOLS: usize = 41;

/// One algorithm of a session. The lengths are among those that the device offers.
#[derive(Clone, Copy)]
pub struct Transform<'a> {
    pub algorithm: Algorithm,
    pub key: &'a [u8],
    pub iv_len: usize,
    pub digest_len: usize,
    pub aad_len: usize,
}

/// The pools of one device's sessions. They are added as they are needed, and never freed.
pub struct SessionPools {
    device: Cryptodev,
    /// Whether only the CPU reads the sessions.
    packed: bool,
    pools: [Option<NonNull<sys::rte_mempool>>; MAX_POOLS],
}

// SAFETY: any thread may use a mempool.
unsafe impl Send for SessionPools {}

/// Keys in a device's own form, in DPDK's memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct DeviceSession(pub(super) NonNull<c_void>);

// SAFETY: several threads may work with a session at once, and any may free it.
unsafe impl Send for DeviceSession {}
// SAFETY: as above.
unsafe impl Sync for DeviceSession {}

impl DeviceSession {
    /// Starts loading the start of the driver's part, which has AES's round keys and GCM's hash keys.
    #[inline]
    pub fn prefetch(self) {
        for line in 1..=10 {
            crate::rte::prefetch(self.0.as_ptr().wrapping_byte_add(64 * line));
        }
    }
}

impl SessionPools {
    pub fn new(device: Cryptodev, packed: bool) -> Self {
        Self { device, packed, pools: [None; MAX_POOLS] }
    }

    /// A session of one or two transforms, which are done in that order.
    pub fn create(&mut self, transforms: &[Transform], encodes: bool) -> Result<DeviceSession> {
        assert!((1..=2).contains(&transforms.len()));
        let raw: Vec<_> = transforms.iter().map(Transform::raw).collect();
        let (device, pool) = (self.device.0, self.pool_with_room()?.as_ptr());
        let mut session = None;
        let created = attempt(|| {
            // SAFETY: the pool is this device's, and the driver copies the keys.
            session = NonNull::new(unsafe {
                sys::shim_crypto_session_create(device, pool, encodes, raw.as_ptr(), raw.len() as _)
            });
            session.map_or_else(last_status, |_| 0)
        });
        let cause = created.err().unwrap_or_default();
        session.map(DeviceSession).ok_or_else(|| error!(Unsupported, "{cause}"))
    }

    /// Wipes the keys, and frees the session.
    ///
    /// # Safety
    /// It came from these pools, no operation in flight has it, and it is not used again.
    pub unsafe fn destroy(&mut self, session: DeviceSession) {
        // SAFETY: the caller's promise. DPDK zeroes the session once the driver has cleared it.
        unsafe { sys::rte_cryptodev_sym_session_free(self.device.0, session.0.as_ptr()) };
    }

    fn pool_with_room(&mut self) -> Result<NonNull<sys::rte_mempool>> {
        // SAFETY: the pools are never freed.
        let has_room =
            |pool: &NonNull<_>| unsafe { sys::rte_mempool_avail_count(pool.as_ptr()) } != 0;
        if let Some(pool) = self.pools.into_iter().flatten().rfind(has_room) {
            return Ok(pool);
        }
        let index = self.pools.iter().position(Option::is_none);
        let index = index.ok_or_else(|| error!(Exhausted, "it has as many sessions as it can"))?;
        let (device, count) = (self.device.0, FIRST_POOL << index.min(DOUBLINGS));
        let name = CString::new(format!("odp_crypto_{device}_{index}")).unwrap_or_default();
        // SAFETY: the device exists, and DPDK copies the name.
        let pool =
            unsafe { sys::shim_crypto_session_pool(device, name.as_ptr(), count, self.packed) };
        self.pools[index] = NonNull::new(pool);
        self.pools[index].ok_or_else(|| {
            error!(Exhausted, "DPDK has no memory for {count} more sessions: {}", memory_remedy())
        })
    }
}

impl Transform<'_> {
    fn raw(&self) -> sys::shim_crypto_transform {
        sys::shim_crypto_transform {
            type_: self.algorithm.kind,
            algorithm: self.algorithm.number,
            key: self.key.as_ptr(),
            key_len: self.key.len() as u16,
            iv_len: self.iv_len as u16,
            digest_len: self.digest_len as u16,
            aad_len: self.aad_len as u16,
        }
    }
}
