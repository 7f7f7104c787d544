//! The scheduler. C has no guard for a context, so the guard is forgotten, and the next call releases it.

use odp::api::Group;

use crate::event::receive;
use crate::prelude::*;
use crate::queue::{MAX_OF_A_TYPE, aggregator_capability, group};
use crate::{mask, thread};

pub fn priorities() -> c_int {
    crate::limits::PRIORITIES.get().unwrap_or(0)
}

/// The usual call for one event, in few instructions. After `None`, [`several`] is called.
///
/// # Safety
/// As for [`thread::current`].
#[inline(always)]
unsafe fn again(from: &Out<odp_queue_t>) -> Option<odp_event_t> {
    // SAFETY: the caller's promise.
    let (event, context) = skin::schedule_again(unsafe { thread::entered() }?)?;
    from.set(thread::keep(context).into());
    Some(event.into())
}

/// # Safety
/// As for [`thread::current`], and there is room for `num` events.
#[inline(never)]
unsafe fn several(
    from: Out<odp_queue_t>,
    wait: u64,
    events: Out<odp_event_t>,
    num: c_int,
) -> c_int {
    let wait = match wait {
        0 => Wait::No,
        u64::MAX => Wait::Forever,
        _ => Wait::For(Duration::from_nanos(wait)),
    };
    let fill = |burst: &mut Batch<Event>| {
        // SAFETY: the caller's promise.
        let thread = unsafe { thread::current() }?;
        skin::release_context(thread);
        thread
            .schedule_burst(wait, burst)
            .into_iter()
            .for_each(|context| from.set(thread::keep(context).into()));
        Ok(())
    };
    run("odp_schedule", || receive(&events, num, fill))
}

fn handle(group: Group) -> Outcome<odp_schedule_group_t> {
    group
        .to_u64()
        .try_into()
        .map_err(|_| invalid("the process has made more groups than C can tell apart"))
}

/// The place for a group's name.
fn name_of(group: Group) -> *mut [c_char; 32] {
    tables().group_names[group.to_u64() as usize % 64].get()
}

