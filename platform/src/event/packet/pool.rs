//! Pools of packets.

use odp_api::{Batch, EventType, Packet as _, PoolParams, Reason, Result};

use super::{MAX_PACKET_LEN, Packet};
use crate::Dpdk;
use crate::event::pool::{self, Handle, Shape, pool_type};
use crate::rte::Mempool;

pool_type! {
    /// A pool of packets. See [`odp_api::PacketPool`].
    PacketPool, Packet
}

impl PacketPool {
    pub(crate) fn create(params: &PoolParams) -> Result<Self> {
        let mut shape = Shape::new(EventType::Packet, params, pool::SEGMENT_SIZES)?;
        // It lies before the data, which keeps its alignment.
        shape.user_area = shape.user_area.next_multiple_of(64);
        let create = |key, what: &str, shape: &Shape| {
            Mempool::of_mbufs(
                key,
                what,
                shape.count,
                shape.cache,
                [shape.size as u16, shape.user_area as u16],
            )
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

    pub(super) fn of(mempool: Mempool) -> Option<Self> {
        Handle::of_mempool(mempool).map(Self)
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
        if len > MAX_PACKET_LEN || len.div_ceil(self.0.size()) > self.0.count() {
            return Err(Reason::TooLong);
        }
        let mut packet = pool::one(|burst| self.alloc_segments(0, burst))?;
        packet.extend_tail(len).map(|()| packet)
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
