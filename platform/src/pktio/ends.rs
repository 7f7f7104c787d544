//! A started port's queues, and the ends by which threads use them.

use std::fmt;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use odp_api::implementor::Sealed;
use odp_api::{Batch, Burst, Result};

use super::device::Device;
use super::error_filter::ErrorFilter;
use super::meter::Meter;
use super::plan::Plan;
use super::queues::PortQueues;
use super::reassembly::{Reassembler, Reassembly};
use super::receiver::Receiver;
use crate::ipsec::{InlineCounters, InlineInput};
use crate::parts::{SpinGuard, SpinLock};
use crate::queue::port;
use crate::queue::slot::Input as QueueInput;
use crate::rte::eventdev::Convert;
use crate::rte::{Counted, Shared};
use crate::sink::output::Attachment;
use crate::sink::requests::reporter::Reporter;
use crate::sink::requests::sender::{Arrival, Cutting, Requests};
use crate::sink::traffic::Counting;
use crate::sink::transmitter::Transmitter;
use crate::source::Source;
use crate::source::table::{self, PORTS};
use crate::{Dpdk, Event, Packet, PacketPool, rte};

/// The queues of a port. It exists only while the port is started.
pub struct Ends {
    receivers: Shared<[SpinLock<Receiver>]>,
    transmitters: Shared<[Transmitter]>,
    /// Held by whoever has the output of that number.
    outputs: Shared<[SpinLock<()>]>,
    reassembly: Option<Shared<Reassembly>>,
    ipsec: Option<Counted<InlineCounters>>,
}

impl Ends {
    /// # Safety
    /// The port is set up by `plan`. For as long as an end is in use, it stays started unless its
    /// supervisor holds the interlocks, and `meter` lives.
    pub unsafe fn new(
        device: &Device,
        plan: &Plan,
        meter: &Meter,
        pool: &PacketPool,
    ) -> Result<Self> {
        let (what, port, tx_queues) = ("a port's queues", device.port(), plan.transmitters);
        // A single queue has what the port has. These drivers never read a packet, and nor do we.
        let counts_bytes = !matches!(device.details.driver.as_str(), "net_null" | "net_ring");
        let [inward, outward] = meter.traffic.each_ref().map(|queues| {
            // SAFETY: the caller's promise.
            let counting = unsafe { Counting::new(queues, counts_bytes) };
            (queues.len() > 1 || meter.has_own_totals).then_some(counting)
        });
        let protocols = plan.config.drop_errors;
        // SAFETY: the caller's promise.
        let counting = unsafe { Counting::new(&meter.traffic[0], false) };
        let error_filter = (!protocols.is_empty()).then_some(ErrorFilter { protocols, counting });
        let has_second = |queue: &u16| *queue < plan.layout.rx_queues;
        let receiver = |queue| Receiver {
            port,
            queue,
            second_queue: Some(queue + plan.config.inputs as u16).filter(has_second),
            second_is_next: false,
            bursts: plan.bursts,
            counting: inward,
            is_plain: error_filter.is_none() && inward.is_none_or(|counting| !counting.bytes),
            intake: plan.intake,
            reassembler: None,
            error_filter,
            ipsec: None,
            node: device.node(),
            surplus: Burst::new(),
            adapter: None,
        };
        let mut requests = requests(device, plan, pool)?.into_iter();
        let has_two_senders = plan.config.inline_outbound && !plan.config.output_queues;
        let transmitter = |queue: usize| Transmitter {
            port,
            queue: queue as u16,
            shared: queue + tx_queues < plan.config.outputs || has_two_senders,
            turn: SpinLock::new(()),
            has_adapter: false,
            is_watched: AtomicBool::new(false),
            requests: requests.next(),
            counting: outward,
            egress: plan.egress,
            filtered: AtomicU64::new(0),
            discards: AtomicU64::new(0),
        };
        Ok(Self {
            receivers: Shared::from_fn(plan.config.inputs, what, |queue| {
                SpinLock::new(receiver(queue as u16))
            })?,
            transmitters: Shared::from_fn(tx_queues, what, transmitter)?,
            outputs: Shared::from_fn(plan.config.outputs, what, |_| SpinLock::new(()))?,
            reassembly: None,
            ipsec: None,
        })
    }

    /// Has the inputs reassemble, if the plan says so.
    pub fn add_reassembly(&mut self, plan: &Plan, pool: &PacketPool) -> Result<()> {
        let Some(params) = plan.config.reassembly else { return Ok(()) };
        let reassembly = Reassembly::new(params, plan.fragment_segments, pool)?;
        let reassembly = self.reassembly.insert(Shared::new(reassembly, "a port's reassembly")?);
        for receiver in self.receivers.iter_mut().map(SpinLock::get_mut) {
            // SAFETY: the ends keep it for as long as they have their receivers.
            receiver.reassembler = Some(unsafe { Reassembler::new(reassembly, receiver.intake) }?);
            receiver.is_plain = false;
        }
        Ok(())
    }

