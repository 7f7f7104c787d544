//! The way out: for the application from a plain queue, and for the scheduler with a context.

use std::sync::atomic::Ordering;

use odp_api::{Batch, Reason};

use super::board::Level;
use super::context::Desk;
use super::slot::{Head, Port, Slot};
use super::{Kind, Queue, nic};
use crate::Event;
use crate::parts::Pass;
use crate::rte::{self, Ring};

/// Moves a ring's first events to the burst. Returns how many, and whether any remain.
///
/// # Safety
/// The ring is alive and holds events, and the caller is its only consumer.
#[inline(always)]
pub(super) unsafe fn pop(ring: Ring, into: &mut Batch<Event>) -> (usize, bool) {
    // SAFETY: the caller's promise; the burst has the room, and takes the events over.
    unsafe {
        let (count, more) = ring.pop(into.spare().cast(), into.room());
        into.adopt(count);
        (count, more)
    }
}

/// Where events are put that are taken from a ring.
pub trait Outlet {
    /// # Safety
    /// As for [`pop`].
    unsafe fn fill(&mut self, ring: Ring) -> (usize, bool);
}

impl Outlet for Batch<Event> {
    #[inline(always)]
    unsafe fn fill(&mut self, ring: Ring) -> (usize, bool) {
        // SAFETY: the caller's promise.
        unsafe { pop(ring, self) }
    }
}

/// Unlike a burst of one, it can stay in a register. What it held before is forgotten.
impl Outlet for Option<Event> {
    #[inline(always)]
    unsafe fn fill(&mut self, ring: Ring) -> (usize, bool) {
        // SAFETY: the caller's promise, and `Some` has the layout of the event's word.
        unsafe { ring.pop(std::ptr::from_mut(self).cast(), 1) }
    }
}

impl Queue {
    /// The usual dequeue, in few instructions; `None` if this is not the usual case.
    #[inline(always)]
    pub(crate) fn take_plainly(self, into: &mut (impl Outlet + ?Sized)) -> Option<usize> {
        let slot = self.slot();
        if !self.dequeues_plainly() || slot.timed.load(Ordering::Relaxed) {
            return None;
        }
        let head = slot.head.0.try_key(self.bits())?;
        // SAFETY: we are inside the head's gate, and a queue that is open to all has no consumer.
        Some(unsafe { into.fill(head.ring) }.0)
    }

    /// Takes stored events, whatever the queue's type.
    ///
    /// # Safety
    /// No [`Consumer`](super::Consumer) reads the ring without the gate.
    #[inline]
    pub(crate) unsafe fn take(self, into: &mut Batch<Event>) -> Result<usize, Reason> {
        if !self.kind().is_ring() {
            return self.take_elsewhere(into);
        }
        let head = self.head()?;
        // SAFETY: we are inside the head's gate.
        Ok(unsafe { pop(head.ring, into) }.0)
    }

    fn take_elsewhere(self, into: &mut Batch<Event>) -> Result<usize, Reason> {
        if self.kind() == Kind::LockFree {
            return self.slot().mooring.with(self, |store| store.pop(into));
        }
        let mut tail = self.tail()?;
        // SAFETY: the tail's gate covers both sides of an output queue's ring.
        let count = unsafe { pop(tail.ring, into) }.0;
        nic::flush(&mut tail);
        Ok(count)
    }

    /// Takes events from a plain queue that a port feeds.
    pub(crate) fn take_input(self, into: &mut Batch<Event>) -> Result<usize, Reason> {
        let head = self.head()?;
        // SAFETY: we are inside the head's gate.
        let mut count = unsafe { pop(head.ring, into) }.0;
        if count == 0 && into.room() != 0 {
            // SAFETY: as above.
            count = unsafe { refill(self, into) }.map_or(0, |(count, _)| count);
        }
        Ok(count)
    }

    /// Like `take`, with the part-filled vectors and what is in the event device.
    ///
    /// # Safety
    /// As for `take`.
    pub(crate) unsafe fn take_all(self, into: &mut Batch<Event>) -> Result<usize, Reason> {
        let mut tail = self.tail()?;
        tail.close_vectors(|_| true);
        tail.settle();
        drop(tail);
        // SAFETY: the caller's promise.
        unsafe { self.take(into) }
    }

