//! A queue's slot in a table that is never freed: all that the data path knows of the queue.
//!
//! **Locks.** Each end is a [`KeyedLock`] whose key is the queue's handle. They are taken in this
//! order: the directory, a source's own lock, the head, the tail, and an event device's
//! port. A schedule call that finds an end locked waits [`BRIEFLY`] at most, and goes on.
//!
//! **Capacity.** An enqueue fills the sink up to the queue's size, less the places that sources have
//! claimed. Events that an ordered context holds back have been accepted, so they must arrive:
//!
//! - A queue below [`DEFAULT_SIZE`] counts them against its size, and its sink has twice that many
//!   places, so that they never keep out the context that they are waiting for.
//! - A larger queue takes them while it is not full, and once they would fill it, their ordered queue
//!   deals no more contexts. What does not fit at its turn stays in the reorder buffer, as the queue's
//!   *overflow*, and goes before any later event.
//!
//! Each aggregator adds a place for its open vector.

use std::ptr::NonNull;

use odp_api::{Reason, Result};

use super::flows::Flows;
use super::handle::{MAX_QUEUES, Queue};
use super::held_back::{RunList, RunStack};
use super::level::Level;
use super::threads::{self, Caller};
use super::value::ValueCell;
use crate::memory::Table;
use crate::parts::keyed_lock::{Guard, KeyedLock, Mark, Refusal};
use crate::parts::sync::Ordering::{Acquire, Relaxed};
use crate::parts::sync::{AtomicBool, AtomicU8, AtomicU16, AtomicU32, AtomicU64};
use crate::parts::{MAX_LOCKS, Window};
use crate::rte::Shared;
use crate::sink::Sink;
use crate::sink::aggregator::Aggregators;
use crate::sink::lockfree::StoreRef;
use crate::sink::ring::Reader;

pub const DEFAULT_SIZE: usize = 1024;
pub const MAX_SIZE: usize = 1 << 20;
/// The fastest worker can get this many contexts ahead of the slowest.
pub type OrderWindow = Window<256>;

/// How many pauses a caller waits for a lock that is busy.
pub const NOT_AT_ALL: u64 = 0;
pub const BRIEFLY: u64 = 64;
pub const UNTIL_FREE: u64 = u64::MAX;

/// In [`Slot::flags`]: a timer, an aggregator or a class may have something for the queue.
pub(super) const TIMED: u8 = 1;
/// The queue has an overflow.
pub(super) const OVERFLOWING: u8 = 2;

pub(super) const DELIVERING: u32 = 1 << 24;

static SLOTS: Table<[Slot; MAX_QUEUES]> = Table::new();

/// Four cache lines. The producers write the first two, the consumers the third, and the last is
/// seldom written.
#[repr(C, align(256))]
pub struct Slot {
    /// Whether the scheduler knows that the queue has events. It changes under the tail's lock. A
    /// flow-aware queue clears it while all its events are parked, so that its next one wakes a sleeper.
    pub(super) is_listed: AtomicBool,
    /// The accepted events that are still in reorder buffers. The queue lives while it has any.
    /// Above them, in units of [`DELIVERING`], the threads that are deferring a run.
    pub(super) held_back: AtomicU32,
    pub(super) tail: KeyedLock<Tail>,
    pub(super) lock_free: StoreRef,

    pub(super) head: Line<KeyedLock<Head>>,

    /// Runs whose turn came while the tail was locked. Whoever locks it next takes them first.
    pub(super) deferred: RunStack,
    pub(super) level: AtomicU16,
    /// They change under the tail's lock.
    pub(super) flags: AtomicU8,
    /// The sources that have claimed places, one bit each.
    pub(super) claimants: AtomicU64,
    /// The high half of the queue's key, and below it the count of those places.
    pub(super) claims: AtomicU64,
    /// The enqueues that were refused.
    pub(super) refusals: AtomicU64,
    pub(super) value: ValueCell,
}

pub(super) type TailLock = Guard<'static, Tail>;
pub(super) type HeadLock = Guard<'static, Head>;

#[repr(align(64))]
pub(super) struct Line<T>(pub T);

/// The end where events go in.
#[repr(C)]
pub struct Tail {
    pub(super) sink: Sink,
    pub(super) size: u32,
    /// The events in `overflow`.
    pub(super) overflow_len: u32,
    pub(super) overflow: RunList,
    pub(super) aggregators: Option<Shared<Aggregators>>,
    pub(super) input: Option<Shared<Input>>,
}

/// The source that a queue receives from when it is empty, and what that knows the queue by.
#[derive(Clone, Copy)]
pub struct Input {
    pub source: usize,
    pub token: NonNull<()>,
}

// SAFETY: the source uses the token under the tail's lock, on any thread.
unsafe impl Send for Input {}

/// The end where events come out.
pub struct Head {
    /// `None` while the single consumer or `flows` has it, and where the sink is no ring.
    pub(super) reader: Option<Reader>,
    pub(super) flows: Option<Shared<Flows>>,
    pub(super) order: Option<Shared<Order>>,
    pub(super) next_ticket: u32,
    /// Threads that read the queue's value from outside a context.
    pub(super) value_readers: u32,
}

/// What only an ordered queue has.
pub struct Order {
    pub window: OrderWindow,
    pub locks: usize,
    /// Each belongs to the context that is inside its lock.
    pub values: [ValueCell; MAX_LOCKS],
    /// [`UNUSED`], [`COUNTED`] or [`UNCOUNTED`].
    pub(super) numbering: AtomicU8,
}

