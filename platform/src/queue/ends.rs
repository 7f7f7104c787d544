//! The ends of a queue whose mode is single-thread. On a plain ring they pass no gate: while an end
//! exists its queue cannot be destroyed, and nothing else may use its side of the ring.

use std::fmt;

use odp_api::implementor::Sealed;
use odp_api::{Batch, Hint, IntoEvent, NonBlocking, OpMode, Reason, Refused, Result};

use super::enqueue::{Sink, Taken};
use super::{Kind, Queue, context, directory, take};
use crate::memory::{self, InstanceShare};
use crate::rte::{Ring, Word};
use crate::{Dpdk, Event};

const PRODUCER: usize = 0;
const CONSUMER: usize = 1;

struct End<const SIDE: usize> {
    queue: Queue,
    ring: Ring,
    size: usize,
    wait_free: bool,
    /// Whether it has its side of the ring to itself.
    bare: bool,
    _instance: InstanceShare,
}

impl<const SIDE: usize> End<SIDE> {
    fn bit(queue: Queue) -> u16 {
        1 << queue.aggregator_index().map_or(SIDE, |index| 2 + index)
    }

    fn claim(queue: Queue) -> Result<Self> {
        let (instance, mut directory) = (memory::keep_instance()?, directory::lock());
        let entry = directory.entry(queue)?;
        let params = &entry.params;
        let (end, mode) = [("producer", params.enqueue), ("consumer", params.dequeue)][SIDE];
        ensure!(
            mode == OpMode::Single,
            Invalid,
            "the queue has no {end}: that end's mode is {mode:?}, not Single"
        );
        ensure!(
            SIDE == PRODUCER || queue == queue.base(),
            Invalid,
            "an aggregator has no consumer"
        );
        ensure!(entry.ends & Self::bit(queue) == 0, Busy, "the queue's {end} is already taken");
        entry.ends |= Self::bit(queue);
        // A timeout passes a vector on from any thread.
        let bare = queue.kind() == Kind::Plain && (SIDE == CONSUMER || entry.aggregators.is_none());
        let wait_free = params.nonblocking == NonBlocking::WaitFree;
        Ok(Self {
            queue,
            ring: entry.ring.ring(),
            size: params.size,
            wait_free,
            bare,
            _instance: instance,
        })
    }
}

impl<const SIDE: usize> Drop for End<SIDE> {
    fn drop(&mut self) {
        if let Ok(entry) = directory::lock().entry(self.queue) {
            entry.ends &= !Self::bit(self.queue);
        }
    }
}

/// The only way to enqueue to its queue. See [`odp_api::Producer`].
pub struct Producer(End<PRODUCER>);

/// The only way to dequeue from its queue. See [`odp_api::Consumer`].
pub struct Consumer(End<CONSUMER>);

impl Producer {
    pub(crate) fn claim(queue: Queue) -> Result<Self> {
        End::claim(queue).map(Self)
    }
}

impl Consumer {
    #[inline]
    pub(crate) fn queue(&self) -> Queue {
        self.0.queue
    }

    #[inline]
    pub(crate) fn take(&mut self, into: &mut Batch<Event>) -> usize {
        // SAFETY: we are the queue's only consumer, and keep it alive.
        unsafe {
            match self.0.bare {
                true => take::pop(self.0.ring, into).0,
                false => self.0.queue.take(into).unwrap_or(0),
            }
        }
    }

    pub(crate) fn claim(queue: Queue) -> Result<Self> {
        End::claim(queue).map(Self)
    }
}

// SAFETY: it takes over what it pushes, and `put` keeps the promise.
unsafe impl Sink for (&mut Producer, Hint) {
    #[inline]
    unsafe fn accept(self, events: &mut [Word]) -> Taken {
        let (&mut Producer(End { queue, ring, size, wait_free, bare, .. }), hint) = self;
        if context::is_waiting() && queue.keeps_order() && !context::has_turn() {
            if wait_free {
                return queue.tally(events.len(), (0, Reason::OutOfTurn));
            }
            context::wait_for_turn();
        }
        // SAFETY: we keep the queue alive, and either are its only producer or all pass the gate.
        unsafe {
            if !bare {
                return queue.tally(events.len(), queue.with_hint(hint).put(events));
            }
            let count = events.len().min(size - ring.len());
            ring.push(&events[..count]);
            queue.tally(events.len(), (count, Reason::Full))
        }
    }
}

impl Sealed for Producer {}

impl odp_api::Producer<Dpdk> for Producer {
    #[inline]
    fn enqueue<E: IntoEvent<Dpdk>>(&mut self, event: E) -> Result<(), Refused<E>> {
        self.enqueue_hinted(event, Hint::default())
    }

    #[inline]
    fn enqueue_hinted<E: IntoEvent<Dpdk>>(
        &mut self,
        event: E,
        hint: Hint,
    ) -> Result<(), Refused<E>> {
        (self, hint).offer(event)
    }

    #[inline]
    fn enqueue_burst<E: IntoEvent<Dpdk>>(&mut self, from: &mut Batch<E>) -> Result<(), Reason> {
        (self, Hint::default()).offer_burst(from)
    }
}

impl fmt::Debug for Producer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Producer({:?})", self.0.queue)
    }
}

impl fmt::Debug for Consumer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Consumer({:?})", self.0.queue)
    }
}
