//! Decides in which schedule calls to read the clock, which costs more than the rest of a call.

use std::time::Duration;

use odp_api::Time;

const PERIOD: Duration = Duration::from_micros(4);
/// After a sudden change from quick calls to slow ones, this many pass unnoticed.
const MOST_CALLS: u32 = 128;

/// Counts calls, as many as have lately taken about [`PERIOD`].
pub struct Pace {
    left: u32,
    calls: u32,
    last: Time,
}

impl Pace {
    pub fn new() -> Self {
        Self { left: 1, calls: 1, last: Time::default() }
    }

    /// Counts a call. After `true`, the caller reads the clock and calls `restart`.
    #[inline]
    pub fn is_due(&mut self) -> bool {
        self.left -= 1;
        self.left == 0
    }

    /// Counts a call, or returns `false` and leaves it to `is_due`.
    #[inline]
    pub fn count_unless_due(&mut self) -> bool {
        let early = self.left > 1;
        if early {
            self.left -= 1;
        }
        early
    }

    /// What the last `is_due` said.
    #[inline]
    pub fn is_spent(&self) -> bool {
        self.left == 0
    }

    pub fn restart(&mut self, now: Time) {
        let took = (now - std::mem::replace(&mut self.last, now)).as_nanos().max(1) as u64;
        let fitting = u64::from(self.calls) * PERIOD.as_nanos() as u64 / took;
        self.calls = fitting.clamp(1, (2 * self.calls).min(MOST_CALLS).into()) as u32;
        self.left = self.calls;
    }
}
