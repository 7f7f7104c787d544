//! Asynchronous operations, whose packets arrive in a queue.
//!
//! Each has its place there reserved before it starts. A software device works in the call. A hardware
//! device gets the jobs, and a source brings their packets to the queues.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;

use odp_api::{Batch, Burst, IntoEvent as _, Reason, Result, Time};

use super::engine::{self, Job, Span, Status};
use super::op::CryptoOp;
use super::result::{self, Failures};
use super::work::{self, Algorithms, MAX_BURST, Rest};
use crate::memory::Table;
use crate::parts::SpinLock;
use crate::queue::claims::Destination;
use crate::queue::due::DUE;
use crate::queue::places::Places;
use crate::queue::{Queue, directory};
use crate::rte::subtype::{StoredResult, Subtype};
use crate::rte::{self, Shared};
use crate::source::table::{self, CRYPTO, Progress, Source};
use crate::{Event, Packet};

/// How long a device works before it is asked again.
const POLL_NANOS: u64 = 2_000;

// The bits of the result's `byte`, while a packet is with a device.
const FAILURES_APART: u8 = 1;
/// The result is known, and the job only keeps the packet's place in the order.
const HAS_ENDED: u8 = 2;

/// The packets that have come from the devices, in that order, each with the bits of its queue.
static FINISHED: Table<SpinLock<Burst<(Event, u64), MAX_BURST>>> = Table::new();

pub fn prepare() -> Result<()> {
    table::register(CRYPTO, &Devices);
    FINISHED.prepare(|| Shared::new(SpinLock::new(Burst::new()), "the crypto completions"))
}

/// Where a session's packets arrive, and how they get there.
#[derive(Clone, Copy)]
pub struct Completions {
    queue: Queue,
    failures: Failures,
    /// Whether the caller leaves its jobs with the device.
    submits: bool,
}

impl Completions {
    /// Fails unless the queue takes the events that the session makes.
    pub fn new(algorithms: &Algorithms, queue: Queue, failures: Failures) -> Result<Self> {
        Places::check(queue).map_err(|reason| match reason {
            Reason::WrongMode => error!(
                Invalid,
                "a port's output queue, or a queue with a single producer, takes no crypto completions"
            ),
            reason => reason.into(),
        })?;
        if let Some(index) = queue.aggregator_index() {
            let info = directory::lock().info(queue)?;
            let takes = info.aggregators.get(index).and_then(|aggregator| aggregator.event_type);
            let takes_packets = takes == Some(odp_api::EventType::Packet);
            ensure!(
                takes.is_none() || takes_packets && failures == Failures::AsPackets,
                Invalid,
                "the aggregator takes only events of one type, and would refuse crypto completions"
            );
        }
        // A dequeue from a lock-free queue polls no source, so there the call waits for the device.
        let is_polled = || Destination::without_priority(queue).is_ok();
        Ok(Self { queue, failures, submits: algorithms.session.is_offloaded() && is_polled() })
    }

