//! The reorder window of an ordered queue.
//!
//! Contexts get consecutive tickets, and the turn passes from one to the next. A context that ends
//! before its turn leaves the number of its held-back output in its slot, and its thread
//! goes on. Ending and being handed the turn each add a flag to the slot, so whichever
//! comes second sees the other, delivers the output, and carries the turn on.

use super::sync::{AtomicU32, AtomicU64, Backoff, Ordering};

pub const MAX_LOCKS: usize = 4;
/// One more, which is the platform's own.
pub const HIDDEN_LOCK: usize = MAX_LOCKS;

// The low bits of a slot say which ordered locks its context has left.
const TURN: u32 = 2 << HIDDEN_LOCK;
const ENDED: u32 = TURN << 1;
const OUTPUT_SHIFT: u32 = 8;
const CONGESTED: u64 = 1 << 32;

/// At most `SLOTS`, a power of two, contexts lie between the one whose turn it is and the newest.
/// The caller deals the tickets, from 0 on, and ends each exactly once.
#[repr(C, align(64))]
pub struct Window<const SLOTS: usize> {
    slots: [AtomicU32; SLOTS],
    /// The ticket whose turn it is.
    head: AtomicU32,
    /// [`CONGESTED`] and a ticket: no more are dealt until that one has been passed.
    congestion: AtomicU64,
}

impl<const SLOTS: usize> Default for Window<SLOTS> {
    fn default() -> Self {
        let slots = std::array::from_fn(|slot| AtomicU32::new(if slot == 0 { TURN } else { 0 }));
        Self { slots, head: AtomicU32::new(0), congestion: AtomicU64::new(0) }
    }
}

impl<const SLOTS: usize> Window<SLOTS> {
    #[inline]
    fn slot(&self, ticket: u32) -> &AtomicU32 {
        &self.slots[ticket as usize % SLOTS]
    }

    /// How many contexts lie before `ticket`, which has not been passed.
    #[inline]
    fn ahead_of(&self, ticket: u32) -> u32 {
        // Acquire pairs with the Release in `end`: those passed have cleared their slots, and
        // everything that they did is visible.
        ticket.wrapping_sub(self.head.load(Ordering::Acquire))
    }

    /// Whether `ticket`, the next one, may be dealt.
    #[inline]
    pub fn has_room(&self, ticket: u32) -> bool {
        let (ahead, congestion) = (self.ahead_of(ticket), self.congestion.load(Ordering::Relaxed));
        if congestion != 0 {
            if ticket.wrapping_sub(congestion as u32) <= ahead {
                return false;
            }
            let relaxed = Ordering::Relaxed;
            let _ = self.congestion.compare_exchange(congestion, 0, relaxed, relaxed);
        }
        (ahead as usize) < SLOTS
    }

    /// Stops the dealing of tickets until the turn has passed `ticket`, which is waiting for it.
    pub fn congest(&self, ticket: u32) {
        self.congestion.store(CONGESTED | u64::from(ticket), Ordering::Relaxed);
    }

    /// Whether everything from earlier contexts has been delivered.
    #[inline]
    pub fn is_turn(&self, ticket: u32) -> bool {
        // Acquire pairs with the Release by which `end` hands the turn on.
        self.slot(ticket).load(Ordering::Acquire) & TURN != 0
    }

    /// Ends a context whose turn [`is_turn`](Self::is_turn) may not have shown yet. `output` is
    /// below 2²⁴, and 0 for none. `deliver` gets the outputs that are now due, in order. Returns whether
    /// the turn has moved on.
    #[inline]
    pub fn end_early(&self, ticket: u32, output: u32, mut deliver: impl FnMut(u32)) -> bool {
        // Release leaves the output to whoever brings the turn; Acquire takes the turn if it came.
        let state = self.slot(ticket).fetch_add(ENDED | output << OUTPUT_SHIFT, Ordering::AcqRel);
        if state & TURN == 0 {
            return false;
        }
        if output != 0 {
            deliver(output);
        }
        self.end(ticket, deliver);
        true
    }

    /// Ends the context whose turn it is.
    #[inline]
    pub fn end(&self, mut ticket: u32, mut deliver: impl FnMut(u32)) {
        loop {
            self.slot(ticket).store(0, Ordering::Relaxed);
            ticket = ticket.wrapping_add(1);
            // Release pairs with the Acquire in `ahead_of`.
            self.head.store(ticket, Ordering::Release);
            // Release hands the turn on; Acquire takes the output if its context has ended.
            let next = self.slot(ticket).fetch_add(TURN, Ordering::AcqRel);
            if next & ENDED == 0 {
                return;
            } else if next >> OUTPUT_SHIFT != 0 {
                deliver(next >> OUTPUT_SHIFT);
            }
        }
    }

    /// Waits until every earlier context has left `lock` or ended.
    pub fn lock(&self, ticket: u32, lock: usize) {
        self.lock_unless(ticket, lock, || false);
    }

    /// The same, but it waits no longer once `gives_up` says so.
    pub fn lock_unless(&self, ticket: u32, lock: usize, mut gives_up: impl FnMut() -> bool) {
        let (mut backoff, mut behind) = (Backoff::default(), self.ahead_of(ticket));
        while behind != 0 {
            // Acquire pairs with the Release in `unlock` or `end_early`. The slot may already be a
            // later context's, but only once the one that we look for has been passed.
            let state = self.slot(ticket.wrapping_sub(behind)).load(Ordering::Acquire);
            if state & (ENDED | 1 << lock) != 0 {
                behind -= 1;
            } else if gives_up() {
                return;
            } else {
                backoff.snooze();
                behind = behind.min(self.ahead_of(ticket));
            }
        }
    }

    /// Leaves `lock`; at most once a context.
    pub fn unlock(&self, ticket: u32, lock: usize) {
        // Release pairs with the Acquire in `lock`.
        self.slot(ticket).fetch_add(1 << lock, Ordering::Release);
    }
}
