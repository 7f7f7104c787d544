//! The way out: for the application from a plain queue, and for the scheduler with a context.

use odp_api::{Batch, Reason};

use super::context::Holder;
use super::handle::{Kind, Queue};
use super::level::Level;
use super::slot::{BRIEFLY, Head, HeadLock, Locking, Slot};
use super::tail::TailGuard;
use super::threads::Caller;
use super::{ready, returned};
use crate::parts::keyed_lock::Refusal;
use crate::parts::sync::Ordering::Relaxed;
use crate::sink::event_device::{DEVICE, Device, PortGuard};
use crate::sink::ring::{Taken, Target};
use crate::sink::{Offer, Sink};
use crate::{Event, rte};

/// What [`take`] does for a plain ring with nothing to poll, in few instructions; `None` if this is
/// not that case.
#[inline(always)]
pub fn shortcut(queue: Queue, into: &mut (impl Target + ?Sized), caller: Caller) -> Option<usize> {
    let slot = Slot::of(queue);
    if !queue.dequeues_from_ring() || slot.needs_polling() {
        return None;
    }
    if let Some(mut head) = slot.try_plain_head(queue, caller, Locking::Biased) {
        return Some(into.fill(head.reader.as_mut()?).count);
    }
    let mut head = slot.try_plain_head(queue, caller, Locking::Unbiased)?;
    Some(into.fill(head.reader.as_mut()?).count)
}

/// Takes what the sink holds, whatever the queue's type.
#[inline]
pub fn take(queue: Queue, into: &mut Batch<Event>) -> Result<usize, Reason> {
    let slot = Slot::of(queue);
    match queue.kind() {
        Kind::LockFree => slot.lock_free.with(queue.key(), |store| store.pop(into)),
        Kind::Output => {
            let mut tail = TailGuard::lock(queue)?;
            let Sink::Output(output) = &mut tail.tail.sink else { return Ok(0) };
            let count = output.take(into);
            tail.unlist();
            Ok(count)
        }
        _ => {
            let mut head = slot.lock_head(queue)?;
            if queue.is_on_device() {
                // SAFETY: it is that queue's head.
                return Ok(unsafe { returned::drain(queue, &mut head, into) });
            }
            if let Some(flows) = &mut head.flows {
                return Ok(flows.drain(into));
            }
            Ok(into.fill(head.reader.as_mut().ok_or(Reason::WrongMode)?).count)
        }
    }
}

/// Like `take`, with the open vectors, the overflow, and what is in the event device.
pub fn take_all(queue: Queue, into: &mut Batch<Event>) -> Result<usize, Reason> {
    let mut total = 0;
    loop {
        let mut tail = TailGuard::lock(queue)?;
        tail.refill();
        tail.flush_aggregators(|_| true);
        tail.flush();
        drop(tail);
        let count =
            take(queue, into).or_else(|reason| if total == 0 { Err(reason) } else { Ok(0) })?;
        total += count;
        // An event device's backlog comes back a window at a time.
        if count == 0 || into.room() == 0 || !queue.is_on_device() {
            return Ok(total);
        }
    }
}

/// The events that a queue holds, or an aggregator in its open vector.
pub fn len(queue: Queue) -> Result<usize, Reason> {
    let slot = Slot::of(queue);
    if queue.kind() == Kind::LockFree && !slot.has_overflow() {
        return slot.lock_free.with(queue.key(), |store| store.len());
    }
    let mut tail = TailGuard::lock(queue)?;
    tail.refill();
    Ok(match queue.aggregator_index() {
        Some(index) => tail.aggregators().get(index).map_or(0, |aggregator| aggregator.len()),
        None => tail.len(),
    })
}

/// The locked head of a scheduled queue that can begin a context, for a thread that holds none.
pub struct HeadGuard<'h> {
    known: Known,
    head: HeadLock,
    holder: &'h mut Holder,
}

impl<'h> HeadGuard<'h> {
    /// Succeeds if the lock is free, and not biased to another thread.
    #[inline(always)]
    pub fn try_lock(known: Known, holder: &'h mut Holder) -> Option<Self> {
        if holder.holds() {
            return None;
        }
        // SAFETY: only scheduled queues are known.
        let head = unsafe {
            known.slot.try_scheduled_head(known.queue, holder.caller(), Locking::Either)
        }?;
        Self { known, head, holder }.if_window_has_room()
    }

    /// Revokes a bias, and waits for up to `patience` pauses. It gives `None` if the reorder window is
    /// full, or the thread holds a context.
    #[inline]
    pub fn lock(
        known: Known,
        holder: &'h mut Holder,
        patience: u64,
    ) -> Result<Option<Self>, Refusal> {
        if holder.holds() {
            return Ok(None);
        }
        let (Known { queue, slot }, caller) = (known, holder.caller());
        // SAFETY: only scheduled queues are known.
        let head = match unsafe { slot.try_scheduled_head(queue, caller, Locking::Either) } {
            Some(head) => head,
            None => slot.head.0.lock(queue.bits(), caller, patience)?,
        };
        Ok(Self { known, head, holder }.if_window_has_room())
    }

    #[inline(always)]
    fn if_window_has_room(self) -> Option<Self> {
        let Head { order, next_ticket, .. } = &*self.head;
        let is_full = self.known.queue.is(Kind::Ordered)
            && order.as_ref().is_some_and(|order| !order.window.has_room(*next_ticket));
        (!is_full).then_some(self)
    }

