//! Timers, and the poll that makes them and the aggregators' timeouts expire.

mod handle;
mod stock;

use odp_api::Time;

pub use self::handle::{Timer, TimerPool};
pub use self::stock::{alive, capability, prepare};
use crate::queue::aggregator;
use crate::queue::alarm::{AGGREGATORS, ALARMS};
use crate::rte;

/// Enqueues some of what is due, and returns whether any wheel wanted a visit. It reads the clock
/// only while something runs.
#[inline]
pub fn poll() -> bool {
    ALARMS.any() && poll_at(rte::now())
}

#[inline(never)]
pub fn poll_at(now: Time) -> bool {
    let visit = |(wheel, _)| match wheel {
        AGGREGATORS => aggregator::expire(now),
        _ => stock::expire(wheel, now),
    };
    ALARMS.pending().filter(|&(_, time)| time <= now).map(visit).count() != 0
}

/// When a poll next has work.
pub fn next_due() -> Option<Time> {
    ALARMS.pending().map(|(_, time)| time).min()
}
