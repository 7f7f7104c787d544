//! The set of queues that may have events, by priority and group.
//!
//! It is a tree of bitmaps: a word of groups for each priority, a summary word for each *level* (a
//! priority in one group), and a bit for each queue. So finding work costs the same however many
//! queues are idle. Only whoever fills an empty word, or empties one, touches the word above.

use super::sync::{AtomicU64, Ordering};

/// The leaf words under one bit of a summary.
const SPAN: usize = 4;

/// `WORDS` is a 64th of the number of queues: a multiple of 4, up to 256. `GROUPS` is at most 64.
/// The caller keeps calls for the same queue from overlapping.
#[repr(C, align(128))]
pub struct ReadySet<const PRIORITIES: usize, const GROUPS: usize, const WORDS: usize> {
    groups: [AtomicU64; PRIORITIES],
    summaries: [[AtomicU64; GROUPS]; PRIORITIES],
    leaves: [[[AtomicU64; WORDS]; GROUPS]; PRIORITIES],
}

impl<const PRIORITIES: usize, const GROUPS: usize, const WORDS: usize>
    ReadySet<PRIORITIES, GROUPS, WORDS>
{
    /// An empty set. Its bytes are all zero, which is how the platform makes its large one.
    #[allow(dead_code, reason = "for the models")]
    pub fn new() -> Self {
        use std::array::from_fn;
        let empty = |_| AtomicU64::new(0);
        let leaves = from_fn(|_| from_fn(|_| from_fn(empty)));
        Self { groups: from_fn(empty), summaries: from_fn(|_| from_fn(empty)), leaves }
    }

    /// The groups that have a ready queue of this priority, one bit each.
    #[inline]
    pub fn groups(&self, priority: usize) -> u64 {
        self.groups[priority].load(Ordering::Relaxed)
    }

    pub fn insert(&self, priority: usize, group: usize, queue: usize) {
        let leaf = &self.leaves[priority][group][queue / 64];
        if leaf.fetch_or(1 << (queue % 64), Ordering::Relaxed) == 0 {
            self.mark_span(priority, group, queue / 64 / SPAN);
        }
    }

    fn mark_span(&self, priority: usize, group: usize, span: usize) {
        // Release pairs with the Acquire in `remove`: whoever clears the bit after us sees the leaf.
        if self.summaries[priority][group].fetch_or(1 << span, Ordering::Release) == 0 {
            // And likewise, the summary.
            self.groups[priority].fetch_or(1 << group, Ordering::Release);
        }
    }

    /// Each bit above is cleared first and checked afterwards, so that a racing insert either is
    /// seen by the check or sets the bit again itself.
    pub fn remove(&self, priority: usize, group: usize, queue: usize) {
        let (leaves, summary) = (&self.leaves[priority][group], &self.summaries[priority][group]);
        let span = queue / 64 / SPAN;
        let span_is_empty =
            || leaves[span * SPAN..][..SPAN].iter().all(|leaf| leaf.load(Ordering::Relaxed) == 0);
        let bit = 1 << (queue % 64);
        // Exactly one remove empties a word. Two that empty neighbours may each miss the other's
        // work, which only leaves a summary bit that `next` steps over.
        if leaves[queue / 64].fetch_and(!bit, Ordering::Relaxed) != bit || !span_is_empty() {
            return;
        }
        let others = summary.fetch_and(!(1 << span), Ordering::Acquire) & !(1 << span);
        if !span_is_empty() {
            self.mark_span(priority, group, span);
        } else if others == 0 {
            self.groups[priority].fetch_and(!(1 << group), Ordering::Acquire);
            if summary.load(Ordering::Relaxed) != 0 {
                // A later clear still pairs with the insert's Release, through this change.
                self.groups[priority].fetch_or(1 << group, Ordering::Relaxed);
            }
        }
    }

    /// The first ready queue of a level from `from` on.
    #[inline(always)]
    pub fn next(&self, priority: usize, group: usize, from: usize) -> Option<usize> {
        let leaves = &self.leaves[priority][group];
        let mut word = from / 64;
        let mut bits = leaves.get(word)?.load(Ordering::Relaxed) & u64::MAX << (from % 64);
        while bits == 0 {
            word += 1;
            if word.is_multiple_of(SPAN) {
                let summary = self.summaries[priority][group].load(Ordering::Relaxed);
                let later =
                    summary.checked_shr((word / SPAN) as u32).filter(|&later| later != 0)?;
                word += later.trailing_zeros() as usize * SPAN;
            }
            bits = leaves.get(word)?.load(Ordering::Relaxed);
        }
        Some(word * 64 + bits.trailing_zeros() as usize)
    }
}
