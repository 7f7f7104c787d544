//! A queue's handle: its slot's number, a serial number, and all that the data path must know
//! before it touches memory.

use std::num::NonZeroU64;

use odp_api::{Hint, NonBlocking, OpMode, QueueParams, SyncKind};

/// Queues of all types at once.
pub const MAX_QUEUES: usize = 1 << INDEX_BITS;

// The two lowest bits stay clear for the gates.
const KIND_SHIFT: u32 = 2;
const NO_ENQUEUE: u64 = 1 << 5;
const NO_DEQUEUE: u64 = 1 << 6;
const IGNORES_ORDER: u64 = 1 << 7;
/// Four bits: 0, or an aggregator's index plus one.
const AGGREGATOR_SHIFT: u32 = 8;
const AGGREGATOR: u64 = 15 << AGGREGATOR_SHIFT;
/// A hint travels in the handle, so that the stash keeps it with the event.
const HINT_START: u64 = 1 << 12;
const HINT_END: u64 = 1 << 13;
const SINGLE_PRODUCER: u64 = 1 << 14;
const ON_DEVICE: u64 = 1 << 15;
const INDEX_SHIFT: u32 = 16;
const INDEX_BITS: u32 = 14;

/// What a queue does with its events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Plain,
    Parallel,
    Atomic,
    Ordered,
    /// A plain queue that a port's input feeds.
    Input,
    LockFree,
    /// It sends them on a port.
    Output,
}

impl Kind {
    pub fn of(params: &QueueParams) -> Self {
        match (params.schedule.map(|schedule| schedule.sync), params.nonblocking) {
            (Some(SyncKind::Atomic), _) => Self::Atomic,
            (Some(SyncKind::Ordered), _) => Self::Ordered,
            (Some(_), _) => Self::Parallel,
            (None, NonBlocking::LockFree) => Self::LockFree,
            (None, _) => Self::Plain,
        }
    }

    pub fn is_scheduled(self) -> bool {
        matches!(self, Self::Parallel | Self::Atomic | Self::Ordered)
    }

    /// Whether an enqueue goes straight into the ring.
    #[inline]
    pub fn is_ring(self) -> bool {
        self <= Self::Input
    }
}

/// A queue's handle. See [`odp_api::Queue`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Queue(NonZeroU64);

impl Queue {
    /// `serial` counts the process's queues from 1.
    pub(super) fn new(
        serial: u64,
        index: usize,
        kind: Kind,
        params: &QueueParams,
        on_device: bool,
    ) -> Self {
        let flag = |set: bool, flag: u64| if set { flag } else { 0 };
        Self::from_key(
            (serial << INDEX_BITS | index as u64) << INDEX_SHIFT
                | (kind as u64) << KIND_SHIFT
                | flag(params.enqueue != OpMode::Multi, NO_ENQUEUE)
                | flag(params.dequeue != OpMode::Multi, NO_DEQUEUE)
                | flag(params.enqueue == OpMode::Single, SINGLE_PRODUCER)
                | flag(on_device, ON_DEVICE)
                | flag(params.ignore_order, IGNORES_ORDER),
        )
    }

    /// From what a gate of the queue has as its key.
    #[inline]
    pub(super) fn from_key(key: u64) -> Self {
        Self(NonZeroU64::new(key).expect("a gate's key is never 0"))
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0.get()
    }

    /// What opens the queue's gates. Its aggregators have the same.
    #[inline]
    pub(crate) fn key(self) -> u64 {
        self.bits() & !(AGGREGATOR | HINT_START | HINT_END)
    }

    /// The queue itself, if this is one of its aggregators.
    #[inline]
    pub(crate) fn base(self) -> Self {
        Self::from_key(self.key())
    }

    pub(super) fn via(self, aggregator: usize) -> Self {
        Self::from_key(self.key() | (aggregator as u64 + 1) << AGGREGATOR_SHIFT)
    }

    #[inline]
    pub(crate) fn aggregator_index(self) -> Option<usize> {
        ((self.bits() & AGGREGATOR) as usize >> AGGREGATOR_SHIFT).checked_sub(1)
    }

    #[inline]
    pub(crate) fn with_hint(self, hint: Hint) -> Self {
        let bits =
            u64::from(hint.start_of_vector) * HINT_START + u64::from(hint.end_of_vector) * HINT_END;
        Self(self.0 | self.aggregator_index().map_or(0, |_| bits))
    }

    #[inline]
    pub(super) fn hint(self) -> Hint {
        Hint::new(self.bits() & HINT_START != 0, self.bits() & HINT_END != 0)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        (self.bits() >> INDEX_SHIFT) as usize % MAX_QUEUES
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        match self.bits() >> KIND_SHIFT & 7 {
            0 => Kind::Plain,
            1 => Kind::Parallel,
            2 => Kind::Atomic,
            3 => Kind::Ordered,
            4 => Kind::Input,
            5 => Kind::LockFree,
            _ => Kind::Output,
        }
    }

    /// Whether anyone with the handle may enqueue.
    #[inline]
    pub(crate) fn is_open_to_enqueue(self) -> bool {
        self.bits() & NO_ENQUEUE == 0
    }

    /// Whether an enqueue is allowed, and goes into the ring and nowhere else. The handle is then the key.
    #[inline]
    pub(super) fn enqueues_plainly(self) -> bool {
        const BEYOND_ORDERED: u64 = (Kind::Input as u64) << KIND_SHIFT;
        self.bits() & (BEYOND_ORDERED | NO_ENQUEUE | AGGREGATOR | ON_DEVICE) == 0
    }

    /// The same for a dequeue.
    #[inline]
    pub(super) fn dequeues_plainly(self) -> bool {
        self.bits() & (7 << KIND_SHIFT | NO_DEQUEUE | AGGREGATOR) == 0
    }

    /// Whether its events pass through the event device.
    #[inline]
    pub(super) fn is_on_device(self) -> bool {
        self.bits() & ON_DEVICE != 0
    }

    pub(super) fn has_single_producer(self) -> bool {
        self.bits() & SINGLE_PRODUCER != 0
    }

    /// Whether anyone with the handle may dequeue.
    #[inline]
    pub(crate) fn is_open_to_dequeue(self) -> bool {
        self.bits() & (NO_DEQUEUE | AGGREGATOR) == 0
    }

    #[inline]
    pub(super) fn keeps_order(self) -> bool {
        self.bits() & IGNORES_ORDER == 0
    }
}
