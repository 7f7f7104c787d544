//! A port's inputs and outputs.

use odp::sync::SpinLock;

use crate::event::{BURST, receive};
use crate::pktio::{Port, State};
use crate::prelude::*;
use crate::queue;

const MOST: usize = ODP_PKTIN_MAX_QUEUES as usize;

/// A direct end while its port is started, on cache lines of its own.
#[repr(align(128))]
struct End<T>(SpinLock<Option<T>>);

/// The direct ends of one direction.
struct Side<T> {
    ends: [End<T>; MOST],
}

impl<T> Default for Side<T> {
    fn default() -> Self {
        Self { ends: std::array::from_fn(|_| End(SpinLock::new(None))) }
    }
}

impl<T> Side<T> {
    /// Runs `work` on an end, unless the port is stopped. An end that only one thread uses is locked
    /// too, since programs stop a port while their workers still poll it.
    #[inline]
    fn with(&self, index: c_int, work: impl FnOnce(&mut T)) {
        self.ends[index as usize].0.lock().as_mut().map(work);
    }
}

#[derive(Default)]
pub struct Ends {
    inputs: Side<Input<'static>>,
    outputs: Side<Output<'static>>,
}

impl Ends {
    /// # Safety
    /// They are given back before the port stops, and the port does not move meanwhile.
    pub unsafe fn take(&self, state: &State) -> Outcome<()> {
        // SAFETY: the caller's promise.
        let (port, config) = (unsafe { &*std::ptr::from_ref(&state.port) }, &state.config);
        for index in (0..config.inputs).filter(|_| config.input_queues.is_none()) {
            *self.inputs.ends[index].0.lock() = Some(port.input(index)?);
        }
        for index in (0..config.outputs).filter(|_| !config.output_queues) {
            *self.outputs.ends[index].0.lock() = Some(port.output(index)?);
        }
        Ok(())
    }

    pub fn give_back(&self) {
        self.inputs.ends.iter().for_each(|end| *end.0.lock() = None);
        self.outputs.ends.iter().for_each(|end| *end.0.lock() = None);
    }
}

fn default_inputs() -> odp_pktin_queue_param_t {
    // SAFETY: all zeros are valid for every C type.
    odp_pktin_queue_param_t {
        num_queues: 1,
        queue_param: queue::default_param(),
        ..unsafe { std::mem::zeroed() }
    }
}

fn count(queues: u32) -> Outcome<usize> {
    require(
        (1..=MOST).contains(&(queues as usize)),
        "the number of queues is 0, or above the capability",
    )
    .map(|()| queues as usize)
}

/// # Safety
/// The pointers in `param` are null or valid.
pub unsafe fn configure_inputs(
    port: &Port,
    param: Option<&odp_pktin_queue_param_t>,
) -> Outcome<c_int> {
    let (param, mode) = (param.copied().unwrap_or_else(default_inputs), port.param.in_mode);
    if param.classifier_enable {
        absent("classifier")?
    }
    let inputs = if mode == ODP_PKTIN_MODE_DISABLED { 0 } else { count(param.num_queues)? };
    let type_ =
        if mode == ODP_PKTIN_MODE_SCHED { ODP_QUEUE_TYPE_SCHED } else { ODP_QUEUE_TYPE_PLAIN };
    let mut each = odp_queue_param_t { type_, ..param.queue_param };
    let overridden = mode == ODP_PKTIN_MODE_SCHED && !param.queue_param_ovr.is_null();
    // SAFETY: the caller's promise.
    let overrides = unsafe { array(param.queue_param_ovr, if overridden { inputs } else { 0 }) };
    let groups =
        overrides.iter().map(|own| queue::group(own.group)).collect::<Outcome<Vec<_>>>()?;
    each.sched.group = overrides.first().map_or(each.sched.group, |own| own.group);
    // SAFETY: the caller's promise.
    let mut queues = matches!(mode, ODP_PKTIN_MODE_SCHED | ODP_PKTIN_MODE_QUEUE)
        .then(|| unsafe { queue::params(None, &each) })
        .transpose()?;
    if param.vector.enable {
        let queues = queues.as_mut().ok_or_else(|| invalid("packet vectors need input queues"))?;
        queues.aggregators.insert(
            0,
            queue::aggregator(param.vector.pool, param.vector.max_size, param.vector.max_tmo_ns)?,
        );
    }
    // SAFETY: both of the union's members are integers. The bits are those of TCP and UDP.
    let hash_ports = !param.hash_enable || unsafe { param.hash_proto.all_bits } & 0b01_1011 != 0;
    let edit = |own: &mut PktioConfig| {
        (own.inputs, own.input_queues, own.input_groups, own.hash_ports) =
            (inputs, queues, groups, hash_ports)
    };
    port.change_then(edit, |port| {
        for (index, &queue) in port.input_queues().iter().enumerate() {
            each.sched.group = overrides.get(index).map_or(each.sched.group, |own| own.group);
            // SAFETY: the port is stopped, so no thread has had an event from the queue.
            unsafe { queue::remember(queue, "", &each)? };
        }
        Ok(())
    })
}

