//! Timer pools and their ticks.

use std::iter::repeat;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use super::capability::{MAX_POOLS, SECOND, pool_params_from_c, whole};
use crate::prelude::*;

/// The platform's numbers for timer pools are below this.
const POOL_NUMBERS: usize = 64;

pub static TIMER_POOLS: Table<TimerPools> = Table::new();

pub struct TimerPools {
    pub slots: Slots<TimerPoolKind, MAX_POOLS>,
    /// By the high half of their timers' ids.
    by_number: [AtomicPtr<TimerPoolEntry>; POOL_NUMBERS],
}

pub struct TimerPoolEntry {
    pool: TimerPool,
    pub param: odp_timer_pool_param_t,
    name: [c_char; 32],
}

impl Kind for TimerPoolKind {
    type Object = TimerPoolEntry;
}

fn place_of_pool(timer: &Timer) -> &'static AtomicPtr<TimerPoolEntry> {
    &TIMER_POOLS.by_number[(timer.id() >> 32) as usize % POOL_NUMBERS]
}

pub fn alloc_timer(pool: odp_timer_pool_t, queue: odp_queue_t, user_value: u64) -> Outcome<Timer> {
    let timer = pool.valid()?.pool.alloc(*queue.valid()?, user_value)?;
    place_of_pool(&timer).store(pool.as_ptr(), Relaxed);
    Ok(timer)
}

pub fn pool_of(timer: &Timer) -> odp_timer_pool_t {
    let entry = place_of_pool(timer).load(Relaxed);
    // SAFETY: `alloc_timer` has stored it, and C frees a pool's timers before the pool.
    unsafe { Entry::new(entry) }
}

#[unsafe(no_mangle)]
extern "C" fn odp_timer_pool_param_init(param: Out<odp_timer_pool_param_t>) {
    run("odp_timer_pool_param_init", || param.clear())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_timer_pool_create(
    name: *const c_char,
    param: &odp_timer_pool_param_t,
) -> odp_timer_pool_t {
    run("odp_timer_pool_create", || {
        let mut params = pool_params_from_c(param)?;
        // SAFETY: C passes null or a string.
        params.name = unsafe { text(name) };
        let pool = instance()?.create_timer_pool(&params)?;
        let name = c_text(params.name.as_deref().unwrap_or_default());
        TIMER_POOLS.slots.insert(0..MAX_POOLS, TimerPoolEntry { pool, param: *param, name })
    })
}

/// Deprecated. A pool runs from the start, so nothing is left to do.
#[unsafe(no_mangle)]
extern "C" fn odp_timer_pool_start() {}

/// A pool runs from the start, so this only checks the handles.
#[unsafe(no_mangle)]
unsafe extern "C" fn odp_timer_pool_start_multi(
    timer_pool: *mut odp_timer_pool_t,
    num: c_int,
) -> c_int {
    run("odp_timer_pool_start_multi", || {
        // SAFETY: C passes `num` handles.
        for &pool in unsafe { array(timer_pool, num) } {
            TIMER_POOLS.slots.index(pool)?;
        }
        Ok(num)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_timer_pool_destroy(timer_pool: odp_timer_pool_t) {
    // SAFETY: C gives the handle up.
    run("odp_timer_pool_destroy", || unsafe { TIMER_POOLS.slots.remove(timer_pool) })
}

#[unsafe(no_mangle)]
extern "C" fn odp_timer_pool_info(
    timer_pool: odp_timer_pool_t,
    info: Out<odp_timer_pool_info_t>,
) -> c_int {
    run("odp_timer_pool_info", || {
        let entry = timer_pool.valid()?;
        let about = entry.pool.info();
        let tick_info =
            odp_timer_tick_info_t { freq: whole(SECOND), nsec: whole(1), clk_cycle: whole(0) };
        info.set(odp_timer_pool_info_t {
            param: entry.param,
            cur_timers: narrow(about.timers),
            hwm_timers: narrow(about.most_timers),
            name: entry.name.as_ptr(),
            tick_info,
        });
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_timer_pool_print(timer_pool: odp_timer_pool_t) {
    run("odp_timer_pool_print", || {
        print(format_args!("{:?}", timer_pool.valid()?.pool));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_timer_tick_to_ns(_timer_pool: odp_timer_pool_t, ticks: u64) -> u64 {
    ticks
}

#[unsafe(no_mangle)]
extern "C" fn odp_timer_ns_to_tick(_timer_pool: odp_timer_pool_t, ns: u64) -> u64 {
    ns
}

#[unsafe(no_mangle)]
extern "C" fn odp_timer_current_tick(_timer_pool: odp_timer_pool_t) -> u64 {
    Dpdk::now().as_nanos()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_timer_sample_ticks(
    _timer_pool: *mut odp_timer_pool_t,
    tick: *mut u64,
    clk_count: *mut u64,
    num: c_int,
) -> c_int {
    let now = Dpdk::now().as_nanos();
    // SAFETY: C has room for `num` ticks.
    unsafe { write_array(tick, num, repeat(now)) };
    // SAFETY: C passes null, or has room for `num` counts.
    unsafe { write_array(clk_count, num, repeat(0)) };
    0
}
