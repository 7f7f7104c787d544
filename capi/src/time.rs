//! The clock. The header has the rest of the chapter.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::prelude::*;
use crate::quick_clock;

/// When the instance started, in nanoseconds.
pub static STARTUP: Table<AtomicU64> = Table::new();

#[unsafe(no_mangle)]
extern "C" fn odp_time_global_ns() -> u64 {
    quick_clock::exact()
}

#[unsafe(no_mangle)]
extern "C" fn odprs_time_quick_ns() -> u64 {
    quick_clock::estimated()
}

#[unsafe(no_mangle)]
extern "C" fn odp_time_startup(startup: Out<odp_time_startup_t>) {
    let ns = STARTUP.load(Relaxed);
    startup.set(odp_time_startup_t { global: odp_time_t { u64_: ns }, global_ns: ns })
}
