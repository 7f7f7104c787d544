//! What a device can do: what its driver reports, less what it does not live up to, and with what the
//! platform does in its place.

use std::ops::RangeInclusive;

use odp_api::{Checksums, HashFields, PktioCapability};

use super::device::{Device, Origin};
use super::kernel;
use super::quirks::Multicast;
use super::reassembly;
use crate::event::MAX_PACKET_LEN;
use crate::rte::ethdev::Descriptors;
use crate::sink::offload::{LOOP_MULTICAST, LOOP_TABLE};

/// One for each thread that there can be.
pub const MAX_OUTPUTS: usize = odp_api::ThreadMask::CAPACITY;
/// Drivers refill and free in steps of this many descriptors.
const RING_STEP: usize = 32;
/// Intel's vector paths refill a ring only once more than 64 of its descriptors are used.
pub const LEAST_RING: usize = 128;

/// The bytes of a segment that the device receives into.
pub fn usable_segment(device: &Device, segment: usize) -> usize {
    match device.quirks.segment_step {
        step if segment < step => 1 << segment.ilog2(),
        step => segment - segment % step,
    }
}

/// The least MTU, the default, and the largest, with segments of `segment` bytes.
pub fn mtus(device: &Device, segment: usize) -> [usize; 3] {
    let [least, now, most] = device.details.mtus;
    match &device.origin {
        _ if let Some(interface) = device.interface() => [interface.mtu(); 3],
        _ if device.is_imaginary() => [68, MAX_PACKET_LEN - 14, MAX_PACKET_LEN - 14],
        Origin::Host => [now; 3],
        _ if device.details.driver == "net_tap" => [1500; 3],
        _ => {
            let quirks = &device.quirks;
            let segments = if device.details.scatters { quirks.most_received_segments } else { 1 };
            let frame = usable_segment(device, segment).saturating_mul(segments);
            let most = most.min(frame.saturating_sub(quirks.overhead));
            [least.max(68).min(most), most.min(1500), most]
        }
    }
}

/// The most receive queues and transmit queues that are worth asking for.
pub fn most_queues(device: &Device) -> [usize; 2] {
    let details = &device.details;
    let [rx, tx] = match device.origin {
        Origin::Capture(_) => [1, 1],
        Origin::Kernel(_) => [kernel::MAX_QUEUES; 2],
        Origin::Host => {
            return [details.queues.0, details.queues.1].map(|n| MAX_OUTPUTS.min(n.into()));
        }
        _ => [details.max_rx_queues, details.max_tx_queues].map(usize::from),
    }
    .map(|count| count.min(device.quirks.most_queues).min(MAX_OUTPUTS));
    let rounded = rx.checked_ilog2().filter(|_| device.quirks.rounds_queues).map(|log| 1 << log);
    [rounded.unwrap_or(rx), tx]
}

/// The sizes that a ring of the device can have, in rising order.
pub fn ring_sizes(device: &Device, limits: Descriptors) -> impl Iterator<Item = usize> + Clone {
    let rounds = device.quirks.rounds_rings;
    let sizes = (LEAST_RING..=limits.most).step_by(RING_STEP);
    sizes.filter(move |size| {
        *size >= limits.least && size % limits.step == 0 && (!rounds || size.is_power_of_two())
    })
}

/// The least and the most of those sizes, if there are any.
pub fn ring_range(device: &Device, limits: Descriptors) -> Option<RangeInclusive<usize>> {
    let sizes = ring_sizes(device, limits);
    Some(sizes.clone().min()?..=sizes.max()?)
}

pub fn max_tso_segments(device: &Device) -> usize {
    device.quirks.most_tso_segments.min(device.details.max_tso_segments)
}

pub fn hash_table_size(device: &Device) -> usize {
    device.quirks.table_size.unwrap_or(device.details.hash_table_size)
}

pub fn key_len(device: &Device) -> u8 {
    device.quirks.key_len.unwrap_or(device.details.hash_key_len)
}

pub fn capability(device: &Device, segment: usize) -> PktioCapability {
    let (details, quirks, [rx, tx]) = (&device.details, &device.quirks, most_queues(device));
    let mut can = PktioCapability::default();
    (can.max_inputs, can.max_outputs, can.parallel_outputs) = (rx, MAX_OUTPUTS, tx);
    [can.min_mtu, _, can.max_mtu] = mtus(device, segment);
    can.flow_hash = !details.hash_fields.is_empty() && !device.is_imaginary();
    can.reassembly = reassembly::capability();
    can.inline_ipsec = true;
    match device.origin {
        // A host has chosen its port's settings.
        Origin::Host | Origin::Capture(_) => {}
        Origin::Kernel(_) => {
            (can.flow_hash, can.symmetric_hash) = (true, true);
            can.max_multicast = kernel::MAX_MULTICAST;
        }
        Origin::Loop => {
            (can.parallel_outputs, can.set_mac, can.max_multicast) = (1, true, LOOP_MULTICAST);
            (can.flow_hash, can.hash_fields) = (true, HashFields::all());
            (can.symmetric_hash, can.hash_table_size) = (true, LOOP_TABLE);
        }
        Origin::Found if quirks.is_nic => add_nic(&mut can, device),
        _ => (can.set_mac, can.link_control) = (quirks.sets_mac, quirks.sets_link),
    }
    can
}

fn add_nic(can: &mut PktioCapability, device: &Device) {
    let (details, quirks) = (&device.details, &device.quirks);
    can.max_inputs = can.max_inputs.min(quirks.sure_queues);
    if details.driver == "net_iavf" {
        can.parallel_outputs = can.parallel_outputs.min(quirks.sure_queues);
    }
    if quirks.checks {
        can.hardware_checks = details.checks;
    }
    can.hardware_inserts = details.inserts;
    can.hardware_tso = max_tso_segments(device) != 0 && details.inserts.contains(Checksums::TCP);
    [can.input_descriptors, can.output_descriptors] =
        details.descriptors.map(|limits| ring_range(device, limits));

    if can.flow_hash {
        (can.hash_fields, can.hash_needs_ports) = (details.hash_fields, details.hash_needs_ports);
        can.hash_table_size = hash_table_size(device);
        // An older ixgbe's virtual function has no table, and its host chooses the key.
        let is_hosts_key = details.driver == "net_ixgbe_vf" && details.hash_table_size == 0;
        can.symmetric_hash = key_len(device) != 0 && !is_hosts_key;
    }
    can.max_multicast = match quirks.multicast {
        Multicast::NoList => 0,
        Multicast::List(most) => most,
        Multicast::Addresses => details.max_addresses.saturating_sub(1),
    };
    (can.vlan_filter, can.vlan_strip) = (details.filters_vlans, details.strips_vlans);
    (can.set_mac, can.link_control) = (quirks.sets_mac, quirks.sets_link);
    can.flow_control = device.has_flow_control;
    if quirks.sets_speed {
        can.speeds.clone_from(&details.speeds);
    }
}
