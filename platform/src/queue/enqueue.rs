//! The way in: wait for the context's turn, then go to the ring, the lock-free store or the NIC.
//!
//! Events travel here as bare words. A call takes over some from the front and says how many; the
//! caller then forgets those.

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering;

use odp_api::{Batch, EventType, IntoEvent, Reason, Refused};

use super::slot::{Port, Tail};
use super::{Kind, Queue, context, nic};
use crate::parts::Pass;
use crate::rte::Word;
use crate::{Dpdk, Event};

/// How many events were taken, and why the next one, if there is one, was not.
pub type Taken = (usize, Reason);

/// Something that takes events.
///
/// # Safety
/// `accept` takes over just as many of the first events as it says, and leaves the rest events.
pub unsafe trait Sink: Sized {
    /// # Safety
    /// The words are events, of which the caller gives up as many as are taken.
    unsafe fn accept(self, events: &mut [Word]) -> Taken;

    #[inline(always)]
    fn offer<E: IntoEvent<Dpdk>>(self, event: E) -> Result<(), Refused<E>> {
        let mut event = ManuallyDrop::new(event);
        // SAFETY: the event is forgotten unless it is refused.
        match unsafe { self.accept(Event::words(std::slice::from_mut(&mut *event))) } {
            (0, reason) => Err(Refused { item: ManuallyDrop::into_inner(event), reason }),
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn offer_burst<E: IntoEvent<Dpdk>>(self, from: &mut Batch<E>) -> Result<(), Reason> {
        // SAFETY: the burst forgets the events that are taken.
        let reason = unsafe {
            let (taken, reason) = self.accept(Event::words(from));
            from.disown(taken);
            reason
        };
        if from.is_empty() { Ok(()) } else { Err(reason) }
    }
}

/// A queue as anyone with its handle sees it: in the thread's order, or with `false` at once.
pub struct Public<const IN_ORDER: bool>(pub Queue);

// SAFETY: it takes over what the ring takes, and `defer` and `put` keep the promise.
unsafe impl<const IN_ORDER: bool> Sink for Public<IN_ORDER> {
    #[inline(always)]
    unsafe fn accept(self, events: &mut [Word]) -> Taken {
        // SAFETY: the caller's promise.
        unsafe {
            if self.accept_plainly(events) {
                (events.len(), Reason::Full)
            } else {
                self.accept_any(events)
            }
        }
    }

    /// The usual way reads a copy of the word, which can then stay in a register.
    #[inline(always)]
    fn offer<E: IntoEvent<Dpdk>>(self, event: E) -> Result<(), Refused<E>> {
        let event = ManuallyDrop::new(event);
        let word = Event::of(&*event).word();
        // SAFETY: the event is forgotten unless it is refused.
        match unsafe {
            if self.accept_plainly(&[word]) {
                (1, Reason::Full)
            } else {
                self.accept_any(&mut [word])
            }
        } {
            (0, reason) => Err(Refused { item: ManuallyDrop::into_inner(event), reason }),
            _ => Ok(()),
        }
    }
}

impl<const IN_ORDER: bool> Public<IN_ORDER> {
    /// The usual case, in few instructions. It takes all the events or none.
    ///
    /// # Safety
    /// As for [`Sink::accept`].
    #[inline(always)]
    pub unsafe fn accept_plainly(&self, events: &[Word]) -> bool {
        let queue = self.0;
        if !queue.enqueues_plainly() || IN_ORDER && context::is_waiting() {
            return false;
        }
        let Some(tail) = queue.slot().tail.0.try_key(queue.bits()) else { return false };
        // SAFETY: we are inside the gate, and a queue that is open to all has no producer.
        let taken = unsafe { tail.ring.try_push(events, tail.size) };
        if tail.asleep {
            tail.list_and_leave();
        }
        taken
    }

    /// # Safety
    /// As for [`Sink::accept`].
    #[inline(never)]
    unsafe fn accept_any(self, events: &mut [Word]) -> Taken {
        let queue = self.0;
        if !queue.is_open_to_enqueue() {
            return queue.tally(events.len(), (0, Reason::WrongMode));
        }
        // SAFETY: the caller's promise.
        unsafe {
            if IN_ORDER
                && context::is_waiting()
                && queue.keeps_order()
                && let Some(taken) = context::defer(queue, events)
            {
                return queue.tally(events.len(), taken);
            }
            queue.tally(events.len(), queue.put(events))
        }
    }
}

impl Pass<'_, Tail> {
    #[cold]
    fn list_and_leave(mut self) {
        self.list();
    }

    /// # Safety
    /// The ring has room, and the caller gives the events up.
    #[inline]
    pub(super) unsafe fn push(&mut self, events: &[Word]) {
        if self.queue().is_on_device() {
            // SAFETY: the caller's promise.
            return unsafe { self.send(events) };
        }
        // SAFETY: the caller's promise, and we are inside the gate.
        unsafe { self.ring.push(events) };
        if self.asleep && !events.is_empty() {
            self.list();
        }
    }
}

impl Queue {
    /// Enqueues at once.
    ///
    /// # Safety
    /// As for [`Sink::accept`], and no [`Producer`](super::Producer) writes the ring without the gate.
    #[inline]
    pub(super) unsafe fn put(self, events: &mut [Word]) -> Taken {
        if !self.kind().is_ring() || self.aggregator_index().is_some() {
            // SAFETY: the caller's promise.
            return unsafe { self.put_elsewhere(events) }.unwrap_or_else(|reason| (0, reason));
        }
        match self.tail() {
            Ok(mut tail) => {
                let count = events.len().min(tail.room());
                // SAFETY: there is room, and the caller gives up what is taken.
                unsafe { tail.push(&events[..count]) };
                (count, Reason::Full)
            }
            Err(reason) => (0, reason),
        }
    }

