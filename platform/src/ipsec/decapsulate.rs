//! The shape of an inbound packet: the checks before the engine's work, and what is removed after it.
//!
//! Nothing in the packet is trusted, before its authentication or after.

use odp_api::ipsec::{IpsecConfig, IpsecError};
use odp_api::{Checksums, Layer, Packet as _, ParseParams, Protocol};

use super::ip::{self, Extensions, IpHeader};
use super::view::View;
use super::work::{ESP_TRAILER_LEN, Layout, Work};
use super::{frame, locate, transform};
use crate::event::Packet;

#[inline(always)]
fn require(condition: bool, error: IpsecError) -> Result<(), IpsecError> {
    if condition { Ok(()) } else { Err(error) }
}

/// Checks the lengths and the sequence number of a located packet, and readies it for the engine.
#[inline(always)]
pub fn check(sa: &View, packet: &mut Packet, work: &mut Work) -> Result<(), IpsecError> {
    let Layout { ipsec, end, .. } = work.layout;
    let is_in_udp = work.ip.protocol == ip::UDP;
    require(locate::spi(packet, work) == (sa.protocol, sa.spi), IpsecError::Protocol)?;
    require(is_in_udp == sa.udp_ports.is_some(), IpsecError::Protocol)?;

    let mut payload = ipsec + transform::overhead(sa);
    if sa.is_ah() {
        let header = &packet.data()[ipsec..];
        let len = 4 * (usize::from(header[1]) + 2);
        // Some senders pad to 8 bytes under IPv4 too.
        let least = payload - ipsec;
        require(len == least || len == least.next_multiple_of(8), IpsecError::Protocol)?;
        work.next_header = header[0];
        payload = ipsec + len;
        require(payload <= end, IpsecError::Protocol)?;
    } else {
        let least = payload + ESP_TRAILER_LEN + usize::from(sa.suite.icv_len);
        require(least <= end, IpsecError::Protocol)?;
        let ciphered = end - usize::from(sa.suite.icv_len) - payload;
        require(ciphered & usize::from(sa.suite.block_len - 1) == 0, IpsecError::Protocol)?;
    }
    work.layout.payload = payload;

    let header = &frame::own_head(packet, payload)?[ipsec..];
    let low = header[..transform::header_len(sa)].last_chunk().expect("it ends with the number");
    let low = u32::from_be_bytes(*low);
    work.sequence = if sa.esn { sa.state.window.extend(low) } else { low.into() };
    require(!sa.state.window.refuses(work.sequence), IpsecError::Replay)?;
    transform::note_inputs(sa, header, work);
    if packet.len() != end {
        frame::trim(packet, 0, end)?;
    }
    transform::prepare(sa, packet, work)
}

/// Finds where the payload of a decrypted packet ends, and what it is.
#[inline(always)]
pub fn read_trailer(sa: &View, packet: &Packet, work: &mut Work) -> Result<(), IpsecError> {
    let Layout { network, payload, end, .. } = work.layout;
    if sa.is_ah() {
        (work.layout.payload_end, work.bytes) = (end, end - network);
        return Ok(());
    }
    let trailer = end - usize::from(sa.suite.icv_len) - ESP_TRAILER_LEN;
    let mut fields = [0; ESP_TRAILER_LEN];
    packet.read_at(trailer, &mut fields).map_err(|_| IpsecError::Protocol)?;
    let [padding_len, next_header] = fields;
    require(usize::from(padding_len) <= trailer - payload, IpsecError::Padding)?;
    let payload_end = trailer - usize::from(padding_len);
    let is_sound = match packet.data().get(payload_end..trailer) {
        Some(padding) => counts_up(padding.iter()),
        None => is_segmented_padding_sound(packet, payload_end, padding_len.into()),
    };
    require(is_sound, IpsecError::Padding)?;
    work.next_header = next_header;
    (work.layout.payload_end, work.bytes) = (payload_end, payload_end - payload);
    Ok(())
}

#[inline(always)]
fn counts_up<'a>(padding: impl Iterator<Item = &'a u8>) -> bool {
    padding.enumerate().all(|(index, &byte)| usize::from(byte) == index + 1)
}

#[inline(never)]
fn is_segmented_padding_sound(packet: &Packet, start: usize, len: usize) -> bool {
    packet.pieces(start, len).is_ok_and(|pieces| counts_up(pieces.flatten()))
}

/// What stripping needs of the IP header that stays.
#[derive(Clone, Copy)]
struct Inner {
    is_ipv6: bool,
    len: u32,
}

