//! `rte_memzone`, and what DPDK knows of memory.

use std::ffi::CString;
use std::ptr::NonNull;

use dpdk_sys as sys;

use super::chatter::{attempt, last_status};

/// Owns a zeroed memzone.
pub struct Memzone(NonNull<sys::rte_memzone>);

// SAFETY: the descriptor never changes, and any thread may free it.
unsafe impl Send for Memzone {}

impl Memzone {
    /// `key` is unique among our memzones, and `size` is not 0.
    pub fn reserve(key: usize, size: usize, align: u32) -> Result<Self, String> {
        let name = CString::new(format!("odp_shm_{key}")).unwrap_or_default();
        let mut raw = None;
        attempt(|| {
            // SAFETY: the name is a C string, and DPDK checks the numbers.
            raw = NonNull::new(
                unsafe { sys::rte_memzone_reserve_aligned(name.as_ptr(), size, -1, 0, align) }
                    .cast_mut(),
            );
            raw.map_or_else(last_status, |_| 0)
        })?;
        let zone = Self(raw.ok_or_else(String::new)?);
        // DPDK clears what is freed, but may take over hugepages that an earlier process left.
        if super::eal::has_hugepages() {
            // SAFETY: the zone is ours, and that long.
            unsafe { zone.address().write_bytes(0, size) };
        }
        Ok(zone)
    }

    pub fn address(&self) -> NonNull<u8> {
        // SAFETY: the descriptor is alive, and a zone's address is not null.
        unsafe { NonNull::new_unchecked(sys::shim_memzone_address(self.0.as_ptr()).cast()) }
    }

    pub fn page_size(&self) -> usize {
        // SAFETY: the descriptor is alive.
        unsafe { sys::shim_memzone_page_size(self.0.as_ptr()) as usize }
    }
}

impl Drop for Memzone {
    fn drop(&mut self) {
        // SAFETY: the zone is ours.
        unsafe { sys::rte_memzone_free(self.0.as_ptr()) };
    }
}

/// The address by which devices know a byte of DPDK's memory.
pub fn iova(address: usize) -> Option<u64> {
    // SAFETY: it only looks the address up.
    Some(unsafe { sys::rte_mem_virt2iova(address as _) }).filter(|&iova| iova != u64::MAX)
}

/// The bytes in DPDK's heaps, and how many of them are free. On hugepages they can grow.
pub fn heap_bytes() -> (usize, usize) {
    // SAFETY: the index is below the count, and `stats` is valid for writing.
    let of = |index| unsafe {
        let mut stats = sys::rte_malloc_socket_stats::default();
        sys::rte_malloc_get_socket_stats(sys::rte_socket_id_by_idx(index), &mut stats);
        (stats.heap_totalsz_bytes, stats.heap_freesz_bytes)
    };
    // SAFETY: it reads the EAL's configuration.
    (0..unsafe { sys::rte_socket_count() })
        .map(of)
        .fold((0, 0), |sum, heap| (sum.0 + heap.0, sum.1 + heap.1))
}
