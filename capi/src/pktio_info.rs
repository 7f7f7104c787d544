//! What a port says of itself, and its statistics.

use odp::api::FlowControl;

use crate::pktio::HEADER;
use crate::pktio_queues::transmit_queues;
use crate::prelude::*;

fn own_queue(index: Option<usize>, count: usize) -> Outcome<usize> {
    index.filter(|&index| index < count).ok_or_else(|| invalid("the queue is not the port's"))
}

fn input_stats(
    pktio: odp_pktio_t,
    index: Option<usize>,
    stats: &Out<odp_pktin_queue_stats_t>,
) -> Outcome<c_int> {
    let state = pktio.valid().and_then(|_| pktio.read())?;
    let index = own_queue(index, state.config.inputs)?;
    let own = state.port.input_stats().get(index).copied().unwrap_or_default();
    // SAFETY: it is a C type.
    unsafe { stats.fill(|stats| (stats.packets, stats.octets) = (own.packets, own.bytes)) }
}

/// Output event queues that share a device's queue share its counters.
fn output_stats(
    pktio: odp_pktio_t,
    index: Option<usize>,
    stats: &Out<odp_pktout_queue_stats_t>,
) -> Outcome<c_int> {
    let state = pktio.valid().and_then(|_| pktio.read())?;
    let index = own_queue(index, state.config.outputs)?;
    let of_device = || {
        let queue = index.checked_rem(transmit_queues(&state.port))?;
        state.port.output_stats().get(queue).copied()
    };
    let own = pktio.ends.taken_by(index).or_else(of_device).unwrap_or_default();
    // SAFETY: it is a C type.
    unsafe { stats.fill(|stats| (stats.packets, stats.octets) = (own.packets, own.bytes)) }
}

fn extras(pktio: odp_pktio_t) -> Outcome<Vec<(String, u64)>> {
    Ok(pktio.valid()?.read()?.port.extended_stats())
}

