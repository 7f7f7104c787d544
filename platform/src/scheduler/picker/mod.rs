//! Picks a worker's next queue: it goes round the ready ones, highest priority first. On its own this
//! is the software back end; with a [`Feed`], an event device decides what is ready for whom.
//! No event is ever taken ahead of a call, so a worker that stops holds nothing back.

mod crew;

use std::sync::atomic::Ordering::Relaxed;

use odp_api::Batch;

use self::crew::{CREW, Crew, NOBODY, Patrol};
pub use self::crew::{prepare, retire};
use super::eventdev::Feed;
use crate::Event;
use crate::queue::board::{BOARD, Board, GROUPS, LEVELS, Level, PRIORITIES};
use crate::queue::context::Desk;
use crate::queue::take::{self, Known, Outlet, Served};
use crate::queue::{MAX_QUEUES, Queue};

/// Events that a worker takes from one queue before it moves on to the next.
const QUANTUM: u64 = 32;
/// Looks at a busy gate before a worker with nothing else to do gives up on it.
const TRIES: u32 = 64;

pub struct Picker {
    board: &'static Board,
    crew: &'static Crew,
    /// This thread as an owner.
    me: u8,
    /// The queue that was served last, and the thread's count of events at which its turn ends.
    last: Option<Known>,
    level: Level,
    turn_ends: u64,
    /// The level's group, and the priorities above it, as bits.
    group: u64,
    above: u32,
    /// Where each level's round goes on, and each priority's round of groups.
    cursors: Box<[u16; LEVELS]>,
    group_cursors: [u8; PRIORITIES],
    patrol: Patrol,
    feed: Option<Feed>,
    passed: Passed,
}

/// Where a search looks for events of one priority, in this order.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Own,
    /// The worker's port of the event device.
    Fetch,
    /// Its own queues again, once a visitor has left. Or else each of two workers would keep finding
    /// its queue taken, and take the other's.
    Retry,
    Foreign,
    /// The event device's other ports.
    Steal,
}

/// What a search has passed by.
#[derive(Default)]
struct Passed {
    foreign: bool,
    /// One of its own, with another thread in it.
    occupied: Option<usize>,
}

fn await_vacancy(index: usize) {
    (0..TRIES).take_while(|_| take::is_occupied(index)).for_each(|_| std::hint::spin_loop());
}

/// The ready queues of a level, once round from `start`.
#[inline]
fn round(board: &Board, level: Level, start: usize) -> Round<'_> {
    Round { board, level, start, from: start, wrapped: false }
}

struct Round<'a> {
    board: &'a Board,
    level: Level,
    start: usize,
    from: usize,
    wrapped: bool,
}

impl Iterator for Round<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let mut found = self.board.next(self.level, self.from);
        if found.is_none() && !self.wrapped {
            (found, self.wrapped) = (self.board.next(self.level, 0), true);
        }
        found
            .filter(|&index| !self.wrapped || index < self.start)
            .inspect(|index| self.from = index + 1)
    }
}

impl Picker {
    pub fn new(thread: usize, feed: Option<Feed>) -> Self {
        Self {
            board: &BOARD,
            crew: &CREW,
            me: thread as u8 + 1,
            last: None,
            level: Level::default(),
            turn_ends: 0,

            group: 0,
            above: 0,
            cursors: Box::new([0; LEVELS]),
            group_cursors: [0; PRIORITIES],
            patrol: Patrol::default(),
            passed: Passed::default(),
            feed,
        }
    }

    /// Goes on with the queue that was served last, if that is still right and its ring has events.
    ///
    /// # Safety
    /// The calling thread owns `desk`, and holds no context.
    #[inline(always)]
    pub unsafe fn again(
        &mut self,
        desk: &Desk,
        into: &mut (impl Outlet + ?Sized),
    ) -> Option<Queue> {
        if !self.has_quota(desk) || !self.is_still_best(desk.seat.groups.load(Relaxed)) {
            return None;
        }
        // SAFETY: the caller's promise, and with no room it takes nothing and begins nothing.
        let served = unsafe { self.last?.serve(desk, into)? };
        Some(self.charge(desk, served))
    }

