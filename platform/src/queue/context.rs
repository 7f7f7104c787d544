//! The scheduling context that the calling thread holds, which every enqueue must respect.

use std::cell::{Cell, RefCell, RefMut};
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use odp_api::{Reason, Result};

use super::flows::Held;
use super::handle::{Kind, Queue};
use super::held_back::{self, Buffer, EmptyRun};
use super::slot::{COUNTED, Head, HeadLock, Order, OrderWindow, Slot};
use super::threads::Caller;
use super::{ready, reservation};
use crate::memory;
use crate::parts::Numbering;
use crate::parts::keyed_lock::{Exit, Keep};
use crate::parts::sync::{Backoff, Ordering};
use crate::sink::Offer;
use crate::sink::event_device::DEVICE;

/// The calling thread's context.
struct Local {
    /// Whether it is ordered, and not known to have its turn. The only field that most enqueues read.
    is_waiting: Cell<bool>,
    /// The queue, if its release has more to do than clear the thread's mark: it is ordered or
    /// flow-aware, has sleepers, is on the event device, or is held with no bias.
    elaborate: Cell<Option<Queue>>,
    /// What lets go of an atomic queue that is held with no bias.
    exit: Cell<Option<ManuallyDrop<Exit<'static>>>>,
    /// An ordered queue's, which lives while the queue is held.
    order: Cell<Option<NonNull<Order>>>,
    ticket: Cell<u32>,
    /// The ordered locks that it has entered, one bit each.
    locks: Cell<u8>,
    numbering: Cell<Numbering>,
    buffer: RefCell<Buffer>,
    flows: RefCell<Held>,
}

thread_local! {
    static LOCAL: Local = const {
        Local {
            is_waiting: Cell::new(false),
            exit: Cell::new(None),
            elaborate: Cell::new(None),
            order: Cell::new(None),
            ticket: Cell::new(0),
            locks: Cell::new(0),
            numbering: Cell::new(Numbering::UNCOUNTED),
            buffer: RefCell::new(Buffer::NONE),
            flows: RefCell::new(Held::NONE),
        }
    };
}

/// The result cannot leave the thread, since a `Local` is not `Sync`.
#[inline(always)]
fn local() -> &'static Local {
    // SAFETY: it has no destructor, so it lives as long as the thread.
    unsafe { &*LOCAL.with(ptr::from_ref) }
}

/// An ODP thread's sole right to begin and end its contexts. A context's guard borrows it, so what
/// was lent from a context has been given back by the time that it is used again.
pub struct Holder {
    caller: Caller,
    local: &'static Local,
    /// What a parallel context keeps of its queue.
    parallel: Keep,
}

impl Holder {
    /// # Safety
    /// The calling thread has just been given this id, and keeps it until it calls [`leave`].
    pub unsafe fn enter(thread: usize) -> Result<Self> {
        let has_processes = memory::process::shares();
        // SAFETY: the caller's promise.
        let (buffer, caller) =
            unsafe { (Buffer::new(thread)?, Caller::enter(thread, has_processes)) };
        local().buffer.replace(buffer);
        Ok(Self { caller, local: local(), parallel: Keep::Pinned })
    }

    #[inline(always)]
    pub fn caller(&self) -> Caller {
        self.caller
    }

    /// Whether an enqueue must ask about the context's turn.
    #[inline(always)]
    pub fn is_waiting(&self) -> bool {
        self.local.is_waiting.get()
    }

    #[inline(always)]
    pub fn holds(&self) -> bool {
        self.caller.state().marks.is_in_context()
    }

    /// Makes the thread hold the queue that it has just taken events from. `packets` counts those
    /// that they stand for.
    ///
    /// # Safety
    /// It holds nothing, the slot and the head are that queue's, and an ordered queue's window has room.
    #[inline(always)]
    pub(super) unsafe fn begin(
        &mut self,
        slot: &'static Slot,
        mut head: HeadLock,
        queue: Queue,
        packets: impl FnOnce() -> usize,
    ) {
        let (local, mut keep) = (self.local, self.keep_for(queue));
        if queue.is_ordered_or_flow_aware() {
            local.begin_order(&mut head, packets);
            keep = Keep::Pinned;
        }
        // SAFETY: the caller's promise, and an ODP thread has marks of its own.
        let exit = unsafe { slot.head.0.begin_context(head, &self.caller.state().marks, keep) };
        match exit {
            Some(exit) => self.keep_exit(exit, queue),
            None if queue.has_simple_context() => {}
            None => local.elaborate.set(Some(queue)),
        }
    }

