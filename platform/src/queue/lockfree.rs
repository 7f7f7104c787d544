//! The storage of a lock-free queue, and how threads reach it without a gate.

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, Ordering};

use odp_api::{Batch, Reason, Result, ThreadMask};

use super::Queue;
use crate::Event;
use crate::parts::{Backoff, LockFree, LockFreeCell};
use crate::rte::{Shared, Word};

#[derive(Clone, Copy)]
struct Item(Word);

// SAFETY: it stands for an event, which is `Send`.
unsafe impl Send for Item {}

pub struct Store {
    items: LockFree<Shared<[LockFreeCell<Item>]>>,
    size: usize,
    /// As the tail of a ring has it.
    reserved: AtomicUsize,
}

impl Store {
    pub fn new(size: usize, what: &str) -> Result<Shared<Self>> {
        // The reserved half, and a cell for each thread that may stop with one in hand.
        let count = (2 * size + ThreadMask::CAPACITY).next_power_of_two();
        let items =
            LockFree::new(Shared::from_fn(count, what, |number| LockFreeCell::new(number, count))?);
        Shared::new(Self { items, size, reserved: AtomicUsize::new(0) }, what)
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Returns how many of the events it took.
    pub fn push(&self, events: &[Word]) -> usize {
        events.iter().take_while(|&&event| self.items.push(Item(event), self.size)).count()
    }

    pub fn reserve(&self, wanted: usize) -> usize {
        let grant = |reserved: usize| wanted.min(self.size.saturating_sub(self.len() + reserved));
        let mut granted = 0;
        // Acquire pairs with the Release in `push_reserved`, or its events could count nowhere.
        let _ = self.reserved.fetch_update(Ordering::Acquire, Ordering::Acquire, |reserved| {
            granted = grant(reserved);
            Some(reserved + granted)
        });
        granted
    }

    pub fn push_reserved(&self, events: &[Word]) {
        for &event in events {
            // It fails only while more threads than there are spare cells are in mid-call.
            let mut backoff = Backoff::default();
            while !self.items.push(Item(event), usize::MAX) {
                backoff.snooze();
            }
        }
        // Release makes the events count in `len` before they stop counting here.
        self.reserved.fetch_sub(events.len(), Ordering::Release);
    }

    pub fn pop(&self, into: &mut Batch<Event>) -> usize {
        let before = into.len();
        // SAFETY: the queue owned the event, and has given it up.
        into.fill_from(
            std::iter::from_fn(|| self.items.pop()).map(|item| unsafe { Event::from_word(item.0) }),
        );
        into.len() - before
    }
}

/// Keeps a store alive under the threads that are using it. All zeros is a closed mooring.
pub struct Mooring {
    key: AtomicU64,
    store: AtomicPtr<Store>,
    users: AtomicUsize,
}

/// Set in the key while a destroy makes sure that the queue is empty.
const CLOSING: u64 = 1;

impl Mooring {
    /// # Safety
    /// It is closed, and the store lives until it is closed again.
    pub unsafe fn open(&self, queue: Queue, store: &Store) {
        self.store.store(ptr::from_ref(store).cast_mut(), Ordering::Relaxed);
        self.key.store(queue.key(), Ordering::SeqCst);
    }

    /// Runs `work`, which must not panic, on the queue's store. Only a destroy that is about to
    /// succeed or fail can make this wait.
    pub fn with<R>(&self, queue: Queue, work: impl FnOnce(&Store) -> R) -> Result<R, Reason> {
        let mut backoff = Backoff::default();
        loop {
            // SeqCst here and in `close_if_empty`: either we see its flag, or it sees our count.
            self.users.fetch_add(1, Ordering::SeqCst);
            if self.key.load(Ordering::SeqCst) == queue.key() {
                // SAFETY: the mooring is open, and cannot close while we are counted.
                let result = work(unsafe { &*self.store.load(Ordering::Relaxed) });
                self.users.fetch_sub(1, Ordering::Release);
                return Ok(result);
            }
            self.users.fetch_sub(1, Ordering::Release);
            while self.key.load(Ordering::Relaxed) == queue.key() | CLOSING {
                backoff.snooze();
            }
            if self.key.load(Ordering::Relaxed) & !CLOSING != queue.key() {
                return Err(Reason::Destroyed);
            }
        }
    }

    /// Returns how many events keep it open. The caller has the directory's lock.
    pub fn close_if_empty(&self) -> usize {
        let Some(store) = NonNull::new(self.store.load(Ordering::Relaxed)) else { return 0 };
        // SAFETY: the store lives until this call succeeds.
        let store = unsafe { store.as_ref() };
        let events = || store.reserved.load(Ordering::Acquire) + store.len();
        // A queue that is plainly in use is not disturbed.
        if let busy @ 1.. = events() {
            return busy;
        }
        let key = self.key.fetch_or(CLOSING, Ordering::SeqCst);
        let mut backoff = Backoff::default();
        while self.users.load(Ordering::SeqCst) != 0 {
            backoff.snooze();
        }
        let events = events();
        self.key.store(if events == 0 { 0 } else { key }, Ordering::SeqCst);
        events
    }
}