    /// Fills the burst from one queue, and begins that queue's context.
    ///
    /// # Safety
    /// As for `again`, and the burst has room.
    #[inline(always)]
    pub unsafe fn poll(&mut self, desk: &Desk, into: &mut Batch<Event>) -> Option<Queue> {
        let groups = desk.seat.groups.load(Relaxed);
        // SAFETY: the caller's promise.
        unsafe {
            let near = self.again(desk, into);

            let near = if near.is_some() { near } else { self.step(groups, desk, into) };
            if near.is_some() { near } else { self.search(groups, desk, into) }
        }
    }

    /// The usual outcome of a search, for less: the next of our ready queues on the same level has events.
    ///
    /// # Safety
    /// As for `poll`.
    #[inline(always)]
    unsafe fn step(&mut self, groups: u64, desk: &Desk, into: &mut Batch<Event>) -> Option<Queue> {
        let (board, level) = (self.board, self.level);
        if board.ready.groups(level.priority()) & groups != 1 << level.group()
            || !self.is_still_best(groups)
        {
            return None;
        }
        let mut rest = round(board, level, self.cursors[level.index()].into());
        let index = loop {
            let index = rest.next()?;
            match self.owner(index).load(Relaxed) {
                NOBODY => return None,
                owner if owner == self.me => break index,
                _ => {}
            }
        };
        self.count_beat(level);
        // SAFETY: the caller's promise.
        let served = unsafe { take::serve(index, level, 1, desk, into)? };
        self.settle_on(desk, served.queue, level);
        Some(self.charge(desk, served))
    }

    #[inline(always)]
    fn settle_on(&mut self, desk: &Desk, queue: Queue, level: Level) {
        desk.seat.turns.add(1);
        (self.last, self.level, self.turn_ends) =
            (Some(Known::new(queue)), level, desk.seat.events.get() + QUANTUM);

        (self.group, self.above) = (1 << level.group(), !1 << level.priority());
        self.cursors[level.index()] = ((queue.index() + 1) % MAX_QUEUES) as u16;
    }

    #[inline]
    fn is_still_best(&self, groups: u64) -> bool {
        groups & self.group != 0
            && (self.board.priorities.load(Relaxed) & self.above == 0 || !self.is_overtaken(groups))
    }

    #[inline(never)]
    fn is_overtaken(&self, groups: u64) -> bool {
        let mut above = self.level.priority() + 1..PRIORITIES;
        above.any(|priority| {
            self.board.ready.groups(priority) & groups != 0
                || self.feed.as_ref().is_some_and(|feed| feed.has(priority))
        })
    }

    #[inline(always)]
    fn has_quota(&self, desk: &Desk) -> bool {
        desk.seat.events.get() < self.turn_ends
    }

    #[inline(always)]
    fn charge(&mut self, desk: &Desk, served: Served) -> Queue {
        desk.seat.events.add(served.count);
        if !served.more {
            self.turn_ends = 0;
        }
        served.queue
    }

    /// # Safety
    /// As for `poll`.
    #[inline(never)]
    unsafe fn search(
        &mut self,
        groups: u64,
        desk: &Desk,
        into: &mut Batch<Event>,
    ) -> Option<Queue> {
        self.turn_ends = 0;
        let mut priorities = self.board.priorities.load(Relaxed);
        while priorities != 0 {
            let priority = priorities.ilog2() as usize % PRIORITIES;
            priorities ^= 1 << priority;
            self.passed = Passed::default();
            for stage in [Stage::Own, Stage::Fetch, Stage::Retry, Stage::Foreign, Stage::Steal] {
                let worthwhile = match stage {
                    Stage::Own => true,
                    Stage::Fetch | Stage::Steal => self.fetch(priority, stage == Stage::Steal),
                    Stage::Retry => self.passed.occupied.map(await_vacancy).is_some(),
                    Stage::Foreign => self.passed.foreign,
                };
                if !worthwhile {
                    continue;
                }
                // SAFETY: the caller's promise.
                let served =
                    unsafe { self.sweep(priority, groups, stage == Stage::Foreign, desk, into) };
                if let Some(served) = served {
                    return Some(self.charge(desk, served));
                }
            }
        }
        None
    }

