//! Timers and timeouts. A tick is a nanosecond.

use std::sync::atomic::Ordering::Relaxed;

use odp::api::Expiry;

use crate::event::allocate;
use crate::prelude::*;

const SECOND: u64 = 1_000_000_000;
/// What is promised. The platform's own is finer, but a worker comes by only so often.
const RESOLUTION: u64 = 1000;
const LONGEST: u64 = 365 * 24 * 3600 * SECOND;
const MAX_POOLS: u32 = 32;
const MAX_PERIODIC: u32 = 65_536;
const MAX_HERTZ: u64 = 1_000_000;
const LIMITS: odp_timer_res_capability_t = odp_timer_res_capability_t {
    res_ns: RESOLUTION,
    res_hz: SECOND / RESOLUTION,
    min_tmo: 0,
    max_tmo: LONGEST,
};

pub struct TimerPoolEntry {
    pool: TimerPool,
    param: odp_timer_pool_param_t,
    name: [c_char; 32],
}

fn whole(integer: u64) -> odp_fract_u64_t {
    odp_fract_u64_t { integer, numer: 0, denom: 0 }
}

fn hertz(fraction: &odp_fract_u64_t) -> f64 {
    fraction.integer as f64 + fraction.numer as f64 / fraction.denom.max(1) as f64
}

/// The highest multiple of a base frequency, if that can be one.
fn max_multiplier(base: &odp_fract_u64_t) -> Option<u64> {
    (1.0..=MAX_HERTZ as f64).contains(&hertz(base)).then(|| (MAX_HERTZ as f64 / hertz(base)) as u64)
}

/// Exact, unless the denominator has more than 32 bits.
fn period(base: &odp_fract_u64_t, multiplier: u64) -> Period {
    let shift = 32_u32.saturating_sub(base.denom.leading_zeros());
    let (numer, denom) = (base.numer >> shift, (base.denom >> shift).max(1));
    Period { span: Duration::from_secs(denom), count: (base.integer * denom + numer) * multiplier }
}

fn owner(timer: &Timer) -> &'static std::sync::atomic::AtomicPtr<TimerPoolEntry> {
    &tables().timer_owners[(timer.id() >> 32) as usize % 64]
}

fn expiry(start: &odp_timer_start_t) -> Expiry {
    match start.tick_type {
        ODP_TIMER_TICK_REL => Duration::from_nanos(start.tick).into(),
        _ => Time::from_nanos(start.tick).into(),
    }
}

fn status(result: Result<(), Reason>) -> c_int {
    match result {
        Ok(()) => ODP_TIMER_SUCCESS,
        Err(Reason::TooNear) => ODP_TIMER_TOO_NEAR,
        Err(Reason::TooFar) => ODP_TIMER_TOO_FAR,
        Err(_) => ODP_TIMER_FAIL,
    }
}

/// A refused event is still C's.
fn kept<E>(refused: Refused<E>) -> Reason {
    std::mem::forget(refused.item);
    refused.reason
}

fn check_clock(source: odp_timer_clk_src_t) -> Outcome<()> {
    if source == ODP_CLOCK_SRC_0 { Ok(()) } else { Err(Reason::WrongMode.into()) }
}

