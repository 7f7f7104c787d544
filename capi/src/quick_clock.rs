//! The clock of the time calls that are not strict, which programs make for each event.
//!
//! The kernel's clock waits for every earlier instruction, and costs nearly three times what the CPU's
//! time-stamp counter does. So each thread reads it only now and then, as an anchor, and goes on from
//! there by the counter. The result lags by a few tens of nanoseconds, and cannot drift.

use std::cell::Cell;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::prelude::*;

/// For how many ticks an anchor is used: 44 µs at 3 GHz.
const SPAN: u64 = 1 << 17;
/// Over how many nanoseconds the counter's rate is measured. A longer time may have a suspend in it.
const MEASURING: std::ops::Range<u64> = 4_000_000..1_000_000_000;
/// A rate is nanoseconds a tick, with this many bits after the point.
const RATE_BITS: u32 = 32;
/// A rate is lowered by one part in this many, so that its error does not run ahead of the kernel.
const RATE_MARGIN: u64 = 16_384;
/// By how many ticks an anchor's reading may be slower than the fastest of late.
const SLACK: u64 = 48;

static TRUSTS_COUNTER: AtomicBool = AtomicBool::new(false);

thread_local! {
    static CLOCK: Clock = const { Clock::new() };
}

/// A time, and the counter just after it.
#[derive(Clone, Copy)]
struct Anchor {
    nanos: u64,
    ticks: u64,
}

struct Clock {
    anchor: Cell<Anchor>,
    /// [`SPAN`], or 0 while the rate is not known.
    span: Cell<u64>,
    rate: Cell<u64>,
    /// The latest time that the thread has been told.
    latest: Cell<u64>,
    /// Where the next measurement of the rate starts.
    measured_from: Cell<Anchor>,
    /// The most ticks that an anchor's reading may take. A slower one would add to the lag.
    longest_reading: Cell<u64>,
}

impl Clock {
    const fn new() -> Self {
        const NONE: Anchor = Anchor { nanos: 0, ticks: 0 };
        Self {
            anchor: Cell::new(NONE),
            span: Cell::new(0),
            rate: Cell::new(0),
            latest: Cell::new(0),
            measured_from: Cell::new(NONE),
            longest_reading: Cell::new(0),
        }
    }

    #[inline(always)]
    fn estimate(&self, ticks: u64) -> u64 {
        let anchor = self.anchor.get();
        let elapsed = ticks.wrapping_sub(anchor.ticks);
        if elapsed >= self.span.get() {
            return self.renew(ticks);
        }
        anchor.nanos + ((elapsed * self.rate.get()) >> RATE_BITS)
    }

    /// Returns the kernel's time, which becomes the anchor unless its reading was held up.
    #[cold]
    fn renew(&self, ticks_before: u64) -> u64 {
        let nanos = Dpdk::now().as_nanos();
        let ticks = counter::read_in_order();
        let took = ticks.wrapping_sub(ticks_before);
        let longest = self.longest_reading.get();
        if took > longest {
            self.longest_reading.set(longest + SLACK / 4);
            return nanos;
        }
        self.longest_reading.set(longest.min(took + SLACK));

        let anchor = Anchor { nanos, ticks };
        self.anchor.set(anchor);
        self.measure_rate(anchor);
        nanos
    }

    fn measure_rate(&self, to: Anchor) {
        let from = self.measured_from.get();
        let nanos = to.nanos.saturating_sub(from.nanos);
        if nanos < MEASURING.start {
            return;
        }
        self.measured_from.set(to);

        let ticks = to.ticks.saturating_sub(from.ticks);
        // A counter of under 100 MHz has been stopped or reset on the way.
        if !MEASURING.contains(&nanos) || ticks < nanos / 10 {
            return self.span.set(0);
        }
        let rate = (nanos << RATE_BITS) / ticks;
        self.rate.set(rate - rate / RATE_MARGIN);
        self.span.set(SPAN);
    }

    /// Keeps the thread's times from going back, whichever clock they are from.
    #[inline(always)]
    fn advance_to(&self, nanos: u64) -> u64 {
        let latest = self.latest.get().max(nanos);
        self.latest.set(latest);
        latest
    }
}

/// Uses the counter from now on if the kernel does, which has checked that it is steady and the same
/// on every CPU.
pub fn start() {
    let source = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
    let is_kernels = fs::read_to_string(source).is_ok_and(|name| name.trim() == "tsc");
    TRUSTS_COUNTER.store(counter::EXISTS && is_kernels, Relaxed);
}

/// Nanoseconds of `CLOCK_MONOTONIC`, a moment ago.
#[inline(always)]
pub fn estimated() -> u64 {
    if !TRUSTS_COUNTER.load(Relaxed) {
        return exact();
    }
    CLOCK.with(|clock| clock.advance_to(clock.estimate(counter::read())))
}

/// Nanoseconds of `CLOCK_MONOTONIC`. No later estimate on this thread is below them.
#[inline(never)]
pub fn exact() -> u64 {
    CLOCK.with(|clock| clock.advance_to(Dpdk::now().as_nanos()))
}

#[cfg(target_arch = "x86_64")]
mod counter {
    use std::arch::x86_64::{_mm_lfence, _rdtsc};

    pub const EXISTS: bool = true;

    #[inline(always)]
    pub fn read() -> u64 {
        // SAFETY: every x86-64 CPU has the instruction.
        unsafe { _rdtsc() }
    }

    /// Reads it after all earlier instructions.
    pub fn read_in_order() -> u64 {
        // SAFETY: as above.
        unsafe { _mm_lfence() };
        read()
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod counter {
    pub use read as read_in_order;

    pub const EXISTS: bool = false;

    pub fn read() -> u64 {
        unreachable!("the counter is trusted only where it exists")
    }
}
