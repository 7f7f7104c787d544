//! A held-back event's way to its destination: it is accepted when it is enqueued, and delivered when
//! its context's turn comes. [`slot`](super::slot) gives the rules.

use odp_api::Reason;

use super::handle::{Kind, Queue};
use super::held_back::Run;
use super::ready;
use super::slot::{self, BRIEFLY, DEFAULT_SIZE, DELIVERING, Slot};
use super::tail::TailGuard;
use crate::Event;
use crate::parts::sync::Ordering::{Acquire, Relaxed, Release};

/// What a destination has accepted.
pub struct Reservation {
    pub count: usize,
    /// Why it did not accept the next event.
    pub reason: Reason,
    /// Whether it will be full when all that it has accepted arrives.
    pub is_congested: bool,
}

/// Accepts the first of the events for `handle`. Its queue cannot be destroyed until they arrive. Events
/// that `have_turn` are not kept out by those that are held back, which may be waiting for them.
pub fn reserve(handle: Queue, events: &[Event], have_turn: bool) -> Result<Reservation, Reason> {
    let slot = Slot::of(handle);
    if handle.kind() == Kind::LockFree {
        return slot.lock_free.with(handle.key(), |store| {
            let room =
                || if slot.has_overflow() { 0 } else { store.size.saturating_sub(store.len()) };
            count_in(slot, store.size, have_turn, room, (events.len(), Reason::Full))
        });
    }
    let mut tail = TailGuard::lock(handle)?;
    tail.refill();
    let room = || tail.limit().saturating_sub(tail.len());
    let (size, (suitable, reason)) = (tail.tail.size as usize, tail.admits(handle, events));
    let Some(reporter) = tail.tail.sink.reporter().filter(|one| one.watches_acceptance()) else {
        return Ok(count_in(slot, size, have_turn, room, (suitable, reason)));
    };
    let mut reservation = Reservation { count: 0, reason, is_congested: false };
    reporter.accept(&events[..suitable], |served| {
        let reason = if served == suitable { reason } else { Reason::Full };
        reservation = count_in(slot, size, have_turn, room, (served, reason));
        reservation.count
    });
    Ok(reservation)
}

fn count_in(
    slot: &Slot,
    size: usize,
    have_turn: bool,
    room: impl Fn() -> usize,
    (suitable, reason): (usize, Reason),
) -> Reservation {
    let (mut count, mut is_congested) = (0, false);
    // Acquire pairs with the Release in a delivery, or its events could count nowhere.
    let _ = slot.held_back.fetch_update(Acquire, Acquire, |held_back| {
        let room = room();
        let spare = if have_turn { slot::places(size) - size } else { 0 };
        let unpromised = (room + spare).saturating_sub((held_back % DELIVERING) as usize).min(room);
        count = suitable.min(if size < DEFAULT_SIZE { unpromised } else { room });
        is_congested = size >= DEFAULT_SIZE && count >= unpromised;
        Some(held_back + count as u32)
    });
    let reason = if count == suitable { reason } else { Reason::Full };
    Reservation { count, reason, is_congested }
}

/// Enqueues a run whose turn has come. It waits for no thread that is inside the destination.
pub fn deliver(mut run: Run) {
    let queue = run.destination();
    let slot = Slot::of(queue);
    if queue.kind() == Kind::LockFree && !slot.has_overflow() {
        let _ = slot.lock_free.with(queue.key(), |store| {
            let taken = run.offer(|offer| store.push(offer, slot::places(store.size)));
            slot.held_back.fetch_sub(taken as u32, Release);
        });
        if run.len() == 0 {
            return;
        }
    }
    match TailGuard::try_lock(queue, BRIEFLY) {
        Ok(mut tail) => tail.deliver(run),
        Err(_) => {
            // Once the run is pushed it may be consumed, so a destroy has to wait for us.
            slot.held_back.fetch_add(DELIVERING, Relaxed);
            slot.deferred.push(run);
            ready::make_ready(queue.index());
            slot.held_back.fetch_sub(DELIVERING, Release);
        }
    }
}