    /// The flows of the context that is about to begin.
    #[inline(always)]
    pub(super) fn flows(&self) -> RefMut<'static, Held> {
        self.local.flows.borrow_mut()
    }

    /// For an atomic context that holds its queue with no bias.
    #[inline(always)]
    pub(super) fn keep_exit(&mut self, exit: Exit<'static>, queue: Queue) {
        self.local.exit.set(Some(ManuallyDrop::new(exit)));
        self.local.elaborate.set(Some(queue));
    }

    /// For a queue that is parallel or atomic.
    #[inline(always)]
    pub(super) fn keep_for(&self, queue: Queue) -> Keep {
        if queue.is(Kind::Atomic) { Keep::Held } else { self.parallel }
    }

    /// Lets a parallel queue be destroyed, or its value replaced, under this thread's contexts.
    ///
    /// # Safety
    /// From now on, nothing is borrowed from a parallel context.
    pub unsafe fn stop_holding_parallel_queues(&mut self) {
        self.parallel = Keep::Nothing;
    }

    /// Releases the thread's context, if it holds one.
    #[inline(always)]
    pub fn release(&mut self) {
        match self.local.elaborate.get() {
            None => self.clear_mark(),
            Some(queue) if queue.has_simple_context() => self.let_go(),
            Some(queue) => self.release_elaborately(queue),
        }
    }

    /// The same if that takes no call, and returns whether it did.
    #[inline(always)]
    pub fn release_if_biased(&mut self) -> bool {
        let is_biased = self.local.elaborate.get().is_none();
        if is_biased {
            self.clear_mark();
        }
        is_biased
    }

    #[inline(always)]
    fn clear_mark(&mut self) {
        // SAFETY: they are our own, and a guard that uses that mark borrows us.
        unsafe { self.caller.state().marks.end_context() }
    }

    #[inline(always)]
    fn let_go(&mut self) {
        self.local.elaborate.set(None);
        self.clear_mark();
        drop(self.local.exit.take().map(ManuallyDrop::into_inner));
    }

    #[inline(never)]
    fn release_elaborately(&mut self, queue: Queue) {
        // A sleeper may have found the queue or a flow held, or the window full.
        let has_opened = match queue.is(Kind::Atomic) {
            true if queue.is_flow_aware() => {
                // SAFETY: the context pins its queue until `let_go`.
                unsafe { self.flows().release() };
                true
            }
            true => true,
            false => self.local.end_order(),
        };
        self.let_go();
        if queue.has_device_or_sleepers() {
            announce_release(queue, has_opened);
        }
    }
}

/// It follows the release, or the next worker could find the queue still held.
#[inline(never)]
fn announce_release(queue: Queue, has_opened: bool) {
    if queue.is_on_device() {
        DEVICE.end_context();
    }
    if has_opened && queue.has_sleepers() {
        ready::notify_if_ready(queue.index());
    }
}

/// Takes the calling thread out, with whatever context it has forgotten.
///
/// # Safety
/// Neither its [`Holder`] nor its context is used again.
pub unsafe fn leave() {
    Holder { caller: Caller::current(), local: local(), parallel: Keep::Pinned }.release();
    disown();
}

/// Makes the calling thread an outsider that holds nothing, and releases nothing: after a fork, its
/// context is its parent's.
pub fn disown() {
    let local = local();
    local.is_waiting.set(false);
    local.exit.set(None);
    local.elaborate.set(None);
    local.order.set(None);
    local.buffer.replace(Buffer::NONE);
    local.flows.replace(Held::NONE);
    Caller::leave();
}

/// Enqueues a context's held-back output.
///
/// # Safety
/// As for [`held_back::unseal`].
#[inline(never)]
unsafe fn deliver(output: u32) {
    // SAFETY: the caller's promise.
    unsafe { held_back::unseal(output) }.for_each(reservation::deliver);
}

impl Local {
    #[inline(always)]
    fn begin_order(&self, head: &mut Head, packets: impl FnOnce() -> usize) {
        let Some(order) = head.order.as_deref() else { return };
        let ticket = head.next_ticket;
        self.order.set(Some(order.into()));
        self.ticket.set(ticket);
        self.locks.set(0);
        self.numbering.set(match order.numbering.load(Ordering::Relaxed) {
            COUNTED => Numbering::Before(packets() as u32),
            _ => Numbering::UNCOUNTED,
        });
        self.is_waiting.set(!order.window.is_turn(ticket));
        head.next_ticket = ticket.wrapping_add(1);
    }

    fn order(&self) -> Result<&Order, Reason> {
        // SAFETY: the order lives while the queue is held.
        self.order.get().map(|order| unsafe { order.as_ref() }).ok_or(Reason::NotOrdered)
    }