    /// # Safety
    /// As for `put`.
    #[inline(always)]
    unsafe fn put_elsewhere(self, events: &mut [Word]) -> Result<Taken, Reason> {
        if self.kind() == Kind::LockFree {
            return self.slot().mooring.with(self, |store| (store.push(events), Reason::Full));
        }
        if self.aggregator_index().is_some() {
            // SAFETY: the caller's promise.
            return Ok(unsafe { self.tail()?.collect(self, events, false) });
        }
        // SAFETY: the caller's promise.
        let packets = Event::leading(unsafe { Event::view(events) }, Some(EventType::Packet));
        // SAFETY: these are packets, and the caller gives up what is taken.
        let sent = unsafe { nic::send(&mut self.tail()?, &mut events[..packets])? };
        Ok((sent, if sent == packets { Reason::WrongType } else { Reason::Full }))
    }

    /// Promises places to the first of the events, for [`put_reserved`](Self::put_reserved). The
    /// queue cannot be destroyed until they arrive.
    ///
    /// # Safety
    /// The words are events that the caller owns.
    pub(super) unsafe fn reserve(self, events: &[Word]) -> Result<Taken, Reason> {
        if self.kind() == Kind::LockFree {
            return self
                .slot()
                .mooring
                .with(self, |store| (store.reserve(events.len()), Reason::Full));
        }
        // SAFETY: the caller's promise.
        let events = unsafe { Event::view(events) };
        let mut tail = self.tail()?;
        let (suitable, reason) = match (self.kind(), tail.port) {
            (Kind::Output, Port::None) => return Err(Reason::Stopped),
            (Kind::Output, _) => {
                (Event::leading(events, Some(EventType::Packet)), Reason::WrongType)
            }
            _ if self.aggregator_index().is_some() => tail.admits(self, events),
            _ => (events.len(), Reason::Full),
        };
        // A place each, also through an aggregator: its pool may be empty by then.
        let count = suitable.min(tail.room().saturating_sub(tail.reserved as usize));
        tail.reserved += count as u32;
        Ok((count, if count == suitable { reason } else { Reason::Full }))
    }

    /// # Safety
    /// The caller gives up the events, for which it has reserved places.
    pub(super) unsafe fn put_reserved(self, events: &mut [Word]) {
        const EXISTS: &str = "a queue with a reservation exists";
        if self.kind() == Kind::LockFree {
            return self
                .slot()
                .mooring
                .with(self, |store| store.push_reserved(events))
                .expect(EXISTS);
        }
        let mut tail = self.tail().expect(EXISTS);
        tail.reserved -= events.len() as u32;
        // SAFETY: the reservation is room in the ring, and an output queue reserves only for packets.
        unsafe {
            if self.aggregator_index().is_some() {
                tail.collect(self, events, true);
                return;
            } else if self.kind() != Kind::Output {
                return tail.push(events);
            }
            let sent = nic::send(&mut tail, events).unwrap_or(0);
            tail.ring.push(&events[sent..]);
        }
        nic::flush(&mut tail);
    }
}

/// The way in for a timer, which may expire on any thread and in any context.
#[derive(Clone, Copy, Debug)]
pub struct Destination(Queue);

impl Destination {
    pub fn new(queue: Queue) -> Result<Self, Reason> {
        // Only a single producer writes the ring without the gate.
        if !queue.kind().is_ring() || queue.has_single_producer() {
            return Err(Reason::WrongMode);
        }
        let _alive = queue.tail()?;
        if !queue.is_timed() {
            queue.slot().timed.store(true, Ordering::Relaxed);
        }
        Ok(Self(queue))
    }

    /// Whether the queue will take an event like this one, once it has room.
    pub fn check(self, event: &Event) -> Result<(), Reason> {
        if self.0.aggregator_index().is_none() {
            return Ok(());
        }
        match self.0.tail()?.admits(self.0, std::slice::from_ref(event)) {
            (0, reason) => Err(reason),
            _ => Ok(()),
        }
    }
}

// SAFETY: `put` keeps the promise.
unsafe impl Sink for Destination {
    unsafe fn accept(self, events: &mut [Word]) -> Taken {
        // SAFETY: the caller's promise, and `new` has ruled out a producer.
        self.0.tally(events.len(), unsafe { self.0.put(events) })
    }
}
