//! `rte_mbuf`, read and written in place.

use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::{AtomicU16, Ordering};

use dpdk_sys as sys;

pub const HEADROOM: u16 = sys::RTE_PKTMBUF_HEADROOM as u16;

/// Owns a chain of mbufs.
// Invariant: each segment's data lies within its buffer, and their lengths add up to `pkt_len`.
// The mbufs' own fields are this owner's alone; only their bytes may be shared, with indirect mbufs.
// C's static references are several owners of one chain, none of which changes it.
#[repr(transparent)]
pub struct Mbuf(pub(super) Segment);

// SAFETY: the chain is owned, and any thread may free it.
unsafe impl Send for Mbuf {}
// SAFETY: `&Mbuf` only reads.
unsafe impl Sync for Mbuf {}

/// One mbuf of a chain that is borrowed for as long as this is used.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Segment(pub NonNull<u8>);

impl Segment {
    /// A field, by one of `dpdk_sys`'s offsets and the type whose size `shim.h` checks for it.
    #[inline]
    pub fn get<T: Copy>(self, offset: usize) -> T {
        // SAFETY: the mbuf is alive, and nobody writes its fields while we borrow it.
        unsafe { self.0.add(offset).cast().read() }
    }

    /// # Safety
    /// As for `get`, and the mbuf is borrowed mutably, and the invariant of `Mbuf` is restored.
    #[inline]
    pub unsafe fn set<T: Copy>(self, offset: usize, value: T) {
        // SAFETY: the caller's promise.
        unsafe { self.0.add(offset).cast().write(value) }
    }

    /// # Safety
    /// As for `set`.
    #[inline]
    pub unsafe fn copy<T: Copy>(self, offset: usize, from: Self) {
        // SAFETY: the caller's promise.
        unsafe { self.set::<T>(offset, from.get(offset)) }
    }

    #[inline]
    pub fn bytes(self) -> (*mut u8, usize) {
        let buffer: NonNull<u8> = self.get(sys::SHIM_MBUF_BUF_ADDR);
        // SAFETY: the data lies within the buffer.
        let start = unsafe { buffer.add(self.get::<u16>(sys::SHIM_MBUF_DATA_OFF).into()) };
        (start.as_ptr(), self.get::<u16>(sys::SHIM_MBUF_DATA_LEN).into())
    }

    /// The count of this mbuf's holders: its owners, and the indirect mbufs that have its bytes.
    #[inline]
    pub fn refcnt(&self) -> &AtomicU16 {
        // SAFETY: the field is a live `u16` that other holders change atomically.
        unsafe { self.0.add(sys::SHIM_MBUF_REFCNT).cast().as_ref() }
    }

    #[inline]
    pub fn is_shared(self) -> bool {
        // Acquire pairs with DPDK's decrement, by which the last other holder finished reading.
        self.refcnt().load(Ordering::Acquire) != 1
            || self.get::<u64>(sys::SHIM_MBUF_OL_FLAGS) & sys::SHIM_MBUF_BORROWS_DATA != 0
                && self.holders() != 1
    }

    #[cold]
    pub fn holders(self) -> u16 {
        // SAFETY: the mbuf is alive, and keeps the one whose bytes it has alive.
        unsafe { sys::shim_pktmbuf_holders(self.0.as_ptr().cast()) }
    }

    /// For a chain's first segment, whether others follow. Unlike `next`, it is in the first cache line.
    #[inline]
    pub fn is_chain(self) -> bool {
        self.get::<u16>(sys::SHIM_MBUF_NB_SEGS) != 1
    }

    #[inline]
    pub fn chain(self) -> impl Iterator<Item = Self> + Clone {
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
        let (start, len) = (!self.0.is_shared()).then(|| self.0.bytes())?;
        // SAFETY: the data lies within the buffer, and no other mbuf refers to it.
        Some(unsafe { slice::from_raw_parts_mut(start, len) })
    }

    #[inline]
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> + Clone {
        // SAFETY: as in `data`, for each segment.
        let view = |(start, len): (*mut u8, _)| unsafe { slice::from_raw_parts(start, len) };
        self.0.chain().map(Segment::bytes).map(view)
    }

    /// The pieces of a stretch for writing; `None` if any of them is shared.
    #[inline]
    pub fn pieces_mut(
        &mut self,
        mut start: usize,
        mut len: usize,
    ) -> Option<impl Iterator<Item = &mut [u8]>> {
        let cut = move |segment: Segment| {
            let (bytes, own) = segment.bytes();
            let skipped = start.min(own);
            let taken = len.min(own - skipped);
            (start, len) = (start - skipped, len - taken);
            (taken != 0).then(|| (segment, bytes.wrapping_add(skipped), taken))
        };
        let pieces = self.0.chain().filter_map(cut);
        // SAFETY: each piece lies in a segment whose bytes no other mbuf has, this chain's included.
        let view = |(_, start, len)| unsafe { slice::from_raw_parts_mut(start, len) };
        (!pieces.clone().any(|piece| piece.0.is_shared())).then(|| pieces.map(view))
    }

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.0.is_shared() || self.0.is_chain() && self.0.chain().any(Segment::is_shared)
    }
}
