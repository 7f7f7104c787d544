//! A pool of mbufs for an `AF_XDP` socket to register with the kernel.

use std::ffi::CString;
use std::io;
use std::ptr;

use dpdk_sys as sys;
use odp_api::Result;

use super::{Mempool, chatter};

/// The bytes from one mbuf to the next. Each fills a small page, so a NIC can write to it in one piece.
const STRIDE: usize = 4096;
/// The longest frame that such an mbuf holds behind DPDK's headers and the kernel's headroom.
pub const MAX_FRAME: usize = STRIDE - 768;

/// Its memory is a mapping of its own, not DPDK's heap: the kernel lets go of it some time after the
/// socket has closed, and a NIC may write to it until then.
pub struct Umem {
    pool: Mempool,
    start: usize,
    len: usize,
}

impl Umem {
    /// `key` is unique among these pools.
    pub fn new(key: u16, count: usize) -> Result<Self> {
        let len = count * STRIDE;
        let failed = |cause| error!(Exhausted, "no {len} bytes for an AF_XDP port: {cause}");
        let name = CString::new(format!("odp_umem_{key}")).unwrap_or_default();
        let flags = sys::RTE_MEMPOOL_F_NO_SPREAD | sys::SHIM_MEMPOOL_ANY_PAGES;
        let private = size_of::<sys::rte_pktmbuf_pool_private>() as u32;
        let mut raw = ptr::null_mut();
        chatter::attempt(|| {
            // SAFETY: the name is a C string, DPDK checks the numbers, and null asks for no details.
            raw = unsafe {
                let overhead = sys::rte_mempool_calc_obj_size(0, flags, ptr::null_mut());
                let size = STRIDE as u32 - overhead;
                let count = count as u32;
                sys::rte_mempool_create_empty(name.as_ptr(), count, size, 0, private, -1, flags)
            };
            if raw.is_null() { chatter::last_status() } else { 0 }
        })
        .map_err(failed)?;

        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        // SAFETY: the kernel picks an address that nothing uses.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, kind, -1, 0) };
        let cause = io::Error::last_os_error();
        // SAFETY: the pool is new, and the mapping holds all its objects. On failure nobody else
        // knows either.
        unsafe {
            if start == libc::MAP_FAILED {
                sys::rte_mempool_free(raw);
                return Err(failed(cause.to_string()));
            }
            let umem = Self { pool: Mempool::from_raw(raw), start: start as usize, len };
            let (driver, none) = (c"ring_mt_hts".as_ptr(), ptr::null_mut());
            chatter::attempt(|| sys::rte_mempool_set_ops_byname(raw, driver, none))
                .map_err(failed)?;
            chatter::attempt(|| {
                sys::rte_mempool_populate_iova(raw, start.cast(), u64::MAX, len, None, none)
            })
            .map_err(failed)?;
            sys::rte_pktmbuf_pool_init(raw, none);
            sys::rte_mempool_obj_iter(raw, Some(sys::rte_pktmbuf_init), none);
            Ok(umem)
        }
    }

    /// Neither the result nor its mbufs may be used once this is dropped.
    pub fn mempool(&self) -> Mempool {
        self.pool
    }
}

impl Drop for Umem {
    fn drop(&mut self) {
        // SAFETY: the pool and the mapping are ours, and each unsafe use of the pool has ended.
        unsafe {
            sys::rte_mempool_free(self.pool.raw());
            libc::munmap(self.start as *mut _, self.len);
        }
    }
}
