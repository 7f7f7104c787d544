//! A packet's headers. In C a received packet has been parsed and any other has not, so the parse
//! happens at the first question, or before the first change to the packet's shape.

use odp::api::{Layer, Protocol};

use crate::prelude::*;

const L3_NONE: u16 = ODP_PROTO_L3_TYPE_NONE as u16;
const IPV4: u16 = ODP_PROTO_L3_TYPE_IPV4 as u16;
const IPV6: u16 = ODP_PROTO_L3_TYPE_IPV6 as u16;
const ARP: u16 = ODP_PROTO_L3_TYPE_ARP as u16;

const L4_NONE: u8 = ODP_PROTO_L4_TYPE_NONE as u8;
const TCP: u8 = ODP_PROTO_L4_TYPE_TCP as u8;
const UDP: u8 = ODP_PROTO_L4_TYPE_UDP as u8;
const SCTP: u8 = ODP_PROTO_L4_TYPE_SCTP as u8;
const ICMPV4: u8 = ODP_PROTO_L4_TYPE_ICMPV4 as u8;
const ICMPV6: u8 = ODP_PROTO_L4_TYPE_ICMPV6 as u8;

// `flags_to_c` and the inline functions of `packet_meta.h` count on these.
const _: () =
    assert!(PacketFlags::ICMP.bits() == 1 << 20 && PacketFlags::L2_ERROR.bits() == 1 << 24);

/// Stores what a received packet's headers are now, unless they have been stored.
#[inline]
pub fn parse_if_pending(packet: &mut Packet) {
    if skin::awaits_parsing(packet) {
        store_headers(packet);
    }
}

/// Those of a packet that has been neither received nor parsed. As on odp-dpdk, its link layer is at its start.
fn new_headers() -> Headers {
    let mut headers = Headers::default();
    headers.l2_offset = Some(0);
    headers
}

#[inline(never)]
pub fn store_headers(packet: &mut Packet) {
    if skin::awaits_parsing(packet) {
        skin::store_headers(packet);
    } else if skin::stored_headers(packet).is_none() {
        packet.set_headers(new_headers());
    }
}

#[inline]
fn headers(packet: &mut Packet) -> Headers {
    parse_if_pending(packet);
    skin::stored_headers(packet).unwrap_or_else(new_headers)
}

fn status_to_c(status: ChecksumStatus) -> odp_packet_chksum_status_t {
    match status {
        ChecksumStatus::Unknown => ODP_PACKET_CHKSUM_UNKNOWN,
        ChecksumStatus::Good => ODP_PACKET_CHKSUM_OK,
        ChecksumStatus::Bad => ODP_PACKET_CHKSUM_BAD,
    }
}

fn offset_to_c(offset: Option<u16>) -> u32 {
    offset.map_or(ODP_PACKET_OFFSET_INVALID, u32::from)
}

/// C has a bit for any error, then one for each layer's, and then the protocols.
#[inline(always)]
fn flags_to_c(headers: &Headers) -> odp_packet_parse_result_flag_t {
    let bits = u64::from(headers.flags.bits());
    let layer_errors = bits >> 24 & 0b111;
    let protocols = bits & 0x1f_ffff;
    let mut flags = odp_packet_parse_result_flag_t::default();
    flags.__bindgen_anon_1.all =
        u64::from(headers.has_error()) | layer_errors << 1 | protocols << 4;
    flags
}

#[inline(always)]
fn l2_type(headers: &Headers) -> odp_proto_l2_type_t {
    headers.flags.contains(PacketFlags::ETH).into()
}

/// A type that has a flag follows the flag, since the application may have changed it.
#[inline(always)]
fn l3_type(headers: &Headers) -> odp_proto_l3_type_t {
    let has = |flag| headers.flags.contains(flag);
    match headers.l3_type {
        _ if has(PacketFlags::IPV4) => IPV4,
        _ if has(PacketFlags::IPV6) => IPV6,
        _ if has(PacketFlags::ARP) => ARP,
        None | Some(IPV4 | IPV6 | ARP) => L3_NONE,
        Some(other) => other,
    }
}

