//! The reorder buffer: where events wait that were enqueued before their context's turn.
//!
//! Each thread has pages in shared memory. It fills them with *runs*, each a stretch of events for
//! one destination. A run is an owned value that can go to any thread, in a list. A page is free again
//! once all its runs have been dropped.

use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr;

use odp_api::{Reason, Result, ThreadMask};

use super::handle::Queue;
use crate::memory::Table;
use crate::parts::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::parts::sync::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64};
use crate::rte::{Shared, Word};
use crate::sink::Offer;

const USUAL_PAGES: usize = 1024;
/// The rest is for a thread to finish its context with.
const PAGES: usize = USUAL_PAGES + 256;
pub const PAGE_EVENTS: usize = 32;
const PAGE_RUNS: usize = 12;

/// The pages that threads with no id share follow those of the ids.
const OUTSIDERS: usize = ThreadMask::CAPACITY;

/// Each thread id's pages. They stay with the id, since a thread's last runs may outlive it.
static BUFFERS: Table<[AtomicPtr<[Page; PAGES]>; OUTSIDERS + 1]> = Table::new();

#[repr(C, align(64))]
struct Page {
    runs: [RunState; PAGE_RUNS],
    events: UnsafeCell<[MaybeUninit<Word>; PAGE_EVENTS]>,
}

// SAFETY: the events of a run belong to its owner, and the other places to the page's thread.
unsafe impl Sync for Page {}

/// Only the run's owner writes it.
struct RunState {
    destination: AtomicU64,
    /// The number of the next run in its list, or 0.
    next: AtomicU32,
    start: AtomicU8,
    end: AtomicU8,
    is_live: AtomicBool,
    /// How many runs have been dropped here, wrapping around.
    generation: AtomicU8,
}

pub(super) fn prepare() -> Result<()> {
    const { assert!((OUTSIDERS + 1) * PAGES * PAGE_RUNS < 1 << 24) };
    // SAFETY: all zeros are null pointers.
    BUFFERS.prepare(|| unsafe { Shared::zeroed("the reorder buffers") })
}

/// Gives a thread id, or the outsiders, their pages if they have none.
fn make_pages(owner: usize) -> Result<()> {
    if BUFFERS[owner].load(Acquire).is_null() {
        // SAFETY: all zeros are free pages.
        let pages = unsafe { Shared::<[Page; PAGES]>::zeroed("a thread's reorder buffer") }?;
        let address = ptr::from_ref(&*pages).cast_mut();
        // Another outsider may have been first.
        if BUFFERS[owner].compare_exchange(ptr::null_mut(), address, AcqRel, Acquire).is_ok() {
            pages.leak();
        }
    }
    Ok(())
}

/// By its number in the whole instance.
fn page(number: usize) -> &'static Page {
    // SAFETY: a buffer is never freed.
    let pages = unsafe { BUFFERS[number / PAGES].load(Acquire).as_ref() };
    &pages.expect("a thread that has entered has pages")[number % PAGES]
}

/// The page and the state of the run with this number, which counts from 1.
fn locate(number: u32) -> (&'static Page, &'static RunState) {
    let page = page((number as usize - 1) / PAGE_RUNS);
    (page, &page.runs[(number as usize - 1) % PAGE_RUNS])
}

/// Events for one destination. Dropping it leaks those that it still has.
pub struct Run {
    number: u32,
    page: &'static Page,
    state: &'static RunState,
}

impl Run {
    /// Takes over the run that a list had.
    fn from_number(number: u32) -> Self {
        let (page, state) = locate(number);
        Self { number, page, state }
    }

    /// Gives the run to a list, in which `next` follows it.
    fn into_number(self, next: u32) -> u32 {
        self.state.next.store(next, Relaxed);
        ManuallyDrop::new(self).number
    }

    pub fn destination(&self) -> Queue {
        Queue::from_bits(self.state.destination.load(Relaxed)).expect("a run has a destination")
    }

    pub fn len(&self) -> usize {
        usize::from(self.state.end.load(Relaxed) - self.state.start.load(Relaxed))
    }

    /// Offers the events to `work`, and returns how many it took.
    pub fn offer(&mut self, work: impl FnOnce(&mut Offer<'_>)) -> usize {
        let (start, len) = (self.state.start.load(Relaxed), self.len());
        // SAFETY: these places hold the run's events, and it forgets those that are taken.
        let mut offer = unsafe {
            let first = self.page.events.get().cast::<Word>().add(start.into());
            Offer::new(std::slice::from_raw_parts_mut(first, len))
        };
        work(&mut offer);
        let taken = len - offer.len();
        self.state.start.store(start + taken as u8, Relaxed);
        taken
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        // Both pair with the Acquires in `Cursor::advance`, and the second in `Buffer::free_page` too.
        self.state.generation.store(self.state.generation.load(Relaxed).wrapping_add(1), Release);
        self.state.is_live.store(false, Release);
    }
}

/// The first run of a page that has no other, before it has events.
pub struct EmptyRun(Run);

impl EmptyRun {
    /// The page is free, or its first run has just been made live for this.
    fn new(page_number: usize) -> Self {
        let run = Run::from_number((page_number * PAGE_RUNS + 1) as u32);
        run.state.is_live.store(true, Relaxed);
        Self(run)
    }

