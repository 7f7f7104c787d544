//! Queues and their aggregators.

use std::cell::UnsafeCell;
use std::sync::atomic::{
    AtomicPtr, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

use odp::api::{Group, Released};

use crate::event::receive;
use crate::prelude::*;

/// Plain queues and scheduled ones each get half, so that both maxima can be reached at once.
pub const MAX_OF_A_TYPE: u32 = skin::MAX_QUEUES as u32 / 2;
/// What programs written on odp-dpdk count on.
const DEFAULT_SIZE: usize = 4096;
const MAX_AGGREGATORS: usize = 8;

/// Written when the queue is made, before anyone else has its handle.
pub struct QueueEntry {
    context: AtomicPtr<c_void>,
    context_len: AtomicU32,
    given: UnsafeCell<Given>,
}

struct Given {
    name: [c_char; 32],
    param: odp_queue_param_t,
    aggregators: [odp_event_aggr_config_t; MAX_AGGREGATORS],
}

#[inline]
fn entry(queue: Queue) -> &'static QueueEntry {
    &tables().queues[skin::queue_index(queue)]
}

fn given(queue: odp_queue_t) -> Outcome<&'static Given> {
    // SAFETY: nobody writes it while the queue exists.
    Ok(unsafe { &*entry(*queue.valid()?).given.get() })
}

/// # Safety
/// The queue is new, and `param`'s aggregators are there.
pub unsafe fn remember(queue: Queue, name: &str, param: &odp_queue_param_t) -> Outcome<()> {
    let (entry, size) = (entry(queue), narrow(queue.info()?.size));
    // SAFETY: the caller's promise.
    let (given, aggregators) =
        unsafe { (&mut *entry.given.get(), array(param.aggr, param.num_aggr)) };
    given.aggregators[..aggregators.len()].copy_from_slice(aggregators);
    let aggr = if aggregators.is_empty() { null() } else { given.aggregators.as_ptr() };
    (given.name, given.param) = (c_text(name), odp_queue_param_t { aggr, size, ..*param });
    if param.type_ == ODP_QUEUE_TYPE_SCHED {
        given.param.deq_mode = ODP_QUEUE_OP_DISABLED;
    }
    entry.context.store(param.context, Relaxed);
    entry.context_len.store(param.context_len, Relaxed);
    Ok(())
}

pub fn group(group: odp_schedule_group_t) -> Outcome<Group> {
    u64::try_from(group).map(Group::from_u64).map_err(|_| invalid("the group is the invalid one"))
}

pub fn aggregator(pool: odp_pool_t, max_size: u32, nanos: u64) -> Outcome<AggregatorParams> {
    Ok(AggregatorParams::new(pool.valid()?.vectors()?, max_size as usize)
        .timeout(Duration::from_nanos(nanos)))
}

/// # Safety
/// `param`'s aggregators are there.
pub unsafe fn params(name: Option<String>, param: &odp_queue_param_t) -> Outcome<QueueParams> {
    // C's single-thread mode lets the thread change unannounced, so it gets the safe end too.
    let mode = |mode| if mode == ODP_QUEUE_OP_DISABLED { OpMode::Disabled } else { OpMode::Multi };
    let mut params = QueueParams::plain()
        .size(if param.size == 0 { DEFAULT_SIZE } else { param.size as usize })
        .enqueue(mode(param.enq_mode))
        .dequeue(mode(param.deq_mode));
    (params.name, params.ignore_order) = (name, param.order == ODP_QUEUE_ORDER_IGNORE);
    params.nonblocking = match param.nonblocking {
        ODP_BLOCKING => NonBlocking::Blocking,
        ODP_NONBLOCKING_LF => NonBlocking::LockFree,
        _ => absent("wait-free queues in C")?,
    };
    require(param.type_ <= ODP_QUEUE_TYPE_SCHED, "an aggregator is made with its queue")?;
    if param.type_ == ODP_QUEUE_TYPE_SCHED {
        let odp_schedule_param_t { prio, sync, group: own, lock_count } = param.sched;
        let kinds = [SyncKind::Parallel, SyncKind::Atomic, SyncKind::Ordered];
        let sync = *kinds
            .get(sync as usize)
            .ok_or_else(|| invalid("the synchronisation type is unknown"))?;
        let locks = if sync == SyncKind::Ordered { lock_count as usize } else { 0 };
        params.schedule =
            Some(ScheduleParams::new(sync).priority(prio as usize).group(group(own)?).locks(locks));
    }
    require(
        param.num_aggr as usize <= MAX_AGGREGATORS,
        "there are more aggregators than the capability allows",
    )?;
    // SAFETY: the caller's promise.
    for config in unsafe { array(param.aggr, param.num_aggr) } {
        let mut own = aggregator(config.pool, config.max_size, config.max_tmo_ns)?;
        let types = [EventType::Buffer, EventType::Packet, EventType::Timeout];
        own.event_type =
            types.into_iter().find(|&own| crate::event::c_type(own) == config.event_type);
        require(
            own.event_type.is_some() || config.event_type == ODP_EVENT_ANY,
            "an aggregator cannot take that type of event",
        )?;
        params.aggregators.push(own);
    }
    Ok(params)
}

