//! The scheduling context that the calling thread holds, which every enqueue must respect.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};

use odp_api::{Reason, Result, ThreadMask};

use super::board::{BOARD, Board};
use super::enqueue::Taken;
use super::slot::{Head, Order};
use super::stash::{self, Parcel, Stock};
use super::value::Value;
use super::{Kind, Queue};
use crate::memory::Table;
use crate::parts::{Backoff, Gate, Pass};
use crate::rte::{Shared, Word};

static SEATS: Table<[Seat; ThreadMask::CAPACITY]> = Table::new();

/// What other threads need to know of the thread with one id.
#[repr(C, align(128))]
pub struct Seat {
    /// The key of the parallel or ordered queue that it holds, which keeps that queue alive.
    holds: AtomicU64,
    /// The groups that it is in, one bit each.
    pub groups: AtomicU64,
    /// See [`odp_api::ThreadSnapshot`].
    pub events: Count,
    pub turns: Count,
    pub empty_calls: Count,
    /// On a line of its own, since whoever delivers the thread's parcels reads it.
    stock: super::slot::Line<AtomicPtr<Stock>>,
}

/// A number that only one thread writes, so that adding to it takes no lock.
pub struct Count(AtomicU64);

impl Count {
    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub fn add(&self, more: usize) {
        self.0.store(self.get() + more as u64, Ordering::Relaxed);
    }
}

/// The calling thread's context.
struct Held {
    /// Whether it is ordered, and not known to have its turn. The only field that most enqueues read.
    waiting: Cell<bool>,
    queue: Cell<Option<Queue>>,
    /// An atomic queue's head.
    gate: Cell<Option<&'static Gate<Head>>>,
    order: Cell<Option<NonNull<Order>>>,
    ticket: Cell<u32>,
    /// The ordered locks that it has entered, one bit each.
    locks: Cell<u8>,
    thread: Cell<usize>,
    /// The event device's port for its enqueues.
    device_port: Cell<u8>,
    parcel: Parcel,
}

thread_local! {
    static HELD: Held = const {
        Held {
            waiting: Cell::new(false),
            queue: Cell::new(None),
            gate: Cell::new(None),
            order: Cell::new(None),
            ticket: Cell::new(0),
            locks: Cell::new(0),
            thread: Cell::new(0),
            device_port: Cell::new(0),
            parcel: Parcel::new(),
        }
    };
}

/// `LocalKey::with` is not always inlined when its closure is large, so this gives it a trivial one.
#[inline(always)]
fn with_held<R>(work: impl FnOnce(&Held) -> R) -> R {
    // SAFETY: it has no destructor, so it lives as long as the thread.
    work(unsafe { &*HELD.with(ptr::from_ref) })
}

pub(super) fn prepare() -> Result<()> {
    // SAFETY: it is all atomics, and zeros mean nothing held.
    SEATS.prepare(|| unsafe { Shared::zeroed("the threads' seats") })
}

#[inline]
pub fn seat(thread: usize) -> &'static Seat {
    &SEATS[thread % ThreadMask::CAPACITY]
}

impl Seat {
    pub fn counts(&self) -> [&Count; 3] {
        [&self.events, &self.turns, &self.empty_calls]
    }

    pub(super) fn stock(&self) -> &'static Stock {
        // SAFETY: a stock is never freed.
        unsafe { self.stock.0.load(Ordering::Acquire).as_ref() }
            .expect("a thread that has entered has a stock")
    }
}

/// Seats the calling thread, which has just been given this id.
pub fn enter(thread: usize) -> Result<()> {
    let stock = &seat(thread).stock.0;
    // It stays with the id, since the thread's last parcels may outlive it.
    if stock.load(Ordering::Acquire).is_null() {
        stock.store(ptr::from_ref(Stock::new()?.leak()).cast_mut(), Ordering::Release);
    }
    seat(thread).counts().iter().for_each(|count| count.0.store(0, Ordering::Relaxed));
    with_held(|held| held.thread.set(thread));
    Ok(())
}

/// Makes the calling thread hold nothing, and releases nothing: after a fork, its context is its parent's.
pub fn disown() {
    with_held(|held| {
        held.waiting.set(false);
        held.queue.set(None);
        held.gate.set(None);
        held.order.set(None);
        held.parcel.seal();
    });
}

#[inline]
pub(super) fn device_port() -> u8 {
    with_held(|held| held.device_port.get())
}

pub(super) fn set_device_port(port: u8) {
    with_held(|held| held.device_port.set(port));
}

/// Whether a thread holds a context of this parallel or ordered queue. Inside the queue's head gate,
/// `false` stays true.
pub(super) fn is_held(queue: Queue) -> bool {
    // Acquire pairs with the Release in `release`.
    SEATS.iter().any(|seat| seat.holds.load(Ordering::Acquire) == queue.key())
}

/// A thread's way to all that it needs to begin and end contexts, with no look-up. It stays on that thread.
pub struct Desk {
    pub seat: &'static Seat,
    pub board: &'static Board,
    held: NonNull<Held>,
}

impl Desk {
    /// # Safety
    /// The calling thread has entered under this id, and keeps it while it uses the result.
    #[inline]
    pub unsafe fn new(thread: usize) -> Self {
        Self { seat: seat(thread), board: &BOARD, held: HELD.with(|held| held.into()) }
    }