c_api! {
    fn odp_schedule(from: Out<odp_queue_t>, wait: u64) -> odp_event_t {
        again(&from).unwrap_or_else(|| {
            let mut event = Failure::VALUE;
            several(from, wait, Out::at(&mut event), 1);
            event
        })
    }
    fn odp_schedule_multi(from: Out<odp_queue_t>, wait: u64, events: Out<odp_event_t>, num: c_int) -> c_int {
        match if num == 1 { again(&from) } else { None } {
            Some(event) => (events.copy(&event, 1), 1).1,
            None => several(from, wait, events, num),
        }
    }
    fn odp_schedule_multi_wait(from: Out<odp_queue_t>, events: Out<odp_event_t>, num: c_int) -> c_int {
        odp_schedule_multi(from, u64::MAX, events, num)
    }
    fn odp_schedule_multi_no_wait(from: Out<odp_queue_t>, events: Out<odp_event_t>, num: c_int) -> c_int {
        odp_schedule_multi(from, 0, events, num)
    }
    fn odp_schedule_pause() { skin::pause(thread::current()?) }
    fn odp_schedule_resume() { thread::current()?.resume() }
    fn odp_schedule_prefetch(_num: c_int) { thread::current()?.prefetch() }
    fn odp_schedule_release_atomic() { skin::release_context(thread::current()?) }
    fn odp_schedule_release_ordered() { skin::release_context(thread::current()?) }

    // Going on without the lock would be worse than ending.
    fn odp_schedule_order_lock(lock_index: u32) { skin::order_lock(lock_index as usize).expect("the context has this lock") }
    fn odp_schedule_order_unlock(lock_index: u32) { skin::order_unlock(lock_index as usize) }
    fn odp_schedule_order_unlock_lock(unlock_index: u32, lock_index: u32) {
        odp_schedule_order_unlock(unlock_index);
        odp_schedule_order_lock(lock_index)
    }
    // A context has its place in each lock's line from the start.
    fn odp_schedule_order_lock_start(_lock_index: u32) {}
    fn odp_schedule_order_lock_wait(lock_index: u32) { odp_schedule_order_lock(lock_index) }
    fn odp_schedule_order_wait() { skin::order_wait() }

    fn odp_schedule_min_prio() -> c_int { 0 }
    fn odp_schedule_default_prio() -> c_int { priorities() / 2 }
    fn odp_schedule_max_prio() -> c_int { priorities() - 1 }
    fn odp_schedule_num_prio() -> c_int { priorities() }
    fn odp_schedule_capability(capa: Out<odp_schedule_capability_t>) -> c_int {
        let odp = instance()?;
        let own = odp.schedule_capability();
        capa.fill(|capa| {
            [capa.max_ordered_locks, capa.max_groups, capa.max_prios, capa.max_queue_size] =
                [own.max_ordered_locks, own.max_groups, own.priorities, own.max_queue_size].map(narrow);
            (capa.max_queues, capa.order_wait, capa.aggr) = (MAX_OF_A_TYPE, ODP_SUPPORT_YES, aggregator_capability(&odp));
        })?
    }
    fn odp_schedule_config_init(config: Out<odp_schedule_config_t>) {
        config.fill(|config| {
            config.num_queues = MAX_OF_A_TYPE;
            [config.sched_group.all, config.sched_group.worker, config.sched_group.control] = [true; 3];
        })?;
    }
    fn odp_schedule_config(config: Option<&odp_schedule_config_t>) -> c_int {
        let mut own = ScheduleConfig::new();
        if let Some(odp_schedule_config_t { num_queues, queue_size, max_flow_id, sched_group: on }) = config {
            require(*num_queues <= MAX_OF_A_TYPE && *max_flow_id == 0, "the queues or the flows are above the capability")?;
            // In C this is the most that a queue will ask for, and not a default.
            require(*queue_size as usize <= instance()?.schedule_capability().max_queue_size, "the queue size is above the capability")?;
            own.groups.retain(|group| [on.all, on.worker, on.control][group.to_u64() as usize]);
        }
        instance()?.configure_scheduler(&own).map(|()| 0)?
    }
    fn odp_schedule_print() { print(instance()?.describe_scheduler()) }

    fn odp_schedule_group_param_init(param: Out<odp_schedule_group_param_t>) { param.fill(|_| ())?; }
    fn odp_schedule_group_create(name: *const c_char, threads: Option<&odp_thrmask_t>) -> odp_schedule_group_t {
        handle(instance()?.create_group(text(name).as_deref(), &threads.map(mask::threads).unwrap_or_default())?)?
    }
    fn odp_schedule_group_create_2(name: *const c_char, threads: Option<&odp_thrmask_t>, _param: *const odp_schedule_group_param_t) -> odp_schedule_group_t {
        odp_schedule_group_create(name, threads)
    }
    fn odp_schedule_group_destroy(own: odp_schedule_group_t) -> c_int { instance()?.destroy_group(group(own)?).map(|()| 0)? }
    fn odp_schedule_group_lookup(name: *const c_char) -> odp_schedule_group_t {
        let odp = instance()?;
        text(name).and_then(|name| odp.lookup_group(&name)).map_or(Ok(-1), handle)?
    }
    fn odp_schedule_group_join(own: odp_schedule_group_t, threads: &odp_thrmask_t) -> c_int {
        instance()?.join_group(group(own)?, &mask::threads(threads)).map(|()| 0)?
    }
    fn odp_schedule_group_leave(own: odp_schedule_group_t, threads: &odp_thrmask_t) -> c_int {
        instance()?.leave_group(group(own)?, &mask::threads(threads)).map(|()| 0)?
    }
    fn odp_schedule_group_thrmask(own: odp_schedule_group_t, threads: Out<odp_thrmask_t>) -> c_int {
        (threads.set(mask::store_all(instance()?.group_info(group(own)?)?.threads.iter())), 0).1
    }
    fn odp_schedule_group_info(own: odp_schedule_group_t, info: Out<odp_schedule_group_info_t>) -> c_int {
        let (about, name) = (instance()?.group_info(group(own)?)?, name_of(group(own)?));
        name.write(c_text(&about.name.unwrap_or_default()));
        info.set(odp_schedule_group_info_t { name: name.cast(), thrmask: mask::store_all(about.threads.iter()) });
        0
    }
    fn odp_schedule_group_to_u64(own: odp_schedule_group_t) -> u64 { own as u64 }
}
