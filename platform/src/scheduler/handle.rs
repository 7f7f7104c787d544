//! A queue's public methods. They stand in this storey because a dequeue polls sources too.

use std::fmt;

use odp_api::implementor::Sealed;
use odp_api::{
    Batch, Burst, Hint, IntoEvent, OpMode, QueueParams, Reason, Refused, Released, Result,
};

use crate::queue::enqueue::{Public, Sink};
use crate::queue::{Consumer, Kind, Producer, Queue, directory};
use crate::{Dpdk, Event, timer};

#[inline(never)]
fn poll_and_take(queue: Queue, into: &mut Batch<Event>) -> Result<usize, Reason> {
    if !queue.is_open_to_dequeue() {
        return Err(Reason::WrongMode);
    } else if queue.is_timed() {
        timer::poll();
    }
    match queue.kind() {
        Kind::Input => queue.take_input(into),
        // SAFETY: a queue that is open to all has no consumer.
        _ => unsafe { queue.take(into) },
    }
}

impl Sealed for Queue {}

impl odp_api::Queue<Dpdk> for Queue {
    #[inline(always)]
    fn enqueue<E: IntoEvent<Dpdk>>(self, event: E) -> Result<(), Refused<E>> {
        Public::<true>(self).offer(event)
    }

    #[inline(always)]
    fn enqueue_burst<E: IntoEvent<Dpdk>>(self, from: &mut Batch<E>) -> Result<(), Reason> {
        Public::<true>(self).offer_burst(from)
    }

    #[inline]
    fn enqueue_hinted<E: IntoEvent<Dpdk>>(self, event: E, hint: Hint) -> Result<(), Refused<E>> {
        self.with_hint(hint).enqueue(event)
    }

    fn aggregator(self, index: usize) -> Result<Self> {
        directory::aggregator(self, index)
    }

    fn aggregator_of(self) -> Option<(Self, usize)> {
        self.aggregator_index().map(|index| (self.base(), index))
    }

    fn enqueue_released<E: IntoEvent<Dpdk>>(
        self,
        event: Released<E>,
    ) -> Result<(), Refused<Released<E>>> {
        let offered = Public::<false>(self).offer(event.into_inner());
        offered.map_err(|Refused { item, reason }| Refused { item: Released::new(item), reason })
    }

    #[inline]
    fn dequeue(self) -> Result<Event, Reason> {
        let mut one = None;
        if self.take_plainly(&mut one).is_some() {
            return one.ok_or(Reason::Empty);
        }
        let mut burst = Burst::<_, 1>::new();
        poll_and_take(self, &mut burst)?;
        burst.pop().ok_or(Reason::Empty)
    }

    #[inline(always)]
    fn dequeue_burst(self, into: &mut Batch<Event>) -> Result<usize, Reason> {
        self.take_plainly(into).map_or_else(|| poll_and_take(self, into), Ok)
    }

    fn drain(self, into: &mut Batch<Event>) -> Result<usize, Reason> {
        let mode = directory::lock().info(self).map_err(|_| Reason::Destroyed)?.dequeue;
        match mode == OpMode::Single || self.kind() == Kind::Output || self != self.base() {
            true => Err(Reason::WrongMode),
            // SAFETY: only a queue whose mode is single has a consumer.
            false => unsafe { self.take_all(into) },
        }
    }

    fn producer(self) -> Result<Producer> {
        Producer::claim(self)
    }

    fn consumer(self) -> Result<Consumer> {
        Consumer::claim(self)
    }

    fn len(self) -> Result<usize, Reason> {
        self.stored()
    }

    fn info(self) -> Result<QueueParams> {
        directory::lock().info(self)
    }

    fn to_u64(self) -> u64 {
        self.bits()
    }

    fn set_context<T: Send + Sync + 'static>(self, value: T) -> Result<()> {
        self.set_value(None, value)
    }

    fn set_lock_context<T: Send + Sync + 'static>(self, lock: usize, value: T) -> Result<()> {
        self.set_value(Some(lock), value)
    }

    fn with_context<T: 'static, R>(self, read: impl FnOnce(&T) -> R) -> Result<R> {
        self.with_value(read)
    }

    fn destroy(self) -> Result<()> {
        directory::destroy(self)
    }
}

impl Sealed for Consumer {}

impl odp_api::Consumer<Dpdk> for Consumer {
    #[inline]
    fn dequeue_burst(&mut self, into: &mut Batch<Event>) -> usize {
        if self.queue().is_timed() {
            timer::poll();
        }
        self.take(into)
    }
}

impl fmt::Debug for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Queue({:#x}", self.bits())?;
        let info = directory::lock().info(*self);
        let (Ok(info), Ok(len)) = (info, self.stored()) else { return f.write_str(", destroyed)") };
        if let Some(name) = info.name {
            write!(f, " '{name}'")?;
        }
        if let Some(index) = self.aggregator_index() {
            return write!(
                f,
                ", aggregator {index}, {len} of {} events)",
                info.aggregators[index].max_size
            );
        }
        write!(f, ", {:?}, {len} of {} events", self.kind(), info.size)?;
        if let Some(priority) = info.schedule.and_then(|schedule| schedule.priority) {
            write!(f, ", priority {priority}")?;
        }
        f.write_str(")")
    }
}