c_api! {
    fn odp_timer_capability(clk_src: odp_timer_clk_src_t, capa: Out<odp_timer_capability_t>) -> c_int {
        check_clock(clk_src)?;
        capa.fill(|capa| {
            (capa.max_pools_combined, capa.max_pools, capa.highest_res_ns) = (MAX_POOLS, MAX_POOLS, RESOLUTION);
            (capa.max_res, capa.max_tmo, capa.queue_type_sched, capa.queue_type_plain) = (LIMITS, LIMITS, true, true);
            (capa.periodic.max_pools, capa.periodic.max_timers) = (MAX_POOLS, MAX_PERIODIC);
            (capa.periodic.min_base_freq_hz, capa.periodic.max_base_freq_hz) = (whole(1), whole(MAX_HERTZ));
        })?
    }
    fn odp_timer_res_capability(clk_src: odp_timer_clk_src_t, res_capa: &mut odp_timer_res_capability_t) -> c_int {
        check_clock(clk_src)?;
        let odp_timer_res_capability_t { res_ns, res_hz, max_tmo, .. } = *res_capa;
        require([res_ns, res_hz, max_tmo].iter().filter(|&&given| given != 0).count() == 1, "exactly one field must be set")?;
        require((res_ns == 0 || res_ns >= RESOLUTION) && res_hz <= LIMITS.res_hz && max_tmo <= LONGEST, "that is beyond the capability")?;
        let res_ns = SECOND.checked_div(res_hz).unwrap_or(res_ns.max(RESOLUTION));
        let res_hz = if res_hz == 0 { SECOND / res_ns } else { res_hz };
        *res_capa = odp_timer_res_capability_t { res_ns, res_hz, min_tmo: 0, max_tmo: if max_tmo == 0 { LONGEST } else { max_tmo } };
        0
    }
    fn odp_timer_periodic_capability(clk_src: odp_timer_clk_src_t, capa: &mut odp_timer_periodic_capability_t) -> c_int {
        check_clock(clk_src)?;
        let most = max_multiplier(&capa.base_freq_hz).filter(|&most| most >= capa.max_multiplier && (capa.res_ns == 0 || capa.res_ns >= RESOLUTION));
        (capa.max_multiplier, capa.res_ns) = (most.ok_or(Reason::OutOfRange)?, RESOLUTION);
        1
    }
    fn odp_timer_pool_param_init(param: Out<odp_timer_pool_param_t>) { param.fill(|_| ())?; }
    fn odp_timer_pool_create(name: *const c_char, param: &odp_timer_pool_param_t) -> odp_timer_pool_t {
        require(param.clk_src == ODP_CLOCK_SRC_0 && param.priority == 0, "the clock or the priority is not in the capability")?;
        require(param.res_hz <= LIMITS.res_hz && (param.res_ns == 0 || param.res_ns >= RESOLUTION), "the resolution is beyond the capability")?;
        // The shortest timeout is not passed on: an absolute time is always a little nearer than its caller thinks.
        let mut own = TimerPoolParams::new(param.num_timers as usize);
        if param.timer_type == ODP_TIMER_TYPE_PERIODIC {
            let most = max_multiplier(&param.periodic.base_freq_hz);
            require(most >= Some(param.periodic.max_multiplier.max(1)), "the frequency is beyond the capability")?;
        } else {
            require((param.res_ns == 0) != (param.res_hz == 0), "exactly one of res_ns and res_hz must be set")?;
            own.max_timeout = Duration::from_nanos(param.max_tmo.saturating_add(param.res_ns.max(SECOND.checked_div(param.res_hz).unwrap_or(0))));
        }
        own.name = text(name);
        let (pool, name) = (instance()?.create_timer_pool(&own)?, c_text(&text(name).unwrap_or_default()));
        tables().timer_pools.insert(0..MAX_POOLS as usize, TimerPoolEntry { pool, param: *param, name })?
    }
    // A pool runs from the start.
    fn odp_timer_pool_start_multi(timer_pool: *mut odp_timer_pool_t, num: c_int) -> c_int {
        array(timer_pool, num).iter().try_for_each(|&pool| tables().timer_pools.index(pool).map(drop)).map(|()| num)?
    }
    fn odp_timer_pool_destroy(timer_pool: odp_timer_pool_t) { tables().timer_pools.remove(timer_pool)?; }
    fn odp_timer_pool_info(timer_pool: odp_timer_pool_t, info: Out<odp_timer_pool_info_t>) -> c_int {
        let (own, tick_info) = (timer_pool.valid()?.pool.info(), odp_timer_tick_info_t { freq: whole(SECOND), nsec: whole(1), clk_cycle: whole(0) });
        let (cur_timers, hwm_timers) = (narrow(own.timers), narrow(own.most_timers));
        (info.set(odp_timer_pool_info_t { param: timer_pool.param, cur_timers, hwm_timers, name: timer_pool.name.as_ptr(), tick_info }), 0).1
    }
    fn odp_timer_pool_print(timer_pool: odp_timer_pool_t) { print(format_args!("{:?}", timer_pool.valid()?.pool)) }
    fn odp_timer_tick_to_ns(_timer_pool: odp_timer_pool_t, ticks: u64) -> u64 { ticks }
    fn odp_timer_ns_to_tick(_timer_pool: odp_timer_pool_t, ns: u64) -> u64 { ns }
    fn odp_timer_current_tick(_timer_pool: odp_timer_pool_t) -> u64 { Dpdk::now().as_nanos() }
    fn odp_timer_sample_ticks(_timer_pool: *mut odp_timer_pool_t, tick: Out<u64>, clk_count: Out<u64>, num: c_int) -> c_int {
        tick.spread(num, std::iter::repeat(Dpdk::now().as_nanos()));
        clk_count.spread(num, std::iter::repeat(0));
        0
    }

    fn odp_timer_alloc(timer_pool: odp_timer_pool_t, queue: odp_queue_t, user_ptr: *const c_void) -> odp_timer_t {
        let timer = timer_pool.valid()?.pool.alloc(*queue.valid()?, user_ptr.expose_provenance() as u64)?;
        owner(&timer).store(timer_pool.0, Relaxed);
        timer.into()
    }
    fn odp_timer_free(timer: odp_timer_t) -> c_int { (drop(timer.valid()?.take()), 0).1 }
    fn odp_timer_start(timer: odp_timer_t, start_param: &odp_timer_start_t) -> c_int {
        match start_param.tmo_ev.is_valid() {
            true => status(timer.start(expiry(start_param), start_param.tmo_ev.take()).map_err(kept)),
            false => ODP_TIMER_FAIL,
        }
    }
    fn odp_timer_restart(timer: odp_timer_t, start_param: &odp_timer_start_t) -> c_int { status(timer.restart(expiry(start_param))) }
    fn odp_timer_cancel(timer: odp_timer_t, tmo_ev: Out<odp_event_t>) -> c_int {
        status(timer.cancel().map(|event| tmo_ev.set(event.into())).map_err(|_| Reason::TooNear))
    }
    fn odp_timer_periodic_start(timer: odp_timer_t, start_param: &odp_timer_periodic_start_t) -> c_int {
        let (pool, &odp_timer_periodic_start_t { first_tick, freq_multiplier, tmo_ev }) = (Entry(owner(&timer).load(Relaxed)), start_param);
        let suits = pool.param.timer_type == ODP_TIMER_TYPE_PERIODIC && (1..=pool.param.periodic.max_multiplier).contains(&freq_multiplier);
        if !suits || crate::event::is_a(tmo_ev, ODP_EVENT_TIMEOUT) == 0 {
            return Ok(ODP_TIMER_FAIL);
        }
        let (period, first) = (period(&pool.param.periodic.base_freq_hz, freq_multiplier), (first_tick != 0).then(|| Time::from_nanos(first_tick)));
        status(timer.start_periodic(period, first, tmo_ev.cast::<Timeout>().take()).map_err(kept))
    }
    fn odp_timer_periodic_ack(timer: odp_timer_t, tmo_ev: odp_event_t) -> c_int {
        require(crate::event::is_a(tmo_ev, ODP_EVENT_TIMEOUT) != 0, "the event is no timeout")?;
        timer.acknowledge(tmo_ev.cast::<Timeout>().take()).map_err(kept)?.map(std::mem::forget).map_or(0, |()| 2)
    }
    fn odp_timer_periodic_cancel(timer: odp_timer_t) -> c_int { timer.valid()?.cancel_periodic().map(|()| 0)? }
    fn odp_timer_print(timer: odp_timer_t) { print(format_args!("{:?}", *timer.valid()?)) }

    fn odp_timeout_alloc(pool: odp_pool_t) -> odp_timeout_t { pool.timeouts()?.alloc()?.into() }
    fn odp_timeout_alloc_multi(pool: odp_pool_t, tmo: *mut odp_timeout_t, num: c_int) -> c_int {
        let pool = pool.timeouts()?;
        allocate(tmo, num, |burst| pool.alloc_burst(burst))
    }
    fn odp_timeout_timer(tmo: odp_timeout_t) -> odp_timer_t { Word::<u64>::from(tmo.timer_id()).cast() }
    fn odp_timeout_tick(tmo: odp_timeout_t) -> u64 { tmo.expiry().map_or(0, Time::as_nanos) }
    fn odp_timeout_user_ptr(tmo: odp_timeout_t) -> *mut c_void { std::ptr::with_exposed_provenance_mut(tmo.user_value() as usize) }
    fn odp_timeout_print(tmo: odp_timeout_t) { print(format_args!("{:?}", *tmo.valid()?)) }
}
