//! Which of a started port's queues go through the event device's adapters.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use odp_api::{Profile, Result, Time};

use super::device::{self, Device, Origin};
use super::ends::Ends;
use super::meter::Meter;
use super::plan::Plan;
use super::queues::PortQueues;
use crate::memory::process;
use crate::queue::due::DUE;
use crate::queue::slot::Input;
use crate::queue::{Queue, directory, port};
use crate::rte::eventdev::VectorShape;
use crate::sink::event_device::transmit::{self, Membership, Way};
use crate::sink::event_device::{self, DEVICE, FedInput, InternalPorts, SoftwareRx, Wanted};
use crate::sink::offload::Intake;
use crate::sink::traffic::Counting;
use crate::source::table::{self, TX_ADAPTER};
use crate::source::{Progress, Source};
use crate::{VectorPool, rte};

/// How long a part of a burst may wait in the software Tx adapter.
const FLUSH_PERIOD: Duration = Duration::from_micros(100);

/// What a supervisor must end before it resets the device. A software Rx adapter is not among that: it belongs to
/// its input's receiver, and keeps to the interlock.
#[derive(Default)]
pub struct Adapters(Mutex<State>);

#[derive(Default)]
struct State {
    is_withdrawn: bool,
    internal: Option<InternalPorts>,
    membership: Option<Membership>,
    /// The inputs that the NIC feeds, and how each would be polled.
    fed: Vec<(Queue, Input)>,
    software_inputs: usize,
}

/// The event device, if ports are to use its adapters. Those keep pointers that only one process can follow.
fn event_device() -> Option<&'static event_device::Device> {
    DEVICE.get().filter(|_| !process::shares() && directory::lock().on_device)
}

impl Adapters {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives the port's queues the adapters that they can have, and attaches the ends to the queues.
    ///
    /// # Safety
    /// As for [`Ends::attach`]. The ends and the meter are those of the started device and its plan, and live until
    /// [`end`](Self::end).
    pub unsafe fn attach(
        &self,
        (device, plan, meter): (&Device, &Plan, &Meter),
        ends: &mut Ends,
        queues: &PortQueues,
    ) -> Result<()> {
        let mut state = self.lock();
        let event_device = event_device().filter(|_| !state.is_withdrawn);
        // SAFETY: the caller's promise. An input that the NIC feeds is attached only once that has ended.
        unsafe {
            let [inward, outward] = meter.traffic.each_ref().map(|all| Counting::new(all, true));
            if let Some(event_device) = event_device {
                state.connect_internal_ports(event_device, (device, plan, inward), ends, queues);
                state.add_software_rx(event_device, device, ends, queues);
            }
            if plan.config.tx_adapter
                && !queues.outputs.is_empty()
                && transmit::way(device.port()) == Way::Direct
            {
                match join_software_tx(event_device, device, outward) {
                    Ok(membership) => state.membership = Some(membership),
                    Err(cause) => {
                        say!(Warn, "port '{}' does without the Tx adapter: {cause}", device.name)
                    }
                }
            }
            if transmit::way(device.port()) != Way::Direct {
                ends.use_tx_adapter();
            }
            ends.attach(queues, |input| !state.feeds(input))
        }
    }

    /// Has the port do without internal ports and the Tx adapter until it stops.
    pub fn withdraw(&self) {
        let mut state = self.lock();
        for (queue, input) in state.end() {
            port::attach_input(queue, input).unwrap_or_else(|error| say!(Error, "{error}"));
        }
    }

    /// Comes before the port's queues are detached. The Tx adapter sends what it has.
    pub fn end(&self) {
        self.lock().end();
    }

    /// How many inputs have the Rx adapter.
    pub fn inputs(&self) -> usize {
        let state = self.lock();
        state.software_inputs + state.fed.len()
    }
}

impl State {
    fn feeds(&self, input: usize) -> bool {
        self.internal.as_ref().is_some_and(|internal| internal.feeds(input))
    }

    /// Returns the inputs that the NIC has fed.
    fn end(&mut self) -> Vec<(Queue, Input)> {
        (self.is_withdrawn, self.membership, self.internal) = (true, None, None);
        std::mem::take(&mut self.fed)
    }

