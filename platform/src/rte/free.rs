//! Freeing mbufs. The usual kind goes straight to its pool's cache, and DPDK frees any other.

use std::sync::atomic::Ordering;

use dpdk_sys as sys;

use super::mbuf::Segment;
use super::{Mbuf, Mempool, Word};

impl Segment {
    /// For a chain's first segment: whether it is all of the chain, and has a buffer of its own that
    /// nothing else refers to. Freeing such an mbuf only puts it in its pool.
    #[inline(always)]
    fn is_simple(self) -> bool {
        // Acquire as in `is_shared`.
        let is_alone = self.refcnt().load(Ordering::Acquire) == 1;
        let borrows = self.get::<u64>(sys::SHIM_MBUF_OL_FLAGS) & sys::SHIM_MBUF_BORROWS_DATA != 0;
        is_alone & !self.is_chain() & !borrows
    }

    #[inline(always)]
    fn pool(self) -> Mempool {
        self.get(sys::SHIM_MBUF_POOL)
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the chain is ours, and its pools live while it does.
        unsafe {
            match self.0.is_simple() {
                true => self.0.pool().put(self.0.0),
                false => sys::shim_pktmbuf_free(self.0.0.as_ptr().cast()),
            }
        }
    }
}

/// # Safety
/// The words are chains of mbufs, which the caller gives up.
#[inline]
pub unsafe fn free_mbufs(mbufs: &[Word]) {
    for some in mbufs.chunks(u32::MAX as usize) {
        let pool = Segment(some[0]).pool();
        let is_simple_and_in_pool =
            |&mbuf: &Word| Segment(mbuf).is_simple() && Segment(mbuf).pool() == pool;
        // SAFETY: the caller's promise, and DPDK only reads the array.
        unsafe {
            match some.iter().all(is_simple_and_in_pool) {
                true => pool.put_all(some),
                false => {
                    sys::shim_pktmbuf_free_all(some.as_ptr().cast_mut().cast(), some.len() as u32)
                }
            }
        }
    }
}
