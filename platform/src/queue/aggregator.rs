//! Aggregators. They live behind their queue's tail gate, and each collects straight into its open
//! vector, which has a place of its own in the ring: passing it on cannot fail.

use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::time::Duration;

use odp_api::{
    AggregatorCapability, AggregatorParams, AggregatorSnapshot, Batch, Event as _, EventType, Hint,
    Profile, Reason, Result, Time, VectorPool as _,
};

use super::alarm::{AGGREGATORS, ALARMS, BUDGET};
use super::enqueue::Taken;
use super::slot::Tail;
use super::{MAX_QUEUES, Queue};
use crate::event::MAX_VECTOR_SIZE;
use crate::memory::{Name, Table};
use crate::parts::wheel::{Node, Wheel};
use crate::parts::{Pass, SpinLock};
use crate::rte::{self, Shared, Word};
use crate::{Event, Vector, VectorPool};

const MAX_PER_QUEUE: usize = 8;
const SIZES: RangeInclusive<usize> = 2..=MAX_VECTOR_SIZE;
const TIMEOUTS: RangeInclusive<Duration> = Duration::from_nanos(1)..=Duration::from_secs(24 * 3600);

/// Taken inside a tail's gate, never the other way round.
static DEADLINES: Table<SpinLock<Deadlines>> = Table::new();

/// A node for each slot of the queue table, and the queue that set it.
struct Deadlines {
    wheel: Wheel<Shared<[Node]>>,
    queues: Shared<[Option<Queue>]>,
}

/// All those of one queue.
pub struct Aggregators {
    each: Shared<[Aggregator]>,
    /// When the wheel comes back to the queue. A vector that fills leaves this as it is, so a busy
    /// queue takes the wheel's lock once a timeout and not once a vector.
    visit: Option<Time>,
}

struct Aggregator {
    params: AggregatorParams,
    /// Outside the gate it is never empty or full.
    open: Option<Vector>,
    deadline: Option<Time>,
    pool: VectorPool,
    counts: AggregatorSnapshot,
}

pub(super) fn prepare() -> Result<()> {
    DEADLINES.prepare(|| {
        let what = "the aggregators' deadlines";
        let wheel = Wheel::new(Shared::from_fn(MAX_QUEUES, what, |_| Node::default())?);
        let queues = Shared::from_fn(MAX_QUEUES, what, |_| None)?;
        Shared::new(SpinLock::new(Deadlines { wheel, queues }), what)
    })
}

pub fn capability() -> AggregatorCapability {
    let mut capability = AggregatorCapability::default();
    capability.max_per_queue = MAX_PER_QUEUE;
    (capability.min_size, capability.max_size) = SIZES.into_inner();
    (capability.min_timeout, capability.max_timeout) = TIMEOUTS.into_inner();
    capability
}

fn check(queue: Name, params: &AggregatorParams) -> Result<VectorPool> {
    let &AggregatorParams { pool, max_size, timeout, event_type, .. } = params;
    let pool = VectorPool::with_id(pool)
        .ok_or_else(|| error!(NotFound, "queue {queue}: an aggregator's vector pool is gone"))?;
    let sizes = *SIZES.start()..=pool.size();
    ensure!(
        sizes.contains(&max_size),
        Invalid,
        "queue {queue}: an aggregator's size is {max_size}, but with its pool it must be in {sizes:?}"
    );
    ensure!(
        timeout.is_zero() || TIMEOUTS.contains(&timeout),
        Invalid,
        "queue {queue}: an aggregator's timeout is {timeout:?}, not zero or in {TIMEOUTS:?}"
    );
    ensure!(
        event_type != Some(EventType::Vector),
        Invalid,
        "queue {queue}: {}",
        Reason::NestedVector
    );
    Ok(pool)
}

impl Aggregators {
    pub(super) fn new(queue: Name, all: &[AggregatorParams]) -> Result<Shared<Self>> {
        let (count, what) = (all.len(), "a queue's aggregators");
        ensure!(
            count <= MAX_PER_QUEUE,
            Invalid,
            "queue {queue}: {count} aggregators; the limit is {MAX_PER_QUEUE}"
        );
        let pools = all.iter().map(|params| check(queue, params)).collect::<Result<Vec<_>>>()?;
        let new = |at: usize| Aggregator {
            params: all[at],
            open: None,
            deadline: None,
            pool: pools[at].clone(),
            counts: AggregatorSnapshot::default(),
        };
        Shared::new(Self { each: Shared::from_fn(count, what, new)?, visit: None }, what)
    }

