//! The shape of an outbound packet: what it will be, and then its headers and its trailer.

use std::sync::atomic::Ordering::Relaxed;

use odp_api::ipsec::{IpsecConfig, IpsecError, IpsecOptions, OuterFields};
use odp_api::{Packet as _, PacketFlags};

use super::ip::{self, Extensions, IPV4_HEADER_LEN, IPV6_HEADER_LEN, set_word, word};
use super::sa::{Sa, Tunnel};
use super::suite::IvKind;
use super::view::View;
use super::work::{AH_HEADER_LEN, ESP_TRAILER_LEN, Layout, UDP_HEADER_LEN, Work};
use super::{frame, transform};
use crate::event::Packet;

const DONT_FRAGMENT: u16 = 0x4000;
const FLOW_LABEL: u32 = 0xf_ffff;
/// The most padding that a block cipher needs, and the trailer.
const MAX_TRAILER_LEN: usize = 15 + ESP_TRAILER_LEN;

#[inline(always)]
fn has_outer_ipv6(sa: &View, work: &Work) -> bool {
    sa.tunnel.as_ref().map_or(work.ip.is_ipv6, |tunnel| matches!(tunnel, Tunnel::V6(_)))
}

/// `len` rounded up to a multiple of a power of two.
#[inline(always)]
fn round_up(len: usize, unit: usize) -> usize {
    (len + unit - 1) & !(unit - 1)
}

/// Checks the packet, and lays out what it will become. Its bytes stay as they are.
#[inline(always)]
pub fn plan(
    sa: &View,
    packet: &mut Packet,
    options: &IpsecOptions,
    work: &mut Work,
) -> Result<(), IpsecError> {
    let suits_options = match sa.is_ah() {
        true => !options.dummy && options.tfc_padding == 0,
        false => !options.dummy || sa.is_tunnel,
    };
    let fits = |outer: &OuterFields| outer.dscp < 1 << 6 && outer.flow_label <= FLOW_LABEL;
    if !suits_options || !options.outer.as_ref().is_none_or(fits) {
        return Err(IpsecError::Protocol);
    }
    let network = match options.dummy {
        true => plan_dummy(packet, work),
        false => read_inner(sa, packet, work)?,
    };

    let is_ipv6 = has_outer_ipv6(sa, work);
    let (header_len, carried) = match sa.is_tunnel {
        true => (if is_ipv6 { IPV6_HEADER_LEN } else { IPV4_HEADER_LEN }, work.ip.len),
        false => (work.ip.header_len as usize, work.ip.len - work.ip.header_len),
    };
    let payload_len = carried as usize + options.tfc_padding as usize;
    let transport = network + header_len;
    let ipsec = transport + sa.udp_ports.map_or(0, |_| UDP_HEADER_LEN);
    let (payload, end);
    if sa.is_ah() {
        payload = ipsec + round_up(transform::overhead(sa), if is_ipv6 { 8 } else { 4 });
        end = payload + payload_len;
        work.bytes = end - network;
    } else {
        payload = ipsec + transform::overhead(sa);
        let ciphered = round_up(payload_len + ESP_TRAILER_LEN, sa.suite.block_len.max(4).into());
        end = payload + ciphered + usize::from(sa.suite.icv_len);
        work.bytes = payload_len;
    }
    work.layout =
        Layout { network, transport, ipsec, payload, payload_end: payload + payload_len, end };

    let checks_mtu = options.check_mtu.unwrap_or(sa.check_mtu);
    let len = end - network;
    if len > ip::max_len(is_ipv6) || checks_mtu && len > sa.mtu.load(Relaxed) as usize {
        return Err(IpsecError::Mtu);
    }
    Ok(())
}

/// Returns where the network layer starts.
#[inline(always)]
fn read_inner(sa: &View, packet: &mut Packet, work: &mut Work) -> Result<usize, IpsecError> {
    let network = frame::network_offset(packet).ok_or(IpsecError::Protocol)?;
    let extensions = if sa.is_tunnel { Extensions::None } else { Extensions::ForRouters };
    frame::read_ip_header(packet, network, packet.len(), extensions, &mut work.ip)?;
    let inner = &work.ip;
    work.next_header = match sa.is_tunnel {
        true if inner.is_ipv6 => ip::IPV6_IN_IP,
        true => ip::IPV4_IN_IP,
        false if inner.is_fragment => return Err(IpsecError::Protocol),
        false => inner.protocol,
    };
    if sa.decrement_ttl && inner.ttl(&packet.data()[network..]) <= 1 {
        return Err(IpsecError::TtlExpired);
    }
    Ok(network)
}