pub fn configure_outputs(port: &Port, param: Option<&odp_pktout_queue_param_t>) -> Outcome<c_int> {
    let mode = port.param.out_mode;
    let outputs = if mode == ODP_PKTOUT_MODE_DISABLED {
        0
    } else {
        count(param.map_or(1, |param| param.num_queues))?
    };
    let edit = |own: &mut PktioConfig| {
        (own.outputs, own.output_queues) = (outputs, mode == ODP_PKTOUT_MODE_QUEUE)
    };
    let each = odp_queue_param_t { deq_mode: ODP_QUEUE_OP_DISABLED, ..queue::default_param() };
    port.change_then(edit, |port| {
        // SAFETY: the port is stopped, so no thread uses the queue.
        port.output_queues()
            .iter()
            .try_for_each(|&queue| unsafe { queue::remember(queue, "", &each) })
    })
}

/// Gives C up to `num` of the handles, and returns how many there are.
fn list<T>(into: &Out<T>, num: c_int, handles: impl ExactSizeIterator<Item = T>) -> c_int {
    let count = handles.len() as c_int;
    into.spread(num, handles);
    count
}

c_api! {
    fn odp_pktin_queue_param_init(param: Out<odp_pktin_queue_param_t>) { param.set(default_inputs()) }
    fn odp_pktout_queue_param_init(param: Out<odp_pktout_queue_param_t>) { param.fill(|param| param.num_queues = 1)?; }
    fn odp_pktin_queue_config(pktio: odp_pktio_t, param: Option<&odp_pktin_queue_param_t>) -> c_int { configure_inputs(&*pktio.valid()?, param)? }
    fn odp_pktout_queue_config(pktio: odp_pktio_t, param: Option<&odp_pktout_queue_param_t>) -> c_int { configure_outputs(&*pktio.valid()?, param)? }

    fn odp_pktin_queue(pktio: odp_pktio_t, queues: Out<odp_pktin_queue_t>, num: c_int) -> c_int {
        require(matches!(pktio.valid()?.param.in_mode, ODP_PKTIN_MODE_DIRECT | ODP_PKTIN_MODE_DISABLED), "the port's input is not direct")?;
        list(&queues, num, (0..pktio.read()?.config.inputs as c_int).map(|index| odp_pktin_queue_t { pktio, index }))
    }
    fn odp_pktout_queue(pktio: odp_pktio_t, queues: Out<odp_pktout_queue_t>, num: c_int) -> c_int {
        require(pktio.valid()?.param.out_mode != ODP_PKTOUT_MODE_QUEUE, "the port's output is not direct")?;
        list(&queues, num, (0..pktio.read()?.config.outputs as c_int).map(|index| odp_pktout_queue_t { pktio, index }))
    }
    fn odp_pktin_event_queue(pktio: odp_pktio_t, queues: Out<odp_queue_t>, num: c_int) -> c_int {
        require(pktio.valid()?.param.in_mode != ODP_PKTIN_MODE_DIRECT, "the port's input is direct")?;
        list(&queues, num, pktio.read()?.port.input_queues().iter().map(|&queue| queue.into()))
    }
    fn odp_pktout_event_queue(pktio: odp_pktio_t, queues: Out<odp_queue_t>, num: c_int) -> c_int {
        require(pktio.valid()?.param.out_mode != ODP_PKTOUT_MODE_DIRECT, "the port's output is direct")?;
        list(&queues, num, pktio.read()?.port.output_queues().iter().map(|&queue| queue.into()))
    }

    fn odp_pktin_recv(queue: odp_pktin_queue_t, packets: Out<odp_packet_t>, num: c_int) -> c_int {
        receive(&packets, num, |burst| Ok(queue.pktio.ends.inputs.with(queue.index, |input| _ = input.receive(burst))))?
    }
    fn odp_pktin_recv_tmo(queue: odp_pktin_queue_t, packets: *mut odp_packet_t, num: c_int, wait: u64) -> c_int {
        odp_pktin_recv_mq_tmo(&queue, 1, Out::at(null_mut()), packets, num, wait)
    }
    fn odp_pktin_recv_mq_tmo(queues: *const odp_pktin_queue_t, num_q: u32, from: Out<u32>, packets: *mut odp_packet_t, num: c_int, wait: u64) -> c_int {
        let (nap, end) = (Duration::from_micros(50), Dpdk::now() + Duration::from_nanos(wait));
        loop {
            for (index, &queue) in (0..).zip(array(queues, num_q)) {
                let count = odp_pktin_recv(queue, Out::at(packets), num);
                if count != 0 {
                    from.set(index);
                    return Ok(count);
                }
            }
            match end - Dpdk::now() {
                Duration::ZERO => return Ok(0),
                left => std::thread::sleep(left.min(nap)),
            }
        }
    }
    fn odp_pktout_send(queue: odp_pktout_queue_t, packets: *const odp_packet_t, num: c_int) -> c_int {
        let mut burst = std::mem::ManuallyDrop::new(Burst::<Packet, BURST>::new());
        let count = array(packets, num).len().min(BURST);
        burst.spare().copy_from_nonoverlapping(packets.cast(), count);
        burst.adopt(count);
        queue.pktio.ends.outputs.with(queue.index, |output| _ = output.transmit(&mut burst));
        (count - burst.len()) as c_int
    }
}
