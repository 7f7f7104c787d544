//! The scheduler. C has no guard for a context, so the guard is forgotten, and the next call releases it.

use crate::event::receive;
use crate::prelude::*;
use crate::queue_params::{self, MAX_OF_A_TYPE, aggregator_capability};
use crate::{limits, thread};

const NO_WAIT: u64 = 0;
const WAIT_FOREVER: u64 = u64::MAX;

/// The usual call for one event, in few instructions. After `None`, [`schedule_one`] is called.
#[inline(always)]
fn schedule_again(from: &Out<odp_queue_t>) -> Option<odp_event_t> {
    // SAFETY: ODP's calls do not nest, and the reference ends here.
    let thread = unsafe { thread::entered() }?;
    let (event, context) = skin::schedule_again(thread)?;
    let queue = thread::keep_context(context);
    from.set(queue.into());
    Some(event.into())
}

fn wait_of(nanos: u64) -> Wait {
    match nanos {
        NO_WAIT => Wait::No,
        WAIT_FOREVER => Wait::Forever,
        _ => Wait::For(Duration::from_nanos(nanos)),
    }
}

/// Any other call for one event.
#[inline(never)]
fn schedule_one(from: Out<odp_queue_t>, wait: u64) -> odp_event_t {
    run("odp_schedule", || {
        // SAFETY: ODP's calls do not nest, and the reference ends here.
        let thread = unsafe { thread::current() }?;
        skin::release_context(thread);
        let Some((event, context)) = thread.schedule(wait_of(wait)) else {
            return Ok(Word::INVALID);
        };
        from.set(thread::keep_context(context).into());
        Ok(event.into())
    })
}