/// A dummy keeps the link layer, if there is one.
#[cold]
fn plan_dummy(packet: &Packet, work: &mut Work) -> usize {
    work.is_dummy = true;
    work.next_header = ip::NO_NEXT_HEADER;
    frame::network_offset(packet).filter(|&network| network <= packet.len()).unwrap_or(0)
}

/// Makes the packet what [`plan`] has laid out, but for the engine's work.
#[inline(always)]
pub fn write(
    config: &IpsecConfig,
    sa: &View,
    packet: &mut Packet,
    options: &IpsecOptions,
    work: &mut Work,
) -> Result<(), IpsecError> {
    let Layout { network, transport, payload, payload_end, end, .. } = work.layout;
    let wants_checksums = !config.insert_checksums.is_empty() || packet.overrides_insertion();
    if (wants_checksums || sa.decrement_ttl) && !work.is_dummy {
        edit_inner(config, sa, packet, work)?;
    }
    let outer =
        if sa.is_tunnel { outer_header(sa, packet, options, work) } else { Outer::default() };

    // What stays before the new headers moves to the front.
    let kept = if sa.is_tunnel { network } else { transport };
    let (len, front) = (network + work.ip.len as usize, payload - kept);
    let back = end - front - len;
    let is_plain = options.tfc_padding == 0 && len == packet.len();
    let grown = if is_plain { packet.0.grow_both_ends(front, back) } else { None };
    let head = match grown {
        Some(bytes) => {
            if !sa.is_ah() {
                let icv = end - usize::from(sa.suite.icv_len);
                write_trailer(&mut bytes[payload_end..icv], work.next_header);
            }
            bytes
        }
        None => grow_any(sa, packet, len, [front, back], work)?,
    };
    frame::move_front(head, kept, front, 0);
    write_headers(sa, &mut head[..payload], outer, work);

    packet.0.forget_port_findings();
    if packet.0.has_headers() || work.is_dummy {
        store_headers(sa, packet, work);
    }
    transform::prepare(sa, packet, work)
}

#[inline(never)]
fn edit_inner(
    config: &IpsecConfig,
    sa: &Sa,
    packet: &mut Packet,
    work: &Work,
) -> Result<(), IpsecError> {
    let network = work.layout.network;
    let head = frame::own_head(packet, network + work.ip.header_len as usize)?;
    if sa.decrement_ttl {
        work.ip.decrement_ttl(&mut head[network..]);
    }
    packet.insert_checksums_at(network, work.ip.is_ipv6, config.insert_checksums);
    Ok(())
}

/// The general way to make room and to write the trailer. Returns the first segment.
#[inline(never)]
fn grow_any<'p>(
    sa: &Sa,
    packet: &'p mut Packet,
    len: usize,
    [front, back]: [usize; 2],
    work: &Work,
) -> Result<&'p mut [u8], IpsecError> {
    let Layout { payload, payload_end, end, .. } = work.layout;
    frame::grow(packet, len, [front, back], payload)?;
    // The padding for traffic flow confidentiality must not carry what the buffer held before.
    frame::wipe(packet, front + len, payload_end);
    if !sa.is_ah() {
        let mut trailer = [0; MAX_TRAILER_LEN];
        let trailer = &mut trailer[..end - usize::from(sa.suite.icv_len) - payload_end];
        write_trailer(trailer, work.next_header);
        packet.write_at(payload_end, trailer).map_err(frame::no_room)?;
    }
    frame::own_head(packet, payload)
}

#[inline(always)]
fn write_trailer(trailer: &mut [u8], next_header: u8) {
    const PADDING: [u8; 15] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
    let len = (trailer.len() - ESP_TRAILER_LEN) as u8;
    match trailer {
        [len_field, next] => (*len_field, *next) = (0, next_header),
        // The first and the last two bytes are all the padding that a stream cipher can need.
        [padding @ .., len_field, next] => {
            if len <= 3 {
                padding[0] = 1;
                padding[usize::from(len / 2)] = len / 2 + 1;
                padding[usize::from(len - 1)] = len;
            } else {
                padding.copy_from_slice(&PADDING[..len.into()]);
            }
            (*len_field, *next) = (len, next_header);
        }
        _ => {}
    }
}

/// A tunnel header's fields for one packet.
#[derive(Clone, Copy, Default)]
struct Outer {
    fields: OuterFields,
    ecn: u8,
}