    /// Takes up to a page of events.
    pub fn fill(self, destination: Queue, offer: &mut Offer<'_>) -> Run {
        let (Self(run), words) = (self, offer.take(PAGE_EVENTS));
        // SAFETY: the page has that many places, and no other run.
        unsafe {
            let first = run.page.events.get().cast::<Word>();
            first.copy_from_nonoverlapping(words.as_ptr(), words.len());
        }
        run.state.destination.store(destination.bits(), Relaxed);
        run.state.start.store(0, Relaxed);
        run.state.end.store(words.len() as u8, Relaxed);
        run
    }
}

/// Takes one of the pages that outsiders share. Those only ever have one run.
#[cold]
fn outsiders_run() -> Result<EmptyRun, Reason> {
    make_pages(OUTSIDERS).map_err(|_| Reason::Full)?;
    // Acquire pairs with the Release by which a run is dropped.
    let take = |&number: &usize| {
        page(number).runs[0].is_live.compare_exchange(false, true, Acquire, Relaxed).is_ok()
    };
    (OUTSIDERS * PAGES..).take(PAGES).find(take).map(EmptyRun::new).ok_or(Reason::Full)
}

/// A walk over every thread's runs.
#[derive(Default)]
pub struct Cursor {
    /// The number of the next run, less one.
    at: usize,
    /// That of the run which the walk is waiting for.
    generation: Option<u8>,
}

impl Cursor {
    /// Goes on as far as a run for `queue`, which it passes once that has been delivered. Returns whether
    /// it has reached the end. It looks at one thread's pages at most.
    pub fn advance(&mut self, queue: Queue) -> bool {
        const RUNS: usize = PAGES * PAGE_RUNS;
        let has_pages = |&owner: &usize| !BUFFERS[owner].load(Acquire).is_null();
        let Some(owner) = (self.at / RUNS..BUFFERS.len()).find(has_pages) else { return true };
        self.at = self.at.max(owner * RUNS);
        while self.at < (owner + 1) * RUNS {
            let (_, run) = locate(self.at as u32 + 1);
            let generation = run.generation.load(Acquire);
            let destination = || Queue::from_bits(run.destination.load(Relaxed)).map(Queue::base);
            if run.is_live.load(Acquire)
                && destination() == Some(queue)
                && *self.generation.get_or_insert(generation) == generation
            {
                return false;
            }
            (self.at, self.generation) = (self.at + 1, None);
        }
        !(owner + 1..BUFFERS.len()).any(|owner| has_pages(&owner))
    }
}

/// Runs in order. Dropping it leaks them.
#[derive(Default)]
pub struct RunList {
    first: u32,
    last: u32,
}

impl RunList {
    pub fn is_empty(&self) -> bool {
        self.first == 0
    }

    pub fn pop_front(&mut self) -> Option<Run> {
        let run = (self.first != 0).then(|| Run::from_number(self.first))?;
        self.first = run.state.next.load(Relaxed);
        Some(run)
    }

    pub fn push_front(&mut self, run: Run) {
        if self.is_empty() {
            self.last = run.number;
        }
        self.first = run.into_number(self.first);
    }

    pub fn push_back(&mut self, run: Run) {
        let number = run.into_number(0);
        match self.first {
            0 => self.first = number,
            _ => locate(self.last).1.next.store(number, Relaxed),
        }
        self.last = number;
    }
}

/// The runs that [`Buffer::seal`] gave this number for.
///
/// # Safety
/// Each number is used once, by a thread that its sealing happened before.
pub unsafe fn unseal(number: u32) -> impl Iterator<Item = Run> {
    let mut list = RunList { first: number, last: 0 };
    std::iter::from_fn(move || list.pop_front())
}

/// Runs that any thread may add to without waiting. All zeros is an empty one.
pub struct RunStack(AtomicU32);

impl RunStack {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        // Acquire pairs with the Release in `take_all`.
        self.0.load(Acquire) == 0
    }

    pub fn push(&self, run: Run) {
        let run = ManuallyDrop::new(run);
        // Release pairs with the Acquire in `take_all`.
        let _ = self.0.fetch_update(Release, Relaxed, |top| {
            run.state.next.store(top, Relaxed);
            Some(run.number)
        });
    }