c_api! {
    fn odp_pktio_max_index() -> c_uint { ODP_PKTIO_MAX_INDEX }
    fn odp_pktio_index(pktio: odp_pktio_t) -> c_int { tables().ports.index(pktio)? as c_int }
    fn odp_pktio_info(pktio: odp_pktio_t, info: Out<odp_pktio_info_t>) -> c_int {
        let port = pktio.valid().and_then(|_| pktio.known())?;
        (info.set(odp_pktio_info_t { name: port.name.as_ptr(), drv_name: port.driver.as_ptr(), pool: port.pool, param: port.param }), 0).1
    }
    fn odp_pktio_print(pktio: odp_pktio_t) {
        let port = &pktio.valid().and_then(|_| pktio.read())?.port;
        print(format_args!("{port:?}\n  {:?}\n  {:?}\n  {:?}", port.info(), port.link(), port.capability()))
    }
    fn odp_pktio_promisc_mode(pktio: odp_pktio_t) -> c_int { pktio.valid()?.read()?.port.info().promiscuous.into() }
    fn odp_pktin_maxlen(pktio: odp_pktio_t) -> u32 { narrow(pktio.valid()?.read()?.port.info().mtu + HEADER) }
    fn odp_pktout_maxlen(pktio: odp_pktio_t) -> u32 { odp_pktin_maxlen(pktio) }
    fn odp_pktio_mac_addr(pktio: odp_pktio_t, mac_addr: *mut c_void, size: c_int) -> c_int {
        require(size >= 6, "an address has 6 bytes")?;
        Out::at(mac_addr.cast()).spread(size, pktio.valid()?.read()?.port.info().mac.0)
    }
    fn odp_pktio_link_status(pktio: odp_pktio_t) -> odp_pktio_link_status_t { pktio.valid()?.read()?.port.link().up.into() }
    fn odp_pktio_link_info(pktio: odp_pktio_t, info: Out<odp_pktio_link_info_t>) -> c_int {
        let link = pktio.valid()?.read()?.port.link();
        let is_known = link.up && pktio.capability()?.flow_control;
        let pause = |way| if is_known { link.flow_control.contains(way).into() } else { ODP_PKTIO_LINK_PAUSE_UNKNOWN };
        info.fill(|info| {
            [info.status, info.duplex, info.autoneg] = [link.up, link.full_duplex, link.autonegotiated].map(c_int::from);
            (info.speed, info.media) = (link.mbps.unwrap_or(0), c"unknown".as_ptr());
            [info.pause_rx, info.pause_tx] = [FlowControl::RECEIVE, FlowControl::SEND].map(pause);
        })?
    }
    // Timestamps come from the one clock.
    fn odp_pktio_ts_res(_pktio: odp_pktio_t) -> u64 { 1_000_000_000 }
    fn odp_pktio_ts_from_ns(_pktio: odp_pktio_t, ns: u64) -> odp_time_t { odp_time_t { u64_: ns } }
    fn odp_pktio_time(_pktio: odp_pktio_t, ts_global: Out<odp_time_t>) -> odp_time_t {
        let now = odp_time_t { u64_: Dpdk::now().as_nanos() };
        (ts_global.set(now), now).1
    }

    fn odp_pktio_stats(pktio: odp_pktio_t, stats: Out<odp_pktio_stats_t>) -> c_int {
        let state = pktio.valid().and_then(|_| pktio.read())?;
        let (now, zero) = (state.port.stats(), &state.zero);
        stats.fill(|stats| {
            (stats.in_octets, stats.in_packets) = (now.in_bytes - zero.in_bytes, now.in_packets - zero.in_packets);
            (stats.in_discards, stats.in_errors) = (now.in_discards - zero.in_discards, now.in_errors - zero.in_errors);
            (stats.out_octets, stats.out_packets) = (now.out_bytes - zero.out_bytes, now.out_packets - zero.out_packets);
            (stats.out_discards, stats.out_errors) = (now.out_discards - zero.out_discards, now.out_errors - zero.out_errors);
        })?
    }
    fn odp_pktin_queue_stats(queue: odp_pktin_queue_t, stats: Out<odp_pktin_queue_stats_t>) -> c_int {
        input_stats(queue.pktio, queue.index.try_into().ok(), &stats)?
    }
    fn odp_pktout_queue_stats(queue: odp_pktout_queue_t, stats: Out<odp_pktout_queue_stats_t>) -> c_int {
        output_stats(queue.pktio, queue.index.try_into().ok(), &stats)?
    }
    fn odp_pktin_event_queue_stats(pktio: odp_pktio_t, queue: odp_queue_t, stats: Out<odp_pktin_queue_stats_t>) -> c_int {
        let index = pktio.valid()?.read()?.port.input_queues().iter().position(|own| *own == *queue);
        input_stats(pktio, index, &stats)?
    }
    fn odp_pktout_event_queue_stats(pktio: odp_pktio_t, queue: odp_queue_t, stats: Out<odp_pktout_queue_stats_t>) -> c_int {
        let index = pktio.valid()?.read()?.port.output_queues().iter().position(|own| *own == *queue);
        output_stats(pktio, index, &stats)?
    }
    fn odp_pktio_extra_stat_info(pktio: odp_pktio_t, info: Out<odp_pktio_extra_stat_info_t>, num: c_int) -> c_int {
        let all = extras(pktio)?;
        (info.spread(num, all.iter().map(|(name, _)| odp_pktio_extra_stat_info_t { name: c_text(name) })), all.len() as c_int).1
    }
    fn odp_pktio_extra_stats(pktio: odp_pktio_t, stats: Out<u64>, num: c_int) -> c_int {
        let all = extras(pktio)?;
        (stats.spread(num, all.iter().map(|&(_, value)| value)), all.len() as c_int).1
    }
    fn odp_pktio_extra_stat_counter(pktio: odp_pktio_t, id: u32, stat: Out<u64>) -> c_int {
        (stat.set(extras(pktio)?.get(id as usize).ok_or_else(|| invalid("there is no such counter"))?.1), 0).1
    }
    fn odp_pktio_extra_stats_print(pktio: odp_pktio_t) { extras(pktio)?.iter().for_each(|(name, value)| print(format_args!("{name}: {value}"))) }
}
