//! All that the classifier keeps, in shared memory. The first call that needs it makes it, in whichever
//! process, and it is never freed.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU64};

use odp_api::{Class, Result};

use super::rules::{ENTRIES, MAX_CLASSES, RuleReader, RuleTable};
use super::slot::{Locked, Slot, gone};
use crate::memory::{Lazy, Table};
use crate::parts::{Padded, SpinGuard, SpinLock};
use crate::rte::Shared;
use crate::rte::ethdev::PORT_INDEXES;

static ROOT: Table<Lazy<State>> = Table::new();

pub fn prepare() -> Result<()> {
    ROOT.prepare(|| Shared::new(Lazy::default(), "the classifier"))
}

pub struct State {
    pub rules: RuleTable,
    pub slots: Shared<[Slot]>,
    pub ports: Shared<[PortState]>,
    /// The readers that callers of [`entry`](super::entry) take turns with.
    pub entries: Shared<[Padded<SpinLock<Option<RuleReader<'static>>>>]>,
    /// Held by every change. It counts the classes that there have been.
    control: SpinLock<u64>,
}

/// A port's settings, and what the classifier has discarded of its packets.
#[derive(Default)]
pub struct PortState {
    pub default_class: ClassRef,
    pub error_class: ClassRef,
    pub skip: AtomicU16,
    pub headroom: AtomicU16,
    pub discards: Padded<AtomicU64>,
}

/// A class's index plus one, or 0.
#[derive(Default)]
pub struct ClassRef(AtomicU16);

impl ClassRef {
    #[inline]
    pub fn get(&self) -> Option<usize> {
        // Acquire pairs with the Release in `set`, so the class's slot is ready.
        usize::from(self.0.load(Acquire)).checked_sub(1)
    }

    pub fn set(&self, class: Option<Class>) {
        self.0.store(class.map_or(0, |class| class.index() as u16 + 1), Release);
    }
}

impl PortState {
    pub fn classes(&self) -> [&ClassRef; 2] {
        [&self.default_class, &self.error_class]
    }

    pub fn count_discards(&self, count: usize) {
        self.discards.fetch_add(count as u64, Relaxed);
    }
}

impl State {
    /// `None` while the classifier is unused.
    #[inline]
    pub fn get() -> Option<&'static Self> {
        ROOT.get()?.get()
    }

    pub fn get_or_make() -> Result<&'static Self> {
        ROOT.get_or_make(|| {
            let what = "the classifier";
            let state = Self {
                rules: RuleTable::new()?,
                slots: Shared::from_fn(MAX_CLASSES, what, |_| Slot::default())?,
                ports: Shared::from_fn(PORT_INDEXES, what, |_| PortState::default())?,
                entries: Shared::from_fn(ENTRIES, what, |_| Padded(SpinLock::new(None)))?,
                control: SpinLock::new(0),
            };
            Shared::new(state, what)
        })
    }

    /// For a call that names a class, which there cannot be without the state.
    pub fn of(class: Class) -> Result<&'static Self> {
        Self::get().ok_or_else(|| gone(class))
    }

    #[inline]
    pub fn slot(&self, index: usize) -> &Slot {
        &self.slots[index]
    }

    pub fn lock_class(&self, class: Class) -> Result<Locked<'_>> {
        self.slot(class.index()).lock(class)
    }

    /// Waits for any other change. No class is created or destroyed while the guard lives.
    pub fn begin_change(&self) -> SpinGuard<'_, u64> {
        self.control.lock()
    }

    pub fn classes(&self) -> Vec<Class> {
        self.slots.iter().filter_map(Slot::class).collect()
    }
}