    pub(crate) fn stored(self) -> Result<usize, Reason> {
        match (self.kind(), self.aggregator_index()) {
            (Kind::LockFree, _) => self.slot().mooring.with(self, |store| store.len()),
            (_, Some(index)) => {
                Ok(self.tail()?.survey().nth(index).map_or(0, |(_, events)| events))
            }
            (_, None) => Ok(self.tail()?.len()),
        }
    }
}

/// What a visit to a scheduled queue gave.
#[derive(Clone, Copy)]
pub struct Served {
    pub queue: Queue,
    pub count: usize,
    /// Whether more events wait in the ring.
    pub more: bool,
}

/// Takes events from the queue in slot `index`, if it is of `level` and free, and begins its
/// context. A thread that is inside the queue for a moment gets `tries` looks to leave.
///
/// # Safety
/// The calling thread owns `desk`, and holds no context. The burst has room.
#[inline(always)]
pub unsafe fn serve(
    index: usize,
    level: Level,
    tries: u32,
    desk: &Desk,
    into: &mut Batch<Event>,
) -> Option<Served> {
    let head = Slot::at(index).head.0.try_enter(tries).filter(|head| head.level == level)?;
    let queue = Queue::from_key(head.key());
    // SAFETY: the caller's promise.
    unsafe { take_turn(head, queue, desk, into, |into| refill(queue, into)) }
}

/// A queue that [`serve`] has given before. Knowing its key and slot spares three dependent loads.
#[derive(Clone, Copy)]
pub struct Known(pub Queue, &'static Slot);

impl Known {
    #[inline]
    pub fn new(queue: Queue) -> Self {
        Self(queue, queue.slot())
    }

    /// Like `serve`, but only for what is in the ring.
    ///
    /// # Safety
    /// As for `serve`.
    #[inline(always)]
    pub unsafe fn serve(self, desk: &Desk, into: &mut (impl Outlet + ?Sized)) -> Option<Served> {
        let head = self.1.head.0.try_key(self.0.bits())?;
        // SAFETY: the caller's promise.
        unsafe { take_turn(head, self.0, desk, into, |_| None) }
    }
}

/// # Safety
/// As for `serve`, and the head is this queue's.
#[inline(always)]
unsafe fn take_turn<O: Outlet + ?Sized>(
    head: Pass<'static, Head>,
    queue: Queue,
    desk: &Desk,
    into: &mut O,
    refill: impl FnOnce(&mut O) -> Option<(usize, bool)>,
) -> Option<Served> {
    // SAFETY: we are inside the head's gate, so the order and the ring are alive and ours to read.
    unsafe {
        if head.order.is_some_and(|order| !order.as_ref().window.has_room(head.next_ticket)) {
            return None;
        }
        let (mut count, mut more) = into.fill(head.ring);
        if count == 0 {
            (count, more) = refill(into)?;
        }
        desk.begin(head, queue);
        Some(Served { queue, count, more })
    }
}

/// Polls the port of a queue that seemed empty, or else takes the queue off the board.
///
/// # Safety
/// The caller is inside the queue's head gate.
#[inline(never)]
unsafe fn refill(queue: Queue, into: &mut Batch<Event>) -> Option<(usize, bool)> {
    let mut tail = queue.tail().ok()?;
    if !matches!(tail.port, Port::Input(_)) {
        tail.unlist();
    } else if tail.len() == 0
        && let count @ 1.. = tail.receive(into)
    {
        return Some((count, false));
    }
    // SAFETY: the caller's promise.
    Some(unsafe { pop(tail.ring, into) }).filter(|&(count, _)| count != 0)
}

/// Starts loading what a visit to slot `index` needs first.
#[inline]
pub fn prefetch(index: usize) {
    rte::prefetch(&raw const Slot::at(index).head);
}

/// Whether a thread is inside or holds the queue in slot `index`.
#[inline]
pub fn is_occupied(index: usize) -> bool {
    Slot::at(index).head.0.is_occupied()
}