    /// Takes from the ring, or what an event device has returned. A flow-aware queue gives only events whose flows are free, and locks those.
    /// After any take that has given events, the caller begins the context, whose release frees them.
    #[inline(always)]
    pub fn take(&mut self, into: &mut (impl Target + ?Sized)) -> Taken {
        let head = &mut *self.head;
        match &mut head.reader {
            Some(reader) => into.fill(reader),
            None => {
                into.fill_with(|into| take_otherwise(self.known.queue, head, self.holder, into))
            }
        }
    }

    /// What [`take`](Self::take) does, if that is a plain read of the ring.
    #[inline(always)]
    pub fn read_ring(&mut self, into: &mut (impl Target + ?Sized)) -> Option<Taken> {
        Some(into.fill(self.head.reader.as_mut()?))
    }

    /// Takes the first events of the thread's port, as far as they are this queue's and may be handed out.
    #[inline(always)]
    pub fn take_from_port(&mut self, port: &mut PortGuard<'_>, into: &mut Batch<Event>) -> usize {
        let index = self.known.queue.index();
        if port.events().first().is_none_or(|first| first.index() != index) {
            return 0;
        }
        let room = into.room();
        let take = |offer: &mut Offer<'_>| match &mut self.head.flows {
            Some(flows) => flows.take_leading(&mut self.holder.flows(), offer, into),
            None => offer.move_to(into, usize::MAX),
        };
        // SAFETY: the event is this queue's, so that is on the device, and we have its head.
        let state = unsafe { DEVICE.in_flight.get(index) };
        // SAFETY: as above.
        let count = unsafe { Device::hand_out(port, state, room, take) };
        if count != 0 && state.needs_visit() {
            ready::make_ready(index);
        }
        count
    }

    /// For a flow-aware queue whose events are all parked: has its next event wake a sleeper. Returns
    /// `false` if that may have come already.
    pub fn await_next_event(&mut self) -> bool {
        let Ok(tail) = TailGuard::try_lock(self.known.queue, BRIEFLY) else { return false };
        if self.head.flows.as_ref().is_some_and(|flows| flows.has_unseen()) {
            return false;
        }
        // With an overflow nothing comes before a take, and each refill would list the queue again.
        if !tail.slot.has_overflow() {
            tail.slot.is_listed.store(false, Relaxed);
        }
        true
    }

    /// Begins the queue's context, for the last `count` events of `taken`.
    #[inline(always)]
    pub fn begin(self, taken: &(impl Target + ?Sized), count: usize) {
        let packets = || taken.weigh_last(count);
        // SAFETY: both ways of making this guard have seen to all of that.
        unsafe { self.holder.begin(self.known.slot, self.head, self.known.queue, packets) }
    }
}

/// For a head that has no reader.
#[inline(never)]
fn take_otherwise(
    queue: Queue,
    head: &mut Head,
    holder: &Holder,
    into: &mut Batch<Event>,
) -> Taken {
    match &mut head.flows {
        // SAFETY: it is that queue's head.
        _ if queue.is_on_device() => unsafe {
            returned::take(queue, head, &mut holder.flows(), into)
        },
        Some(flows) => flows.take(&mut holder.flows(), into),
        None => Taken::NOTHING,
    }
}

/// What a [`HeadGuard`] does for a simple context, in few instructions: it takes events, and begins
/// the context if there were any.
#[inline(always)]
pub fn take_simply(
    known: Known,
    holder: &mut Holder,
    into: &mut (impl Target + ?Sized),
) -> Option<Taken> {
    match take_biased(known, holder, into) {
        None if known.queue.has_simple_context() && !holder.holds() => {
            take_by(Locking::Unbiased, known, holder, into)
        }
        taken => taken,
    }
}

/// The same if the queue is biased to the thread.
#[inline(always)]
pub fn take_biased(
    known: Known,
    holder: &mut Holder,
    into: &mut (impl Target + ?Sized),
) -> Option<Taken> {
    if !known.queue.has_simple_context() {
        return None;
    }
    take_by(Locking::Biased, known, holder, into)
}

/// A thread that is in a context cannot use its mark, so it takes no biased lock.
#[inline(always)]
fn take_by(
    locking: Locking,
    Known { queue, slot }: Known,
    holder: &mut Holder,
    into: &mut (impl Target + ?Sized),
) -> Option<Taken> {
    let (caller, keep) = (holder.caller(), holder.keep_for(queue));
    // SAFETY: only scheduled queues are known.
    let mut head = unsafe { slot.try_scheduled_head(queue, caller, locking) }?;
    let taken = into.fill(head.reader.as_mut()?);
    if taken.count == 0 {
        return None;
    }
    // SAFETY: the marks are an ODP thread's own, and it is in no context.
    if let Some(exit) = unsafe { slot.head.0.begin_context(head, &caller.state().marks, keep) } {
        holder.keep_exit(exit, queue);
    }
    Some(taken)
}

/// A scheduled queue with its slot, which spares a worker that stays on it some dependent loads.
#[derive(Clone, Copy)]
pub struct Known {
    queue: Queue,
    slot: &'static Slot,
}

impl Known {
    /// The queue that is in slot `index` now, if it is of this level.
    #[inline(always)]
    pub fn at(index: usize, level: Level) -> Option<Self> {
        let slot = Slot::at(index);
        // The key first. If the level is a later queue's, the key will open nothing.
        let queue = slot.queue()?;
        (slot.level() == level && queue.kind().is_scheduled()).then_some(Self { queue, slot })
    }

    #[inline(always)]
    pub fn queue(self) -> Queue {
        self.queue
    }

    #[inline(always)]
    pub fn slot(self) -> &'static Slot {
        self.slot
    }
}

/// Starts loading what a visit to slot `index` needs first.
#[inline]
pub fn prefetch(index: usize) {
    rte::prefetch(&raw const Slot::at(index).head);
}