/// No context of the queue has taken sequence numbers.
pub(super) const UNUSED: u8 = 0;
/// Its contexts pass the hidden lock on when they have numbered all the packets that they were given.
pub(super) const COUNTED: u8 = 1;
/// They keep it until their last call.
pub(super) const UNCOUNTED: u8 = 2;

/// Which locks a caller that does not wait will take. The shortest ways try each of the first two in
/// code of its own, so that a biased lock pays nothing for the other.
#[derive(Clone, Copy)]
pub enum Locking {
    Biased,
    Unbiased,
    Either,
}

impl Locking {
    /// # Safety
    /// As for [`KeyedLock::try_lock_biased`].
    #[inline(always)]
    unsafe fn try_lock<T>(
        self,
        lock: &'static KeyedLock<T>,
        key: u64,
        caller: Caller,
        mark: Mark,
    ) -> Option<Guard<'static, T>> {
        let biased = match self {
            // SAFETY: the caller's promise.
            Self::Biased | Self::Either => unsafe { lock.try_lock_biased(key, caller, mark) },
            Self::Unbiased => None,
        };
        match self {
            Self::Unbiased | Self::Either if biased.is_none() => {
                lock.try_lock_unbiased(key, caller)
            }
            _ => biased,
        }
    }
}

pub(super) fn prepare() -> Result<()> {
    const { assert!(size_of::<Slot>() == 256 && std::mem::offset_of!(Slot, head) == 128) };
    // SAFETY: all zeros are locks with no key, a closed reference, counts of 0, and no value.
    SLOTS.prepare(|| unsafe { Shared::zeroed("the queue table") })
}

/// How many places the sink of a queue of this size needs, aggregators aside.
pub(super) fn places(size: usize) -> usize {
    if size < DEFAULT_SIZE { 2 * size } else { size }
}

pub(super) fn reason(refusal: Refusal) -> Reason {
    match refusal {
        Refusal::Gone => Reason::Destroyed,
        Refusal::Held | Refusal::Busy => Reason::Held,
    }
}

impl Slot {
    #[inline]
    pub fn at(index: usize) -> &'static Self {
        &SLOTS[index % MAX_QUEUES]
    }

    #[inline(always)]
    pub fn of(queue: Queue) -> &'static Self {
        // SAFETY: no handle is made before the table.
        unsafe { &SLOTS.get_unchecked()[queue.index()] }
    }

    /// The queue that it had a moment ago. It reads only the head's line.
    #[inline]
    pub fn queue(&self) -> Option<Queue> {
        Queue::from_bits(self.head.0.key())
    }

    #[inline]
    pub fn level(&self) -> Level {
        Level(self.level.load(Relaxed))
    }

    #[inline]
    pub fn claimants(&self) -> u64 {
        self.claimants.load(Relaxed)
    }

    #[inline]
    pub fn is_timed(&self) -> bool {
        self.flags.load(Relaxed) & TIMED != 0
    }

    /// Whether events that have had their turn wait outside the sink.
    #[inline(always)]
    pub fn has_overflow(&self) -> bool {
        // In this order, since `TailGuard::catch_up` sets the flag before it takes the runs. Acquire
        // pairs with the Release by which it clears the flag.
        !self.deferred.is_empty() || self.flags.load(Acquire) & OVERFLOWING != 0
    }

    /// Whether a dequeue has more to do than read the ring.
    #[inline(always)]
    pub fn needs_polling(&self) -> bool {
        !self.deferred.is_empty() || self.flags.load(Relaxed) != 0
    }

    /// Whether a thread holds a parallel, ordered or flow-aware context of the queue. Under the
    /// head's lock, `false` stays true.
    pub(super) fn is_in_context(&self) -> bool {
        threads::all().any(|thread| self.head.0.is_pinned_by(&thread.marks))
    }

    // A tail and a plain queue's head use the mark for calls, and a scheduled queue's head uses that
    // for contexts. These three are the only functions that name a mark.

    #[inline(always)]
    pub(super) fn try_tail(
        &'static self,
        queue: Queue,
        caller: Caller,
        locking: Locking,
    ) -> Option<TailLock> {
        // SAFETY: by the rule above.
        unsafe { locking.try_lock(&self.tail, queue.key(), caller, Mark::Call) }
    }

    #[inline(always)]
    pub(super) fn try_plain_head(
        &'static self,
        queue: Queue,
        caller: Caller,
        locking: Locking,
    ) -> Option<HeadLock> {
        if queue.kind().is_scheduled() {
            return None;
        }
        // SAFETY: by the rule above.
        unsafe { locking.try_lock(&self.head.0, queue.key(), caller, Mark::Call) }
    }

    /// # Safety
    /// The queue is a scheduled one, and no aggregator.
    #[inline(always)]
    pub(super) unsafe fn try_scheduled_head(
        &'static self,
        queue: Queue,
        caller: Caller,
        locking: Locking,
    ) -> Option<HeadLock> {
        // SAFETY: by the rule above.
        unsafe { locking.try_lock(&self.head.0, queue.bits(), caller, Mark::Context) }
    }

    /// Locks the head for the application's own call.
    #[inline]
    pub(super) fn lock_head(&'static self, queue: Queue) -> Result<HeadLock, Reason> {
        let caller = Caller::current();
        // The lock may be kept while the application runs, which could take its thread out of ODP.
        let waiter = if queue.kind().is_scheduled() { Caller::outsider() } else { caller };
        let wait = || self.head.0.lock(queue.key(), waiter, UNTIL_FREE);
        self.try_plain_head(queue, caller, Locking::Either).map_or_else(wait, Ok).map_err(reason)
    }
}
