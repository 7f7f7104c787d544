//! A packet's metadata. In C a received packet has been parsed and any other has not, so the parse
//! happens at the first question, or before the first change to the packet's shape.

use odp::api::{Layer, Protocol};

use crate::event::pool_of;
use crate::prelude::*;

/// The places in a packet's marks, as a shift and a width.
const COLOR: (u32, u32) = (0, 2);
const KEEP: (u32, u32) = (2, 1);
const DONT_FREE: (u32, u32) = (3, 1);
const ADJUSTMENT: (u32, u32) = (8, 8);
/// Plus one.
const PAYLOAD: (u32, u32) = (16, 16);

const NO_OFFSET: u32 = ODP_PACKET_OFFSET_INVALID;

/// Stores what a received packet's headers are now.
#[inline]
pub fn settle(packet: &mut Packet) -> &mut Packet {
    if packet.input_port().is_some() && skin::stored_headers(packet).is_none() {
        packet.set_headers(packet.headers());
    }
    packet
}

#[inline]
fn headers(packet: &mut Packet) -> Headers {
    skin::stored_headers(settle(packet)).unwrap_or_default()
}

fn change(packet: &mut Packet, edit: impl FnOnce(&mut Headers)) {
    let mut own = headers(packet);
    edit(&mut own);
    packet.set_headers(own);
}

fn layer(headers: &mut Headers, layer: c_int) -> &mut Option<u16> {
    match layer {
        2 => &mut headers.l2_offset,
        3 => &mut headers.l3_offset,
        _ => &mut headers.l4_offset,
    }
}

fn mark(packet: &Packet, (shift, width): (u32, u32)) -> u32 {
    skin::marks(packet) >> shift & ((1 << width) - 1)
}

fn set_mark(packet: &mut Packet, (shift, width): (u32, u32), value: u32) {
    let mask = ((1 << width) - 1) << shift;
    skin::set_marks(packet, skin::marks(packet) & !mask | value << shift & mask);
}

fn status(status: ChecksumStatus) -> odp_packet_chksum_status_t {
    match status {
        ChecksumStatus::Unknown => ODP_PACKET_CHKSUM_UNKNOWN,
        ChecksumStatus::Good => ODP_PACKET_CHKSUM_OK,
        ChecksumStatus::Bad => ODP_PACKET_CHKSUM_BAD,
    }
}

/// The flags come first, since the application may have changed them.
fn results(packet: &mut Packet) -> odp_packet_parse_result_t {
    let own = headers(packet);
    let pick = |choices: &[(PacketFlags, u32)]| {
        choices.iter().find(|choice| own.flags.contains(choice.0)).map(|choice| choice.1)
    };
    let l3_type = pick(&[
        (PacketFlags::IPV4, 0x0800),
        (PacketFlags::IPV6, 0x86dd),
        (PacketFlags::ARP, 0x0806),
    ]);
    let icmp = if own.flags.contains(PacketFlags::IPV6) { 58 } else { 1 };
    let l4_type = pick(&[
        (PacketFlags::TCP, 6),
        (PacketFlags::UDP, 17),
        (PacketFlags::SCTP, 132),
        (PacketFlags::ICMP, icmp),
    ]);
    let (bits, [l2_offset, l3_offset, l4_offset]) = (
        u64::from(own.flags.bits()),
        [own.l2_offset, own.l3_offset, own.l4_offset]
            .map(|offset| offset.map_or(NO_OFFSET, u32::from)),
    );
    let all = u64::from(own.has_error()) | (bits >> 24 & 7) << 1 | (bits & 0x1f_ffff) << 4;
    odp_packet_parse_result_t {
        flag: odp_packet_parse_result_flag_t {
            __bindgen_anon_1: odp_packet_parse_result_flag_t__bindgen_ty_1 { all },
        },
        packet_len: narrow(packet.len()),
        l2_offset,
        l3_offset,
        l4_offset,
        l3_chksum_status: status(own.l3_checksum),
        l4_chksum_status: status(own.l4_checksum),
        l2_type: own.flags.contains(PacketFlags::ETH).into(),
        l3_type: l3_type
            .map(|kind| kind as u16)
            .or(own.l3_type.filter(|kind| ![0x0800, 0x86dd, 0x0806].contains(kind)))
            .unwrap_or(0xffff),
        l4_type: l4_type
            .map(|kind| kind as u8)
            .or(own.l4_type.filter(|kind| ![6, 17, 132, 1, 58].contains(kind)))
            .unwrap_or(255),
    }
}