    /// Makes the wheel come back by the earliest deadline.
    fn watch(&mut self, queue: Queue) {
        let first = self.each.iter().filter_map(|aggregator| aggregator.deadline).min();
        if let Some(time) = first.filter(|&first| self.visit.is_none_or(|visit| first < visit)) {
            let mut deadlines = DEADLINES.lock();
            (self.visit, deadlines.queues[queue.index()]) = (first, Some(queue));
            ALARMS.advance(AGGREGATORS, deadlines.wheel.set(queue.index() as u32, time.as_nanos()));
        }
    }
}

impl Aggregator {
    /// How many of the first events it takes, and why not the next.
    #[inline]
    fn admits(&self, events: &[Event]) -> Taken {
        let count = Event::leading(events, self.params.event_type);
        let reason = match events.get(count).map(Event::event_type) {
            None => Reason::Full,
            Some(EventType::Vector) => Reason::NestedVector,
            Some(_) => Reason::WrongType,
        };
        (count, reason)
    }

    /// The open vector's table, if there is one or the pool has one.
    #[inline]
    fn table(&mut self) -> Option<&mut Batch<Event>> {
        if self.open.is_none() {
            self.open = self.pool.alloc().ok();
        }
        self.open.as_mut().map(|vector| vector.limited(self.params.max_size))
    }

    /// Passes the open vector on, unless it is empty.
    #[inline]
    fn close(&mut self, tail: &mut Pass<'_, Tail>) {
        self.deadline = None;
        if let Some(vector) = self.open.take().filter(|vector| !vector.is_empty()) {
            self.counts.vectors += 1;
            self.counts.short_vectors += u64::from(vector.len() < self.params.max_size);
            let mut vector = std::mem::ManuallyDrop::new([vector]);
            // SAFETY: an open vector has a place in the ring, and we forget it.
            unsafe { tail.push(Event::words(&mut *vector)) };
        }
    }

    /// Starts the timeout of a vector that stays open, and returns whether it did.
    #[inline]
    fn linger(&mut self) -> bool {
        let starts =
            self.open.is_some() && self.deadline.is_none() && !self.params.timeout.is_zero();
        if starts {
            self.deadline = Some(rte::now() + self.params.timeout);
        }
        starts
    }
}

