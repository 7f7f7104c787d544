//! ethdev's callbacks, by which we add to what a driver does inside receive and transmit.

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use dpdk_sys as sys;
use odp_api::{Batch, Burst};

use super::Mbuf;
use super::ethdev::Port;

/// The most packets that a call on a hooked queue may ask for.
pub const MAX_BURST: u16 = 64;

/// Work on a port's bursts.
pub trait Hook: Send + Sync + 'static {
    /// May add to or remove from what the driver received.
    fn received(&self, queue: u16, packets: &mut Batch<Mbuf>);

    /// Returns how many of the packets go on to the driver.
    fn sending(&self, queue: u16, packets: &[Mbuf]) -> usize;
}

unsafe extern "C" fn on_receive<H: Hook>(
    _port: u16,
    queue: u16,
    mbufs: *mut *mut sys::rte_mbuf,
    count: u16,
    room: u16,
    hook: *mut c_void,
) -> u16 {
    let mut packets = Burst::<Mbuf, { MAX_BURST as usize }>::with_capacity(room.into());
    // SAFETY: `hook` is the `H` that `Hooks` keeps alive. The array has `room` places, of which the
    // first `count` hold mbufs; they move into the burst, and whatever it then holds moves back.
    unsafe {
        packets.fill_from((0..count.into()).map(|index| mbufs.add(index).cast::<Mbuf>().read()));
        (*hook.cast::<H>()).received(queue, &mut packets);
        let packets = ManuallyDrop::new(packets);
        mbufs.copy_from_nonoverlapping(packets.as_ptr().cast(), packets.len());
        packets.len() as u16
    }
}

unsafe extern "C" fn on_transmit<H: Hook>(
    _port: u16,
    queue: u16,
    mbufs: *mut *mut sys::rte_mbuf,
    count: u16,
    hook: *mut c_void,
) -> u16 {
    // SAFETY: `hook` is the `H` that `Hooks` keeps alive, and the array holds `count` mbufs.
    let (hook, packets) =
        unsafe { (&*hook.cast::<H>(), std::slice::from_raw_parts(mbufs.cast(), count.into())) };
    hook.sending(queue, packets).min(packets.len()) as u16
}

type Callback = *const sys::rte_eth_rxtx_callback;

/// A hook on the first queues of a port, until this is dropped.
pub struct Hooks {
    port: Port,
    receive: Vec<Callback>,
    transmit: Vec<Callback>,
    _hook: Arc<dyn Hook>,
}

// SAFETY: the callback pointers are only used to remove them, which any thread may do.
unsafe impl Send for Hooks {}
// SAFETY: `&Hooks` does nothing.
unsafe impl Sync for Hooks {}

impl Hooks {
    /// # Safety
    /// The port has that many receive and transmit queues. The result is dropped while nobody
    /// receives or transmits on them, and before the port is configured again or closed.
    pub unsafe fn install<H: Hook>(
        port: Port,
        [rx_queues, tx_queues]: [u16; 2],
        hook: Arc<H>,
    ) -> Result<Self, String> {
        let state = Arc::as_ptr(&hook).cast_mut().cast();
        // SAFETY: the callbacks are for an `H`, which the result keeps alive until it removes them.
        let (receive, transmit) = unsafe {
            let rx = |at| sys::rte_eth_add_rx_callback(port.0, at, Some(on_receive::<H>), state);
            let tx = |at| sys::rte_eth_add_tx_callback(port.0, at, Some(on_transmit::<H>), state);
            ((0..rx_queues).map(rx).collect(), (0..tx_queues).map(tx).collect())
        };
        let hooks = Self { port, receive, transmit, _hook: hook };
        match hooks.receive.iter().chain(&hooks.transmit).any(|callback| callback.is_null()) {
            true => Err("DPDK is out of memory, or was built without ethdev callbacks".into()),
            false => Ok(hooks),
        }
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        // SAFETY: no call is under way, so each callback may be freed once it is unlinked. DPDK took
        // them from its heap, and all these calls accept null.
        unsafe {
            for (queue, &callback) in (0..).zip(&self.receive) {
                sys::rte_eth_remove_rx_callback(self.port.0, queue, callback);
                sys::rte_free(callback.cast_mut().cast());
            }
            for (queue, &callback) in (0..).zip(&self.transmit) {
                sys::rte_eth_remove_tx_callback(self.port.0, queue, callback);
                sys::rte_free(callback.cast_mut().cast());
            }
        }
    }
}
