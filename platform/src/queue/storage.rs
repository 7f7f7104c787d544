//! Putting a new queue into its slot, and taking an empty one out.

use odp_api::{QueueParams, Result};

use super::due::{AGGREGATORS, DUE};
use super::flows::Flows;
use super::handle::{Kind, Queue};
use super::held_back::RunList;
use super::level::Level;
use super::ready::READY;
use super::slot::{self, DELIVERING, Head, Order, Slot, TIMED, Tail, UNTIL_FREE};
use super::tail::TailGuard;
use super::threads::Caller;
use super::value::Value;
use crate::event::flow_id;
use crate::memory::Name;
use crate::parts::Backoff;
use crate::parts::sync::Ordering::{Acquire, Relaxed};
use crate::rte::Shared;
use crate::sink::Sink;
use crate::sink::aggregator::Aggregators;
use crate::sink::event_device::{self, Binding, Sender};
use crate::sink::lockfree::Store;
use crate::sink::output::Output;
use crate::sink::ring::{self, Reader};

fn new_sink(
    queue: Queue,
    params: &QueueParams,
    binding: Option<Binding>,
    what: &str,
) -> Result<(Sink, Option<Reader>)> {
    let places = slot::places(params.size) + params.aggregators.len();
    if queue.kind() == Kind::LockFree {
        return Ok((Sink::LockFree(Store::new(params.size, places, what)?), None));
    }
    let (mut writer, reader) = ring::new(places, params.node, what)?;
    writer.set_limit(params.size);
    Ok(if queue.kind() == Kind::Output {
        (Sink::Output(Shared::new(Output::new(writer, reader), what)?), None)
    } else if let Some(binding) = binding {
        let sender =
            Sender::open(queue.index(), binding, device_order(queue), (writer, reader), what)?;
        (Sink::EventDevice(Shared::new(sender, what)?), None)
    } else {
        (Sink::Ring(writer), Some(reader))
    })
}

fn device_order(queue: Queue) -> event_device::Order {
    match queue.kind() {
        Kind::Parallel => event_device::Order::Any,
        Kind::Ordered => event_device::Order::Blocks,
        _ if queue.is_flow_aware() => event_device::Order::ByFlow,
        _ => event_device::Order::OneFlow,
    }
}

/// `binding` is there if the queue is on the event device.
///
/// # Safety
/// The queue's slot is free, and the caller has the directory's lock.
pub unsafe fn open(
    queue: Queue,
    name: Name,
    params: &QueueParams,
    level: Level,
    binding: Option<Binding>,
) -> Result<()> {
    let (size, wanted) = (params.size as u32, &params.aggregators);
    let what = format!("queue {name} of {size} events");
    let aggregators = (!wanted.is_empty()).then(|| Aggregators::new(name, wanted)).transpose()?;
    let locks = params.schedule.map_or(0, |schedule| schedule.locks);
    let new_order = || Order {
        window: Default::default(),
        locks,
        values: Default::default(),
        numbering: Default::default(),
    };
    let order = (queue.kind() == Kind::Ordered).then(|| Shared::new(new_order(), &what));
    let order = order.transpose()?;
    let (sink, mut reader) = new_sink(queue, params, binding, &what)?;
    let new_flows = || Flows::new(reader.take(), params.size, flow_id::max(), &what);
    let flows = queue.is_flow_aware().then(new_flows).transpose()?;

    let slot = Slot::of(queue);
    let is_timed = wanted.iter().any(|aggregator| !aggregator.timeout.is_zero());
    if is_timed {
        DUE.add_level(AGGREGATORS, level);
    }
    if level.is_scheduled() {
        READY.settings.add_queue(queue.index(), level);
    }
    if queue.is_on_device() {
        // Its group may have a new device queue, for the workers to link to.
        READY.settings.change();
    }
    slot.level.store(level.0, Relaxed);
    // Nobody is to be told of a plain queue's events.
    slot.is_listed.store(level == Level::NONE, Relaxed);
    slot.flags.store(if is_timed { TIMED } else { 0 }, Relaxed);
    slot.claims.store(queue.key() >> 32 << 32, Relaxed);
    slot.claimants.store(0, Relaxed);
    slot.refusals.store(0, Relaxed);
    let head = Head { reader, flows, order, next_ticket: 0, value_readers: 0 };
    let (overflow, input) = (RunList::default(), None);
    let tail = Tail { size, sink, aggregators, input, overflow, overflow_len: 0 };
    // SAFETY: the caller's promise. The tail keeps a lock-free store until `close` has closed the
    // reference, and the store does not move with it.
    unsafe {
        if let Sink::LockFree(store) = &tail.sink {
            slot.lock_free.open(queue.key(), store);
        }
        slot.tail.open(queue.key(), tail);
        slot.head.0.open(queue.key(), head);
    }
    Ok(())
}

/// Why a queue stays.
pub enum InUse {
    Held,
    Events(usize),
}

/// Whether a thread holds an atomic queue, or reads a queue's value.
pub fn is_in_use(queue: Queue) -> bool {
    !Slot::of(queue).lock_head(queue).is_ok_and(|head| head.value_readers == 0)
}

/// Takes a queue out of its slot. The caller has the directory's lock. What is returned holds the
/// application's values, whose destructors may call us, so it is dropped after that lock.
pub fn close(queue: Queue) -> Result<impl Sized + use<>, InUse> {
    let (slot, key, caller) = (Slot::of(queue), queue.key(), Caller::current());
    let head = slot.head.0.lock(key, caller, UNTIL_FREE).map_err(|_| InUse::Held)?;
    if head.value_readers != 0 || slot.is_in_context() {
        return Err(InUse::Held);
    }
    let tail = slot.tail.lock(key, caller, UNTIL_FREE).map_err(|_| InUse::Held)?;
    let mut tail = TailGuard { queue, slot, tail };
    let in_vectors: usize = tail.aggregators().iter().map(|aggregator| aggregator.len()).sum();
    // Acquire pairs with the Release in a delivery: its events are in the sink by then.
    let held_back = || slot.held_back.load(Acquire);
    let stored = || tail.tail.sink.len() + in_vectors;
    let count = || (held_back() % DELIVERING) as usize + stored();
    let events = match queue.kind() {
        // A queue that is plainly in use is not disturbed.
        Kind::LockFree if stored() == 0 => slot.lock_free.close_if_empty(count),
        Kind::LockFree => count().max(1),
        _ => count(),
    };
    if events != 0 {
        return Err(InUse::Events(events));
    }
    let mut backoff = Backoff::default();
    while held_back() != 0 {
        backoff.snooze();
    }
    if let Sink::EventDevice(sender) = &mut tail.tail.sink {
        sender.close();
    }
    // What a source still has for the queue stays with that source.
    slot.claimants.store(0, Relaxed);
    tail.unlist();
    // SAFETY: we have the head's lock, and nobody holds or reads the queue.
    let value = unsafe { slot.value.replace(Value::default()) };
    Ok((value, slot.head.0.close(head), slot.tail.close(tail.tail)))
}
