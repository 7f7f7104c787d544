//! Packets and their pools.

use std::{fmt, ptr};

use odp_api::{Batch, EventType, IntoEvent, Packet as _, PoolParams, Reason, Result};

use super::pool::{self, Handle, Shape, pool_type};
use crate::Dpdk;
use crate::rte::{Mbuf, Mempool};

/// The longest frame that capture tools write.
pub const MAX_PACKET_LEN: usize = 256 * 1024;

/// A network frame: a plain `rte_mbuf`. See [`odp_api::Packet`].
#[repr(transparent)]
pub struct Packet(pub(crate) Mbuf);

impl Packet {
    /// The same burst, as drivers take it.
    #[inline]
    pub(crate) fn as_mbufs(packets: &mut Batch<Self>) -> &mut Batch<Mbuf> {
        // SAFETY: `Packet` is transparent over `Mbuf`, and adds no invariant.
        unsafe { &mut *(ptr::from_mut(packets) as *mut Batch<Mbuf>) }
    }

    fn check_range(&self, offset: usize, len: usize) -> Result<(), Reason> {
        let fits = offset.checked_add(len).is_some_and(|end| end <= self.len());
        if fits { Ok(()) } else { Err(Reason::OutOfRange) }
    }
}

impl odp_api::Packet<Dpdk> for Packet {
    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn data(&self) -> &[u8] {
        self.0.data()
    }

    #[inline]
    fn data_mut(&mut self) -> Option<&mut [u8]> {
        self.0.data_mut()
    }

    #[inline]
    fn segments(&self) -> impl Iterator<Item = &[u8]> {
        self.0.segments()
    }

    fn read_at(&self, mut offset: usize, mut bytes: &mut [u8]) -> Result<(), Reason> {
        self.check_range(offset, bytes.len())?;
        for segment in self.0.segments() {
            let source = segment.get(offset..).unwrap_or_default();
            offset = offset.saturating_sub(segment.len());
            let (now, later) = bytes.split_at_mut(source.len().min(bytes.len()));
            now.copy_from_slice(&source[..now.len()]);
            bytes = later;
        }
        Ok(())
    }

    fn write_at(&mut self, mut offset: usize, mut bytes: &[u8]) -> Result<(), Reason> {
        self.check_range(offset, bytes.len())?;
        for segment in self.0.segments_mut().ok_or(Reason::Shared)? {
            let len = segment.len();
            let target = segment.get_mut(offset..).unwrap_or_default();
            offset = offset.saturating_sub(len);
            let (now, later) = bytes.split_at(target.len().min(bytes.len()));
            target[..now.len()].copy_from_slice(now);
            bytes = later;
        }
        Ok(())
    }

    #[inline]
    fn prefetch(&self) {
        crate::rte::prefetch(self.data().as_ptr());
    }
}

impl fmt::Debug for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Packet({:#x}, {} bytes)", self.to_u64(), self.len())
    }
}

pool_type! {
    /// A pool of packets. See [`odp_api::PacketPool`].
    PacketPool, Packet
}

impl PacketPool {
    pub(crate) fn create(params: &PoolParams) -> Result<Self> {
        let shape = Shape::new(EventType::Packet, params, pool::SEGMENT_SIZES)?;
        ensure!(params.user_area == 0, Unsupported, "packets have no user area");
        let create = |key, what: &str, shape: &Shape| {
            Mempool::of_mbufs(key, what, shape.count, shape.cache, shape.size as u16)
        };
        Handle::create(shape, create).map(Self)
    }

    /// # Safety
    /// As for [`PacketPool::from_raw`].
    pub(crate) unsafe fn wrap(raw: *mut std::ffi::c_void) -> Result<Self> {
        // SAFETY: the caller's promise.
        let (mempool, name, [count, cache, size]) = unsafe { Mempool::foreign(raw)? };
        // Shorter ones would give a long packet more segments than an mbuf can count.
        ensure!(
            size >= 64,
            Unsupported,
            "mempool '{name}' has {size} bytes behind the headroom; the least is 64"
        );
        let params = PoolParams::new(count).name(name).size(size).cache(cache);
        Handle::wrap(Shape::new(EventType::Packet, &params, 0..=size)?, mempool).map(Self)
    }

    pub(crate) fn handle(&self) -> &Handle {
        &self.0
    }

    /// Fills the burst with packets of one segment; `len` is at most the segment size.
    #[inline]
    fn alloc_segments(&self, len: usize, into: &mut Batch<Packet>) -> Result<(), Reason> {
        assert!(len <= self.0.size());
        let (before, into) = (into.len(), Packet::as_mbufs(into));
        // SAFETY: the handle keeps the pool alive, and `fill` asks for no more than the room.
        let filled =
            self.0.fill(into, |into, count| unsafe { self.0.mempool().get_mbufs(into, count) });
        // SAFETY: these mbufs are fresh, and `len` fits a segment.
        into[before..].iter_mut().for_each(|mbuf| unsafe { mbuf.set_len(len as u16) });
        filled
    }

    #[cold]
    fn alloc_chain(&self, len: usize) -> Result<Packet, Reason> {
        let size = self.0.size();
        if len > MAX_PACKET_LEN || len.div_ceil(size) > self.0.count() {
            return Err(Reason::TooLong);
        }
        let full = (len - 1) / size;
        let mut chain = pool::one(|burst| self.alloc_segments(len - full * size, burst))?;
        for _ in 0..full {
            let mut head = pool::one(|burst| self.alloc_segments(size, burst))?;
            // SAFETY: the head is fresh, and the limits on length and size allow 4,096 segments.
            unsafe { head.0.link(chain.0) };
            chain = head;
        }
        Ok(chain)
    }
}

impl odp_api::PacketPool<Dpdk> for PacketPool {
    #[inline]
    fn alloc(&self, len: usize) -> Result<Packet, Reason> {
        pool::one(|burst| self.alloc_burst(len, burst))
    }

    fn alloc_from(&self, frame: &[u8]) -> Result<Packet, Reason> {
        let mut packet = self.alloc(frame.len())?;
        packet.write_at(0, frame).map(|()| packet)
    }

    #[inline]
    fn alloc_burst(&self, len: usize, into: &mut Batch<Packet>) -> Result<(), Reason> {
        if len <= self.0.size() {
            return self.alloc_segments(len, into);
        }
        while into.room() != 0 {
            into.fill_from([self.alloc_chain(len)?]);
        }
        Ok(())
    }
}
