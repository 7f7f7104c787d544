//! The way in for the results of an operation that cannot be undone, such as a cipher's.
//!
//! The operation first reserves its places, and takes only as many packets as it gets places. The results
//! then go in as held-back events do: once, in order, and whether or not the queue has filled meanwhile.

use odp_api::{Batch, IntoEvent, Reason};

use super::enqueue::Turn;
use super::handle::{Kind, Queue};
use super::held_back::{EmptyRun, PAGE_EVENTS};
use super::slot::Slot;
use super::tail::TailGuard;
use super::{context, enqueue, reservation};
use crate::parts::sync::Ordering::{Relaxed, Release};
use crate::sink::Offer;
use crate::{Dpdk, Event};

/// Places in a queue, which cannot be destroyed meanwhile. Dropping them gives them up.
pub struct Places {
    queue: Queue,
    count: usize,
    /// It holds the events if they cannot go in at once. Only a delivery takes it.
    run: Option<EmptyRun>,
    /// Whether the calling thread's context did not have its turn at the reservation.
    awaits_turn: bool,
}

impl Places {
    /// The most that one reservation gets.
    pub const MAX: usize = PAGE_EVENTS;

    /// Whether results can go to this queue. If it is an aggregator, their types must suit it too.
    pub fn check(queue: Queue) -> Result<(), Reason> {
        if queue.kind() == Kind::Output || queue.has_single_producer() {
            return Err(Reason::WrongMode);
        }
        TailGuard::lock(queue).map(drop)
    }

    /// Reserves at least one place in a queue that has been [checked](Self::check), and at most one for
    /// each of the `samples`. These are not empty, and an aggregator judges the results by them.
    pub fn reserve<E: IntoEvent<Dpdk>>(queue: Queue, samples: &[E]) -> Result<Self, Reason> {
        Self::reserve_by(Turn::Await, queue, samples)
    }

    /// The same, for a source too, which runs in any context and ignores that.
    pub fn reserve_by<E: IntoEvent<Dpdk>>(
        turn: Turn,
        queue: Queue,
        samples: &[E],
    ) -> Result<Self, Reason> {
        let awaits_turn = turn == Turn::Await && queue.keeps_order() && !context::has_turn();
        let run = context::empty_run()?;
        let samples = Event::all_of(&samples[..samples.len().min(Self::MAX)]);
        let reserved = reservation::reserve(queue, samples, !awaits_turn)?;
        if reserved.count == 0 {
            enqueue::count_refusal(queue);
            return Err(reserved.reason);
        }
        if reserved.is_congested {
            context::congest();
        }
        Ok(Self { queue, count: reserved.count, run: Some(run), awaits_turn })
    }

    /// Waits for the turn of the thread's context, if the queue keeps that order.
    pub fn wait_for_turn(queue: Queue) {
        if queue.keeps_order() {
            context::wait_for_turn();
        }
    }

    /// Leaves one of the places reserved, for any thread to [attach](Self::attach) later.
    pub fn detach_one(&mut self) {
        self.count -= 1;
    }

    /// Takes over up to [`MAX`](Self::MAX) places that have been detached. Their events have had their turn.
    pub fn attach(queue: Queue, count: usize) -> Result<Self, Reason> {
        Ok(Self { queue, count, run: Some(context::empty_run()?), awaits_turn: false })
    }

    /// As many places again, in the queue itself if these are an aggregator's, for the results that it would
    /// not take. Together the two deliver no more than [`len`](Self::len) events.
    pub fn in_base_queue(&self) -> Result<Self, Reason> {
        let run = context::empty_run()?;
        Slot::of(self.queue).held_back.fetch_add(self.count as u32, Relaxed);
        Ok(Self { queue: self.queue.base(), run: Some(run), ..*self })
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// Takes an event from the front for each place, and gives up any places that are left. The events
    /// arrive in the order of the calling thread's context, as an enqueue's do.
    pub fn deliver<E: IntoEvent<Dpdk>>(self, events: &mut Batch<E>) {
        Offer::burst(events, |offer| self.deliver_offer(offer));
    }

    /// The same from an offer.
    pub fn deliver_offer(mut self, offer: &mut Offer<'_>) {
        let is_early = self.awaits_turn && !context::has_turn();
        let Some(run) = self.run.take() else { return };
        let count = self.count.min(offer.len());
        self.count -= count;
        offer.front(count, |offer| match is_early {
            true => context::hold_back_accepted(self.queue, offer, run),
            false if count != 0 => reservation::deliver(run.fill(self.queue, offer)),
            false => {}
        });
    }
}

impl Drop for Places {
    fn drop(&mut self) {
        if self.count != 0 {
            Slot::of(self.queue).held_back.fetch_sub(self.count as u32, Release);
        }
    }
}
