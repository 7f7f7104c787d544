//! Event vectors, which carry many events for the price of one, and the aggregators that make them.
//!
//! An aggregator stands in front of a queue. It collects what is enqueued to its
//! [handle](crate::Queue::aggregator), and passes the vector on when that is full, when its timeout
//! is due, or on a [`Hint`]. While its pool is empty, events go on singly, so a reader must handle
//! both. Events keep their order through an aggregator, but not against those that go round it.

use std::ops::DerefMut;
use std::time::Duration;

use crate::{Batch, EventType, IntoEvent, Platform, Pool, PoolId, Reason, UserArea};

/// A table of events. It derefs to that table, a [`Batch`] with room for the pool's size, which can
/// be edited in place and handed to whatever takes a burst. Dropping it frees its events too.
pub trait Vector<P: Platform>:
    IntoEvent<P> + TryFrom<P::Event, Error = P::Event> + DerefMut<Target = Batch<P::Event>> + UserArea
{
    /// The type that all its events have; `None` if it is empty or mixed.
    fn content_type(&self) -> Option<EventType>;

    /// The pool that it came from.
    fn pool(&self) -> P::VectorPool;

    /// Gives the events back, in order, and then frees the vector alone.
    fn into_events(mut self) -> impl Iterator<Item = P::Event> {
        self.reverse();
        std::iter::from_fn(move || self.pop())
    }
}

/// A pool of vectors.
pub trait VectorPool<P: Platform>: Pool<P> {
    /// An empty vector.
    fn alloc(&self) -> Result<P::Vector, Reason>;

    /// Fills the burst with empty vectors. On failure it holds as many as there were.
    fn alloc_burst(&self, into: &mut Batch<P::Vector>) -> Result<(), Reason>;
}

/// What an aggregator is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AggregatorParams {
    /// Where its vectors come from. The queue keeps this pool alive.
    pub pool: PoolId,
    /// The events in a full vector: at most the pool's size.
    pub max_size: usize,
    /// How long a vector's first event waits for more; zero for no limit. The vector comes out in
    /// the first schedule call after that, or the first dequeue from its queue.
    pub timeout: Duration,
    /// The only type that it takes; `None` for any but vectors.
    pub event_type: Option<EventType>,
    /// The hints that it draws from the events themselves.
    pub profile: Profile,
}

impl AggregatorParams {
    /// An aggregator for events of any type, with no timeout.
    pub fn new<P: Platform>(pool: &impl VectorPool<P>, max_size: usize) -> Self {
        Self::with_pool_id(pool.id(), max_size)
    }

    #[doc(hidden)]
    pub fn with_pool_id(pool: PoolId, max_size: usize) -> Self {
        Self { pool, max_size, timeout: Duration::ZERO, event_type: None, profile: Profile::None }
    }

    setters!(timeout: Duration, event_type: EventType => Some(event_type), profile: Profile);
}

/// Where an event stands among related ones, which should share a vector.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Hint {
    /// It is the first: what has been collected goes on without it.
    pub start_of_vector: bool,
    /// It is the last: its vector goes on at once.
    pub end_of_vector: bool,
}

impl Hint {
    /// A hint that says whether the event is the first, and whether it is the last.
    #[inline]
    pub const fn new(start_of_vector: bool, end_of_vector: bool) -> Self {
        Self { start_of_vector, end_of_vector }
    }

    /// The first of related events.
    pub const START: Self = Self { start_of_vector: true, end_of_vector: false };
    /// The last of related events.
    pub const END: Self = Self { start_of_vector: false, end_of_vector: true };
}

/// Which packets count as hinted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// None.
    #[default]
    None,
    /// The first fragment of an IPv4 packet starts a vector, and the last ends it.
    Ipv4Fragments,
    /// The same for IPv6.
    Ipv6Fragments,
}

/// The limits on aggregators. Every queue can have its most.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AggregatorCapability {
    /// Aggregators on one queue.
    pub max_per_queue: usize,
    /// The least [`max_size`](field@AggregatorParams::max_size).
    pub min_size: usize,
    /// The largest.
    pub max_size: usize,
    /// The shortest timeout other than zero.
    pub min_timeout: Duration,
    /// The longest.
    pub max_timeout: Duration,
}