impl<'a> Pass<'a, Tail> {
    /// # Safety
    /// The result is used inside the gate, and is the only reference to them meanwhile.
    #[inline]
    unsafe fn aggregators(&self) -> Option<&'a mut Aggregators> {
        // SAFETY: they live while the gate is open, and the caller's promise.
        self.aggregators.map(|mut all: NonNull<Aggregators>| unsafe { all.as_mut() })
    }

    /// Runs `work` on the aggregator that `handle` names, and then sees to its timeout.
    #[inline]
    fn with_aggregator<R>(
        &mut self,
        handle: Queue,
        work: impl FnOnce(&mut Self, &mut Aggregator) -> R,
    ) -> R {
        // SAFETY: the closures of this file do not reach for the aggregators again.
        let all = unsafe { self.aggregators() }.expect("an aggregator's handle has one behind it");
        let aggregator = &mut all.each[handle.aggregator_index().unwrap_or(0)];
        let result = work(self, aggregator);
        if aggregator.linger() {
            all.watch(handle.base());
        }
        result
    }

    pub(super) fn admits(&mut self, handle: Queue, events: &[Event]) -> Taken {
        self.with_aggregator(handle, |_, aggregator| aggregator.admits(events))
    }

    /// Adds events through the aggregator that `handle` names, with its hint.
    ///
    /// # Safety
    /// The words are events, of which the caller gives up as many as are taken. With `reserved`,
    /// each has a place in the ring.
    pub(super) unsafe fn collect(
        &mut self,
        handle: Queue,
        words: &[Word],
        reserved: bool,
    ) -> Taken {
        // SAFETY: the caller's promise.
        let events = unsafe { Event::view(words) };
        self.with_aggregator(handle, |tail, aggregator| {
            let ((suitable, reason), mut done) = (aggregator.admits(events), 0);
            let (given, profile) = (handle.hint(), aggregator.params.profile);
            while done < suitable {
                let (mut hint, mut run) = (given, 1);
                if profile != Profile::None {
                    let drawn = events[done].hint(profile);
                    hint.start_of_vector |= drawn.start_of_vector;
                    hint.end_of_vector |= drawn.end_of_vector;
                } else if hint == Hint::default() {
                    run = suitable - done;
                }
                if hint.start_of_vector {
                    aggregator.close(tail);
                }
                let room =
                    if reserved || aggregator.open.is_some() { run } else { run.min(tail.room()) };
                if room == 0 {
                    return (done, Reason::Full);
                }
                let Some(table) = aggregator.table() else {
                    // SAFETY: there is room, and these count as taken.
                    unsafe { tail.push(&words[done..][..room]) };
                    done += room;
                    aggregator.counts.singles += room as u64;
                    continue;
                };
                let count = run.min(table.room());
                // SAFETY: the table has the room, and these count as taken.
                unsafe {
                    table.spare().copy_from_nonoverlapping(events[done..].as_ptr(), count);
                    table.adopt(count);
                }
                done += count;
                if table.room() == 0 || hint.end_of_vector {
                    aggregator.close(tail);
                }
            }
            (done, reason)
        })
    }

    /// Lets `receive` add packets to the first aggregator's table, until that is full or they run
    /// out. Returns `false` if the packets need a look or there is no vector, and nothing was done.
    /// The ring has room.
    #[inline]
    pub(super) fn collect_in_place(
        &mut self,
        mut receive: impl FnMut(&mut Batch<Event>) -> usize,
    ) -> bool {
        self.with_aggregator(self.queue(), |tail, aggregator| {
            let plain = aggregator.params.profile == Profile::None;
            let Some(table) = plain.then(|| aggregator.table()).flatten() else { return false };
            while table.room() != 0 && receive(table) != 0 {}
            if table.room() == 0 || table.is_empty() {
                aggregator.close(tail);
            }
            true
        })
    }

    /// Passes on the open vectors whose deadline `due` picks.
    pub(super) fn close_vectors(&mut self, due: impl Fn(Option<Time>) -> bool) {
        // SAFETY: `close` does not reach for the aggregators.
        let Some(all) = (unsafe { self.aggregators() }) else { return };
        all.each
            .iter_mut()
            .filter(|aggregator| due(aggregator.deadline))
            .for_each(|aggregator| aggregator.close(self));
        all.visit = None;
        all.watch(self.queue());
    }

    fn each_aggregator(&self) -> impl Iterator<Item = (&Aggregator, usize)> {
        // SAFETY: they live while the gate is open, and only `&mut self` changes them.
        let all = self.aggregators.map_or(&[][..], |all| unsafe { &all.as_ref().each });
        all.iter()
            .map(|aggregator| (aggregator, aggregator.open.as_ref().map_or(0, |open| open.len())))
    }

    /// Each aggregator's parameters, and the events in its open vector.
    pub(super) fn survey(&self) -> impl Iterator<Item = (AggregatorParams, usize)> {
        self.each_aggregator().map(|(aggregator, open)| (aggregator.params, open))
    }

    pub(super) fn aggregator_snapshots(&self) -> Vec<AggregatorSnapshot> {
        let describe = |(index, (aggregator, open)): (usize, (&Aggregator, usize))| {
            let mut own = aggregator.counts.clone();
            (own.queue, own.index, own.depth) = (self.key(), index, open);
            own
        };
        self.each_aggregator().enumerate().map(describe).collect()
    }
}

/// Passes on vectors whose timeout is due, unless another thread is at it.
pub fn expire(now: Time) {
    let mut budget = BUDGET;
    while let Some(mut deadlines) = DEADLINES.try_lock() {
        let Some(node) = deadlines.wheel.pop(now.as_nanos(), &mut budget) else {
            return ALARMS.reset(AGGREGATORS, deadlines.wheel.due());
        };
        let queue = deadlines.queues[node as usize];
        drop(deadlines);
        if let Some(Ok(mut tail)) = queue.map(Queue::tail) {
            tail.close_vectors(|deadline| deadline.is_some_and(|deadline| deadline <= now));
        }
    }
}