    /// # Safety
    /// As for [`Adapters::attach`].
    unsafe fn connect_internal_ports(
        &mut self,
        event_device: &'static event_device::Device,
        (device, plan, counting): (&Device, &Plan, Counting),
        ends: &Ends,
        queues: &PortQueues,
    ) {
        // An internal port changes the NIC's queues, which a host has chosen, and passes by a driver's hooks.
        if !matches!(device.origin, Origin::Found | Origin::Loop) {
            return;
        }
        let has_second_queues = usize::from(plan.layout.rx_queues) > plan.config.inputs;
        let inputs = queues.inputs.iter().filter(|_| !has_second_queues);
        let inputs = inputs.map(|&queue| describe_input(queue, plan, counting)).collect();
        let tx_queues = if queues.outputs.is_empty() { 0 } else { plan.layout.tx_queues };
        // SAFETY: the caller's promise, and only queues on the device are described.
        self.internal =
            unsafe { InternalPorts::connect(event_device, device.port(), inputs, tx_queues) };
        let fed = queues.inputs.iter().enumerate().filter(|&(input, _)| self.feeds(input));
        self.fed = fed.map(|(input, &queue)| (queue, ends.queue_input(input))).collect();
    }

    /// # Safety
    /// As for [`Adapters::attach`].
    unsafe fn add_software_rx(
        &mut self,
        event_device: &'static event_device::Device,
        device: &Device,
        ends: &mut Ends,
        queues: &PortQueues,
    ) {
        for (input, (&queue, receiver)) in queues.inputs.iter().zip(ends.receivers()).enumerate() {
            // These give other packets than they get.
            let changes_bursts = receiver.reassembler.is_some()
                || receiver.error_filter.is_some()
                || receiver.ipsec.is_some();
            if changes_bursts || self.feeds(input) || !port::takes_adapter_bursts(queue) {
                continue;
            }
            let rx_queues: Vec<_> =
                [receiver.queue].into_iter().chain(receiver.second_queue).collect();
            // SAFETY: the caller's promise, and the receiver goes before the device stops.
            match unsafe { SoftwareRx::new(event_device, device.port(), &rx_queues) } {
                Ok(adapter) => {
                    receiver.adapter = Some(Box::new(adapter));
                    self.software_inputs += 1;
                }
                Err(cause) => say!(
                    Debug,
                    "input {input} of port '{}' does without the Rx adapter: {cause}",
                    device.name
                ),
            }
        }
    }
}

/// `None` if no NIC could feed the queue.
fn describe_input(queue: Queue, plan: &Plan, counting: Counting) -> Option<Wanted> {
    let aggregator = plan.config.input_queues.as_ref()?.aggregators.first();
    if !port::takes_adapter_bursts(queue)
        || plan.config.reassembly.is_some()
        || !plan.config.drop_errors.is_empty()
        || plan.config.inline_inbound.is_some()
        || aggregator.is_some_and(|first| first.profile != Profile::None)
    {
        return None;
    }
    // `cnxk` gives a single packet its event's flow for a hash, and that is the same for all of an input's.
    let mut intake = plan.intake;
    if aggregator.is_none() && plan.config.inputs > 1 {
        intake = Some(Intake { hash: Some(plan.software_hash()), ..intake.unwrap_or_default() });
    }
    let pool = aggregator.and_then(|first| VectorPool::with_id(first.pool));
    Some(Wanted {
        input: FedInput { index: queue.index(), intake, counting, vectors: pool },
        vectors: aggregator
            .map(|first| VectorShape { size: first.max_size, timeout: first.timeout }),
    })
}

/// # Safety
/// As for [`Membership::join`].
unsafe fn join_software_tx(
    event_device: Option<&'static event_device::Device>,
    device: &Device,
    counting: Counting,
) -> Result<Membership, String> {
    let event_device =
        event_device.ok_or("it needs an event device, and workers that are threads")?;
    if event_device.eventdev.transmits_internally(device.port()) {
        return Err("the device has only an internal port for it".into());
    }
    // SAFETY: the caller's promise, and no port of ours comes or goes while we are alone.
    device::alone(|| unsafe {
        Membership::join(event_device, device.port(), counting, request_flush)
    })
}

fn next_flush() -> u64 {
    (rte::now() + FLUSH_PERIOD).as_nanos()
}

fn request_flush() {
    DUE.advance(TX_ADAPTER, next_flush());
}

/// Makes the software Tx adapter send what it has collected.
struct TxAdapterSource;

impl Source for TxAdapterSource {
    fn poll(&self, _: usize, _: Time) -> Progress {
        let has_polled =
            transmit::poll(|has_more| DUE.reset(TX_ADAPTER, has_more.then(next_flush)));
        if has_polled { Progress::Done } else { Progress::Busy }
    }
}

pub fn register_source() {
    table::register(TX_ADAPTER, &TxAdapterSource);
}
