//! Port control beyond ODP's, an extension. Each setting has a call of its own, so more can be added.

use odp::api::PktioEvent;

use crate::prelude::*;

const VLANS: usize = 4096;

/// The `num` items of a setting that takes at most `most`.
///
/// # Safety
/// The pointer is null or has `num` items, unless that is more than `most`.
unsafe fn list<'a, T>(items: *const T, num: c_int, most: usize, what: &str) -> Outcome<&'a [T]> {
    let num = usize::try_from(num).map_err(|_| invalid(format!("the count {num} is negative")))?;
    require(num == 0 || !items.is_null(), &format!("the array of {what} is null"))?;
    if most != 0 && num > most {
        return Err(invalid(format!("the port takes at most {most} {what}, not {num}")));
    }
    // One item is enough for a port that lacks the setting to refuse it, and say what it has.
    // SAFETY: the caller's promise.
    Ok(unsafe { array(items, num.min(most.max(1))) })
}

/// The same for a filter, which [`ODPRS_PKTIO_ALL`] turns off.
///
/// # Safety
/// As for [`list`].
unsafe fn filter<'a, T>(
    items: *const T,
    num: c_int,
    most: usize,
    what: &str,
) -> Outcome<Option<&'a [T]>> {
    // SAFETY: the caller's promise.
    (num != ODPRS_PKTIO_ALL).then(|| unsafe { list(items, num, most, what) }).transpose()
}

fn event_to_c(event: Option<PktioEvent>) -> odprs_pktio_event_t {
    match event {
        Some(PktioEvent::LinkUp) => ODPRS_PKTIO_EVENT_LINK_UP,
        Some(PktioEvent::LinkDown) => ODPRS_PKTIO_EVENT_LINK_DOWN,
        Some(PktioEvent::Reset) => ODPRS_PKTIO_EVENT_RESET,
        Some(PktioEvent::Recovered) => ODPRS_PKTIO_EVENT_RECOVERED,
        Some(PktioEvent::Removed) => ODPRS_PKTIO_EVENT_REMOVED,
        _ => ODPRS_PKTIO_EVENT_NONE,
    }
}

c_api! {
    fn odprs_pktio_capability(pktio: odp_pktio_t, capa: Out<odprs_pktio_capability_t>) -> c_int {
        let can = pktio.valid()?.capability()?;
        capa.fill(|capa| {
            capa.parallel_outputs = narrow(can.parallel_outputs).min(ODP_PKTOUT_MAX_QUEUES);
            capa.max_multicast = narrow(can.max_multicast);
            capa.hash_table_size = narrow(can.hash_table_size);
            capa.hash_proto = crate::pktio_nearest::protocols(can.hash_fields);
            capa.hash_needs_ports = can.hash_needs_ports;
            capa.symmetric_hash = can.symmetric_hash;
            capa.vlan_filter = can.vlan_filter;
            capa.vlan_strip = can.vlan_strip;
            capa.link_control = can.link_control;
            for (place, &speed) in capa.speeds.iter_mut().zip(&can.speeds) {
                *place = speed;
                capa.num_speeds += 1;
            }
        })?
    }

    fn odprs_pktio_multicast_set(pktio: odp_pktio_t, addrs: *const c_void, num: c_int) -> c_int {
        let most = pktio.valid()?.settable()?.max_multicast;
        let addrs = filter(addrs.cast::<[u8; 6]>(), num, most, "multicast addresses")?;
        let groups = addrs.map(|addrs| addrs.iter().copied().map(MacAddr).collect());
        pktio.change(|own| own.multicast = groups)?
    }

    fn odprs_pktio_symmetric_hash_set(pktio: odp_pktio_t, enable: odp_bool_t) -> c_int {
        pktio.valid()?.change(|own| own.symmetric_hash = enable)?
    }

    fn odprs_pktio_hash_table_set(pktio: odp_pktio_t, inputs: *const u16, num: c_int) -> c_int {
        let most = pktio.valid()?.settable()?.hash_table_size;
        let table = list(inputs, num, most, "hash table entries")?;
        pktio.change(|own| own.hash_table = table.iter().map(|&input| input.into()).collect())?
    }

    fn odprs_pktio_vlan_filter_set(pktio: odp_pktio_t, vlans: *const u16, num: c_int) -> c_int {
        let vlans = filter(vlans, num, VLANS, "VLANs")?;
        pktio.valid()?.change(|own| own.vlans = vlans.map(Vec::from))?
    }

    fn odprs_pktio_vlan_strip_set(pktio: odp_pktio_t, enable: odp_bool_t) -> c_int {
        pktio.valid()?.change(|own| own.strip_vlan = enable)?
    }

    fn odprs_packet_stripped_vlan(pkt: odp_packet_t) -> c_int {
        pkt.stripped_vlan().map_or(-1, c_int::from)
    }

    fn odprs_pktio_speed_set(pktio: odp_pktio_t, mbps: u32) -> c_int {
        pktio.valid()?.change(|own| own.speed = (mbps != 0).then_some(mbps))?
    }

    fn odprs_pktio_segmented_output_set(pktio: odp_pktio_t, enable: odp_bool_t) -> c_int {
        pktio.valid()?.change(|own| own.segmented_output = enable)?
    }

    fn odprs_pktio_node(pktio: odp_pktio_t) -> c_int {
        let node = pktio.valid()?.read()?.port.info().node;
        node.map_or(ODPRS_NODE_ANY, |node| node as c_int)
    }

    fn odprs_pktio_node_set(pktio: odp_pktio_t, node: c_int) -> c_int {
        let node = numa_node(node)?;
        // Moving them would take new queues, and C may hold the handles of the old.
        let has_queues = pktio.valid()?.read().map(|state| {
            !(state.port.input_queues().is_empty() && state.port.output_queues().is_empty())
        })?;
        require(!has_queues, "the port has its event queues: set the node before configuring them")?;
        pktio.change(|own| own.node = node)?
    }

    fn odprs_pktio_link_set(pktio: odp_pktio_t, up: odp_bool_t) -> c_int {
        pktio.valid()?.read()?.port.set_link_up(up)?;
        0
    }

    fn odprs_pktio_next_event(pktio: odp_pktio_t) -> odprs_pktio_event_t {
        event_to_c(pktio.valid()?.read()?.port.next_event())
    }

    fn odprs_pktio_no_buffers(pktio: odp_pktio_t, count: Out<u64>) -> c_int {
        let state = pktio.valid().and_then(|_| pktio.read())?;
        count.fill(|count| *count = state.port.stats().in_no_buffers - state.zero.in_no_buffers)?
    }
}
