//! Configuring a port's inputs and outputs, and their handles.

use odp::ErrorKind;

use super::ends::MAX_QUEUES;
use super::nearest::{self, Nearest};
use super::port::Port;
use crate::prelude::*;
use crate::queue_info::{self, Owner};
use crate::schedule_group::group_from_c;
use crate::{queue_params, thread};

/// Configures with the nearest ring size, or with the default one if the pool cannot cover that.
/// Then it logs one warning for all that is not as it was asked for.
fn configure_rings(
    port: &Port,
    size: Nearest<Option<usize>>,
    other_warning: Option<String>,
    configure: impl Fn(Option<usize>) -> Outcome<()>,
) -> Outcome<()> {
    let size_warning = match configure(size.value) {
        Ok(()) => size.warning,
        Err(Fault::Logged(error))
            if error.kind() == ErrorKind::Exhausted && size.value.is_some() =>
        {
            configure(None)?;
            Some(format!("has queues of the default size, since {error}"))
        }
        Err(fault) => return Err(fault),
    };
    let warnings: Vec<_> = other_warning.into_iter().chain(size_warning).collect();
    if !warnings.is_empty() {
        port.warn(&warnings.join("; it "));
    }
    Ok(())
}

fn default_input_param() -> odp_pktin_queue_param_t {
    let queue_param = queue_params::default_param();
    odp_pktin_queue_param_t { num_queues: 1, queue_param, ..Default::default() }
}

fn queue_count(queues: u32) -> Outcome<usize> {
    let queues = queues as usize;
    require(
        (1..=MAX_QUEUES).contains(&queues),
        "the number of queues is 0, or above the capability",
    )?;
    Ok(queues)
}

/// The parameters of a port's input queues, or `None` if its input is not through queues.
///
/// # Safety
/// `each.aggr` has `each.num_aggr` items.
unsafe fn input_queue_params(
    mode: odp_pktin_mode_t,
    each: &odp_queue_param_t,
    vector: &odp_pktin_vector_config_t,
) -> Outcome<Option<QueueParams>> {
    if !matches!(mode, ODP_PKTIN_MODE_SCHED | ODP_PKTIN_MODE_QUEUE) {
        require(!vector.enable, "packet vectors need input queues")?;
        return Ok(None);
    }
    // SAFETY: the caller's promise.
    let mut params = unsafe { queue_params::params_from_c(None, each) }?;
    if vector.enable {
        let aggregator = queue_params::aggregator(vector.pool, vector.max_size, vector.max_tmo_ns)?;
        params.aggregators.insert(0, aggregator);
    }
    Ok(Some(params))
}

/// # Safety
/// `param`'s overrides are null or one for each queue, and it has as many aggregators as it counts.
pub unsafe fn configure_inputs(
    port: &Port,
    param: Option<&odp_pktin_queue_param_t>,
) -> Outcome<()> {
    let param = param.copied().unwrap_or_else(default_input_param);
    if param.classifier_enable {
        return configure_classified_inputs(port, &param);
    }
    let mode = port.param.in_mode;
    let inputs = if mode == ODP_PKTIN_MODE_DISABLED { 0 } else { queue_count(param.num_queues)? };

    let is_scheduled = mode == ODP_PKTIN_MODE_SCHED;
    let has_overrides = is_scheduled && !param.queue_param_ovr.is_null();
    let override_count = if has_overrides { inputs } else { 0 };
    // SAFETY: the caller's promise.
    let overrides = unsafe { array(param.queue_param_ovr, override_count) };
    let groups: Outcome<Vec<_>> = overrides.iter().map(|one| group_from_c(one.group)).collect();
    let groups = groups?;
    let param_of_queue = |index: usize| {
        let mut each = param.queue_param;
        each.type_ = if is_scheduled { ODP_QUEUE_TYPE_SCHED } else { ODP_QUEUE_TYPE_PLAIN };
        if let Some(one) = overrides.get(index) {
            each.sched.group = one.group;
        }
        each
    };
    // SAFETY: the caller's promise.
    let queues = unsafe { input_queue_params(mode, &param_of_queue(0), &param.vector) }?;

    let can = port.capability_for_change()?;
    let hash = nearest::hash(&param, inputs, &can);
    // ODP gives sizes to direct inputs alone.
    let sizes = if mode == ODP_PKTIN_MODE_DIRECT { &param.queue_size[..inputs] } else { &[] };
    let size = nearest::ring_size(sizes, port.defaults.input_descriptors, can.input_descriptors);

    let old_queues = port.read()?.port.input_queues().to_vec();
    let record_queues = |port: &Pktio| {
        // A replaced queue whose context is held would stay, and keep its group.
        if port.input_queues() != old_queues {
            thread::release_context_of(&old_queues);
        }
        for (index, &queue) in port.input_queues().iter().enumerate() {
            // SAFETY: the port is stopped, so no thread uses the queue; and the caller's promise.
            unsafe { queue_info::record(queue, Owner::Platform, "", &param_of_queue(index)) }?;
        }
        Ok(())
    };
    configure_rings(port, size, hash.warning, |descriptors| {
        let edit = |config: &mut PktioConfig| {
            config.inputs = inputs;
            config.input_descriptors = descriptors;
            config.input_queues = queues.clone();
            config.input_groups = groups.clone();
            config.classify = false;
            (config.hash_fields, config.hash_ports) = hash.value;
        };
        port.configure_then(edit, record_queues)
    })
}

