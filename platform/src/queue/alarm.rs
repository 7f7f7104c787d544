//! When each timing wheel next needs attention. While none does, looking costs one load.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use odp_api::{Result, Time};

use super::board::BOARD;
use crate::memory::Table;
use crate::rte::Shared;

/// The aggregators' wheel. The timer pools have the numbers below it.
pub const AGGREGATORS: usize = 32;
/// The nodes that one visit to a wheel may touch, so that no schedule call takes long.
pub const BUDGET: u32 = 64;

pub static ALARMS: Table<Alarms> = Table::new();

/// Whoever changes a wheel's alarm holds that wheel's lock. An alarm may ring for nothing.
pub struct Alarms {
    /// One bit for each wheel.
    set: AtomicU64,
    times: [AtomicU64; AGGREGATORS + 1],
}

pub(super) fn prepare() -> Result<()> {
    // SAFETY: it is all atomics, and zeros mean that none is set.
    ALARMS.prepare(|| unsafe { Shared::zeroed("the alarms") })
}

impl Alarms {
    #[inline]
    pub fn any(&self) -> bool {
        self.set.load(Relaxed) != 0
    }

    /// Each wheel whose alarm is set, with its time.
    #[inline]
    pub fn pending(&self) -> impl Iterator<Item = (usize, Time)> {
        let sets = std::iter::successors(Some(self.set.load(Relaxed)), |set| {
            Some(set & set.wrapping_sub(1))
        });
        let wheels = sets.take_while(|&set| set != 0).map(|set| set.trailing_zeros() as usize);
        wheels.map(|wheel| (wheel, Time::from_nanos(self.times[wheel].load(Relaxed))))
    }

    fn is_set(&self, wheel: usize) -> bool {
        self.set.load(Relaxed) & 1 << wheel != 0
    }

    /// Makes the alarm ring no later than `nanos`.
    #[inline]
    pub fn advance(&self, wheel: usize, nanos: u64) {
        if !self.is_set(wheel) || nanos < self.times[wheel].load(Relaxed) {
            self.reset(wheel, Some(nanos));
            BOARD.wake();
        }
    }

    pub fn reset(&self, wheel: usize, nanos: Option<u64>) {
        self.times[wheel].store(nanos.unwrap_or(u64::MAX), Relaxed);
        if self.is_set(wheel) != nanos.is_some() {
            self.set.fetch_xor(1 << wheel, Relaxed);
        }
    }
}