#[inline(always)]
fn outer_header(sa: &View, packet: &Packet, options: &IpsecOptions, work: &Work) -> Outer {
    let mut fields = options.outer.unwrap_or(sa.outer);
    if work.is_dummy {
        return Outer { fields, ecn: 0 };
    }
    let inner = &packet.data()[work.layout.network..][..IPV4_HEADER_LEN];
    let class = work.ip.traffic_class(inner);
    if options.outer.is_none() {
        if sa.copy_dscp {
            fields.dscp = class >> 2;
        }
        if sa.copy_dont_fragment && !work.ip.is_ipv6 {
            fields.dont_fragment = word(inner, 6) & DONT_FRAGMENT != 0;
        }
        if sa.copy_flow_label && work.ip.is_ipv6 {
            fields.flow_label = u32::from_be_bytes([0, inner[1], inner[2], inner[3]]);
        }
    }
    Outer { fields, ecn: class & ip::ECN }
}

/// `head` is all before the payload.
#[inline(always)]
fn write_headers(sa: &View, head: &mut [u8], outer: Outer, work: &mut Work) {
    let Layout { network, transport, ipsec, end, .. } = work.layout;
    let unique = work.sequence.wrapping_add(sa.iv_offset);
    let protocol = outer_protocol(sa);
    let (link, header) = head[..transport].split_at_mut(network);
    let Outer { fields, ecn } = outer;
    let class = fields.dscp << 2 | ecn;
    match &sa.tunnel {
        None => work.ip.rewrite(header, protocol, end - network),
        Some(Tunnel::V4(addresses)) => {
            let flags = if fields.dont_fragment { DONT_FRAGMENT } else { 0 };
            let words = [
                0x45 << 24 | u32::from(class) << 16 | (end - network) as u32,
                (unique as u32) << 16 | u32::from(flags),
                u32::from(fields.ttl) << 24 | u32::from(protocol) << 16,
                addresses[0],
                addresses[1],
            ];
            ip::write_ipv4(header, words);
            frame::update_ether_type(link, false);
        }
        Some(Tunnel::V6(addresses)) => {
            let first = 6 << 28 | u32::from(class) << 20 | fields.flow_label & FLOW_LABEL;
            header[..4].copy_from_slice(&first.to_be_bytes());
            set_word(header, 4, (end - transport) as u16);
            header[6..8].copy_from_slice(&[protocol, fields.ttl]);
            header[8..].copy_from_slice(addresses.as_flattened());
            frame::update_ether_type(link, true);
        }
    }
    if let Some((source, destination)) = sa.udp_ports {
        for (at, value) in [(0, source), (2, destination), (4, (end - transport) as u16), (6, 0)] {
            set_word(head, transport + at, value);
        }
    }

    let header = &mut head[ipsec..];
    if sa.is_ah() {
        header[AH_HEADER_LEN..].fill(0);
        let words = (header.len() / 4 - 2) as u8;
        header[..4].copy_from_slice(&[work.next_header, words, 0, 0]);
    }
    // Both headers end with the SPI and the sequence number.
    let (fixed, iv) = header.split_at_mut(transform::header_len(sa));
    let numbers = u64::from(sa.spi) << 32 | u64::from(work.sequence as u32);
    *fixed.last_chunk_mut().expect("it has the two") = numbers.to_be_bytes();
    if sa.suite.iv_kind != IvKind::None {
        iv[..8].copy_from_slice(&unique.to_be_bytes());
    }
    if sa.suite.iv_len == 16 {
        iv[8..16].fill(0);
    }
    transform::note_inputs(sa, header, work);
}

#[inline(always)]
fn outer_protocol(sa: &View) -> u8 {
    match sa.udp_ports {
        Some(_) => ip::UDP,
        None if sa.is_ah() => ip::AH,
        None => ip::ESP,
    }
}

/// Replaces stored headers, which are the inner packet's.
#[inline(always)]
fn store_headers(sa: &View, packet: &mut Packet, work: &Work) {
    let mut headers = frame::link_headers(packet, work.layout.network);
    frame::note_ip(&mut headers, has_outer_ipv6(sa, work), work.layout.transport);
    let transport = if sa.udp_ports.is_some() { PacketFlags::UDP } else { PacketFlags::IPSEC };
    headers.flags |= PacketFlags::L4 | transport;
    headers.l4_type = Some(outer_protocol(sa));
    packet.set_headers(headers);
}
