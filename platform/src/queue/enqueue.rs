//! The way in: wait for the context's turn, fill the sink, and make the queue ready.

use odp_api::{Batch, IntoEvent, Reason, Refused};

use super::context;
use super::handle::{Kind, Queue};
use super::slot::{Locking, NOT_AT_ALL, Slot, Tail};
use super::tail::TailGuard;
use super::threads::Caller;
use crate::Dpdk;
use crate::parts::sync::Ordering::Relaxed;
use crate::sink::{Offer, Sink};

/// Whether an enqueue respects the thread's ordered context.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    Await,
    Ignore,
}

impl Turn {
    #[inline(always)]
    fn may_be_pending(self) -> bool {
        self == Self::Await && context::is_waiting()
    }
}

#[inline(always)]
pub fn one<E: IntoEvent<Dpdk>>(queue: Queue, event: E, turn: Turn) -> Result<(), Refused<E>> {
    // Each way has an offer of its own, so that the short one's stays in registers.
    let shortly =
        |offer: &mut Offer<'_>| !turn.may_be_pending() && shortcut(queue, offer, Caller::current());
    match Offer::one(event, shortly) {
        (_, None) => Ok(()),
        (_, Some(event)) => refusing(event, |offer| general(queue, offer, turn)),
    }
}

#[inline(always)]
pub fn burst<E: IntoEvent<Dpdk>>(queue: Queue, from: &mut Batch<E>) -> Result<(), Reason> {
    Offer::burst(from, |offer| several(queue, offer))
}

/// Takes events from the front, and says why if it leaves any.
#[inline(always)]
pub fn several(queue: Queue, offer: &mut Offer<'_>) -> Result<(), Reason> {
    if !context::is_waiting()
        && queue.enqueues_to_ring()
        && fill_ring(queue, offer, Caller::current(), Locking::Either)
    {
        return Ok(());
    }
    general(queue, offer, Turn::Await)
}

/// Offers one event to `enqueue`, and gives it back with the reason if it is not taken.
#[inline(always)]
pub(super) fn refusing<E: IntoEvent<Dpdk>>(
    event: E,
    enqueue: impl FnOnce(&mut Offer<'_>) -> Result<(), Reason>,
) -> Result<(), Refused<E>> {
    match Offer::one(event, enqueue) {
        (_, None) => Ok(()),
        (result, Some(item)) => Err(Refused { item, reason: result.err().unwrap_or(Reason::Full) }),
    }
}

/// What [`general`] does for a thread that has its turn and a ring that has room, in few
/// instructions. It takes all the events or none.
#[inline(always)]
pub fn shortcut(queue: Queue, offer: &mut Offer<'_>, caller: Caller) -> bool {
    queue.enqueues_to_ring()
        && (fill_ring(queue, offer, caller, Locking::Biased)
            || fill_ring(queue, offer, caller, Locking::Unbiased))
}

/// That for a biased queue that needs no announcement. It calls nothing, so a C function that tries it
/// first has few registers to save.
#[inline(always)]
pub fn biased_shortcut(queue: Queue, offer: &mut Offer<'_>, caller: Caller) -> bool {
    if !queue.enqueues_to_ring() {
        return false;
    }
    let slot = Slot::of(queue);
    let Some(mut tail) = slot.try_tail(queue, caller, Locking::Biased) else { return false };
    slot.is_listed.load(Relaxed) && push_all(slot, &mut tail, offer)
}

#[inline(always)]
fn push_all(slot: &Slot, tail: &mut Tail, offer: &mut Offer<'_>) -> bool {
    let Sink::Ring(writer) = &mut tail.sink else { return false };
    slot.deferred.is_empty() && writer.push_all(offer)
}

#[inline(always)]
fn fill_ring(queue: Queue, offer: &mut Offer<'_>, caller: Caller, locking: Locking) -> bool {
    let slot = Slot::of(queue);
    let Some(mut tail) = slot.try_tail(queue, caller, locking) else { return false };
    if !push_all(slot, &mut tail, offer) {
        return false;
    }
    if !slot.is_listed.load(Relaxed) {
        announce(TailGuard { queue, slot, tail });
    }
    true
}

#[cold]
fn announce(mut tail: TailGuard) {
    tail.announce();
}

/// The way of every enqueue through a handle.
#[inline(never)]
fn general(queue: Queue, offer: &mut Offer<'_>, turn: Turn) -> Result<(), Reason> {
    let result = if !queue.is_open_to_enqueue() {
        Err(Reason::WrongMode)
    } else if turn.may_be_pending() && queue.keeps_order() && !context::has_turn() {
        context::hold_back(queue, offer)
    } else {
        in_turn(queue, offer)
    };
    conclude(queue, offer, result)
}

/// Enqueues at once.
#[inline(always)]
pub(super) fn in_turn(queue: Queue, offer: &mut Offer<'_>) -> Result<(), Reason> {
    if queue.kind() == Kind::LockFree {
        return lock_free(queue, offer);
    }
    let mut tail = TailGuard::lock(queue)?;
    let limit = tail.limit();
    tail.enqueue(queue, offer, limit)
}

#[inline(never)]
fn lock_free(queue: Queue, offer: &mut Offer<'_>) -> Result<(), Reason> {
    let slot = Slot::of(queue);
    if slot.has_overflow()
        && let Ok(mut tail) = TailGuard::try_lock(queue, NOT_AT_ALL)
    {
        tail.refill();
    }
    slot.lock_free.with(queue.key(), |store| {
        if !slot.has_overflow() {
            store.push(offer, store.size);
        }
    })?;
    if offer.is_empty() { Ok(()) } else { Err(Reason::Full) }
}

/// The result of an enqueue: it has failed, and is counted, if it has left events.
#[inline(always)]
pub(super) fn conclude(
    queue: Queue,
    offer: &Offer<'_>,
    result: Result<(), Reason>,
) -> Result<(), Reason> {
    if offer.is_empty() {
        return Ok(());
    }
    count_refusal(queue);
    result
}

#[cold]
pub(super) fn count_refusal(queue: Queue) {
    let slot = Slot::of(queue);
    // A destroyed queue's slot may be another's by now.
    if slot.tail.key() == queue.key() {
        slot.refusals.fetch_add(1, Relaxed);
    }
}