/// ODP gives a classified port one input. With `hash_enable`, which it rules out, a port gets several.
fn configure_classified_inputs(port: &Port, param: &odp_pktin_queue_param_t) -> Outcome<()> {
    require(
        matches!(port.param.in_mode, ODP_PKTIN_MODE_SCHED | ODP_PKTIN_MODE_QUEUE),
        "the classifier needs ODP_PKTIN_MODE_SCHED or ODP_PKTIN_MODE_QUEUE",
    )?;
    let inputs = if param.hash_enable { queue_count(param.num_queues)? } else { 1 };
    let can = port.capability_for_change()?;
    let hash = nearest::hash(param, inputs, &can);
    let size = nearest::ring_size(&[], port.defaults.input_descriptors, can.input_descriptors);
    thread::release_context_of(port.read()?.port.input_queues());
    configure_rings(port, size, hash.warning, |descriptors| {
        port.configure(|config| {
            config.inputs = inputs;
            config.input_descriptors = descriptors;
            config.input_queues = None;
            config.input_groups.clear();
            config.classify = true;
            (config.hash_fields, config.hash_ports) = hash.value;
        })
    })
}

fn record_output_queues(port: &Pktio) -> Outcome<()> {
    let mut param = queue_params::default_param();
    param.deq_mode = ODP_QUEUE_OP_DISABLED;
    for &queue in port.output_queues() {
        // SAFETY: the port is stopped, so no thread uses the queue, and it has no aggregators.
        unsafe { queue_info::record(queue, Owner::Platform, "", &param) }?;
    }
    Ok(())
}

pub fn configure_outputs(port: &Port, param: Option<&odp_pktout_queue_param_t>) -> Outcome<()> {
    let default = odp_pktout_queue_param_t { num_queues: 1, ..Default::default() };
    let param = param.unwrap_or(&default);
    let mode = port.param.out_mode;
    let outputs = if mode == ODP_PKTOUT_MODE_DISABLED { 0 } else { queue_count(param.num_queues)? };
    let can = port.capability_for_change()?;
    let sizes = &param.queue_size[..outputs];
    let size = nearest::ring_size(sizes, port.defaults.output_descriptors, can.output_descriptors);
    configure_rings(port, size, None, |descriptors| {
        let edit = |config: &mut PktioConfig| {
            config.outputs = outputs;
            config.output_descriptors = descriptors;
            config.output_queues = mode == ODP_PKTOUT_MODE_QUEUE;
            config.tx_adapter =
                std::env::var_os("ODP_TX_ADAPTER").is_some_and(|value| value == "1");
        };
        port.configure_then(edit, record_output_queues)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktin_queue_param_init(param: Out<odp_pktin_queue_param_t>) {
    param.set(default_input_param())
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktout_queue_param_init(mut param: Out<odp_pktout_queue_param_t>) {
    run("odp_pktout_queue_param_init", || {
        param.zeroed()?.num_queues = 1;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktin_queue_config(
    pktio: odp_pktio_t,
    param: Option<&odp_pktin_queue_param_t>,
) -> c_int {
    run("odp_pktin_queue_config", || {
        let port = pktio.valid()?;
        // SAFETY: C passes no overrides or one for each queue, and as many aggregators as it counts.
        unsafe { configure_inputs(port, param) }?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktout_queue_config(
    pktio: odp_pktio_t,
    param: Option<&odp_pktout_queue_param_t>,
) -> c_int {
    run("odp_pktout_queue_config", || {
        configure_outputs(pktio.valid()?, param)?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktin_queue(
    pktio: odp_pktio_t,
    queues: *mut odp_pktin_queue_t,
    num: c_int,
) -> c_int {
    run("odp_pktin_queue", || {
        let port = pktio.valid()?;
        let is_direct =
            matches!(port.param.in_mode, ODP_PKTIN_MODE_DIRECT | ODP_PKTIN_MODE_DISABLED);
        require(is_direct, "the port's input is not direct")?;
        let count = port.read()?.config.inputs as c_int;
        let handles = (0..count).map(|index| odp_pktin_queue_t { pktio, index });
        // SAFETY: C passes null, or has room for `num` handles.
        unsafe { write_array(queues, num, handles) };
        Ok(count)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktout_queue(
    pktio: odp_pktio_t,
    queues: *mut odp_pktout_queue_t,
    num: c_int,
) -> c_int {
    run("odp_pktout_queue", || {
        let port = pktio.valid()?;
        require(port.param.out_mode != ODP_PKTOUT_MODE_QUEUE, "the port's output is not direct")?;
        let count = port.read()?.config.outputs as c_int;
        let handles = (0..count).map(|index| odp_pktout_queue_t { pktio, index });
        // SAFETY: C passes null, or has room for `num` handles.
        unsafe { write_array(queues, num, handles) };
        Ok(count)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktin_event_queue(
    pktio: odp_pktio_t,
    queues: *mut odp_queue_t,
    num: c_int,
) -> c_int {
    run("odp_pktin_event_queue", || {
        let port = pktio.valid()?;
        require(port.param.in_mode != ODP_PKTIN_MODE_DIRECT, "the port's input is direct")?;
        let state = port.read()?;
        let all = state.port.input_queues();
        // SAFETY: C passes null, or has room for `num` handles.
        unsafe { write_array(queues, num, all.iter().map(|&queue| queue.into())) };
        Ok(all.len() as c_int)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktout_event_queue(
    pktio: odp_pktio_t,
    queues: *mut odp_queue_t,
    num: c_int,
) -> c_int {
    run("odp_pktout_event_queue", || {
        let port = pktio.valid()?;
        require(port.param.out_mode != ODP_PKTOUT_MODE_DIRECT, "the port's output is direct")?;
        let state = port.read()?;
        let all = state.port.output_queues();
        // SAFETY: C passes null, or has room for `num` handles.
        unsafe { write_array(queues, num, all.iter().map(|&queue| queue.into())) };
        Ok(all.len() as c_int)
    })
}