pub fn user_area_size(pkt: odp_packet_t) -> u32 {
    if pkt.user_area().is_empty() {
        0
    } else {
        Some(pool_of(pkt.cast()))
            .filter(Entry::is_valid)
            .map_or(0, |pool| pool.param.pkt.uarea_size)
    }
}

// The inline functions of `events.h` count on these.
const _: () =
    assert!(PacketFlags::ICMP.bits() == 1 << 20 && PacketFlags::L2_ERROR.bits() == 1 << 24);

c_api! {
    fn odp_packet_parse(pkt: odp_packet_t, offset: u32, param: &odp_packet_parse_param_t) -> c_int {
        let protocol = [Protocol::Ethernet, Protocol::Ipv4, Protocol::Ipv6].get((param.proto as usize).wrapping_sub(1)).copied();
        let last = [Layer::L2, Layer::L3, Layer::L4, Layer::L4].get((param.last_layer as usize).wrapping_sub(1)).copied();
        let (protocol, last) = protocol.zip(last).ok_or_else(|| invalid("the protocol or the last layer is not set"))?;
        let checksums = Checksums::from_bits_truncate(param.chksums.all_chksum as u8);
        let found = pkt.parse(&ParseParams::new().offset(offset as usize).protocol(protocol).last_layer(last).checksums(checksums));
        -c_int::from(found.has_error())
    }
    fn odp_packet_parse_multi(pkt: *const odp_packet_t, offset: *const u32, num: c_int, param: &odp_packet_parse_param_t) -> c_int {
        array(pkt, num).iter().zip(array(offset, num)).take_while(|&(&pkt, &offset)| odp_packet_parse(pkt, offset, param) == 0).count() as c_int
    }
    fn odp_packet_parse_result(pkt: odp_packet_t, result: Out<odp_packet_parse_result_t>) { result.set(results(&mut pkt)) }
    fn odp_packet_parse_result_multi(pkt: *const odp_packet_t, result: *mut *mut odp_packet_parse_result_t, num: c_int) {
        array(pkt, num).iter().zip(array(result, num)).for_each(|(&pkt, &result)| odp_packet_parse_result(pkt, Out::at(result)))
    }
    fn odprs_packet_flags(pkt: odp_packet_t) -> u32 { headers(&mut pkt).flags.bits() }
    fn odprs_packet_flags_set(pkt: odp_packet_t, flags: u32, on: c_int) {
        // A stacked tag is a tag too, and setting a plain one says that it is not stacked.
        let flags = PacketFlags::from_bits_retain(flags);
        change(&mut pkt, |own| {
            if flags.intersects(PacketFlags::VLAN | PacketFlags::QINQ) {
                own.flags.remove(PacketFlags::QINQ);
                own.flags.set(PacketFlags::VLAN, on != 0);
            }
            own.flags.set(flags, on != 0)
        })
    }
    fn odprs_packet_layer(pkt: odp_packet_t, number: c_int) -> u32 { layer(&mut headers(&mut pkt), number).map_or(NO_OFFSET, u32::from) }
    fn odprs_packet_layer_set(pkt: odp_packet_t, number: c_int, offset: u32) -> c_int {
        let offset = (offset < narrow(pkt.len()).min(NO_OFFSET)).then_some(offset as u16).ok_or(Reason::OutOfRange)?;
        change(&mut pkt, |own| {
            *layer(own, number) = Some(offset);
            own.flags |= if number == 2 { PacketFlags::L2 } else { PacketFlags::empty() };
        });
        0
    }
    fn odp_packet_l2_type(pkt: odp_packet_t) -> odp_proto_l2_type_t { results(&mut pkt).l2_type }
    fn odp_packet_l3_type(pkt: odp_packet_t) -> odp_proto_l3_type_t { results(&mut pkt).l3_type }
    fn odp_packet_l4_type(pkt: odp_packet_t) -> odp_proto_l4_type_t { results(&mut pkt).l4_type }
    fn odp_packet_l3_chksum_status(pkt: odp_packet_t) -> odp_packet_chksum_status_t { status(headers(&mut pkt).l3_checksum) }
    fn odp_packet_l4_chksum_status(pkt: odp_packet_t) -> odp_packet_chksum_status_t { status(headers(&mut pkt).l4_checksum) }
    fn odp_packet_l3_chksum_insert(pkt: odp_packet_t, insert: c_int) { pkt.override_checksum_insertion(Some(insert != 0), None) }
    fn odp_packet_l4_chksum_insert(pkt: odp_packet_t, insert: c_int) { pkt.override_checksum_insertion(None, Some(insert != 0)) }

    fn odp_packet_input(pkt: odp_packet_t) -> odp_pktio_t { tables().ports.at(pkt.input_port().map_or(usize::MAX, usize::from)) }
    fn odp_packet_input_set(pkt: odp_packet_t, pktio: odp_pktio_t) {
        change(&mut pkt, |_| ());
        pkt.set_input_port(pktio.is_valid().then(|| tables().ports.index(pktio)).transpose()?.map(|index| index as u16))
    }
    fn odp_packet_user_ptr(pkt: odp_packet_t) -> *mut c_void { std::ptr::with_exposed_provenance_mut(pkt.user_value() as usize) }
    fn odp_packet_user_ptr_set(pkt: odp_packet_t, user_ptr: *const c_void) { pkt.set_user_value(user_ptr.expose_provenance() as u64) }
    fn odp_packet_user_area_size(pkt: odp_packet_t) -> u32 { user_area_size(pkt) }
    fn odp_packet_has_flow_hash(pkt: odp_packet_t) -> c_int { pkt.flow_hash().is_some().into() }
    fn odp_packet_has_flow_hash_clr(pkt: odp_packet_t) { pkt.set_flow_hash(None) }
    fn odp_packet_flow_hash(pkt: odp_packet_t) -> u32 { pkt.flow_hash().unwrap_or(0) }
    fn odp_packet_flow_hash_set(pkt: odp_packet_t, flow_hash: u32) { pkt.set_flow_hash(Some(flow_hash)) }
    fn odp_packet_has_ts(pkt: odp_packet_t) -> c_int { pkt.timestamp().is_some().into() }
    fn odp_packet_has_ts_clr(pkt: odp_packet_t) { pkt.set_timestamp(None) }
    fn odp_packet_ts(pkt: odp_packet_t) -> odp_time_t { odp_time_t { u64_: pkt.timestamp().map_or(0, Time::as_nanos) } }
    fn odp_packet_ts_set(pkt: odp_packet_t, timestamp: odp_time_t) { pkt.set_timestamp(Some(Time::from_nanos(timestamp.u64_))) }

    fn odp_packet_color(pkt: odp_packet_t) -> odp_packet_color_t { mark(&pkt, COLOR) }
    fn odp_packet_color_set(pkt: odp_packet_t, color: odp_packet_color_t) { set_mark(&mut pkt, COLOR, color) }
    fn odp_packet_drop_eligible(pkt: odp_packet_t) -> odp_bool_t { mark(&pkt, KEEP) == 0 }
    fn odp_packet_drop_eligible_set(pkt: odp_packet_t, eligible: odp_bool_t) { set_mark(&mut pkt, KEEP, (!eligible).into()) }
    // No port has the capability, so as ODP lays down they ignore it.
    fn odp_packet_free_ctrl(pkt: odp_packet_t) -> odp_packet_free_ctrl_t { mark(&pkt, DONT_FREE) }
    fn odp_packet_free_ctrl_set(pkt: odp_packet_t, ctrl: odp_packet_free_ctrl_t) { set_mark(&mut pkt, DONT_FREE, ctrl) }
    fn odp_packet_shaper_len_adjust(pkt: odp_packet_t) -> i8 { mark(&pkt, ADJUSTMENT) as i8 }
    fn odp_packet_shaper_len_adjust_set(pkt: odp_packet_t, adj: i8) { set_mark(&mut pkt, ADJUSTMENT, adj as u32) }
    fn odp_packet_payload_offset(pkt: odp_packet_t) -> u32 { mark(&pkt, PAYLOAD).checked_sub(1).unwrap_or(NO_OFFSET) }
    fn odp_packet_payload_offset_set(pkt: odp_packet_t, offset: u32) -> c_int {
        (offset <= NO_OFFSET).then(|| set_mark(&mut pkt, PAYLOAD, offset + 1)).map_or(-1, |()| 0)
    }
}