pub fn aggregator_capability(odp: &Instance) -> odp_event_aggr_capability_t {
    let own = odp.queue_capability().aggregators;
    let [max_num_per_queue, max_size, min_size] =
        [own.max_per_queue, own.max_size, own.min_size].map(narrow);
    let [max_tmo_ns, min_tmo_ns] = [own.max_timeout, own.min_timeout].map(nanos);
    odp_event_aggr_capability_t {
        max_num: MAX_OF_A_TYPE,
        max_num_per_queue,
        max_size,
        min_size,
        max_tmo_ns,
        min_tmo_ns,
    }
}

pub fn default_param() -> odp_queue_param_t {
    // SAFETY: all zeros are a plain queue's parameters.
    let mut param: odp_queue_param_t = unsafe { std::mem::zeroed() };
    param.sched.prio = crate::schedule::priorities() / 2;
    param
}

/// # Safety
/// `param`'s aggregators are there.
unsafe fn create(
    name: Option<String>,
    param: Option<&odp_queue_param_t>,
    node: Option<usize>,
) -> Outcome<odp_queue_t> {
    let param = param.copied().unwrap_or_else(default_param);
    let (odp, _unseen) = (instance()?, tables().queue_names.lock());
    // SAFETY: the caller's promise.
    let mut params = unsafe { params(name, &param) }?;
    params.node = node;
    let queue = odp.create_queue(&params)?;
    // SAFETY: the same, and the queue is new.
    unsafe { remember(queue, params.name.as_deref().unwrap_or_default(), &param) }?;
    Ok(queue.into())
}

/// 0 if the queue took the event, and else it is still C's.
#[inline]
fn offered<E>(result: Result<(), Refused<E>>) -> Outcome<c_int> {
    result.map(|()| 0).map_err(|refused| (std::mem::forget(refused.item), refused.reason.into()).1)
}

/// The usual enqueue of one event, in few instructions.
///
/// # Safety
/// C gives the event up if it is taken.
#[inline(always)]
unsafe fn enqueue_plainly(queue: odp_queue_t, event: odp_event_t) -> bool {
    // SAFETY: the caller's promise, and the thread holds no ordered context.
    let enqueue = |event| unsafe { skin::enqueue_plainly(*queue, event) };
    !crate::thread::may_be_ordered() && queue.is_valid() && event.word().is_some_and(enqueue)
}

/// # Safety
/// There are `num` events, of which C gives up as many as are taken.
#[inline(never)]
unsafe fn enqueue(queue: odp_queue_t, events: *const odp_event_t, num: c_int) -> c_int {
    // SAFETY: the caller's promise. The platform reads the array, and writes nothing to it.
    let taken = unsafe {
        let count = array(events, num).len();
        (count != 0).then(|| {
            skin::enqueue(*queue, std::slice::from_raw_parts_mut(events.cast_mut().cast(), count))
        })
    };
    run("odp_queue_enq_multi", || match taken {
        Some((0, reason)) if reason != Reason::Full => Err(reason.into()),
        _ => Ok(taken.map_or(0, |(count, _)| count as c_int)),
    })
}

