//! A port's capability, and the settings that ODP has for it.

use std::sync::atomic::Ordering::Relaxed;

use odp::api::{FlowControl, PktioCapability};

use super::port::{ETHERNET_HEADER, Port, frame_len};
use super::transmit;
use crate::prelude::*;
use crate::queue_params::vector_capability;
use crate::{ipsec_config, reassembly};

// The input options that exist: both kinds of timestamp, the four checksums to check, and the errors to drop.
const TIMESTAMPS: u64 = 0b11;
const CHECK_SHIFT: u32 = 2;
const DROP_SHIFT: usize = 6;
const DROPPED: [PacketFlags; 5] =
    [PacketFlags::IPV4, PacketFlags::IPV6, PacketFlags::UDP, PacketFlags::TCP, PacketFlags::SCTP];
const INPUT_OPTIONS: u64 = 0b111_1111_1111;
// The output options: timestamps, allowing each checksum, inserting each, and four more that all exist.
const ALLOW_SHIFT: u32 = 1;
const INSERT_SHIFT: u32 = 5;
const OUTPUT_OPTIONS: u64 = 0b1_1111_1111_1111;

// The counters that exist. Those of bytes do only where a driver counts them.
const BYTES: u64 = 1;
const PACKETS: u64 = 1 << 1;
const DISCARDS_AND_ERRORS: u64 = 0b11 << 5;
const OUTPUT_COUNTERS_SHIFT: u32 = 7;

fn set_queue_limits(capa: &mut odp_pktio_capability_t, can: &PktioCapability) {
    capa.max_input_queues = narrow(can.max_inputs).min(ODP_PKTIN_MAX_QUEUES);
    capa.max_output_queues = narrow(can.max_outputs).min(ODP_PKTOUT_MAX_QUEUES);
    if let Some(sizes) = &can.input_descriptors {
        capa.min_input_queue_size = narrow(*sizes.start());
        capa.max_input_queue_size = narrow(*sizes.end());
    }
    if let Some(sizes) = &can.output_descriptors {
        capa.min_output_queue_size = narrow(*sizes.start());
        capa.max_output_queue_size = narrow(*sizes.end());
    }
}

fn set_options(capa: &mut odp_pktio_capability_t, port: &Port, can: &PktioCapability) {
    capa.config.pktin.all_bits = INPUT_OPTIONS;
    capa.config.pktout.all_bits = OUTPUT_OPTIONS;
    capa.config.parser.layer = ODP_PROTO_LAYER_ALL;
    capa.config.enable_loop = port.is_loop();
    capa.config.inbound_ipsec = can.inline_ipsec;
    capa.config.outbound_ipsec = can.inline_ipsec;
    capa.flow_control.set_pause_rx(can.flow_control.into());
    capa.flow_control.set_pause_tx(can.flow_control.into());

    // SAFETY: both of the union's members are integers.
    let operations = unsafe { &mut capa.set_op.op };
    operations.set_promisc_mode(port.filters_addresses.into());
    operations.set_mac_addr(can.set_mac.into());
    operations.set_skip_offset(1);
    operations.set_maxlen((can.min_mtu < can.max_mtu).into());

    capa.maxlen.equal = true;
    capa.maxlen.min_input = frame_len(can.min_mtu);
    capa.maxlen.max_input = frame_len(can.max_mtu);
    capa.maxlen.min_output = capa.maxlen.min_input;
    capa.maxlen.max_output = capa.maxlen.max_input;
}