    /// The runs, in the order in which they came.
    pub fn take_all(&self) -> RunList {
        let mut newest_first = RunList { first: self.0.swap(0, AcqRel), last: 0 };
        let mut oldest_first = RunList::default();
        while let Some(run) = newest_first.pop_front() {
            oldest_first.push_front(run);
        }
        oldest_first
    }
}

/// A thread's pages, and the output of its present context.
pub struct Buffer {
    /// The number of the thread's first page.
    base: usize,
    output: RunList,
    /// The page that was used last, and how much of it the output has.
    page: usize,
    runs: usize,
    events: usize,
}

impl Buffer {
    /// An outsider's, which holds nothing back.
    pub const NONE: Self = Self {
        base: OUTSIDERS * PAGES,
        output: RunList { first: 0, last: 0 },
        page: 0,
        runs: 0,
        events: 0,
    };

    /// # Safety
    /// No other `Buffer` of this thread id is in use while the result is.
    pub unsafe fn new(thread: usize) -> Result<Self> {
        make_pages(thread)?;
        Ok(Self { base: thread * PAGES, ..Self::NONE })
    }

    /// Whether the thread should take no more contexts that must wait.
    pub fn is_nearly_full(&self) -> bool {
        self.page >= USUAL_PAGES
    }

    /// Takes the output away, as a number below 2²⁴ for [`unseal`]; 0 if it is empty.
    #[inline]
    pub fn seal(&mut self) -> u32 {
        (self.runs, self.events) = (0, 0);
        std::mem::take(&mut self.output).first
    }

    /// Adds events for `destination` to the output. `reserve` gets the next ones that fit, and says
    /// how many of them to take. It ends when that is none, or no page is free.
    pub fn add(
        &mut self,
        destination: Queue,
        offer: &mut Offer<'_>,
        mut reserve: impl FnMut(&Offer<'_>) -> usize,
    ) {
        while !offer.is_empty() && self.make_room(destination) {
            let room = PAGE_EVENTS - self.events;
            let count = offer.front(room, |fitting| reserve(fitting)).min(room);
            if count == 0 {
                return;
            }
            self.append(destination, offer.take(count));
        }
    }

    /// Takes a free page, which is no part of the output.
    pub fn empty_run(&self) -> Result<EmptyRun, Reason> {
        if self.base == Self::NONE.base {
            return outsiders_run();
        }
        self.free_page().map(|free| EmptyRun::new(self.base + free)).ok_or(Reason::Full)
    }

    /// Adds a run to the output. Later events start a new one.
    pub fn add_run(&mut self, run: Run) {
        self.output.push_back(run);
        (self.runs, self.events) = (0, 0);
    }

    fn continues_run(&self, destination: Queue) -> bool {
        let runs = &page(self.base + self.page).runs[..self.runs];
        runs.last().is_some_and(|run| run.destination.load(Relaxed) == destination.bits())
    }

    /// Makes the present page one that can take an event for `destination`.
    fn make_room(&mut self, destination: Queue) -> bool {
        let has_run = self.runs < PAGE_RUNS || self.continues_run(destination);
        if self.runs != 0 && self.events < PAGE_EVENTS && has_run {
            return true;
        }
        let Some(free) = self.free_page() else { return false };
        (self.page, self.runs, self.events) = (free, 0, 0);
        true
    }

    /// The last one again if it can be, since that is in the cache.
    fn free_page(&self) -> Option<usize> {
        let start = self.page % USUAL_PAGES;
        let mut pages = (start..USUAL_PAGES).chain(0..start).chain(USUAL_PAGES..PAGES);
        pages.find(|&at| page(self.base + at).runs.iter().all(|run| !run.is_live.load(Acquire)))
    }

    fn append(&mut self, destination: Queue, words: &[Word]) {
        let (page_number, end) = (self.base + self.page, self.events + words.len());
        let page = page(page_number);
        assert!(end <= PAGE_EVENTS);
        if !self.continues_run(destination) {
            let state = &page.runs[self.runs];
            state.destination.store(destination.bits(), Relaxed);
            state.start.store(self.events as u8, Relaxed);
            state.is_live.store(true, Relaxed);
            self.runs += 1;
            let number = (page_number * PAGE_RUNS + self.runs) as u32;
            self.output.push_back(Run { number, page, state });
        }
        // SAFETY: the page has these places, and no run has them yet.
        unsafe {
            let first = page.events.get().cast::<Word>().add(self.events);
            first.copy_from_nonoverlapping(words.as_ptr(), words.len());
        }
        page.runs[self.runs - 1].end.store(end as u8, Relaxed);
        self.events = end;
    }
}
