//! What the data path knows of a queue. The two ends lie on cache lines of their own, and point into
//! memory that the [directory](super::directory) owns and frees only after closing both gates.

use std::cell::UnsafeCell;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};

use odp_api::{Reason, Result};

use super::aggregator::Aggregators;
use super::board::{BOARD, Level};
use super::lockfree::Mooring;
use super::receiver::Inlet;
use super::transmitter::Transmitter;
use super::value::Value;
use super::{MAX_QUEUES, Queue};
use crate::memory::Table;
use crate::parts::{Closed, Gate, MAX_LOCKS, Pass, Window};
use crate::rte::{Ring, Shared};

/// How far the fastest worker can get ahead of the slowest, in contexts.
const WINDOW: usize = 256;

pub const DOCK_KEY: u64 = 4;

static SLOTS: Table<[Slot; MAX_QUEUES]> = Table::new();

/// CPUs fetch lines in pairs, so each end is paired with a line that is seldom written.
#[repr(C, align(256))]
pub struct Slot {
    pub tail: Line<Gate<Tail>>,
    pub mooring: Mooring,
    /// Whether a timer or an aggregator may have something for the queue, so that a dequeue must look.
    pub timed: AtomicBool,
    /// Open, to [`DOCK_KEY`], only for a queue on the event device. It is entered last of all locks.
    pub dock: Gate<Dock>,
    pub head: Line<Gate<Head>>,
    /// Replaced only inside the head's gate, while no thread holds or reads the queue.
    pub value: Line<UnsafeCell<Value>>,
}

#[repr(align(64))]
pub struct Line<T>(pub T);

// SAFETY: `value` follows the rule above, and the rest is `Sync`.
unsafe impl Sync for Slot {}

/// The end where events go in.
pub struct Tail {
    /// It has twice `size` places. Reserved events can fill one half and others the other, so a
    /// reservation always holds, and never keeps out the context that it is waiting for. Each
    /// aggregator adds a place for its open vector.
    pub ring: Ring,
    pub size: u32,
    /// Places promised to events that ordered contexts hold back.
    pub reserved: u32,
    pub level: Level,
    /// Whether the ready set has yet to hear of the next event.
    pub asleep: bool,
    /// For a queue on the event device: all that it has accepted, and the port that took the last.
    pub sent: u32,
    pub device_port: u8,
    pub port: Port,
    pub aggregators: Option<NonNull<Aggregators>>,
}

/// Where events from the event device go in. It stands in for the tail towards the ready set.
pub struct Dock {
    pub ring: Ring,
    pub level: Level,
    pub asleep: bool,
}

impl Dock {
    #[inline]
    pub fn list(&mut self, index: usize) {
        if std::mem::take(&mut self.asleep) {
            BOARD.insert(self.level, index);
        }
    }
}

/// What of a started port a queue is attached to. The port detaches itself inside the gate.
#[derive(Clone, Copy)]
pub enum Port {
    None,
    Input(NonNull<Inlet>),
    Output(NonNull<Transmitter>),
}

/// The end where events come out.
pub struct Head {
    pub ring: Ring,
    pub level: Level,
    pub order: Option<NonNull<Order>>,
    pub next_ticket: u32,
    /// Threads that read the queue's value from outside a context.
    pub readers: u32,
}

// SAFETY: what the ends point to is `Sync`, and lives while their gates are open.
unsafe impl Send for Tail {}
// SAFETY: as above.
unsafe impl Send for Head {}

/// What only an ordered queue has.
pub struct Order {
    pub window: Window<WINDOW>,
    pub locks: usize,
    /// Each belongs to the context inside its lock, and is replaced as [`Slot::value`] is.
    pub values: [UnsafeCell<Value>; MAX_LOCKS],
}

// SAFETY: `values` follows the rule above, and the rest is `Sync`.
unsafe impl Sync for Order {}

pub fn prepare() -> Result<()> {
    const { assert!(size_of::<Slot>() == 256) };
    // SAFETY: all zeros are gates with no key, an empty mooring, and no value.
    SLOTS.prepare(|| unsafe { Shared::zeroed("the queue table") })
}

impl Slot {
    #[inline]
    pub fn at(index: usize) -> &'static Self {
        &SLOTS[index % MAX_QUEUES]
    }
}

fn refusal(closed: Closed) -> Reason {
    match closed {
        Closed::Gone => Reason::Destroyed,
        Closed::Held => Reason::Held,
    }
}

impl Queue {
    #[inline]
    pub(super) fn slot(self) -> &'static Slot {
        // SAFETY: no handle is made before the table.
        unsafe { &SLOTS.get_unchecked()[self.index()] }
    }

    #[inline]
    pub(super) fn tail(self) -> Result<Pass<'static, Tail>, Reason> {
        self.slot().tail.0.enter(self.key()).map_err(refusal)
    }

    /// Whether it existed a moment ago.
    pub(super) fn is_alive(self) -> bool {
        self.slot().tail.0.has_key(self.key())
    }

    #[inline]
    pub(crate) fn is_timed(self) -> bool {
        self.slot().timed.load(Ordering::Relaxed)
    }

    /// Where both gates are needed, this one is entered first.
    #[inline]
    pub(super) fn head(self) -> Result<Pass<'static, Head>, Reason> {
        self.slot().head.0.enter(self.key()).map_err(refusal)
    }
}

impl Pass<'_, Tail> {
    #[inline]
    pub(super) fn queue(&self) -> Queue {
        Queue::from_key(self.key())
    }

    /// The events in the ring, and in the event device on their way there.
    #[inline]
    pub(super) fn len(&self) -> usize {
        // SAFETY: the ring lives while the gate is open.
        let (given, taken) = unsafe { self.ring.totals() };
        (if self.queue().is_on_device() { self.sent } else { given }).wrapping_sub(taken) as usize
    }

    /// How many events can be added now.
    #[inline]
    pub(super) fn room(&self) -> usize {
        (self.size as usize).saturating_sub(self.len())
    }

    /// Puts a scheduled queue into the ready set.
    #[inline]
    pub(super) fn list(&mut self) {
        let queue = self.queue();
        if queue.is_on_device() {
            queue
                .slot()
                .dock
                .enter(DOCK_KEY)
                .into_iter()
                .for_each(|mut dock| dock.list(queue.index()));
        } else if std::mem::take(&mut self.asleep) {
            BOARD.insert(self.level, queue.index());
        }
    }

    /// Takes a scheduled queue out of the ready set, if its ring is empty.
    pub(super) fn unlist(&mut self) {
        let (queue, ring, level) = (self.queue(), self.ring, self.level);
        let mut dock =
            queue.is_on_device().then(|| queue.slot().dock.enter(DOCK_KEY).ok()).flatten();
        let asleep = dock.as_mut().map_or(&mut self.asleep, |dock| &mut dock.asleep);
        // SAFETY: the ring lives while the gate is open.
        if level != Level::NONE && unsafe { ring.len() } == 0 && !std::mem::replace(asleep, true) {
            BOARD.remove(level, queue.index());
        }
    }
}
