//! The running instance's constants, which C programs ask for on their data path. They are copied here
//! at the start, so that no such question takes a lock.

use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use odp::{Error, ErrorKind};

use crate::config;
use crate::prelude::*;

/// The longest packet in C, whose layer offsets have 16 bits.
pub const MAX_PACKET_LEN: u32 = u16::MAX as u32;
/// What concatenation links, and the longest packet's full segments, with room to spare.
pub const MAX_SEGMENTS: u32 = 256;

pub static CPUS: Limit = Limit::new();
pub static THREADS: Limit = Limit::new();
pub static WORKERS: Limit = Limit::new();
pub static CONTROL_THREADS: Limit = Limit::new();
static PRIORITIES: Limit = Limit::new();

/// It is negative while there is no instance.
pub struct Limit(AtomicI32);

impl Limit {
    const fn new() -> Self {
        Self(AtomicI32::new(-1))
    }

    fn set(&self, value: usize) {
        self.0.store(value as c_int, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> Outcome<c_int> {
        let value = self.0.load(Relaxed);
        require(value >= 0, "odp_init_global has not been called")?;
        Ok(value)
    }
}

pub fn record(odp: &Instance, params: &InitParams) {
    let is_limited = params.max_workers + params.max_control_threads != 0;
    let configured = config::get().max_threads.map_or(usize::MAX, |most| most as usize);
    let threads = odp.max_threads().min(configured);
    let limit = |given: usize| if is_limited { given.min(threads) } else { threads };
    CPUS.set(odp.cpus().len());
    THREADS.set(threads);
    WORKERS.set(limit(params.max_workers));
    CONTROL_THREADS.set(limit(params.max_control_threads));
    PRIORITIES.set(odp.schedule_capability().priorities);
}

/// A new thread has the lowest free id, so this holds the threads to the configuration file's limit.
pub fn check_thread_id(id: usize) -> Outcome<()> {
    let most = THREADS.get()?;
    if id < most as usize {
        return Ok(());
    }
    let cause = format!("system.thread_count_max in ODP_CONFIG_FILE allows only {most} threads");
    Err(Error::new(ErrorKind::Exhausted, cause).into())
}

pub fn forget() {
    for limit in [&CPUS, &THREADS, &WORKERS, &CONTROL_THREADS, &PRIORITIES] {
        limit.0.store(-1, Relaxed);
    }
}

/// 0 if there is no instance.
pub fn priorities() -> c_int {
    PRIORITIES.0.load(Relaxed).max(0)
}

pub fn default_priority() -> c_int {
    priorities() / 2
}

/// Fails if there is no instance.
#[inline]
pub fn check_running() -> Outcome<()> {
    THREADS.get().map(drop)
}
