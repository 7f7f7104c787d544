//! Changing the shape of a chain of mbufs. Each call checks its numbers, and keeps the chain's invariant.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use dpdk_sys as sys;

use super::mbuf::Segment;
use super::{HEADROOM, Mbuf, Mempool};

pub const MAX_SEGMENTS: usize = 4096;
/// DPDK counts them in 16 bits, and several threads may add one at once.
const MAX_HOLDERS: u16 = 32_768;

/// Only the C library makes static references. It says so before it opens a port.
static HAS_STATIC_REFERENCES: AtomicBool = AtomicBool::new(false);

pub fn expect_static_references() {
    HAS_STATIC_REFERENCES.store(true, Relaxed);
}

pub fn expects_static_references() -> bool {
    HAS_STATIC_REFERENCES.load(Relaxed)
}

impl Segment {
    /// The headroom, the data's length, and the whole buffer's.
    #[inline]
    fn extent(self) -> [usize; 3] {
        [sys::SHIM_MBUF_DATA_OFF, sys::SHIM_MBUF_DATA_LEN, sys::SHIM_MBUF_BUF_LEN]
            .map(|field| self.get::<u16>(field).into())
    }

    /// # Safety
    /// The chain is borrowed mutably, the data lies in the buffer, and the totals are mended next.
    #[inline]
    unsafe fn place(self, offset: usize, len: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.set(sys::SHIM_MBUF_DATA_OFF, offset as u16);
            self.set(sys::SHIM_MBUF_DATA_LEN, len as u16);
        }
    }
}

impl Mbuf {
    #[inline]
    pub fn segment_count(&self) -> usize {
        self.0.get::<u16>(sys::SHIM_MBUF_NB_SEGS).into()
    }

    /// The first segment's pool, which lives while this does.
    #[inline]
    pub fn mempool(&self) -> Mempool {
        self.0.get(sys::SHIM_MBUF_POOL)
    }

    /// An empty segment from the same pool.
    #[inline]
    pub fn sibling(&self) -> Option<Self> {
        // SAFETY: the pool holds mbufs and is alive, and no bytes are asked for.
        unsafe { self.mempool().get_mbuf(0) }
    }

    #[inline]
    fn last(&self) -> Segment {
        if self.0.is_chain() { self.0.chain().last().unwrap_or(self.0) } else { self.0 }
    }

    #[inline]
    pub fn headroom(&self) -> usize {
        if self.0.is_shared() { 0 } else { self.0.extent()[0] }
    }

    #[inline]
    pub fn tailroom(&self) -> usize {
        let last = self.last();
        let [offset, len, size] = last.extent();
        if last.is_shared() { 0 } else { size - offset - len }
    }