c_api! {
    fn odp_queue_capability(capa: Out<odp_queue_capability_t>) -> c_int {
        let odp = instance()?;
        let max_size = narrow(odp.queue_capability().max_size);
        capa.fill(|capa| {
            (capa.max_queues, capa.plain.max_num, capa.plain.max_size) = (2 * MAX_OF_A_TYPE, MAX_OF_A_TYPE, max_size);
            (capa.plain.lockfree.max_num, capa.plain.lockfree.max_size) = (MAX_OF_A_TYPE, max_size);
            capa.plain.aggr = aggregator_capability(&odp);
        })?
    }
    fn odp_queue_param_init(param: Out<odp_queue_param_t>) { param.set(default_param()) }
    fn odp_aggr_enq_param_init(param: Out<odp_aggr_enq_param_t>) { param.fill(|_| ())?; }
    fn odp_queue_create(name: *const c_char, param: Option<&odp_queue_param_t>) -> odp_queue_t { create(text(name), param, None)? }
    fn odprs_queue_create_on_node(name: *const c_char, param: Option<&odp_queue_param_t>, node: c_int) -> odp_queue_t {
        create(text(name), param, numa_node(node)?)?
    }
    fn odp_queue_create_multi(name: *mut *const c_char, param: *const odp_queue_param_t, share_param: odp_bool_t, queue: Out<odp_queue_t>, num: c_int) -> c_int {
        let name = |at| if name.is_null() { null() } else { name.add(at).read() };
        let create = |at| odp_queue_create(name(at), param.add(if share_param { 0 } else { at }).as_ref());
        Some(queue.spread(num, (0..).map(create).take_while(Word::is_valid))).filter(|&made| made != 0 || num == 0).unwrap_or(-1)
    }
    fn odp_queue_destroy(queue: odp_queue_t) -> c_int { queue.valid()?.destroy().map(|()| 0)? }
    fn odp_queue_destroy_multi(queue: *mut odp_queue_t, num: c_int) -> c_int {
        let done = array(queue, num).iter().take_while(|&&queue| odp_queue_destroy(queue) == 0).count();
        if done == 0 && num > 0 { -1 } else { done as c_int }
    }
    fn odp_queue_lookup(name: *const c_char) -> odp_queue_t {
        let (odp, _whole) = (instance()?, tables().queue_names.lock());
        text(name).and_then(|name| odp.lookup_queue(&name)).map_or(Failure::VALUE, Word::from)
    }
    fn odp_queue_aggr(queue: odp_queue_t, aggr_index: u32) -> odp_queue_t {
        queue.valid()?.aggregator(aggr_index as usize).map_or(Failure::VALUE, Word::from)
    }
    fn odp_queue_context(queue: odp_queue_t) -> *mut c_void { entry(*queue).context.load(Acquire) }
    fn odp_queue_context_set(queue: odp_queue_t, context: *mut c_void, len: u32) -> c_int {
        require(queue.valid()?.aggregator_of().is_none(), "an aggregator has no context")?;
        // Release pairs with the Acquire of whoever asks for the context, and then reads it.
        entry(*queue).context.store(context, Release);
        entry(*queue).context_len.store(len, Relaxed);
        0
    }

    fn odp_queue_enq(queue: odp_queue_t, ev: odp_event_t) -> c_int {
        if enqueue_plainly(queue, ev) { 0 } else { offered(queue.enqueue(ev.take()))? }
    }
    fn odp_queue_enq_aggr(queue: odp_queue_t, ev: odp_event_t, param: &odp_aggr_enq_param_t) -> c_int {
        let hint = Hint::new(param.start_of_vector() != 0, param.end_of_vector() != 0);
        offered(queue.enqueue_hinted(ev.take(), hint))?
    }
    fn odprs_queue_enq_released(queue: odp_queue_t, ev: odp_event_t) -> c_int { offered(queue.enqueue_released(Released::new(ev.take())))? }
    fn odp_queue_enq_multi(queue: odp_queue_t, events: *const odp_event_t, num: c_int) -> c_int {
        if num == 1 && enqueue_plainly(queue, *events) { 1 } else { enqueue(queue, events, num) }
    }
    fn odp_queue_deq(queue: odp_queue_t) -> odp_event_t { queue.dequeue().map_or(Failure::VALUE, Word::from) }
    fn odp_queue_deq_multi(queue: odp_queue_t, events: Out<odp_event_t>, num: c_int) -> c_int {
        receive(&events, num, |burst| Ok(queue.dequeue_burst(burst).map(drop)?))?
    }

    fn odp_queue_type(queue: odp_queue_t) -> odp_queue_type_t {
        queue.aggregator_of().map_or(given(queue)?.param.type_, |_| ODP_QUEUE_TYPE_AGGR)
    }
    fn odp_queue_sched_type(queue: odp_queue_t) -> odp_schedule_sync_t { given(queue)?.param.sched.sync }
    fn odp_queue_sched_prio(queue: odp_queue_t) -> odp_schedule_prio_t { given(queue)?.param.sched.prio }
    fn odp_queue_sched_group(queue: odp_queue_t) -> odp_schedule_group_t { given(queue)?.param.sched.group }
    fn odp_queue_lock_count(queue: odp_queue_t) -> u32 {
        let sched = given(queue)?.param.sched;
        if sched.sync == ODP_SCHED_SYNC_ORDERED as c_int { sched.lock_count } else { 0 }
    }
    fn odp_queue_info(queue: odp_queue_t, info: Out<odp_queue_info_t>) -> c_int {
        let (given, entry) = (queue.valid()?.len().map(|_| given(queue))??, entry(*queue));
        let own = (entry.context.load(Acquire), entry.context_len.load(Relaxed));
        let (context, context_len) = queue.aggregator_of().map_or(own, |_| (null_mut(), 0));
        info.set(odp_queue_info_t { name: given.name.as_ptr(), param: odp_queue_param_t { type_: odp_queue_type(queue), context, context_len, ..given.param } });
        0
    }
    fn odp_queue_print(queue: odp_queue_t) { print(format_args!("{:?}", *queue.valid()?)) }
    fn odp_queue_print_all() { instance()?.queues().iter().for_each(|queue| print(format_args!("{queue:?}"))) }
}