/// Removes all that IPsec has added. `retained` is the layer up to which outer headers stay.
#[inline(always)]
pub fn strip(
    config: &IpsecConfig,
    retained: Option<Layer>,
    sa: &View,
    packet: &mut Packet,
    work: &mut Work,
) -> Result<(), IpsecError> {
    let Layout { mut network, transport, ipsec, payload, mut payload_end, .. } = work.layout;
    work.is_dummy = work.next_header == ip::NO_NEXT_HEADER;
    let (inner, kept);
    if sa.is_tunnel {
        inner = (!work.is_dummy).then(|| edit_inner(sa, packet, work)).transpose()?;
        // Behind an inner packet there may be padding for traffic flow confidentiality. A dummy keeps
        // one byte, since no packet is empty.
        payload_end =
            payload + inner.map_or(usize::from(payload < packet.len()), |inner| inner.len as usize);
        network = if retained > Some(Layer::L2) { ipsec } else { network };
        kept = network;
    } else {
        inner = Some(Inner { is_ipv6: work.ip.is_ipv6, len: work.ip.len });
        kept = transport;
    }

    let head = packet.data_mut().ok_or(IpsecError::NoRoom)?;
    if !sa.is_tunnel {
        let len = transport - network + payload_end - payload;
        work.ip.rewrite(&mut head[network..], work.next_header, len);
    } else if let Some(inner) = inner.filter(|inner| inner.is_ipv6 != work.ip.is_ipv6)
        && retained.is_none()
    {
        frame::update_ether_type(&mut head[..network], inner.is_ipv6);
    }
    frame::move_front(head, kept, 0, payload - kept);
    // An AH dummy with no link layer has nothing left but a byte of its header.
    frame::trim(packet, (payload - kept).min(payload_end - 1), payload_end)?;

    if !sa.is_tunnel && sa.udp_ports.is_some() {
        // A NAT has changed the addresses, but could not mend the checksum that covers them (RFC 3948, 3.1.2).
        packet.insert_checksums_at(network, work.ip.is_ipv6, Checksums::TCP | Checksums::UDP);
    }
    packet.0.forget_port_findings();
    let needs_headers = config.parse.is_some() || retained.is_some() || work.is_dummy;
    if needs_headers || packet.0.has_headers() {
        store_headers(config, packet, network, inner, work.is_dummy);
    }
    Ok(())
}

/// Checks a tunnel's inner header, and gives it what it takes from the outer one.
#[inline(always)]
fn edit_inner(sa: &View, packet: &mut Packet, work: &Work) -> Result<Inner, IpsecError> {
    const NOT_CAPABLE: u8 = 0;
    const CAPABLE_1: u8 = 1;
    const CAPABLE_0: u8 = 2;
    const CONGESTED: u8 = 3;

    let Layout { network, payload, payload_end, .. } = work.layout;
    let mut inner = IpHeader::default();
    frame::read_ip_header(packet, payload, payload_end, Extensions::None, &mut inner)?;
    let announced = if inner.is_ipv6 { ip::IPV6_IN_IP } else { ip::IPV4_IN_IP };
    require(work.next_header == announced, IpsecError::Protocol)?;

    let head = packet.data_mut().ok_or(IpsecError::NoRoom)?;
    let outer_class = work.ip.traffic_class(&head[network..]);
    let header = &mut head[payload..];
    if outer_class & ip::ECN != NOT_CAPABLE || sa.copy_dscp {
        let class = inner.traffic_class(header);
        // RFC 6040, figure 4.
        let ecn = match (class & ip::ECN, outer_class & ip::ECN) {
            (NOT_CAPABLE, CONGESTED) => return Err(IpsecError::Congestion),
            (_, CONGESTED) => CONGESTED,
            (CAPABLE_0, CAPABLE_1) => CAPABLE_1,
            (own, _) => own,
        };
        let dscp = if sa.copy_dscp { outer_class } else { class } & !ip::ECN;
        if dscp | ecn != class {
            inner.set_traffic_class(header, dscp | ecn);
        }
    }
    if sa.decrement_ttl {
        require(inner.ttl(header) > 1, IpsecError::TtlExpired)?;
        inner.decrement_ttl(header);
    }
    Ok(Inner { is_ipv6: inner.is_ipv6, len: inner.len })
}

/// Replaces stored headers, which are the outer packet's. A tunnel's dummy has no `inner` header.
#[inline(never)]
fn store_headers(
    config: &IpsecConfig,
    packet: &mut Packet,
    network: usize,
    inner: Option<Inner>,
    is_dummy: bool,
) {
    let link = frame::link_headers(packet, network);
    let Some(inner) = inner else { return packet.set_headers(link) };
    let params = ParseParams::new()
        .offset(network)
        .protocol(if inner.is_ipv6 { Protocol::Ipv6 } else { Protocol::Ipv4 })
        .last_layer(
            config.parse.filter(|_| !is_dummy).map_or(Layer::L4, |last| last.max(Layer::L3)),
        )
        .checksums(config.parse.map(|_| config.check_checksums).unwrap_or_default());
    let mut headers = packet.parse_now(&params);
    headers.flags |= link.flags;
    headers.l2_offset = link.l2_offset;
    packet.set_headers(headers);
}