    /// Fetches from the event device, if there is one, and takes over the queues that get events.
    #[inline]
    fn fetch(&mut self, priority: usize, foreign: bool) -> bool {
        let (owners, me) = (&self.crew.owners, self.me);
        let claim = |index: usize| {
            if owners[index].load(Relaxed) != me {
                owners[index].store(me, Relaxed);
            }
        };
        self.feed
            .as_mut()
            .is_some_and(|feed| feed.has(priority) && feed.fetch(priority, foreign, claim))
    }

    /// Visits a priority's levels, the groups in turn, until one gives events.
    ///
    /// # Safety
    /// As for `poll`.
    #[inline(always)]
    unsafe fn sweep(
        &mut self,
        priority: usize,
        groups: u64,
        foreign: bool,
        desk: &Desk,
        into: &mut Batch<Event>,
    ) -> Option<Served> {
        let first = u32::from(self.group_cursors[priority]);
        let mut left = (self.board.ready.groups(priority) & groups).rotate_right(first);
        while left != 0 {
            let group = (first + left.trailing_zeros()) as usize % GROUPS;
            let level = Level::new(priority, group);
            // SAFETY: the caller's promise.
            if let Some(served) = unsafe { self.visit(level, foreign, desk, into) } {
                self.group_cursors[priority] = ((group + 1) % GROUPS) as u8;
                return Some(served);
            }
            left &= left - 1;
        }
        None
    }

    /// Serves the next of a level's queues that gives events: of ours and nobody's, or of the others'.
    ///
    /// # Safety
    /// As for `poll`.
    #[inline(always)]
    unsafe fn visit(
        &mut self,
        level: Level,
        foreign: bool,
        desk: &Desk,
        into: &mut Batch<Event>,
    ) -> Option<Served> {
        self.count_beat(level);
        for index in round(self.board, level, self.cursors[level.index()].into()) {
            let owner = self.owner(index).load(Relaxed);
            if (owner != self.me && owner != NOBODY) != foreign {
                self.passed.foreign = true;
                continue;
            }
            let tries = if foreign { TRIES } else { 1 };
            // SAFETY: the caller's promise.
            let served = unsafe { take::serve(index, level, tries, desk, into) };
            let Some(served) = served else {
                if !foreign && take::is_occupied(index) {
                    self.passed.occupied = Some(index);
                }
                continue;
            };
            // An owner's only queue is shared and not taken, or it would change hands all the time.
            if owner == NOBODY {
                self.claim_block(index, level);
            } else if foreign && self.owned_by(owner, level, index).nth(1).is_some() {
                self.owner(index).store(self.me, Relaxed);
            }
            self.settle_on(desk, served.queue, level);
            return Some(served);
        }
        None
    }

    /// Forgets the queue that it was on.
    pub fn rest(&mut self) {
        self.turn_ends = 0;
        self.feed.iter_mut().for_each(Feed::rest);
    }

    /// Whether nothing is on its way that would come without waking a sleeper.
    pub fn may_sleep(&self) -> bool {
        self.feed.as_ref().is_none_or(Feed::is_empty)
    }

    #[inline]
    pub fn prefetch(&self, desk: &Desk) {
        let index = self.last.map_or(0, |last| last.0.index());
        let next = || self.board.next(self.level, index + 1);
        take::prefetch(if self.has_quota(desk) { index } else { next().unwrap_or(index) });
    }
}
