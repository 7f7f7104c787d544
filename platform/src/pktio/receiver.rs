//! The receiving side of one input of a device.

use std::cell::Cell;

use odp_api::{Batch, Burst};

use super::error_filter::ErrorFilter;
use super::reassembly::Reassembler;
use crate::Packet;
use crate::ipsec::InlineInput;
use crate::rte::ethdev::Port;
use crate::rte::eventdev::Convert;
use crate::rte::{Mbuf, Shared, numa};
use crate::sink::event_device::SoftwareRx;
use crate::sink::offload::Intake;
use crate::sink::traffic::Counting;

/// A thread's node is looked at with its input's first packets, and then once in this many.
const NODE_CHECK_PERIOD: u64 = 1 << 16;

#[repr(align(64))]
pub struct Receiver {
    pub port: Port,
    pub queue: u16,
    /// A further queue, of a device that needs more queues than it has inputs.
    pub second_queue: Option<u16>,
    pub second_is_next: bool,
    /// The least and the most packets to ask the driver for.
    pub bursts: (u16, u16),
    pub counting: Option<Counting>,
    /// Whether it has no bytes to count, no reassembler, no error filter and no IPsec.
    pub is_plain: bool,
    pub intake: Option<Intake>,
    pub reassembler: Option<Reassembler>,
    pub error_filter: Option<ErrorFilter>,
    pub ipsec: Option<Shared<InlineInput>>,
    /// The port's NUMA node.
    pub node: Option<usize>,
    /// What the driver gave beyond a caller's small burst.
    pub surplus: Burst<Mbuf, 8>,
    /// A software Rx adapter for its queues.
    pub adapter: Option<Box<SoftwareRx>>,
}

impl Receiver {
    /// # Safety
    /// The port is started, unless its supervisor holds the interlock.
    #[inline]
    pub unsafe fn receive(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let is_plain = self.is_plain && self.surplus.is_empty();
        // SAFETY: the caller's promise, and `&mut self` is the only way to this queue. A port that
        // counts no bytes has no supervisor and no second queue.
        let count = unsafe {
            match is_plain && into.room() >= self.bursts.0.into() {
                true => {
                    let count = self.port.receive(self.queue, into, self.bursts.1);
                    if let Some(counting) = &self.counting {
                        counting.queue(self.queue).count(count, 0);
                    }
                    count
                }
                false if self.ipsec.is_some() => return self.receive_through_ipsec(into),
                false if self.error_filter.is_some() => return self.receive_and_filter(into),
                false if self.reassembler.is_some() => return self.receive_and_reassemble(into),
                false => self.receive_in_general(into),
            }
        };
        if let Some(intake) = &self.intake
            && count != 0
        {
            let first = into.len() - count;
            intake.apply(Packet::of_mbufs(&mut into[first..]));
        }
        count
    }

    /// # Safety
    /// As for `receive`.
    #[inline(never)]
    unsafe fn receive_through_ipsec(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let Some(mut ipsec) = self.ipsec.take() else { return 0 };
        let count = ipsec.receive(Packet::of_burst(into), |packets| {
            // SAFETY: the caller's promise. IPsec is out, so these are the packets before it.
            unsafe { self.receive(Packet::as_mbufs(packets)) };
        });
        self.ipsec = Some(ipsec);
        count
    }

    /// # Safety
    /// As for `receive`.
    #[inline(never)]
    unsafe fn receive_and_filter(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let Some(filter) = self.error_filter.take() else { return 0 };
        let before = into.len();
        // SAFETY: the caller's promise. The filter is out, so these are the packets before it.
        unsafe { self.receive(into) };
        filter.apply(self.queue, Packet::of_burst(into), before);
        self.error_filter = Some(filter);
        into.len() - before
    }

    /// # Safety
    /// As for `receive`.
    #[inline(never)]
    unsafe fn receive_and_reassemble(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let Some(mut reassembler) = self.reassembler.take() else { return 0 };
        let count = reassembler.receive(Packet::of_burst(into), |frames| {
            // SAFETY: the caller's promise. The reassembler is out, so these are the frames as they arrive.
            unsafe { self.receive(Packet::as_mbufs(frames)) };
        });
        self.reassembler = Some(reassembler);
        count
    }