/// # Safety
/// There is room for `num` events.
#[inline(never)]
unsafe fn schedule_burst(
    from: Out<odp_queue_t>,
    wait: u64,
    events: *mut odp_event_t,
    num: c_int,
) -> c_int {
    if num == 1 {
        let event = schedule_one(from, wait);
        if event.is_valid() {
            // SAFETY: the caller's promise.
            unsafe { events.write(event) };
        }
        return event.is_valid().into();
    }
    let fill = |burst: &mut Batch<Event>| {
        // SAFETY: ODP's calls do not nest, and the reference ends here.
        let thread = unsafe { thread::current() }?;
        skin::release_context(thread);
        if let Some(context) = thread.schedule_burst(wait_of(wait), burst) {
            let queue = thread::keep_context(context);
            from.set(queue.into());
        }
        Ok(())
    };
    // SAFETY: the caller's promise.
    run("odp_schedule", || unsafe { receive(events, num, fill) })
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule(from: Out<odp_queue_t>, wait: u64) -> odp_event_t {
    schedule_again(&from).unwrap_or_else(|| schedule_one(from, wait))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_schedule_multi(
    from: Out<odp_queue_t>,
    wait: u64,
    events: *mut odp_event_t,
    num: c_int,
) -> c_int {
    if num == 1
        && let Some(event) = schedule_again(&from)
    {
        // SAFETY: C has room for `num` events, which is one.
        unsafe { events.write(event) };
        return 1;
    }
    // SAFETY: C has room for `num` events.
    unsafe { schedule_burst(from, wait, events, num) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_schedule_multi_wait(
    from: Out<odp_queue_t>,
    events: *mut odp_event_t,
    num: c_int,
) -> c_int {
    // SAFETY: C has room for `num` events.
    unsafe { odp_schedule_multi(from, WAIT_FOREVER, events, num) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_schedule_multi_no_wait(
    from: Out<odp_queue_t>,
    events: *mut odp_event_t,
    num: c_int,
) -> c_int {
    // SAFETY: C has room for `num` events.
    unsafe { odp_schedule_multi(from, NO_WAIT, events, num) }
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_pause() {
    run("odp_schedule_pause", || {
        // SAFETY: ODP's calls do not nest, and the reference ends here.
        let thread = unsafe { thread::current() }?;
        skin::pause(thread);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_resume() {
    run("odp_schedule_resume", || {
        // SAFETY: ODP's calls do not nest, and the reference ends here.
        let thread = unsafe { thread::current() }?;
        thread.resume();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_prefetch(_num: c_int) {
    run("odp_schedule_prefetch", || {
        // SAFETY: ODP's calls do not nest, and the reference ends here.
        let thread = unsafe { thread::current() }?;
        thread.prefetch();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_release_atomic() {
    run("odp_schedule_release_atomic", thread::release_context)
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_release_ordered() {
    run("odp_schedule_release_ordered", thread::release_context)
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_order_lock(lock_index: u32) {
    // The call has no way to fail, and going on without the lock would be worse than ending.
    if let Err(reason) = skin::order_lock(lock_index as usize) {
        no_order_lock(reason);
    }
}

#[cold]
fn no_order_lock(reason: Reason) -> ! {
    panic!("the context cannot enter that ordered lock: {reason}")
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_schedule_order_unlock(lock_index: u32) {
    // SAFETY: C is inside this lock.
    unsafe { skin::order_unlock(lock_index as usize) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_schedule_order_unlock_lock(unlock_index: u32, lock_index: u32) {
    // SAFETY: C is inside the first lock.
    unsafe { odp_schedule_order_unlock(unlock_index) };
    odp_schedule_order_lock(lock_index)
}

/// A context has its place in each lock's order from the start.
#[unsafe(no_mangle)]
extern "C" fn odp_schedule_order_lock_start(_lock_index: u32) {}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_order_lock_wait(lock_index: u32) {
    odp_schedule_order_lock(lock_index)
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_order_wait() {
    skin::order_wait()
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_min_prio() -> c_int {
    0
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_default_prio() -> c_int {
    limits::default_priority()
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_max_prio() -> c_int {
    limits::priorities() - 1
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_num_prio() -> c_int {
    limits::priorities()
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_capability(mut capa: Out<odp_schedule_capability_t>) -> c_int {
    run("odp_schedule_capability", || {
        let odp = instance()?;
        let can = odp.schedule_capability();
        let capa = capa.zeroed()?;
        capa.max_ordered_locks = narrow(can.max_ordered_locks);
        capa.max_groups = narrow(can.max_groups);
        capa.max_prios = narrow(can.priorities);
        capa.max_queues = MAX_OF_A_TYPE;
        capa.max_queue_size = queue_params::max_size(can.max_queue_size);
        capa.max_flow_id = can.max_flow_id;
        capa.order_wait = ODP_SUPPORT_YES;
        capa.aggr = aggregator_capability(&odp);
        Ok(0)
    })
}

fn default_config() -> odp_schedule_config_t {
    let mut config = odp_schedule_config_t { num_queues: MAX_OF_A_TYPE, ..Default::default() };
    let groups = &mut config.sched_group;
    let is_disabled = crate::config::get().disabled_groups;
    [groups.all, groups.worker, groups.control] = is_disabled.map(|is_disabled| !is_disabled);
    config
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_config_init(config: Out<odp_schedule_config_t>) {
    config.set(default_config())
}

fn config_from_c(given: &odp_schedule_config_t) -> Outcome<ScheduleConfig> {
    require(given.num_queues <= MAX_OF_A_TYPE, "the queues are above the capability")?;
    // In C this is the most that a queue will ask for, and not a default.
    let max_size = instance()?.schedule_capability().max_queue_size;
    require(given.queue_size as usize <= max_size, "the queue size is above the capability")?;

    let enabled = [given.sched_group.all, given.sched_group.worker, given.sched_group.control];
    let mut config = ScheduleConfig::new().max_flow_id(given.max_flow_id);
    config.groups.retain(|group| enabled[group.to_u64() as usize]);
    Ok(config)
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_config(config: Option<&odp_schedule_config_t>) -> c_int {
    run("odp_schedule_config", || {
        let config = config_from_c(config.unwrap_or(&default_config()))?;
        instance()?.configure_scheduler(&config)?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_schedule_print() {
    run("odp_schedule_print", || {
        print(instance()?.describe_scheduler());
        Ok(())
    })
}
