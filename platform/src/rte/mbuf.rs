//! `rte_mbuf`, read and written in place.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::{AtomicU16, Ordering};

use dpdk_sys as sys;

pub const HEADROOM: u16 = sys::RTE_PKTMBUF_HEADROOM as u16;

/// Owns a chain of mbufs.
// Invariant: each segment's data lies within its buffer, and their lengths add up to `pkt_len`.
#[repr(transparent)]
pub struct Mbuf(Segment);

// SAFETY: the chain is owned, and any thread may free it.
unsafe impl Send for Mbuf {}
// SAFETY: `&Mbuf` only reads.
unsafe impl Sync for Mbuf {}

/// One mbuf of a chain that is borrowed for as long as this is used.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Segment(NonNull<u8>);

impl Segment {
    /// A field, by one of `dpdk_sys`'s offsets and the type whose size `shim.h` checks for it.
    #[inline]
    fn get<T: Copy>(self, offset: usize) -> T {
        // SAFETY: the mbuf is alive, and nobody writes its fields while we borrow it.
        unsafe { self.0.add(offset).cast().read() }
    }

    /// # Safety
    /// As for `get`, and the mbuf is borrowed mutably, and the invariant of `Mbuf` is restored.
    #[inline]
    unsafe fn set<T: Copy>(self, offset: usize, value: T) {
        // SAFETY: the caller's promise.
        unsafe { self.0.add(offset).cast().write(value) }
    }

    #[inline]
    fn bytes(self) -> (*mut u8, usize) {
        let buffer: *mut u8 = self.get(sys::SHIM_MBUF_BUF_ADDR);
        let start = buffer.wrapping_add(self.get::<u16>(sys::SHIM_MBUF_DATA_OFF).into());
        (start, self.get::<u16>(sys::SHIM_MBUF_DATA_LEN).into())
    }

    #[inline]
    fn is_shared(self) -> bool {
        // SAFETY: the field is a live `u16` that other holders change atomically.
        let holders = unsafe { self.0.add(sys::SHIM_MBUF_REFCNT).cast::<AtomicU16>().as_ref() };
        // Acquire pairs with DPDK's decrement, by which the last other holder finished reading.
        (holders.load(Ordering::Acquire) != 1)
            | (self.get::<u64>(sys::SHIM_MBUF_OL_FLAGS) & sys::SHIM_MBUF_BORROWS_DATA != 0)
    }

    #[inline]
    fn chain(self) -> impl Iterator<Item = Self> {
        let next = |segment: &Self| NonNull::new(segment.get(sys::SHIM_MBUF_NEXT)).map(Self);
        std::iter::successors(Some(self), next)
    }
}

impl Mbuf {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.get::<u32>(sys::SHIM_MBUF_PKT_LEN) as usize
    }

    #[inline]
    pub fn data(&self) -> &[u8] {
        let (start, len) = self.0.bytes();
        // SAFETY: the data lies within the buffer, and nobody writes bytes that we can see.
        unsafe { slice::from_raw_parts(start, len) }
    }

    #[inline]
    pub fn data_mut(&mut self) -> Option<&mut [u8]> {
        let (start, len) = self.0.bytes();
        // SAFETY: the data lies within the buffer, and no other mbuf refers to it.
        (!self.0.is_shared()).then(|| unsafe { slice::from_raw_parts_mut(start, len) })
    }

    #[inline]
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: as in `data`, for each segment.
        let view = |(start, len): (*mut u8, _)| unsafe { slice::from_raw_parts(start, len) };
        self.0.chain().map(Segment::bytes).map(view)
    }

    /// `None` if any segment is shared.
    #[inline]
    pub fn segments_mut(&mut self) -> Option<impl Iterator<Item = &mut [u8]>> {
        // SAFETY: as in `data_mut`, for each segment; segments do not overlap.
        let view = |(start, len)| unsafe { slice::from_raw_parts_mut(start, len) };
        (!self.0.chain().any(Segment::is_shared))
            .then(|| self.0.chain().map(Segment::bytes).map(view))
    }

    /// Gives a fresh mbuf its length.
    ///
    /// # Safety
    /// It is one segment, with at least `len` bytes behind its headroom.
    #[inline]
    pub unsafe fn set_len(&mut self, len: u16) {
        // SAFETY: the caller's promise keeps the invariant.
        unsafe {
            self.0.set(sys::SHIM_MBUF_DATA_LEN, len);
            self.0.set(sys::SHIM_MBUF_PKT_LEN, u32::from(len));
        }
    }

    /// Puts `rest` behind this mbuf.
    ///
    /// # Safety
    /// This is one unshared segment, and the result has fewer than 65,536.
    pub unsafe fn link(&mut self, rest: Self) {
        let rest = ManuallyDrop::new(rest);
        // SAFETY: the chain takes over `rest`, and the totals are those of the whole.
        unsafe {
            self.0.set(sys::SHIM_MBUF_NEXT, rest.0);
            self.0.set(sys::SHIM_MBUF_PKT_LEN, (self.len() + rest.len()) as u32);
            self.0.set(sys::SHIM_MBUF_NB_SEGS, rest.0.get::<u16>(sys::SHIM_MBUF_NB_SEGS) + 1);
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the chain is ours, and its pools live while it does.
        unsafe { sys::shim_pktmbuf_free(self.0.0.as_ptr().cast()) }
    }
}
