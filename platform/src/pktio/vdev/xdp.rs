//! One run of a `net_af_xdp` device.
//!
//! The driver never frees the mbufs that it has given the kernel, and misplaces the data of a packet
//! that shares another's. So it gets a pool of its own, which goes with it, and frames are copied.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use odp_api::{Batch, PacketPool as _, PktioConfig, Result, Time};

use super::leftovers::XdpSocket;
use crate::PacketPool;
use crate::pktio::kernel::{Interface, Membership};
use crate::rte::ethdev::{OVERHEAD, Port};
use crate::rte::hook::{self, Hook};
use crate::rte::umem::{MAX_FRAME, Umem};
use crate::rte::{self, Mbuf, Mempool, Shared};

/// As many as the driver's fill ring. The driver counts the frames that find that empty, but not those
/// that find a shorter receive ring full.
pub const DESCRIPTORS: u16 = 2048;
/// Enough for the fill, transmit and completion rings, and a burst.
const MBUFS_A_QUEUE: usize = 3 * DESCRIPTORS as usize + hook::MAX_BURST as usize;
/// The driver copies a frame that is sent into a buffer of this size, and does not check its length.
pub const MAX_MTU: usize = MAX_FRAME - OVERHEAD;
/// How long an answer about the link is good for.
const LINK_NANOS: u64 = 1_000_000;

/// When a run last ended; 0 if none has.
static RELEASED: AtomicU64 = AtomicU64::new(0);

/// Runs `bind` once the kernel has let go of our earlier sockets' queues. It does that some 20 ms after
/// they close, and tells nobody. The tries are few, since each that fails uses up a device.
pub fn when_released(mut bind: impl FnMut() -> Result<Xdp>) -> Result<Xdp> {
    let released = RELEASED.load(Relaxed);
    let until = |millis| match released {
        0 => Duration::ZERO,
        _ => Duration::from_millis(millis).saturating_sub(rte::now() - Time::from_nanos(released)),
    };
    sleep(until(100));
    let mut result = bind();
    for wait in [1000, 5000].into_iter().map(until).filter(|wait| !wait.is_zero()) {
        if result.is_ok() {
            break;
        }
        sleep(wait);
        result = bind();
    }
    result
}

pub fn check_mtu(interface: &Interface) -> Result<()> {
    let mtu = interface.mtu();
    ensure!(
        mtu <= MAX_MTU,
        Unsupported,
        "net_af_xdp takes an MTU of at most {MAX_MTU}, but its interface has {mtu}: lower that, or open the interface by its name"
    );
    Ok(())
}

pub struct Xdp {
    umem: Umem,
    pool: PacketPool,
    interface: Arc<Interface>,
    /// The driver cannot ask for multicast, and would end others' promiscuous mode with its own.
    _membership: Option<Membership>,
    sockets: Vec<XdpSocket>,
    state: Shared<State>,
}

#[derive(Default)]
struct State {
    /// The frames that found the port's pool empty.
    dropped: AtomicU64,
    is_up: AtomicBool,
    /// When to ask about the link again.
    next_look: AtomicU64,
}

impl Xdp {
    /// Sets up the device's queues through `configure`, which gets the pool for the driver.
    ///
    /// # Safety
    /// The port is the caller's alone, and is closed or never used again before the result is dropped.
    pub unsafe fn bind(
        port: Port,
        interface: &Arc<Interface>,
        config: &PktioConfig,
        pool: &PacketPool,
        configure: impl Fn(Port, Mempool) -> Result<()>,
    ) -> Result<Self> {
        let mut xdp = Self {
            umem: Umem::new(port.number(), config.inputs.max(1) * MBUFS_A_QUEUE)?,
            pool: pool.clone(),
            interface: interface.clone(),
            _membership: Membership::join(interface, config)?,
            sockets: Vec::new(),
            state: Shared::new(State::default(), "an AF_XDP port")?,
        };
        let others = XdpSocket::all();
        configure(port, xdp.umem.mempool()).map_err(|cause| {
            let needs = "root, and queues that the interface has and no other socket uses";
            error!(System, "{cause}. AF_XDP needs {needs}")
        })?;
        if interface.is_promiscuous() {
            // Starting would else end that mode. Whoever may not set it cannot end it either.
            // SAFETY: the port is configured, and the caller's alone.
            let _ = unsafe { port.control() }.set_promiscuous(true);
        }
        xdp.sockets = XdpSocket::all();
        xdp.sockets.retain(|socket| !others.contains(socket));
        xdp.sockets.iter().for_each(XdpSocket::close_on_exec);
        Ok(xdp)
    }

    /// # Safety
    /// The device has been closed.
    pub unsafe fn close_sockets(&self) {
        // SAFETY: the caller's promise.
        self.sockets.iter().for_each(|socket| unsafe { socket.close() });
        RELEASED.store(rte::now().as_nanos(), Relaxed);
    }

    pub fn dropped(&self) -> u64 {
        self.state.dropped.load(Relaxed)
    }

    fn is_up(&self) -> bool {
        let now = rte::now().as_nanos();
        if now >= self.state.next_look.load(Relaxed) {
            self.state.is_up.store(self.interface.is_running(), Relaxed);
            self.state.next_look.store(now + LINK_NANOS, Relaxed);
        }
        self.state.is_up.load(Relaxed)
    }
}

impl Hook for Xdp {
    fn received(&self, _queue: u16, packets: &mut Batch<Mbuf>) {
        packets.retain(|frame| match self.pool.alloc_from(frame.data()) {
            Ok(copy) => {
                *frame = copy.0;
                true
            }
            Err(_) => {
                self.state.dropped.fetch_add(1, Relaxed);
                false
            }
        });
    }

    /// With no link the kernel would drop the frames, and the driver count them as sent.
    fn sending(&self, _queue: u16, packets: &[Mbuf]) -> usize {
        if self.is_up() { packets.len() } else { 0 }
    }
}
