//! The memory of an `rte_ring` in head-tail mode, for elements of any size.
//!
//! DPDK's own calls move only multiples of 4 bytes, so its user does the steps in place.

use std::ptr::NonNull;

use dpdk_sys as sys;
use odp_api::Result;

use super::shared;

// Each side's head and tail are the low and the high half of one word.
const _: () = assert!(cfg!(target_endian = "little"));
const _: () = assert!(sys::SHIM_RING_PROD_TAIL == sys::SHIM_RING_PROD_HEAD + 4);
const _: () = assert!(sys::SHIM_RING_CONS_TAIL == sys::SHIM_RING_CONS_HEAD + 4);

/// Owns a ring's memory.
pub struct ElementRing(NonNull<u8>);

// SAFETY: it only hands out pointers, and any thread may free DPDK's memory.
unsafe impl Send for ElementRing {}
// SAFETY: as above.
unsafe impl Sync for ElementRing {}

impl ElementRing {
    /// An empty ring with `places` for elements of `size` bytes. `places` is a power of two up to 2³⁰.
    pub fn new(places: u32, size: usize, what: &str) -> Result<Self> {
        let bytes = size_of::<sys::rte_ring>() + places as usize * size;
        let ring = Self(shared::allocate(bytes, 128, None, what)?);
        let flags = sys::RING_F_MP_HTS_ENQ | sys::RING_F_MC_HTS_DEQ;
        // SAFETY: the memory is fresh, and the call writes only the header. The indices run freely, so
        // the ring may fill its last place too.
        let status = unsafe {
            let status = sys::rte_ring_init(ring.0.as_ptr().cast(), c"odp".as_ptr(), places, flags);
            ring.0.add(sys::SHIM_RING_CAPACITY).cast().write(places);
            status
        };
        ensure!(status == 0, System, "DPDK refused a ring of {places} for {what}");
        Ok(ring)
    }

    /// The words of the producers and of the consumers.
    #[inline(always)]
    pub fn sides(&self) -> [NonNull<u64>; 2] {
        // SAFETY: both lie in the header.
        unsafe {
            [
                self.0.add(sys::SHIM_RING_PROD_HEAD).cast(),
                self.0.add(sys::SHIM_RING_CONS_HEAD).cast(),
            ]
        }
    }

    /// The first place, which starts a cache line.
    #[inline(always)]
    pub fn places(&self) -> NonNull<u8> {
        // SAFETY: the places follow the header.
        unsafe { self.0.add(size_of::<sys::rte_ring>()) }
    }
}

impl Drop for ElementRing {
    fn drop(&mut self) {
        // SAFETY: the memory came from `allocate`, and is ours.
        unsafe { shared::free(self.0) }
    }
}