    #[inline(always)]
    fn held(&self) -> &Held {
        // SAFETY: it has no destructor, so it lives as long as the thread, which a desk cannot leave.
        unsafe { self.held.as_ref() }
    }

    #[inline(always)]
    pub fn holds(&self) -> bool {
        self.held().queue.get().is_some()
    }

    /// Makes the thread hold the queue that it has just taken events from.
    ///
    /// # Safety
    /// It holds nothing. An ordered queue's window has room.
    #[inline(always)]
    pub(super) unsafe fn begin(&self, mut head: Pass<'static, Head>, queue: Queue) {
        let held = self.held();
        held.queue.set(Some(queue));
        if queue.kind() == Kind::Atomic {
            return held.gate.set(Some(head.hold()));
        }
        // Leaving the gate publishes it.
        self.seat.holds.store(queue.bits(), Ordering::Relaxed);
        if let Some(order) = head.order {
            let ticket = head.next_ticket;
            head.next_ticket = ticket.wrapping_add(1);
            held.order.set(Some(order));
            held.ticket.set(ticket);
            held.locks.set(0);
            // SAFETY: the order lives while the queue is held.
            held.waiting.set(!unsafe { order.as_ref() }.window.is_turn(ticket));
        }
    }

    /// Releases the thread's context, if it holds one.
    ///
    /// # Safety
    /// Nothing borrowed from the context is used again.
    #[inline(always)]
    pub unsafe fn release(&self) {
        let held = self.held();
        let Some(queue) = held.queue.take() else { return };
        if let Some(gate) = held.gate.take() {
            // SAFETY: `begin` held the gate.
            unsafe { gate.release(queue.bits()) };
            // A worker may have gone to sleep for want of this queue.
            return self.board.wake();
        }
        if held.order.get().is_some() {
            held.end_order();
        }
        // Release pairs with the Acquire in `is_held`.
        self.seat.holds.store(0, Ordering::Release);
    }
}

impl Held {
    fn order(&self) -> Result<&Order, Reason> {
        // SAFETY: the order lives while the queue is held.
        self.order.get().map(|order| unsafe { order.as_ref() }).ok_or(Reason::NotOrdered)
    }

    #[inline(never)]
    fn end_order(&self) {
        let Ok(Order { window, .. }) = self.order() else { return };
        // SAFETY: the window hands each sealed parcel to one thread.
        let deliver = |parcel| unsafe { stash::deliver(parcel) };
        match self.waiting.take() {
            true => window.end_early(self.ticket.get(), self.parcel.seal(), deliver),
            false => window.end(self.ticket.get(), deliver),
        }
        self.order.set(None);
    }

    /// Whether the thread may enqueue at once. If its turn has just come, what it held back goes first.
    fn catch_up(&self) -> bool {
        if self.waiting.get()
            && self.order().is_ok_and(|order| order.window.is_turn(self.ticket.get()))
        {
            self.waiting.set(false);
            // SAFETY: the parcel is ours.
            unsafe { stash::deliver(self.parcel.seal()) };
        }
        !self.waiting.get()
    }
}

#[inline]
pub(super) fn is_waiting() -> bool {
    with_held(|held| held.waiting.get())
}

/// Whether the thread holds no ordered context, or has its turn.
pub(super) fn has_turn() -> bool {
    with_held(Held::catch_up)
}

/// Holds events back for `queue`; `None` if the context's turn has come.
///
/// # Safety
/// The caller gives up the events that are taken.
#[inline(never)]
pub(super) unsafe fn defer(queue: Queue, events: &[Word]) -> Option<Taken> {
    with_held(|held| {
        // SAFETY: the caller's promise, and a thread that waits has entered under this id.
        (!held.catch_up()).then(|| unsafe { held.parcel.add(held.thread.get(), queue, events) })
    })
}

/// Waits until the thread holds no ordered context, or has its turn.
pub fn wait_for_turn() {
    let mut backoff = Backoff::default();
    while !has_turn() {
        backoff.snooze();
    }
}

/// Enters an ordered lock of the thread's context.
pub fn lock(lock: usize) -> Result<(), Reason> {
    with_held(|held| {
        let order = held.order()?;
        if lock >= order.locks || held.locks.get() & 1 << lock != 0 {
            return Err(Reason::BadLock);
        }
        held.locks.set(held.locks.get() | 1 << lock);
        order.window.lock(held.ticket.get(), lock);
        Ok(())
    })
}

/// Leaves an ordered lock.
///
/// # Safety
/// The thread is inside this lock, and nothing borrowed from it is used again.
pub unsafe fn unlock(lock: usize) {
    with_held(|held| held.order().map(|order| order.window.unlock(held.ticket.get(), lock))).ok();
}

/// The value of one of the context's ordered locks.
pub fn lock_value<T: 'static>(lock: usize) -> Option<NonNull<T>> {
    // SAFETY: nobody replaces a value while the queue is held.
    with_held(|held| unsafe { Value::find(held.order().ok()?.values.get(lock)?) })
}

/// The queue's value.
///
/// # Safety
/// The thread holds this queue's context.
#[inline]
pub unsafe fn value<T: 'static>(queue: Queue) -> Option<NonNull<T>> {
    // SAFETY: nobody replaces a value while the queue is held.
    unsafe { Value::find(&queue.slot().value.0) }
}
