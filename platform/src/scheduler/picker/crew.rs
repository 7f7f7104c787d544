//! Which worker has which queue.
//!
//! Moving a queue's cache lines to another core costs more than scheduling it, so each queue has an
//! *owner*, and the others pass it by. That is only a preference. A worker with nothing of its own
//! at a priority serves anyone's, and a patrol takes over from owners that are stalled or overloaded.

use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use odp_api::{Result, ThreadMask, Time};

use super::{Feed, Picker, round};
use crate::memory::Table;
use crate::queue::MAX_QUEUES;
use crate::queue::board::{BOARD, GROUPS, LEVELS, Level, PRIORITIES};
use crate::queue::context::Desk;
use crate::rte::Shared;

const PATROL_PERIOD: Duration = Duration::from_micros(200);
/// Ready queues that a patrol looks at.
const PATROL_REACH: usize = 128;
/// Neighbouring queues that a worker claims together. Others then take them over in unbroken runs.
const BLOCK: usize = 128;
pub const NOBODY: u8 = 0;

pub static CREW: Table<Crew> = Table::new();

pub struct Crew {
    /// Each queue's owner: a thread's id plus one.
    pub owners: [AtomicU8; MAX_QUEUES],
    /// How often each thread has gone looking on each level.
    beats: [[AtomicU32; LEVELS]; ThreadMask::CAPACITY],
}

pub fn prepare() -> Result<()> {
    // SAFETY: it is all atomics, and zeros mean no owner.
    CREW.prepare(|| unsafe { Shared::zeroed("the scheduler's tables") })
}

/// Gives up a thread's queues.
pub fn retire(thread: usize) {
    let own = CREW.owners.iter().filter(|owner| owner.load(Relaxed) == thread as u8 + 1);
    own.for_each(|owner| owner.store(NOBODY, Relaxed));
    BOARD.wake();
}

#[derive(Default)]
pub struct Patrol {
    due: Time,
    level: Level,
    cursor: usize,
    /// An owner on a level, and its beat at the last patrol.
    watched: Option<(u8, Level, u32)>,
}

impl Picker {
    #[inline]
    pub(super) fn count_beat(&self, level: Level) {
        let beat = self.beat(self.me, level);
        beat.store(beat.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// Takes a queue that has no owner, with the ready ones beside it that have none either. A core's
    /// prefetcher reaches for the neighbours of what it reads, so these are best kept together.
    pub(super) fn claim_block(&self, index: usize, level: Level) {
        let block = index / BLOCK * BLOCK..index / BLOCK * BLOCK + BLOCK;
        let neighbours =
            round(self.board, level, block.start).take_while(|next| block.contains(next));
        for owner in neighbours.chain([index]).map(|index| self.owner(index)) {
            let _ = owner.compare_exchange(NOBODY, self.me, Relaxed, Relaxed);
        }
    }

    #[inline]
    pub(super) fn owner(&self, index: usize) -> &'static AtomicU8 {
        &self.crew.owners[index % MAX_QUEUES]
    }

    #[inline]
    fn beat(&self, owner: u8, level: Level) -> &'static AtomicU32 {
        &self.crew.beats[usize::from(owner - 1) % ThreadMask::CAPACITY][level.index()]
    }

    /// An owner's queues among the next ready ones of a level.
    pub(super) fn owned_by(
        &self,
        owner: u8,
        level: Level,
        start: usize,
    ) -> impl Iterator<Item = usize> {
        round(self.board, level, start)
            .take(PATROL_REACH)
            .filter(move |&index| self.owner(index).load(Relaxed) == owner)
    }

    /// Patrols, if it is time to: judges the owner that was watched, and picks the next.
    pub fn tend(&mut self, now: Time, desk: &Desk) {
        if now < self.patrol.due {
            return;
        }
        self.patrol.due = now + PATROL_PERIOD;
        self.feed.iter().for_each(Feed::patrol);
        if let Some((peer, level, beat)) = self.patrol.watched.take() {
            if self.beat(peer, level).load(Relaxed) == beat {
                let stranded = round(self.board, level, 0).map(|index| self.owner(index));
                stranded
                    .filter(|owner| owner.load(Relaxed) == peer)
                    .for_each(|owner| owner.store(NOBODY, Relaxed));
            } else {
                self.share_load(peer, level);
            }
        }
        // All levels in turn, since a queue may be stranded on one that never gets to be searched.
        let (groups, last) = (desk.seat.groups.load(Relaxed), self.patrol.level.index());
        let later = |priority: usize| {
            let ready = self.board.ready.groups(priority % PRIORITIES) & groups;
            let ready =
                if priority == last / GROUPS { ready & !1 << (last % GROUPS) } else { ready };
            (ready != 0).then(|| Level::new(priority % PRIORITIES, ready.trailing_zeros() as usize))
        };
        let Some(level) = (last / GROUPS..=last / GROUPS + PRIORITIES).find_map(later) else {
            return;
        };
        self.patrol.level = level;
        let mut owners = round(self.board, level, self.patrol.cursor)
            .map(|index| (index, self.owner(index).load(Relaxed)));
        if let Some((index, peer)) = owners
            .by_ref()
            .take(PATROL_REACH)
            .find(|&(_, owner)| owner != self.me && owner != NOBODY)
        {
            self.patrol.cursor = (index + 1) % MAX_QUEUES;
            self.patrol.watched = Some((peer, level, self.beat(peer, level).load(Relaxed)));
        } else if let Some((index, _)) = owners.next() {
            self.patrol.cursor = index;
        }
    }

    /// Takes over some of a peer's queues, if it has clearly more ready ones than we have.
    fn share_load(&self, peer: u8, level: Level) {
        let start = self.cursors[level.index()].into();
        let [ours, theirs] =
            [self.me, peer].map(|owner| self.owned_by(owner, level, start).count());
        if theirs > ours + ours / 4 + 1 {
            let surplus = self.owned_by(peer, level, start).take((theirs - ours).div_ceil(4));
            surplus.for_each(|index| self.owner(index).store(self.me, Relaxed));
        }
    }
}
