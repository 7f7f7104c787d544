//! A packet's metadata. In C a received packet has been parsed and any other has not, so the parse
//! happens at the first question, or before the first change to the packet's shape.

use odp::api::{Layer, Protocol};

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
    if skin::awaits_parsing(packet) {
        store_headers(packet);
    }
    packet
}

#[inline(never)]
pub fn store_headers(packet: &mut Packet) {
    skin::store_headers(packet);
}

#[inline]
fn headers(packet: &mut Packet) -> Headers {
    skin::stored_headers(settle(packet)).unwrap_or_default()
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
#[inline(always)]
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

/// `param` as the parser takes it.
#[inline(always)]
fn parse_params(param: &odp_packet_parse_param_t) -> Outcome<ParseParams> {
    let protocol = match param.proto {
        ODP_PROTO_ETH => Protocol::Ethernet,
        ODP_PROTO_IPV4 => Protocol::Ipv4,
        ODP_PROTO_IPV6 => Protocol::Ipv6,
        _ => return Err(invalid("the protocol is not set")),
    };
    let last_layer = match param.last_layer {
        ODP_PROTO_LAYER_L4 | ODP_PROTO_LAYER_ALL => Layer::L4,
        ODP_PROTO_LAYER_L3 => Layer::L3,
        ODP_PROTO_LAYER_L2 => Layer::L2,
        _ => return Err(invalid("the last layer is not set")),
    };
    // SAFETY: both of the union's members are integers.
    let checksums = Checksums::from_bits_truncate(unsafe { param.chksums.all_chksum } as u8);
    Ok(ParseParams::new().protocol(protocol).last_layer(last_layer).checksums(checksums))
}

// The inline functions of `packet_meta.h` count on these.
const _: () =
    assert!(PacketFlags::ICMP.bits() == 1 << 20 && PacketFlags::L2_ERROR.bits() == 1 << 24);

c_api! {
    fn odp_packet_parse(pkt: odp_packet_t, offset: u32, param: &odp_packet_parse_param_t) -> c_int {
        let found = pkt.parse(&parse_params(param)?.offset(offset as usize));
        -c_int::from(found.has_error())
    }
    fn odp_packet_parse_multi(pkt: *const odp_packet_t, offset: *const u32, num: c_int, param: &odp_packet_parse_param_t) -> c_int {
        let (packets, params) = (array(pkt, num), parse_params(param)?);
        packets.iter().for_each(|packet| packet.prefetch());
        for (done, (&packet, &offset)) in (0..).zip(packets.iter().zip(array(offset, num))) {
            if { packet }.parse(&params.offset(offset as usize)).has_error() {
                return Ok(done);
            }
        }
        packets.len() as c_int
    }
    fn odp_packet_parse_result(pkt: odp_packet_t, result: Out<odp_packet_parse_result_t>) { result.set(results(&mut pkt)) }
    fn odp_packet_parse_result_multi(pkt: *const odp_packet_t, result: *mut *mut odp_packet_parse_result_t, num: c_int) {
        array(pkt, num).iter().zip(array(result, num)).for_each(|(&pkt, &result)| odp_packet_parse_result(pkt, Out::at(result)))
    }
    fn odprs_packet_store_headers(pkt: odp_packet_t) { skin::store_headers(&mut pkt) }
    fn odprs_fail_out_of_range() -> c_int { Err(Reason::OutOfRange)? }
    fn odp_packet_l2_type(pkt: odp_packet_t) -> odp_proto_l2_type_t { results(&mut pkt).l2_type }
    fn odp_packet_l3_type(pkt: odp_packet_t) -> odp_proto_l3_type_t { results(&mut pkt).l3_type }
    fn odp_packet_l4_type(pkt: odp_packet_t) -> odp_proto_l4_type_t { results(&mut pkt).l4_type }
    fn odp_packet_l3_chksum_status(pkt: odp_packet_t) -> odp_packet_chksum_status_t { status(headers(&mut pkt).l3_checksum) }
    fn odp_packet_l4_chksum_status(pkt: odp_packet_t) -> odp_packet_chksum_status_t { status(headers(&mut pkt).l4_checksum) }
    fn odp_packet_l3_chksum_insert(pkt: odp_packet_t, insert: c_int) { pkt.override_checksum_insertion(Some(insert != 0), None) }
    fn odp_packet_l4_chksum_insert(pkt: odp_packet_t, insert: c_int) { pkt.override_checksum_insertion(None, Some(insert != 0)) }

    fn odp_packet_input_set(pkt: odp_packet_t, pktio: odp_pktio_t) {
        store_headers(&mut pkt);
        pkt.set_input_port(pktio.is_valid().then(|| tables().ports.index(pktio)).transpose()?.map(|index| index as u16))
    }
    fn odprs_packet_user_ptr(pkt: odp_packet_t) -> *mut c_void { std::ptr::with_exposed_provenance_mut(pkt.user_value() as usize) }
    fn odprs_packet_user_ptr_set(pkt: odp_packet_t, user_ptr: *const c_void) { pkt.set_user_value(user_ptr.expose_provenance() as u64) }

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