    /// # Safety
    /// They are the chain's true totals.
    #[inline]
    unsafe fn set_totals(&mut self, len: usize, segments: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.0.set(sys::SHIM_MBUF_PKT_LEN, len as u32);
            self.0.set(sys::SHIM_MBUF_NB_SEGS, segments as u16);
        }
    }

    /// Takes headroom into the data, and returns it.
    #[inline]
    pub fn grow_head(&mut self, more: usize) -> Option<&mut [u8]> {
        // SAFETY: no other mbuf has the bytes of `headroom`.
        (more <= self.headroom())
            .then(|| unsafe { std::slice::from_raw_parts_mut(self.take_headroom(more), more) })
    }

    /// The headroom of a first segment that has a buffer of its own, whether or not that is shared.
    #[inline]
    pub fn base_headroom(&self) -> usize {
        let borrows = self.0.get::<u64>(sys::SHIM_MBUF_OL_FLAGS) & sys::SHIM_MBUF_BORROWS_DATA != 0;
        if borrows { self.headroom() } else { self.0.extent()[0] }
    }

    /// # Safety
    /// No other mbuf has the last `more` bytes of the base's headroom.
    pub unsafe fn grow_base_head(&mut self, more: usize) -> Option<*mut u8> {
        // SAFETY: the caller's promise.
        (more <= self.base_headroom()).then(|| unsafe { self.take_headroom(more) })
    }

    /// # Safety
    /// There is that much headroom, and no other mbuf has those bytes.
    #[inline]
    unsafe fn take_headroom(&mut self, more: usize) -> *mut u8 {
        let [offset, len, _] = self.0.extent();
        // SAFETY: the caller's promise.
        unsafe {
            self.0.place(offset - more, len + more);
            self.set_totals(self.len() + more, self.segment_count());
        }
        if more != 0 {
            self.set_offsets_stale(true);
        }
        self.0.bytes().0
    }

    /// Takes tailroom into the data, and returns it.
    #[inline]
    pub fn grow_tail(&mut self, more: usize) -> Option<&mut [u8]> {
        let last = (more <= self.tailroom()).then(|| self.last())?;
        let [offset, len, _] = last.extent();
        // SAFETY: there is that much tailroom, and no other mbuf has these bytes.
        unsafe {
            last.place(offset, len + more);
            self.set_totals(self.len() + more, self.segment_count());
            Some(std::slice::from_raw_parts_mut(last.bytes().0.add(len), more))
        }
    }

    /// Takes headroom and tailroom into a single, unshared segment, and returns all its data.
    #[inline(always)]
    pub fn grow_both_ends(&mut self, front: usize, back: usize) -> Option<&mut [u8]> {
        let [offset, len, _] = self.0.extent();
        let grown = len.checked_add(front)?.checked_add(back)?;
        self.lay_out(offset.checked_sub(front)?, grown)?;
        self.set_offsets_stale(true);
        // SAFETY: the data lies within the buffer, which `lay_out` has found unshared.
        Some(unsafe { std::slice::from_raw_parts_mut(self.0.bytes().0, grown) })
    }

    /// Keeps some of the bytes of a single segment. Returns whether it is one, and has them.
    #[inline(always)]
    pub fn keep_part(&mut self, start: usize, end: usize) -> bool {
        let [offset, len, _] = self.0.extent();
        if self.0.is_chain() || start >= end || end > len {
            return false;
        }
        // SAFETY: the data only shrinks, and is all that there is.
        unsafe {
            self.0.place(offset + start, end - start);
            self.set_totals(end - start, 1);
        }
        if start != 0 {
            self.set_offsets_stale(true);
        }
        true
    }

    /// Drops bytes from the front of the first segment, of which some must remain.
    #[inline]
    pub fn shrink_head(&mut self, less: usize) -> Option<()> {
        let [offset, len, _] =
            Some(self.0.extent()).filter(|extent| less < extent[1] || less == 0)?;
        // SAFETY: the data only shrinks.
        unsafe {
            self.0.place(offset + less, len - less);
            self.set_totals(self.len() - less, self.segment_count());
        }
        if less != 0 {
            self.set_offsets_stale(true);
        }
        Some(())
    }

    /// Drops bytes from the end of the last segment, of which some must remain.
    #[inline]
    pub fn shrink_tail(&mut self, less: usize) -> Option<()> {
        let last = self.last();
        let [offset, len, _] =
            Some(last.extent()).filter(|extent| less < extent[1] || less == 0)?;
        // SAFETY: the data only shrinks.
        unsafe {
            last.place(offset, len - less);
            self.set_totals(self.len() - less, self.segment_count());
        }
        Some(())
    }

    /// Moves the bytes of a single, unshared segment into its headroom, until the one at `offset` has
    /// an address that is a multiple of `align`. Returns whether that could be done.
    pub fn align_in_place(&mut self, offset: usize, align: usize) -> bool {
        let (start, len) = self.0.bytes();
        let shift = (start.addr() + offset) % align;
        let Some(headroom) = self.headroom().checked_sub(shift).filter(|_| !self.0.is_chain())
        else {
            return false;
        };
        // SAFETY: the shift is within the headroom, which a shared segment does not have.
        unsafe {
            if shift != 0 {
                start.sub(shift).copy_from(start, len);
                self.0.place(headroom, len);
            }
        }
        true
    }

    /// Puts `rest` behind the chain, or gives it back if that would make too many segments.
    #[inline]
    pub fn link(&mut self, rest: Self) -> Result<(), Self> {
        let segments = self.segment_count() + rest.segment_count();
        if segments > MAX_SEGMENTS {
            return Err(rest);
        }
        let rest = ManuallyDrop::new(rest);
        // SAFETY: the chain takes over `rest`, and the totals are those of the whole.
        unsafe {
            self.last().set(sys::SHIM_MBUF_NEXT, rest.0);
            self.set_totals(self.len() + rest.len(), segments);
        }
        Ok(())
    }

    /// Keeps the first `count` segments, at least one, and returns any others with no metadata.
    pub fn cut(&mut self, count: usize) -> Option<Self> {
        let (last, len) = self
            .0
            .chain()
            .take(count)
            .fold((self.0, 0), |(_, len), segment| (segment, len + segment.extent()[1]));
        let next = NonNull::new(last.get(sys::SHIM_MBUF_NEXT)).filter(|_| count != 0)?;
        let mut rest = Self(Segment(next));
        // SAFETY: the two chains share no mbuf, and each gets its own totals.
        unsafe {
            last.set(sys::SHIM_MBUF_NEXT, ptr::null_mut::<u8>());
            rest.set_totals(self.len() - len, self.segment_count() - count);
            self.set_totals(len, count);
        }
        rest.clear_metadata();
        Some(rest)
    }

    /// A chain with no metadata whose bytes are those of the segments from `first` on. It takes
    /// `&mut self`, since DPDK counts a second holder without an atomic.
    pub fn alias(&mut self, first: usize) -> Option<Self> {
        let one = |segment: Segment| {
            // SAFETY: the segment is alive, and the result is a new chain of one.
            let alias = (segment.holders() < MAX_HOLDERS)
                .then(|| unsafe { sys::shim_pktmbuf_alias(segment.0.as_ptr().cast()) });
            NonNull::new(alias?.cast()).map(|alias| Self(Segment(alias)))
        };
        let mut aliases = self.0.chain().skip(first).map(one);
        let mut chain = aliases.next()??;
        aliases.try_for_each(|alias| chain.link(alias?).ok())?;
        chain.clear_metadata();
        Some(chain)
    }

    /// Another owner of the same chain, unless it has too many.
    ///
    /// # Safety
    /// While there are several, no owner changes the chain or its metadata.
    #[inline]
    pub unsafe fn static_reference(&mut self) -> Option<Self> {
        let segments = self.0.chain().take(self.segment_count());
        if segments.clone().any(|segment| segment.refcnt().load(Relaxed) >= MAX_HOLDERS) {
            return None;
        }
        self.mark_static();
        for segment in segments {
            // Acquire pairs with the last other owner's decrement, which a store would hide from later
            // loads. Whatever hands the new owner to another thread orders the change itself.
            match segment.refcnt().load(Acquire) {
                1 => segment.refcnt().store(2, Relaxed),
                _ => _ = segment.refcnt().fetch_add(1, Relaxed),
            }
        }
        Some(Self(self.0))
    }

    /// Whether the chain has other owners, so that its mbufs must not be written.
    #[inline]
    pub fn has_static_references(&self) -> bool {
        // Acquire pairs with DPDK's decrement, by which the last other owner finished reading.
        self.is_marked_static() && self.0.chain().any(|segment| segment.refcnt().load(Acquire) != 1)
    }

    /// The bytes that the segments hold behind a default headroom each.
    #[inline]
    pub fn capacity(&self) -> usize {
        let own = |segment: Segment| segment.extent()[2].saturating_sub(HEADROOM.into());
        if self.0.is_chain() { self.0.chain().map(own).sum() } else { own(self.0) }
    }

    /// Lays `len` bytes out as in a new chain, and frees the segments that are left over.
    #[inline]
    pub fn refill(&mut self, len: usize) -> Option<()> {
        self.lay_out(HEADROOM.into(), len).or_else(|| self.refill_chain(len))
    }

    fn refill_chain(&mut self, len: usize) -> Option<()> {
        let (mut left, mut used) =
            ((len <= self.capacity() && !self.is_shared()).then_some(len)?, 0);
        for segment in self.0.chain() {
            let offset = segment.extent()[2].min(HEADROOM.into());
            let own = left.min(segment.extent()[2] - offset);
            // SAFETY: the data lies in the buffer, and the total follows.
            unsafe { segment.place(offset, own) };
            (used, left) = (used + usize::from(left != 0), left - own);
        }
        // SAFETY: that is what the segments now have.
        unsafe { self.set_totals(len, self.segment_count()) };
        self.cut(used.max(1));
        Some(())
    }

    /// Gives a single, unshared segment `len` bytes that start `offset` bytes into its buffer.
    #[inline]
    pub fn lay_out(&mut self, offset: usize, len: usize) -> Option<()> {
        let fits = offset.checked_add(len)? <= self.0.extent()[2];
        (fits && self.segment_count() == 1 && !self.0.is_shared()).then(|| {
            // SAFETY: the data lies in the buffer, and is all that there is.
            unsafe {
                self.0.place(offset, len);
                self.set_totals(len, 1);
            }
        })
    }
}
