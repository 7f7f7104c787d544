//! The way in for a DPDK application: its EAL, mempools, ports and mbufs as ours, with no copy.
//!
//! DPDK's types are `c_void` here, so that the host may use whatever bindings it has.

use std::ffi::c_void;
use std::mem::ManuallyDrop;

use odp_api::{Batch, InitParams, Instance as _, Result};

use crate::rte::eal;
use crate::{Instance, Packet, PacketPool, Pktio};

impl Instance {
    /// Starts ODP on the EAL that the host has started, and fails if there is none.
    /// [`init`](odp_api::Instance::init) attaches in the same way where it finds one, and
    /// [`term`](odp_api::Instance::term) detaches. The host must not clean the EAL up while it still
    /// has an ODP handle, nor start ODP again afterwards.
    pub fn attach(params: &InitParams) -> Result<Self> {
        ensure!(
            eal::is_running(),
            NotFound,
            "there is no EAL to attach to: call rte_eal_init first"
        );
        Self::init(params)
    }

    /// A port that the host has configured and started. ODP uses its first queues, as many as it is
    /// configured for, and its `start` and `stop` only begin and end that use.
    ///
    /// # Safety
    /// While the result is started, the port runs and the host leaves those queues alone. The port
    /// is not configured again or closed before the result is dropped. `pool` is what it receives into.
    pub unsafe fn wrap_port(&self, port_id: u16, pool: &PacketPool) -> Result<Pktio> {
        // SAFETY: the caller's promise.
        unsafe { Pktio::wrap(port_id, pool, self.share()) }
    }
}

impl PacketPool {
    /// A host's `rte_mempool`, which ODP never frees.
    ///
    /// # Safety
    /// It is a pool of packet mbufs, and outlives the result, its clones and its packets.
    pub unsafe fn from_raw(_: &Instance, mempool: *mut c_void) -> Result<Self> {
        // SAFETY: the caller's promise.
        unsafe { Self::wrap(mempool) }
    }

    /// The `rte_mempool`, for as long as the pool has a handle.
    pub fn as_raw(&self) -> *mut c_void {
        self.handle().mempool().raw().cast()
    }
}

impl Packet {
    /// Takes over an `rte_mbuf`, from any pool.
    ///
    /// # Safety
    /// It is the head of a valid packet, which the caller gives up, and its pool outlives it. Others may
    /// share its bytes through indirect mbufs, but nobody else holds these mbufs themselves.
    #[inline]
    pub unsafe fn from_raw(mbuf: *mut c_void) -> Self {
        // SAFETY: the caller's promise; a packet is that pointer.
        let mut packet: Self = unsafe { std::mem::transmute(mbuf) };
        // DPDK's own copy of an mbuf has the flags of a transmit request and a result, and neither.
        packet.0.forget_record();
        packet
    }

    /// The `rte_mbuf`, which stays the packet's.
    #[inline]
    pub fn as_raw(&self) -> *mut c_void {
        // SAFETY: a packet is that pointer.
        unsafe { std::mem::transmute_copy(self) }
    }

    /// Gives the `rte_mbuf` away.
    #[inline]
    pub fn into_raw(self) -> *mut c_void {
        ManuallyDrop::new(self).as_raw()
    }

    /// Lets a function such as `rte_eth_rx_burst` add to the burst in place. It gets an array and
    /// its length, and returns how many `rte_mbuf` pointers it wrote.
    ///
    /// # Safety
    /// It does write that many, and each is fit for [`from_raw`](Self::from_raw).
    #[inline]
    pub unsafe fn fill_raw(
        into: &mut Batch<Self>,
        fill: impl FnOnce(*mut *mut c_void, usize) -> usize,
    ) -> usize {
        let count = fill(into.spare().cast(), into.room());
        // SAFETY: the caller's promise.
        unsafe { into.adopt(count) };
        // As in `from_raw`.
        into.iter_mut().rev().take(count).for_each(|packet| packet.0.forget_record());
        count
    }

    /// Lets a function such as `rte_eth_tx_burst` take from the burst in place. It gets the array of
    /// `rte_mbuf` pointers and its length, and returns how many of the first it took over.
    ///
    /// # Safety
    /// It takes no more than there are, leaves the rest valid packets, and does not unwind.
    #[inline]
    pub unsafe fn drain_raw(
        from: &mut Batch<Self>,
        take: impl FnOnce(*mut *mut c_void, usize) -> usize,
    ) -> usize {
        let count = take(from.as_mut_ptr().cast(), from.len());
        // SAFETY: the caller's promise.
        unsafe { from.disown(count) };
        count
    }
}
