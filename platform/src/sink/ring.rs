//! A ring of events as two owned ends. Owning an end is what makes a thread the ring's only producer
//! or consumer, and the memory lives until both ends have gone.

use std::mem::ManuallyDrop;

use odp_api::{Batch, Burst, Result};

use super::offer::Offer;
use crate::Event;
use crate::rte::{Ring, RingMemory, Word};

/// Keeps a ring alive, and reads how full it is.
#[derive(Clone)]
pub struct Gauge(RingMemory);

/// The only producer of a ring.
pub struct Writer {
    gauge: Gauge,
    /// For [`push_all`](Self::push_all). It is at most the capacity.
    limit: u32,
}

/// The only consumer of a ring. Events that it leaves in the ring are leaked.
pub struct Reader(Gauge);

/// A ring with at least `places` places.
pub fn new(places: usize, node: Option<usize>, what: &str) -> Result<(Writer, Reader)> {
    let gauge = Gauge(RingMemory::new(places, node, what)?);
    Ok((Writer { gauge: gauge.clone(), limit: 0 }, Reader(gauge)))
}

impl Gauge {
    #[inline(always)]
    fn ring(&self) -> Ring {
        self.0.ring()
    }

    #[inline]
    pub fn len(&self) -> usize {
        // SAFETY: we keep the ring alive.
        unsafe { self.ring().len() }
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.ring().capacity()
    }
}

impl Writer {
    #[inline]
    pub fn gauge(&self) -> &Gauge {
        &self.gauge
    }

    /// Takes events until the ring holds `limit`, or is full.
    #[inline]
    pub fn push(&mut self, offer: &mut Offer<'_>, limit: usize) {
        let room = limit.min(self.gauge.capacity()).saturating_sub(self.gauge.len());
        // SAFETY: the ring is alive and has the room, and we are its only producer.
        unsafe { self.gauge.ring().push(offer.take(room)) }
    }

    #[inline]
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit.min(self.gauge.capacity()) as u32;
    }

    /// Takes all the events if the ring then holds at most the limit that was set, and else none.
    #[inline(always)]
    pub fn push_all(&mut self, offer: &mut Offer<'_>) -> bool {
        // SAFETY: the ring is alive and has that many places, we are its only producer, and what it
        // copies is then taken.
        let fits = unsafe { self.gauge.ring().try_push(offer.words(), self.limit) };
        if fits {
            offer.take(usize::MAX);
        }
        fits
    }
}

/// What a read gave.
#[derive(Clone, Copy)]
pub struct Taken {
    pub count: usize,
    /// Whether more events wait in the ring.
    pub more: bool,
}

impl Taken {
    pub const NOTHING: Self = Self { count: 0, more: false };
}

/// Where a reader puts events: a burst, or a place for one.
pub trait Target {
    fn fill(&mut self, reader: &mut Reader) -> Taken;

    /// Lets `take` fill it as a burst.
    fn fill_with(&mut self, take: impl FnOnce(&mut Batch<Event>) -> Taken) -> Taken;

    /// The sum of its last `count` events' [weights](Event::weight).
    fn weigh_last(&self, count: usize) -> usize;
}

impl Target for Batch<Event> {
    #[inline(always)]
    fn fill(&mut self, reader: &mut Reader) -> Taken {
        // SAFETY: the ring is alive, we are its only consumer, and the burst has the room and takes
        // the events over.
        unsafe {
            let (count, more) = reader.0.ring().pop(self.spare().cast(), self.room());
            self.adopt(count);
            Taken { count, more }
        }
    }

    #[inline(always)]
    fn fill_with(&mut self, take: impl FnOnce(&mut Batch<Event>) -> Taken) -> Taken {
        take(self)
    }

    #[inline(never)]
    fn weigh_last(&self, count: usize) -> usize {
        self.iter().rev().take(count).map(Event::weight).sum()
    }
}

/// A place for one event. Unlike a burst of one, it can stay in a register. An event that is not
/// taken out is leaked.
#[derive(Default)]
pub struct Single(ManuallyDrop<Option<Event>>);

impl Single {
    #[inline(always)]
    pub fn take(self) -> Option<Event> {
        ManuallyDrop::into_inner(self.0)
    }
}

impl Target for Single {
    #[inline(always)]
    fn fill(&mut self, reader: &mut Reader) -> Taken {
        // SAFETY: the ring is alive, we are its only consumer, and `Some` has the layout of the word.
        let (count, more) = unsafe { reader.0.ring().pop((&raw mut *self.0).cast(), 1) };
        Taken { count, more }
    }

    #[inline(always)]
    fn fill_with(&mut self, take: impl FnOnce(&mut Batch<Event>) -> Taken) -> Taken {
        let mut one = ManuallyDrop::new(Burst::<Event, 1>::new());
        let taken = take(&mut one);
        self.0 = ManuallyDrop::new(one.pop());
        taken
    }

    #[inline(always)]
    fn weigh_last(&self, _: usize) -> usize {
        self.0.as_ref().map_or(0, Event::weight)
    }
}

impl Reader {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Lets `take` have any of the events, which lie in two stretches.
    ///
    /// # Safety
    /// `take` returns how many it has taken, and leaves the others behind that many places.
    #[inline(always)]
    pub unsafe fn take_any(&mut self, take: impl FnOnce([&mut [Word]; 2]) -> usize) -> Taken {
        // SAFETY: the ring is alive, and we are its only consumer.
        let stretches = unsafe { self.0.ring().contents() };
        let len = stretches[0].len() + stretches[1].len();
        let count = take(stretches);
        if count != 0 {
            // SAFETY: as above, and the caller's promise.
            unsafe { self.0.ring().skip(count) };
        }
        Taken { count, more: count < len }
    }

    /// Offers the first events, as far as they lie in one stretch. Returns whether all were taken.
    pub fn offer_front(&mut self, work: impl FnOnce(&mut Offer<'_>)) -> bool {
        // SAFETY: the ring is alive, we are its only consumer, and it forgets what is taken.
        unsafe {
            let mut offer = Offer::new(self.0.ring().front());
            let count = offer.len();
            work(&mut offer);
            self.0.ring().skip(count - offer.len());
            offer.is_empty()
        }
    }
}