/// As [`l3_type`].
#[inline(always)]
fn l4_type(headers: &Headers) -> odp_proto_l4_type_t {
    let has = |flag| headers.flags.contains(flag);
    let icmp = if has(PacketFlags::IPV6) { ICMPV6 } else { ICMPV4 };
    match headers.l4_type {
        _ if has(PacketFlags::TCP) => TCP,
        _ if has(PacketFlags::UDP) => UDP,
        _ if has(PacketFlags::SCTP) => SCTP,
        _ if has(PacketFlags::ICMP) => icmp,
        None | Some(TCP | UDP | SCTP | ICMPV4 | ICMPV6) => L4_NONE,
        Some(other) => other,
    }
}

#[inline(always)]
fn params_from_c(param: &odp_packet_parse_param_t) -> Outcome<ParseParams> {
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
    let checksums = unsafe { param.chksums.all_chksum };
    let checksums = Checksums::from_bits_truncate(checksums as u8);
    Ok(ParseParams::new().protocol(protocol).last_layer(last_layer).checksums(checksums))
}

// The parser compiles to fewer instructions if this body and the next are inlined early.
#[unsafe(no_mangle)]
extern "C" fn odp_packet_parse(
    mut pkt: odp_packet_t,
    offset: u32,
    param: &odp_packet_parse_param_t,
) -> c_int {
    let packet = &mut *pkt;
    run(
        "odp_packet_parse",
        #[inline(always)]
        || {
            let params = params_from_c(param)?.offset(offset as usize);
            let headers = packet.parse(&params);
            Ok(if headers.has_error() { -1 } else { 0 })
        },
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_packet_parse_multi(
    pkt: *const odp_packet_t,
    offset: *const u32,
    num: c_int,
    param: &odp_packet_parse_param_t,
) -> c_int {
    run(
        "odp_packet_parse_multi",
        #[inline(always)]
        || {
            let params = params_from_c(param)?;
            // SAFETY: C passes `num` packets, and an offset for each.
            let (packets, offsets) = unsafe { (array(pkt, num), array(offset, num)) };
            for packet in packets {
                packet.prefetch();
            }
            for (parsed, (&packet, &offset)) in (0..).zip(packets.iter().zip(offsets)) {
                let mut packet = packet;
                let headers = packet.parse(&params.offset(offset as usize));
                if headers.has_error() {
                    return Ok(parsed);
                }
            }
            Ok(packets.len() as c_int)
        },
    )
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_parse_result(
    mut pkt: odp_packet_t,
    result: Out<odp_packet_parse_result_t>,
) {
    let headers = headers(&mut pkt);
    result.set(odp_packet_parse_result_t {
        flag: flags_to_c(&headers),
        packet_len: narrow(pkt.len()),
        l2_offset: offset_to_c(headers.l2_offset),
        l3_offset: offset_to_c(headers.l3_offset),
        l4_offset: offset_to_c(headers.l4_offset),
        l3_chksum_status: status_to_c(headers.l3_checksum),
        l4_chksum_status: status_to_c(headers.l4_checksum),
        l2_type: l2_type(&headers),
        l3_type: l3_type(&headers),
        l4_type: l4_type(&headers),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_packet_parse_result_multi(
    pkt: *const odp_packet_t,
    result: *mut *mut odp_packet_parse_result_t,
    num: c_int,
) {
    for index in 0..num.max(0) as usize {
        // SAFETY: C passes `num` packets.
        let packet = unsafe { pkt.add(index).read() };
        // SAFETY: C passes a pointer for each, with room for a result.
        let result = unsafe { Out::new(result.add(index).read()) };
        odp_packet_parse_result(packet, result);
    }
}

#[unsafe(no_mangle)]
extern "C" fn odprs_packet_store_headers(mut pkt: odp_packet_t) {
    match skin::awaits_parsing(&pkt) {
        true => skin::store_headers(&mut pkt),
        false => store_headers(&mut pkt),
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_l2_type(mut pkt: odp_packet_t) -> odp_proto_l2_type_t {
    l2_type(&headers(&mut pkt))
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_l3_type(mut pkt: odp_packet_t) -> odp_proto_l3_type_t {
    l3_type(&headers(&mut pkt))
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_l4_type(mut pkt: odp_packet_t) -> odp_proto_l4_type_t {
    l4_type(&headers(&mut pkt))
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_l3_chksum_status(mut pkt: odp_packet_t) -> odp_packet_chksum_status_t {
    status_to_c(headers(&mut pkt).l3_checksum)
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_l4_chksum_status(mut pkt: odp_packet_t) -> odp_packet_chksum_status_t {
    status_to_c(headers(&mut pkt).l4_checksum)
}
