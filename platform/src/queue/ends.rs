//! The ends of a queue whose mode is single-thread. On a plain ring they pass no gate: while an end
//! exists its queue cannot be destroyed, and nothing else may use its side of the ring.

use std::fmt;

use odp_api::implementor::Sealed;
use odp_api::{Batch, IntoEvent, NonBlocking, OpMode, Reason, Refused, Result};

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
    _instance: InstanceShare,
}

impl<const SIDE: usize> End<SIDE> {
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
        ensure!(!entry.ends[SIDE], Busy, "the queue's {end} is already taken");
        entry.ends[SIDE] = true;
        let wait_free = params.nonblocking == NonBlocking::WaitFree;
        Ok(Self {
            queue,
            ring: entry.ring.ring(),
            size: params.size,
            wait_free,
            _instance: instance,
        })
    }
}

impl<const SIDE: usize> Drop for End<SIDE> {
    fn drop(&mut self) {
        if let Ok(entry) = directory::lock().entry(self.queue) {
            entry.ends[SIDE] = false;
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
    pub(crate) fn claim(queue: Queue) -> Result<Self> {
        End::claim(queue).map(Self)
    }
}

// SAFETY: it takes over what it pushes, and `put` keeps the promise.
unsafe impl Sink for &mut Producer {
    #[inline]
    unsafe fn accept(self, events: &mut [Word]) -> Taken {
        let End { queue, ring, size, wait_free, .. } = self.0;
        if context::is_waiting() && queue.keeps_order() && !context::has_turn() {
            if wait_free {
                return (0, Reason::OutOfTurn);
            }
            context::wait_for_turn();
        }
        // SAFETY: we are the queue's only producer, and keep it alive.
        unsafe {
            if queue.kind() != Kind::Plain {
                return queue.put(events);
            }
            let count = events.len().min(size - ring.len());
            ring.push(&events[..count]);
            (count, Reason::Full)
        }
    }
}

impl Sealed for Producer {}

impl odp_api::Producer<Dpdk> for Producer {
    #[inline]
    fn enqueue<E: IntoEvent<Dpdk>>(&mut self, event: E) -> Result<(), Refused<E>> {
        self.offer(event)
    }

    #[inline]
    fn enqueue_burst<E: IntoEvent<Dpdk>>(&mut self, from: &mut Batch<E>) -> Result<(), Reason> {
        self.offer_burst(from)
    }
}

impl Sealed for Consumer {}

impl odp_api::Consumer<Dpdk> for Consumer {
    #[inline]
    fn dequeue_burst(&mut self, into: &mut Batch<Event>) -> usize {
        match self.0.queue.kind() {
            // SAFETY: we are the queue's only consumer, and keep it alive.
            Kind::Plain => unsafe { take::pop(self.0.ring, into) }.0,
            // SAFETY: as above.
            _ => unsafe { self.0.queue.take(into) }.unwrap_or(0),
        }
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
