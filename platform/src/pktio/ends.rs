//! A started port's queues, and the ends by which threads use them.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use odp_api::implementor::Sealed;
use odp_api::{Batch, Burst, Result};

use super::plan::Plan;
use crate::parts::{SpinGuard, SpinLock};
use crate::rte::ethdev::Port;
use crate::rte::{Mbuf, Shared};
use crate::{Dpdk, Packet};

/// One receive queue of the device.
#[repr(align(64))]
struct Receiver {
    port: Port,
    queue: u16,
    bursts: (u16, u16),
    /// What the driver gave beyond a caller's small burst.
    surplus: Burst<Mbuf, 8>,
}

impl Receiver {
    /// # Safety
    /// The port is started.
    #[inline]
    unsafe fn receive(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let (least, most) = self.bursts;
        let (direct, before) = (self.surplus.is_empty() && into.room() >= least.into(), into.len());
        if direct {
            // SAFETY: the caller's promise, and `&mut self` is the only way to this queue.
            return unsafe { self.port.receive(self.queue, into, most) };
        }
        if self.surplus.is_empty() && into.room() != 0 {
            // SAFETY: as above.
            unsafe { self.port.receive(self.queue, &mut self.surplus, most) };
        }
        into.fill_from(self.surplus.drain());
        into.len() - before
    }
}

/// One transmit queue of the device.
#[repr(align(64))]
struct Transmitter {
    port: Port,
    queue: u16,
    /// Whether several outputs lead here, and so must take turns.
    shared: bool,
    turn: SpinLock<()>,
    kernel_mtu: Option<usize>,
    discards: AtomicU64,
}

impl Transmitter {
    /// # Safety
    /// The port is started, and unless the queue is `shared` no other thread uses it.
    #[inline]
    unsafe fn transmit(&self, from: &mut Batch<Mbuf>) -> usize {
        let _turn = self.shared.then(|| self.turn.lock());
        // SAFETY: the caller's promise, or the lock.
        unsafe {
            match self.kernel_mtu {
                None => self.port.transmit(self.queue, from, usize::MAX),
                Some(mtu) => self.transmit_to_kernel(from, mtu),
            }
        }
    }

    /// Discards and counts the frames that the kernel would not take. One driver would lose them
    /// uncounted, and the other refuse them for ever.
    ///
    /// # Safety
    /// The port is started, and no other thread uses the queue.
    unsafe fn transmit_to_kernel(&self, from: &mut Batch<Mbuf>, mtu: usize) -> usize {
        let fits = |packet: &&Mbuf| {
            let tag = if packet.data().get(12..14) == Some(&[0x81, 0]) { 4 } else { 0 };
            (14..=14 + tag + mtu).contains(&packet.len())
        };
        let before = from.len();
        loop {
            let good = from.iter().take_while(fits).count();
            // SAFETY: the caller's promise.
            if unsafe { self.port.transmit(self.queue, from, good) } < good || from.is_empty() {
                return before - from.len();
            }
            from.drain().next();
            self.discards.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// The queues of a port. It exists only while the port is started.
pub struct Lanes {
    receivers: Shared<[SpinLock<Receiver>]>,
    transmitters: Shared<[Transmitter]>,
    /// Held by whoever has the output of that number.
    outputs: Shared<[SpinLock<()>]>,
}

impl Lanes {
    /// # Safety
    /// The port is set up by `plan`, and stays started for as long as an end is in use.
    pub unsafe fn new(port: Port, plan: &Plan) -> Result<Self> {
        let (what, tx_queues) = ("a port's queues", usize::from(plan.layout.tx_queues));
        let receiver = |queue| Receiver { port, queue, bursts: plan.bursts, surplus: Burst::new() };
        let transmitter = |queue: usize| Transmitter {
            port,
            queue: queue as u16,
            shared: queue + tx_queues < plan.config.outputs,
            turn: SpinLock::new(()),
            kernel_mtu: plan.kernel_mtu,
            discards: AtomicU64::new(0),
        };
        Ok(Self {
            receivers: Shared::from_fn(plan.config.inputs, what, |queue| {
                SpinLock::new(receiver(queue as u16))
            })?,
            transmitters: Shared::from_fn(tx_queues, what, transmitter)?,
            outputs: Shared::from_fn(plan.config.outputs, what, |_| SpinLock::new(()))?,
        })
    }

    pub fn input(&self, port: &str, index: usize) -> Result<Input<'_>> {
        claim(&self.receivers, port, "input", index).map(Input)
    }

    pub fn output(&self, port: &str, index: usize) -> Result<Output<'_>> {
        let claim = claim(&self.outputs, port, "output", index)?;
        let transmitter = self.transmitters.get(index % self.transmitters.len().max(1));
        let transmitter =
            transmitter.ok_or_else(|| error!(Unsupported, "port '{port}' cannot send"))?;
        Ok(Output { transmitter, _claim: claim })
    }

    /// Packets discarded on their way out.
    pub fn discards(&self) -> u64 {
        self.transmitters.iter().map(|lane| lane.discards.load(Ordering::Relaxed)).sum()
    }

    /// Packets received that no caller has had yet.
    pub fn surplus(&mut self) -> u64 {
        self.receivers.iter_mut().map(|lane| lane.get_mut().surplus.len() as u64).sum()
    }
}

fn claim<'a, T>(
    ends: &'a [SpinLock<T>],
    port: &str,
    what: &str,
    index: usize,
) -> Result<SpinGuard<'a, T>> {
    let count = ends.len();
    let end = ends.get(index).ok_or_else(|| {
        error!(NotFound, "port '{port}' has no {what} {index}: it is configured with {count}")
    })?;
    end.try_lock().ok_or_else(|| error!(Busy, "{what} {index} of port '{port}' is already taken"))
}

/// The receiving end of one of a port's queues. See [`odp_api::Input`].
pub struct Input<'a>(SpinGuard<'a, Receiver>);

impl Sealed for Input<'_> {}

impl odp_api::Input<Dpdk> for Input<'_> {
    #[inline]
    fn receive(&mut self, into: &mut Batch<Packet>) -> usize {
        // SAFETY: the end borrows the port, which therefore cannot stop.
        unsafe { self.0.receive(Packet::as_mbufs(into)) }
    }
}

impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Input({:?}, queue {})", self.0.port, self.0.queue)
    }
}

/// The sending end of one of a port's queues. See [`odp_api::Output`].
pub struct Output<'a> {
    transmitter: &'a Transmitter,
    _claim: SpinGuard<'a, ()>,
}

impl Sealed for Output<'_> {}

impl odp_api::Output<Dpdk> for Output<'_> {
    #[inline]
    fn transmit(&mut self, from: &mut Batch<Packet>) -> usize {
        // SAFETY: the end borrows the port, and its claim is the only way to an unshared queue.
        unsafe { self.transmitter.transmit(Packet::as_mbufs(from)) }
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Output({:?}, queue {})", self.transmitter.port, self.transmitter.queue)
    }
}