    /// Returns whether the turn has moved on.
    #[inline(always)]
    fn end_order(&self) -> bool {
        let Ok(Order { window, .. }) = self.order() else { return false };
        self.order.set(None);
        if self.is_waiting.get() {
            return self.end_order_early(window);
        }
        // SAFETY: the window hands each sealed output to one thread.
        window.end(self.ticket.get(), |output| unsafe { deliver(output) });
        true
    }

    #[inline(never)]
    fn end_order_early(&self, window: &OrderWindow) -> bool {
        self.is_waiting.set(false);
        let output = self.buffer.borrow_mut().seal();
        // SAFETY: the window hands each sealed output to one thread.
        window.end_early(self.ticket.get(), output, |output| unsafe { deliver(output) })
    }
}

#[inline(always)]
pub fn is_waiting() -> bool {
    local().is_waiting.get()
}

/// Whether the thread may enqueue at once. If its turn has just come, what it held back goes first.
pub fn has_turn() -> bool {
    let local = local();
    if is_waiting() && local.order().is_ok_and(|order| order.window.is_turn(local.ticket.get())) {
        local.is_waiting.set(false);
        let output = local.buffer.borrow_mut().seal();
        // SAFETY: we have just sealed it.
        unsafe { deliver(output) };
    }
    !is_waiting()
}

/// Keeps events for `queue` until the turn of the thread's context, which is waiting for it.
pub(super) fn hold_back(queue: Queue, offer: &mut Offer<'_>) -> Result<(), Reason> {
    let local = local();
    let (order, mut buffer) = (local.order()?, local.buffer.borrow_mut());
    let (mut reason, mut is_congested) = (Reason::Full, false);
    buffer.add(queue, offer, |fitting| {
        match reservation::reserve(queue, fitting.events(), false) {
            Ok(reserved) => {
                is_congested |= reserved.is_congested;
                reason = if reserved.count == 0 { reserved.reason } else { reason };
                reserved.count
            }
            Err(refusal) => {
                reason = refusal;
                0
            }
        }
    });
    if is_congested || buffer.is_nearly_full() {
        order.window.congest(local.ticket.get());
    }
    if offer.is_empty() { Ok(()) } else { Err(reason) }
}

/// Room for events that a queue is about to accept.
pub(super) fn empty_run() -> Result<EmptyRun, Reason> {
    local().buffer.borrow().empty_run()
}

/// The same as [`hold_back`] for events that their queue has accepted. `run` has room for them all.
pub(super) fn hold_back_accepted(queue: Queue, offer: &mut Offer<'_>, run: EmptyRun) {
    let mut buffer = local().buffer.borrow_mut();
    buffer.add(queue, offer, |fitting| fitting.len());
    if !offer.is_empty() {
        buffer.add_run(run.fill(queue, offer));
    }
    if buffer.is_nearly_full() {
        congest();
    }
}

/// If the thread's context waits for its turn, its queue deals no more contexts until then.
pub(super) fn congest() {
    let local = local();
    if let (true, Ok(order)) = (is_waiting(), local.order()) {
        order.window.congest(local.ticket.get());
    }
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
    let local = local();
    let order = local.order()?;
    if lock >= order.locks || local.locks.get() & 1 << lock != 0 {
        return Err(Reason::BadLock);
    }
    local.locks.set(local.locks.get() | 1 << lock);
    order.window.lock(local.ticket.get(), lock);
    Ok(())
}

/// Leaves an ordered lock.
///
/// # Safety
/// The thread is inside this lock, and nothing borrowed from it is used again.
pub unsafe fn unlock(lock: usize) {
    if let Ok(order) = local().order() {
        order.window.unlock(local().ticket.get(), lock);
    }
}

/// Lets `step` move the thread's ordered context on, if it has one, by its order and its ticket.
#[inline]
pub(super) fn with_numbering(step: impl FnOnce(&Order, u32, Numbering) -> Numbering) {
    let local = local();
    if let Ok(order) = local.order() {
        local.numbering.set(step(order, local.ticket.get(), local.numbering.get()));
    }
}

/// The value of one of the context's ordered locks.
pub fn lock_value<T: 'static>(lock: usize) -> Option<NonNull<T>> {
    // SAFETY: the thread holds the queue.
    unsafe { local().order().ok()?.values.get(lock)?.find() }
}

/// The queue's value.
///
/// # Safety
/// The thread holds this queue's context.
#[inline]
pub unsafe fn value<T: 'static>(queue: Queue) -> Option<NonNull<T>> {
    // SAFETY: the caller's promise.
    unsafe { Slot::of(queue).value.find() }
}