    /// # Safety
    /// As for `receive`.
    #[inline(never)]
    unsafe fn receive_in_general(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let before = into.len();
        if self.surplus.is_empty() && into.room() >= self.bursts.0.into() {
            // SAFETY: the caller's promise.
            return unsafe { self.ask_driver(into) };
        }
        if self.surplus.is_empty() && into.room() != 0 {
            let mut burst = Burst::<Mbuf, 8>::new();
            // SAFETY: the caller's promise.
            unsafe { self.ask_driver(&mut burst) };
            self.surplus = burst;
        }
        into.fill_from(self.surplus.drain());
        into.len() - before
    }

    /// # Safety
    /// As for `receive`.
    #[inline]
    unsafe fn ask_driver(&mut self, into: &mut Batch<Mbuf>) -> usize {
        let (port, most) = (self.port, self.bursts.1);
        // SAFETY: the caller's promise, and `&mut self` is the only way to these queues.
        let mut receive = |queue| unsafe { port.receive(queue, into, most) };
        let Some(counting) = self.counting else { return receive(self.queue) };
        let traffic = counting.queue(self.queue);
        let Some(inside) = traffic.interlock.enter() else { return 0 };
        let count = match self.second_queue {
            None => receive(self.queue),
            Some(second) => {
                self.second_is_next ^= true;
                let [first, next] =
                    if self.second_is_next { [self.queue, second] } else { [second, self.queue] };
                Some(receive(first)).filter(|&count| count != 0).unwrap_or_else(|| receive(next))
            }
        };
        if count == 0 {
            return 0;
        }
        let is_check_due = tally(counting, self.queue, &into[into.len() - count..]);
        drop(inside);
        if is_check_due {
            self.warn_if_far();
        }
        count
    }

    /// Receives through the adapter, and returns how many packets `convert` has had. `None` if the caller
    /// should use [`receive`](Self::receive).
    ///
    /// # Safety
    /// As for `receive`, and for `convert` as [`SoftwareRx::receive`] says.
    #[inline]
    pub unsafe fn receive_by_adapter(&mut self, convert: &mut Convert<'_>) -> Option<usize> {
        let Self { queue, counting, intake, surplus, adapter, .. } = self;
        let adapter = adapter.as_mut().filter(|_| surplus.is_empty())?;
        let counting = *counting;
        let inside = match &counting {
            Some(counting) => Some(counting.queue(*queue).interlock.enter()?),
            None => None,
        };
        let mut is_check_due = false;
        // SAFETY: the caller's promise, and `&mut self` is the only way to these queues.
        let count = unsafe {
            adapter.receive(&mut |packets, places| {
                is_check_due = counting.is_some_and(|counting| tally(counting, *queue, packets));
                intake.iter().for_each(|intake| intake.apply(Packet::of_mbufs(packets)));
                convert(packets, places)
            })
        };
        drop(inside);
        if is_check_due {
            self.warn_if_far();
        }
        count
    }

    #[cold]
    fn warn_if_far(&self) {
        thread_local!(static HAS_WARNED: Cell<bool> = const { Cell::new(false) });
        let Some(near) = self.node.filter(|_| !HAS_WARNED.get()) else { return };
        if let Some(far) = numa::current().filter(|&node| node != near) {
            HAS_WARNED.set(true);
            say!(
                Warn,
                "a thread on NUMA node {far} receives from port '{}' on node {near}, which is slower: \
                 give it a CPU of node {near}",
                self.port.name()
            );
        }
    }
}

/// Counts received packets, and returns whether it is time to look at the thread's node.
#[inline]
fn tally(counting: Counting, queue: u16, packets: &[Mbuf]) -> bool {
    let bytes = if counting.bytes { packets.iter().map(Mbuf::len).sum() } else { 0 };
    let before = counting.queue(queue).count(packets.len(), bytes);
    before.wrapping_sub(1) % NODE_CHECK_PERIOD + packets.len() as u64 >= NODE_CHECK_PERIOD
}
