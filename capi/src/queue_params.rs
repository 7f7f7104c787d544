//! The capability and the parameters of queues and their aggregators.

use crate::prelude::*;
use crate::schedule_group::group_from_c;
use crate::{config, limits};

/// Plain queues and scheduled ones each get half, so that both maxima can be reached at once.
pub const MAX_OF_A_TYPE: u32 = skin::MAX_QUEUES as u32 / 2;
pub const MAX_AGGREGATORS: usize = 8;
/// What programs written on odp-dpdk count on.
const DEFAULT_SIZE: u32 = 4096;

fn default_size() -> u32 {
    let config = config::get();
    let within_max = DEFAULT_SIZE.min(config.max_queue_size.unwrap_or(DEFAULT_SIZE));
    config.default_queue_size.unwrap_or(within_max)
}

/// The size that a capability names, if the platform's is `limit`. More is not refused.
pub fn max_size(limit: usize) -> u32 {
    narrow(limit).min(config::get().max_queue_size.unwrap_or(u32::MAX))
}

pub fn default_param() -> odp_queue_param_t {
    let mut param = odp_queue_param_t::default();
    param.sched.prio = limits::default_priority();
    param
}

/// # Safety
/// `param.aggr` has `param.num_aggr` items.
pub unsafe fn params_from_c(
    name: Option<String>,
    param: &odp_queue_param_t,
) -> Outcome<QueueParams> {
    let size = if param.size == 0 { default_size() } else { param.size };
    let mut params = QueueParams::plain()
        .size(size as usize)
        .enqueue(mode_from_c(param.enq_mode))
        .dequeue(mode_from_c(param.deq_mode));
    params.name = name;
    params.ignore_order = param.order == ODP_QUEUE_ORDER_IGNORE;
    params.nonblocking = match param.nonblocking {
        ODP_BLOCKING => NonBlocking::Blocking,
        ODP_NONBLOCKING_LF => NonBlocking::LockFree,
        _ => return absent("wait-free queues in C"),
    };
    require(param.type_ <= ODP_QUEUE_TYPE_SCHED, "an aggregator is made with its queue")?;
    if param.type_ == ODP_QUEUE_TYPE_SCHED {
        params.schedule = Some(schedule_from_c(&param.sched)?);
    }
    require(
        param.num_aggr as usize <= MAX_AGGREGATORS,
        "there are more aggregators than the capability allows",
    )?;
    // SAFETY: the caller's promise.
    for config in unsafe { array(param.aggr, param.num_aggr) } {
        params.aggregators.push(aggregator_from_c(config)?);
    }
    Ok(params)
}

/// C's single-thread mode lets the thread change unannounced, so it gets the safe end too.
fn mode_from_c(mode: odp_queue_op_mode_t) -> OpMode {
    if mode == ODP_QUEUE_OP_DISABLED { OpMode::Disabled } else { OpMode::Multi }
}

fn schedule_from_c(param: &odp_schedule_param_t) -> Outcome<ScheduleParams> {
    let (sync, locks) = match param.sync as u32 {
        ODP_SCHED_SYNC_PARALLEL => (SyncKind::Parallel, 0),
        ODP_SCHED_SYNC_ATOMIC => (SyncKind::Atomic, 0),
        ODP_SCHED_SYNC_ORDERED => (SyncKind::Ordered, param.lock_count as usize),
        _ => return Err(invalid("the synchronisation type is unknown")),
    };
    let group = group_from_c(param.group)?;
    Ok(ScheduleParams::new(sync).priority(param.prio as usize).group(group).locks(locks))
}

/// An aggregator that takes events of any type.
pub fn aggregator(pool: odp_pool_t, max_size: u32, nanos: u64) -> Outcome<AggregatorParams> {
    let params = AggregatorParams::new(pool.valid()?.vectors()?, max_size as usize);
    Ok(params.timeout(Duration::from_nanos(nanos)))
}

fn aggregator_from_c(config: &odp_event_aggr_config_t) -> Outcome<AggregatorParams> {
    let mut params = aggregator(config.pool, config.max_size, config.max_tmo_ns)?;
    params.event_type = match config.event_type {
        ODP_EVENT_ANY => None,
        ODP_EVENT_BUFFER => Some(EventType::Buffer),
        ODP_EVENT_DMA_COMPL => Some(EventType::DmaTransfer),
        ODP_EVENT_IPSEC_STATUS => Some(EventType::IpsecStatus),
        ODP_EVENT_PACKET => Some(EventType::Packet),
        ODP_EVENT_PACKET_TX_COMPL => Some(EventType::TransmitCompletion),
        ODP_EVENT_TIMEOUT => Some(EventType::Timeout),
        _ => return Err(invalid("an aggregator cannot take that type of event")),
    };
    Ok(params)
}

pub fn aggregator_capability(odp: &Instance) -> odp_event_aggr_capability_t {
    let can = odp.queue_capability().aggregators;
    odp_event_aggr_capability_t {
        max_num: MAX_OF_A_TYPE,
        max_num_per_queue: narrow(can.max_per_queue),
        max_size: narrow(can.max_size),
        min_size: narrow(can.min_size),
        max_tmo_ns: nanos(can.max_timeout),
        min_tmo_ns: nanos(can.min_timeout),
    }
}

/// Of the packet vectors that ports and IPsec make.
pub fn vector_capability(odp: &Instance) -> odp_pktin_vector_capability_t {
    let odp_event_aggr_capability_t { max_size, min_size, max_tmo_ns, min_tmo_ns, .. } =
        aggregator_capability(odp);
    let supported = ODP_SUPPORT_YES;
    odp_pktin_vector_capability_t { supported, max_size, min_size, max_tmo_ns, min_tmo_ns }
}

#[unsafe(no_mangle)]
extern "C" fn odp_queue_capability(mut capa: Out<odp_queue_capability_t>) -> c_int {
    run("odp_queue_capability", || {
        let odp = instance()?;
        let max_size = max_size(odp.queue_capability().max_size);
        let capa = capa.zeroed()?;
        capa.max_queues = 2 * MAX_OF_A_TYPE;
        capa.plain.max_num = MAX_OF_A_TYPE;
        capa.plain.max_size = max_size;
        capa.plain.lockfree.max_num = MAX_OF_A_TYPE;
        capa.plain.lockfree.max_size = max_size;
        capa.plain.aggr = aggregator_capability(&odp);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_queue_param_init(param: Out<odp_queue_param_t>) {
    param.set(default_param())
}

#[unsafe(no_mangle)]
extern "C" fn odp_aggr_enq_param_init(param: Out<odp_aggr_enq_param_t>) {
    run("odp_aggr_enq_param_init", || param.clear())
}