    /// Starts operations on the first packets of a burst that has some, takes those out, and returns how
    /// many they were. `prepare` may have been called for one more.
    #[inline(always)]
    pub fn enqueue<'a>(
        &self,
        algorithms: &'a Algorithms,
        packets: &mut Batch<Packet>,
        mut prepare: impl FnMut(usize, &mut Packet) -> CryptoOp<'a>,
    ) -> Result<usize, Reason> {
        if self.submits {
            return self.submit(algorithms, packets, &mut prepare);
        }
        let places = Places::reserve(self.queue, packets)?;
        let count = places.len();
        let each = |index, packet: &mut Packet| (algorithms, prepare(index, packet));
        work::process_burst(&mut packets[..count], each);
        let mut events = Burst::<Event, MAX_BURST>::with_capacity(count);
        events.fill_from(packets.drain().map(|packet| self.failures.event(packet)));
        places.deliver(&mut events);
        Ok(count)
    }

    #[inline(never)]
    fn submit<'a>(
        &self,
        algorithms: &Algorithms,
        packets: &mut Batch<Packet>,
        prepare: &mut dyn FnMut(usize, &mut Packet) -> CryptoOp<'a>,
    ) -> Result<usize, Reason> {
        // The device keeps the order in which it gets a session's jobs.
        Places::wait_for_turn(self.queue);
        let mut places = Places::reserve(self.queue, packets)?;
        let mut count = 0;
        while places.len() != 0 {
            let op = prepare(count, &mut packets[0]);
            match self.submit_first(algorithms, packets, &op) {
                Ok(()) => places.detach_one(),
                Err(reason) if count == 0 => return Err(reason),
                Err(_) => break,
            }
            count += 1;
            // With the fence in `poll`: either that finds the job, or we find the source not due.
            fence(SeqCst);
            DUE.advance(CRYPTO, rte::now().as_nanos() + POLL_NANOS);
        }
        Ok(count)
    }

    fn submit_first(
        &self,
        algorithms: &Algorithms,
        packets: &mut Batch<Packet>,
        op: &CryptoOp<'_>,
    ) -> Result<(), Reason> {
        let packet = &mut packets[0];
        if !packet.0.has_room_for_request() {
            return Err(Reason::NoRoom);
        }
        let earlier = (packet.0.subtype(), packet.0.result());
        let word = op.source.map_or(0, Packet::to_u64);
        let byte = if self.failures == Failures::Apart { FAILURES_APART } else { 0 };
        let job = match algorithms.begin(packet, op) {
            Rest::InPlace(op) => {
                packet.0.set_crypto_result(StoredResult { word, status: 0, byte });
                op.job(&algorithms.session, packet)
            }
            Rest::Nothing(status) => {
                let (status, byte) = (result::status_code(status), byte | HAS_ENDED);
                packet.0.set_crypto_result(StoredResult { word, status, byte });
                let outside = Span::new(usize::MAX, usize::MAX);
                Job { cipher: outside, auth: outside, ..Job::new(&algorithms.session, packet) }
            }
        };
        // SAFETY: the burst forgets the packet if the engine takes it.
        if !unsafe { engine::submit(job, self.queue.bits()) } {
            restore(&mut packets[0], earlier);
            return Err(Reason::Full);
        }
        // SAFETY: the burst has that packet.
        unsafe { packets.disown(1) };
        Ok(())
    }
}

/// Gives a packet that the device has refused the subtype and the result that it came with.
fn restore(packet: &mut Packet, earlier: (Subtype, Option<StoredResult>)) {
    match earlier {
        (Subtype::Crypto, Some(result)) => packet.0.set_crypto_result(result),
        (Subtype::Crypto, None) => packet.0.set_crypto_success(),
        (Subtype::Ipsec, Some(result)) => packet.0.set_ipsec_result(result),
        _ => packet.0.clear_subtype(),
    }
}

/// The event for a packet that has come from a device.
fn finish(mut packet: Packet, status: Status) -> Event {
    let mut stored = packet.0.result().unwrap_or_default();
    if stored.byte & HAS_ENDED == 0 {
        stored.status = result::status_code(status);
    }
    packet.0.set_crypto_result(stored);
    let is_apart = stored.byte & FAILURES_APART != 0;
    if is_apart { Failures::Apart } else { Failures::AsPackets }.event(packet)
}

/// Moves events to their places, as long as the thread's reorder buffer has room.
fn deliver(finished: &mut Batch<(Event, u64)>) {
    while let Some(&(_, bits)) = finished.first() {
        let count = finished.iter().take_while(|(_, other)| *other == bits).count();
        let Ok(places) = Places::attach(Destination::from_bits(bits).queue(), count) else { break };
        let mut events = Burst::<Event, MAX_BURST>::with_capacity(count);
        events.fill_from(finished.drain().map(|(event, _)| event));
        places.deliver(&mut events);
    }
}

struct Devices;

impl Source for Devices {
    fn poll(&self, _: usize, now: Time) -> Progress {
        let Some(mut finished) = FINISHED.try_lock() else { return Progress::Busy };
        DUE.reset(CRYPTO, None);
        // With the fence in `submit`.
        fence(SeqCst);
        let has_more = engine::poll(finished.room(), |packet, bits, status| {
            finished.fill_from([(finish(packet, status), bits)]);
        });
        let wait = if finished.room() == 0 { 0 } else { POLL_NANOS };
        deliver(&mut finished);
        if has_more || !finished.is_empty() {
            DUE.advance(CRYPTO, now.as_nanos() + wait);
        }
        Progress::Done
    }
}
