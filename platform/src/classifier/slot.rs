//! A class's place in the table, which the data path reads while control calls change it.
//!
//! There are two ways to look into a slot. The data path is inside a reading of the rule table, and
//! any other call holds the slot's lock. A change waits for both before it frees what it has replaced.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use odp_api::{Class, ClassStats, Error, Result};

use super::action::Action;
use super::rules::{MAX_CLASSES, RuleTable, Rules};
use crate::PacketPool;
use crate::memory::Name;
use crate::memory::published::Published;
use crate::parts::{SpinGuard, SpinLock};
use crate::rte::Shared;

const _: () = assert!(MAX_CLASSES == 1 << Class::INDEX_BITS);

#[derive(Default)]
#[repr(C, align(64))]
pub struct Slot {
    /// The class's id; 0 while there is none.
    id: AtomicU64,
    action: Published<Action>,
    pool: Published<PacketPool>,
    counts_packets: AtomicBool,
    /// What is written under traffic has a cache line of its own.
    counters: Counters,
}

#[derive(Default)]
#[repr(align(64))]
struct Counters {
    packets: AtomicU64,
    discards: AtomicU64,
    name: SpinLock<Name>,
}

/// A class, for as long as it cannot change.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub action: &'a Action,
    pub pool: Option<&'a PacketPool>,
}

/// A class whose slot is locked.
pub struct Locked<'a> {
    slot: &'a Slot,
    name: SpinGuard<'a, Name>,
}

pub fn gone(class: Class) -> Error {
    error!(NotFound, "class {:#x} has been destroyed", class.to_u64())
}

impl Slot {
    /// The class that it had a moment ago. Inside a reading, that class stays.
    #[inline]
    pub fn class(&self) -> Option<Class> {
        // Acquire pairs with the Release in `open`.
        Class::from_u64(self.id.load(Acquire))
    }

    #[inline]
    pub fn view<'a>(&'a self, _: &'a Rules<'_>) -> View<'a> {
        // SAFETY: there is one rule table, and `wait_for_readers` waits for its readings.
        unsafe { self.view_unchecked() }
    }

    /// # Safety
    /// As for [`Published::get`].
    #[inline]
    unsafe fn view_unchecked(&self) -> View<'_> {
        // SAFETY: the caller's promise.
        unsafe {
            View { action: self.action.get().unwrap_or(&Action::Drop), pool: self.pool.get() }
        }
    }

    pub fn lock(&self, class: Class) -> Result<Locked<'_>> {
        let name = self.counters.name.lock();
        match self.class() == Some(class) {
            true => Ok(Locked { slot: self, name }),
            false => Err(gone(class)),
        }
    }

    #[inline]
    pub fn count_packets(&self, count: usize) {
        if self.counts_packets.load(Relaxed) {
            self.counters.packets.fetch_add(count as u64, Relaxed);
        }
    }

    pub fn count_discards(&self, count: usize) {
        self.counters.discards.fetch_add(count as u64, Relaxed);
    }

    fn wait_for_readers(&self, rules: &RuleTable) {
        drop(self.counters.name.lock());
        rules.synchronize();
    }

    pub fn set_action(&self, action: Option<Shared<Action>>, rules: &RuleTable) {
        self.action.replace(action, || self.wait_for_readers(rules));
    }

    pub fn set_pool(&self, pool: Option<Shared<PacketPool>>, rules: &RuleTable) {
        self.pool.replace(pool, || self.wait_for_readers(rules));
    }

    /// Makes a free slot a class's. It has been given its action and its pool.
    pub fn open(&self, class: Class, name: Name, counts_packets: bool) {
        *self.counters.name.lock() = name;
        self.counters.packets.store(0, Relaxed);
        self.counters.discards.store(0, Relaxed);
        self.counts_packets.store(counts_packets, Relaxed);
        self.id.store(class.to_u64(), Release);
    }

    /// Ends the class, which no rule and no port names. Bursts that are on their way still arrive.
    /// The caller drops the action after its change, since that drops the application's values of its queues.
    #[must_use]
    pub fn close(&self, rules: &RuleTable) -> Option<Shared<Action>> {
        self.id.store(0, Relaxed);
        self.wait_for_readers(rules);
        self.set_pool(None, rules);
        self.action.replace(None, || self.wait_for_readers(rules))
    }
}

impl Locked<'_> {
    pub fn name(&self) -> Name {
        *self.name
    }

    pub fn view(&self) -> View<'_> {
        // SAFETY: `wait_for_readers` waits for the lock, which outlasts the result.
        unsafe { self.slot.view_unchecked() }
    }

    pub fn counts_packets(&self) -> bool {
        self.slot.counts_packets.load(Relaxed)
    }

    pub fn stats(&self) -> ClassStats {
        let mut stats = ClassStats::default();
        stats.packets = self.slot.counters.packets.load(Relaxed);
        stats.discards = self.slot.counters.discards.load(Relaxed);
        stats
    }
}