fn set_counters(stats: &mut odp_pktio_stats_capability_t, port: &Port) {
    let of_queue = if port.counts_bytes() { PACKETS | BYTES } else { PACKETS };
    let each_way = of_queue | DISCARDS_AND_ERRORS;
    stats.pktio.all_counters = each_way | each_way << OUTPUT_COUNTERS_SHIFT;
    stats.pktin_queue.all_counters = of_queue;
    stats.pktout_queue.all_counters = of_queue;
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_capability(
    pktio: odp_pktio_t,
    mut capa: Out<odp_pktio_capability_t>,
) -> c_int {
    run("odp_pktio_capability", || {
        let port = pktio.valid()?;
        let can = port.capability()?;
        let vectors = vector_capability(&instance()?);
        let capa = capa.zeroed()?;
        set_queue_limits(capa, &can);
        set_options(capa, port, &can);
        transmit::set_capability(capa, &can);
        set_counters(&mut capa.stats, port);
        capa.reassembly = reassembly::capability(can.reassembly);
        capa.vector = vectors;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_config_init(mut config: Out<odp_pktio_config_t>) {
    run("odp_pktio_config_init", || {
        let config = config.zeroed()?;
        config.parser.layer = ODP_PROTO_LAYER_ALL;
        config.reassembly.max_num_frags = 2;
        Ok(())
    })
}

/// The input options and the output options, as bits.
fn options(config: &odp_pktio_config_t) -> (u64, u64) {
    // SAFETY: both members of each union are integers.
    unsafe { (config.pktin.all_bits, config.pktout.all_bits) }
}

fn check_options(port: &Port, config: &odp_pktio_config_t) -> Outcome<()> {
    if config.enable_loop {
        port.require_visible()?;
    }
    let (input, output) = options(config);
    let is_absent = input & !INPUT_OPTIONS != 0
        || output & !OUTPUT_OPTIONS != 0
        || (config.enable_loop && !port.is_loop());
    if is_absent { absent("such port option: see odp_pktio_capability") } else { Ok(()) }
}

/// `None` for a port that cannot be told and is not asked for pause frames.
fn flow_control(
    config: &odp_pktio_config_t,
    can: &PktioCapability,
) -> Outcome<Option<FlowControl>> {
    let receive = config.flow_control.pause_rx;
    let send = config.flow_control.pause_tx;
    if receive.max(send) > ODP_PKTIO_LINK_PAUSE_ON {
        return absent("priority-based flow control");
    }
    let mut mode = FlowControl::empty();
    mode.set(FlowControl::RECEIVE, receive == ODP_PKTIO_LINK_PAUSE_ON);
    mode.set(FlowControl::SEND, send == ODP_PKTIO_LINK_PAUSE_ON);
    Ok((can.flow_control || !mode.is_empty()).then_some(mode))
}

fn checksums(options: u64, shift: u32) -> Checksums {
    Checksums::from_bits_truncate((options >> shift) as u8)
}

fn errors_to_drop(options: u64) -> PacketFlags {
    let is_chosen = |bit: &usize| options >> (DROP_SHIFT + bit) & 1 != 0;
    (0..DROPPED.len()).filter(is_chosen).map(|bit| DROPPED[bit]).collect()
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_config(pktio: odp_pktio_t, config: Option<&odp_pktio_config_t>) -> c_int {
    run("odp_pktio_config", || {
        let port = pktio.valid()?;
        let given = config.copied().unwrap_or_default();
        check_options(port, &given)?;
        let flow_control = flow_control(&given, &port.capability_for_change()?)?;
        let transmit_features = transmit::features(&given)?;
        let inline_inbound =
            if given.inbound_ipsec { ipsec_config::for_inline_input()? } else { None };
        let (input, output) = options(&given);
        let allowed = checksums(output, ALLOW_SHIFT);
        let inserted = allowed & checksums(output, INSERT_SHIFT);
        port.configure(|config| {
            config.flow_control = flow_control;
            config.reassembly = reassembly::params(&given.reassembly);
            config.timestamps = input & TIMESTAMPS != 0;
            config.check_checksums = checksums(input, CHECK_SHIFT);
            config.drop_errors = errors_to_drop(input);
            config.insert_checksums = (!allowed.is_empty()).then_some(inserted);
            config.transmit_features = transmit_features;
            config.inline_inbound = inline_inbound;
            config.inline_outbound = given.outbound_ipsec;
        })?;
        port.allows_lso.store(given.enable_lso, Relaxed);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_promisc_mode_set(pktio: odp_pktio_t, enable: odp_bool_t) -> c_int {
    run("odp_pktio_promisc_mode_set", || {
        pktio.valid()?.configure(|config| config.promiscuous = Some(enable))?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktio_mac_addr_set(
    pktio: odp_pktio_t,
    mac_addr: *const c_void,
    size: c_int,
) -> c_int {
    run("odp_pktio_mac_addr_set", || {
        require(size == 6, "an address has 6 bytes")?;
        require(!mac_addr.is_null(), "the address is null")?;
        // SAFETY: C passes `size` bytes.
        let address = MacAddr(unsafe { mac_addr.cast::<[u8; 6]>().read() });
        pktio.valid()?.configure(|config| config.mac = Some(address))?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_maxlen_set(
    pktio: odp_pktio_t,
    maxlen_input: u32,
    maxlen_output: u32,
) -> c_int {
    run("odp_pktio_maxlen_set", || {
        // A direction that is disabled has the length 0.
        let agree = maxlen_input == 0 || maxlen_output == 0 || maxlen_input == maxlen_output;
        require(agree, "the two lengths must be equal")?;
        let maxlen = maxlen_input.max(maxlen_output) as usize;
        let mtu = maxlen.saturating_sub(ETHERNET_HEADER);
        pktio.valid()?.configure(|config| config.mtu = Some(mtu))?;
        Ok(0)
    })
}