    /// Has the inputs give their packets to IPsec, if the plan says so.
    pub fn add_inline_ipsec(&mut self, plan: &Plan) -> Result<()> {
        let Some(config) = &plan.config.inline_inbound else { return Ok(()) };
        let counters =
            self.ipsec.insert(Counted::new(InlineCounters::default(), "a port's IPsec")?);
        for receiver in self.receivers.iter_mut().map(SpinLock::get_mut) {
            receiver.ipsec =
                Some(InlineInput::new(config, plan.config.lossless, counters.clone())?);
            receiver.is_plain = false;
        }
        Ok(())
    }

    pub fn inline_ipsec(&self) -> Option<&InlineCounters> {
        self.ipsec.as_deref()
    }

    pub fn reassembly(&self) -> Option<&Reassembly> {
        self.reassembly.as_deref()
    }

    pub fn receivers(&mut self) -> impl Iterator<Item = &mut Receiver> {
        self.receivers.iter_mut().map(SpinLock::get_mut)
    }

    pub fn use_tx_adapter(&mut self) {
        self.transmitters.iter_mut().for_each(|transmitter| transmitter.has_adapter = true);
    }

    /// What lets a queue poll an input.
    pub fn queue_input(&self, input: usize) -> QueueInput {
        QueueInput { source: PORTS, token: NonNull::from(&self.receivers[input]).cast() }
    }

    /// Hands the ends to the port's queues, for the directions that have them: all outputs, and the inputs
    /// that `is_polled` picks.
    ///
    /// # Safety
    /// The queues are detached before the ends are dropped, and no end is taken in those directions.
    pub unsafe fn attach(
        &self,
        queues: &PortQueues,
        is_polled: impl Fn(usize) -> bool,
    ) -> Result<()> {
        for (input, &queue) in
            queues.inputs.iter().enumerate().filter(|&(input, _)| is_polled(input))
        {
            port::attach_input(queue, self.queue_input(input))?;
        }
        for (&queue, transmitter) in queues.outward().iter().zip(self.transmitters.iter().cycle()) {
            // SAFETY: the caller's promise; the queue gets the transmitter that its end would have had.
            port::attach_output(queue, unsafe { Attachment::new(transmitter) })?;
        }
        Ok(())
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

    /// Packets that were discarded on their way out, and those that `loop` sent and did not want.
    pub fn unsent(&self) -> [u64; 2] {
        let sum = |counter: fn(&Transmitter) -> &AtomicU64| {
            self.transmitters.iter().map(|one| counter(one).load(Ordering::Relaxed)).sum()
        };
        [sum(|one| &one.discards), sum(|one| &one.filtered)]
    }

    /// Packets received that no caller has had yet.
    pub fn surplus(&mut self) -> u64 {
        let for_ipsec = self.inline_ipsec().map_or(0, InlineCounters::waiting);
        for_ipsec + self.receivers().map(|one| one.surplus.len() as u64).sum::<u64>()
    }
}

/// What each transmitter needs for the packets' requests, or nothing if they can have none.
fn requests(device: &Device, plan: &Plan, pool: &PacketPool) -> Result<Vec<Shared<Requests>>> {
    let config = &plan.config;
    let reporter = Reporter::new(device.index, config.transmit_features)?;
    // C may keep a packet that it sends, whatever the configuration.
    let serves_c = rte::expects_static_references();
    let count = if serves_c || Requests::is_configured(config) { plan.transmitters } else { 0 };
    let one = |_| Requests::new((device.index, reporter), config, plan.tso(device), pool);
    (0..count).map(one).collect()
}

/// The input of every queue that a port feeds. Its token is the address of a receiver's lock.
struct PortSource;

impl Source for PortSource {
    unsafe fn receive(&self, token: NonNull<()>, into: &mut Batch<Event>) -> usize {
        // SAFETY: an attached port is started, and its receiver belongs to the tail or the classified
        // input that the caller has locked. The driver only adds packets.
        unsafe {
            let receiver = token.cast::<SpinLock<Receiver>>().as_ref().bypass();
            (*receiver).receive(Event::as_mbufs(into))
        }
    }

    unsafe fn receive_by_adapter(
        &self,
        token: NonNull<()>,
        convert: &mut Convert<'_>,
    ) -> Option<usize> {
        // SAFETY: as in `receive`, and the caller's promise.
        unsafe {
            let receiver = token.cast::<SpinLock<Receiver>>().as_ref().bypass();
            (*receiver).receive_by_adapter(convert)
        }
    }
}

pub fn register_source() {
    table::register(PORTS, &PortSource);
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

// SAFETY: a shared reference only reads the numbers of the port and the queue. Receiving needs `&mut self`.
unsafe impl Sync for Input<'_> {}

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
        self.transmit_cutting(from, Cutting::AsRequested)
    }
}

impl Output<'_> {
    #[inline]
    pub(crate) fn transmit_cutting(&mut self, from: &mut Batch<Packet>, cutting: Cutting) -> usize {
        let arrival = Arrival { cutting, ..Arrival::FRESH };
        // SAFETY: the end borrows the port, and its claim is the only way to an unshared queue.
        unsafe {
            let sent = self.transmitter.transmit(Event::words(from), arrival);
            from.disown(sent);
            sent
        }
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Output({:?}, queue {})", self.transmitter.port, self.transmitter.queue)
    }
}
