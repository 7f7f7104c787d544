//! Where a thread keeps what it enqueues before its context's turn.
//!
//! Each thread has a stock of pages in shared memory. It chains some into a parcel, which whichever
//! thread comes to hold the turn delivers and hands back. No other memory is shared between threads.

use std::cell::{Cell, UnsafeCell};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};

use odp_api::{Reason, Result};

use super::enqueue::Taken;
use super::{Queue, context};
use crate::rte::{Shared, Word};

const PAGES: usize = 1024;
const PAGE_EVENTS: usize = 32;
/// Stretches of events with one destination on a page.
const PAGE_RUNS: usize = 16;

/// A page's number in the whole instance, from 1; 0 is no page.
pub type PageId = u32;

pub struct Stock([Page; PAGES]);

#[repr(C, align(64))]
struct Page {
    /// From when its thread takes it until it has been delivered.
    in_use: AtomicBool,
    content: UnsafeCell<Content>,
}

// SAFETY: a page in use belongs to the holder of its parcel, and any other to its thread.
unsafe impl Sync for Page {}

#[repr(C)]
struct Content {
    next: PageId,
    runs: u8,
    len: u8,
    /// Where each run ends in `events`.
    ends: [u8; PAGE_RUNS],
    destinations: [Option<Queue>; PAGE_RUNS],
    events: [Option<Word>; PAGE_EVENTS],
}

impl Stock {
    pub fn new() -> Result<Shared<Self>> {
        // SAFETY: all zeros are free, empty pages.
        unsafe { Shared::zeroed("a thread's reorder stash") }
    }
}

fn page(id: PageId) -> &'static Page {
    let number = id as usize - 1;
    &context::seat(number / PAGES).stock().0[number % PAGES]
}

/// The parcel that a thread is packing.
pub struct Parcel {
    first: Cell<PageId>,
    /// The parcel's last page, or while it is empty the page that was used last.
    last: Cell<PageId>,
}

impl Parcel {
    pub const fn new() -> Self {
        Self { first: Cell::new(0), last: Cell::new(0) }
    }

    /// Takes the parcel away, for [`deliver`]; 0 if it is empty.
    #[inline]
    pub fn seal(&self) -> PageId {
        self.first.take()
    }

    /// A free page of the thread's: the last one again if it can be, since that is in the cache.
    fn free_page(&self, thread: usize) -> Option<PageId> {
        let start = (self.last.get() as usize).saturating_sub(1);
        let ids = (0..PAGES).map(|step| (thread * PAGES + (start + step) % PAGES + 1) as PageId);
        // Acquire pairs with the Release in `deliver`.
        ids.into_iter().find(|&id| !page(id).in_use.load(Ordering::Acquire))
    }

    /// Holds events back, with their places in `queue` reserved.
    ///
    /// # Safety
    /// The caller is thread `thread`, and gives up the events that are taken.
    pub unsafe fn add(&self, thread: usize, queue: Queue, events: &[Word]) -> Taken {
        let mut done = 0;
        while done < events.len() {
            // SAFETY: the open parcel's pages are ours.
            let open = (self.first.get() != 0)
                .then(|| unsafe { &mut *page(self.last.get()).content.get() });
            let room = open.as_ref().map_or(0, |content| content.room_for(queue));
            let Some(id) = (if room != 0 { Some(self.last.get()) } else { self.free_page(thread) })
            else {
                break;
            };
            let wanted = &events[done..]
                [..(events.len() - done).min(if room != 0 { room } else { PAGE_EVENTS })];
            // SAFETY: the caller's promise.
            let (count, reason) =
                unsafe { queue.reserve(wanted) }.unwrap_or_else(|reason| (0, reason));
            if count == 0 {
                return (done, reason);
            }
            if room == 0 {
                match open {
                    Some(previous) => previous.next = id,
                    None => self.first.set(id),
                }
                self.last.set(id);
                page(id).in_use.store(true, Ordering::Relaxed);
            }
            // SAFETY: the page is the open parcel's.
            let content = unsafe { &mut *page(id).content.get() };
            if room == 0 {
                (content.next, content.runs, content.len) = (0, 0, 0);
            }
            content.append(queue, &wanted[..count]);
            done += count;
        }
        (done, Reason::Full)
    }
}

impl Content {
    fn continues(&self, queue: Queue) -> bool {
        self.destinations[..self.runs.into()].last() == Some(&Some(queue))
    }

    fn room_for(&self, queue: Queue) -> usize {
        let has_run = self.continues(queue) || usize::from(self.runs) < PAGE_RUNS;
        if has_run { PAGE_EVENTS - usize::from(self.len) } else { 0 }
    }

    fn append(&mut self, queue: Queue, events: &[Word]) {
        self.runs += u8::from(!self.continues(queue));
        let run = usize::from(self.runs) - 1;
        self.events[self.len.into()..]
            .iter_mut()
            .zip(events)
            .for_each(|(place, &event)| *place = Some(event));
        self.len += events.len() as u8;
        (self.destinations[run], self.ends[run]) = (Some(queue), self.len);
    }
}

/// Enqueues a parcel's events, and gives its pages back.
///
/// # Safety
/// The parcel is sealed, and the caller's.
pub unsafe fn deliver(mut id: PageId) {
    while id != 0 {
        let page = page(id);
        // SAFETY: the caller's promise.
        let content = unsafe { &mut *page.content.get() };
        let mut start = 0;
        for (queue, &end) in
            content.destinations.iter().flatten().zip(&content.ends[..content.runs.into()])
        {
            let run = NonNull::from(&mut content.events[start..end.into()]);
            // SAFETY: a run's events are all `Some`, which has the layout of the word, and have places.
            unsafe { queue.put_reserved(&mut *(run.as_ptr() as *mut [Word])) };
            start = end.into();
        }
        id = content.next;
        // Release pairs with the Acquire in `free_page`.
        page.in_use.store(false, Ordering::Release);
    }
}
