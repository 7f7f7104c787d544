//! Reads and writes the headers of a frame. The gateway takes only untagged Ethernet, so the IP header
//! is always at one offset.

use std::net::IpAddr;

use odp::prelude::*;

use crate::config::policy::WITH_PORTS;
use crate::counters::Cause;
use crate::header;
use crate::selector::Flow;

pub const ETHERNET_LEN: usize = 14;
pub const IPV4_LEN: usize = 20;
pub const IPV6_LEN: usize = 40;

const PROTOCOL_UDP: u8 = 17;
const PROTOCOL_ESP: u8 = 50;
const PROTOCOL_AH: u8 = 51;
/// The IPv6 extension headers that a later fragment may name in the place of its protocol.
const EXTENSIONS: [u8; 4] = [0, 43, 44, 60];

/// `N` bytes of a frame, in whichever segments they are.
pub fn read<const N: usize>(packet: &Packet, offset: usize) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    packet.read_at(offset, &mut bytes).ok().map(|()| bytes)
}

/// The flow of an untagged IP packet with a sound header.
pub fn flow(packet: &Packet, headers: &Headers) -> Option<Flow> {
    if headers.flags.contains(PacketFlags::L3_ERROR) || headers.l3_offset != Some(14) {
        return None;
    }
    let transport = usize::from(headers.l4_offset?);
    let is_ipv6 = headers.flags.contains(PacketFlags::IPV6);
    let address = |ipv4_offset, ipv6_offset| match is_ipv6 {
        false => read::<4>(packet, ETHERNET_LEN + ipv4_offset).map(IpAddr::from),
        true => read::<16>(packet, ETHERNET_LEN + ipv6_offset).map(IpAddr::from),
    };
    let fragment_flags = headers.flags & (PacketFlags::IP_FRAGMENT | PacketFlags::FIRST_FRAGMENT);
    let is_later_fragment = fragment_flags == PacketFlags::IP_FRAGMENT;
    let protocol = headers.l4_type.filter(|protocol| !(is_ipv6 && EXTENSIONS.contains(protocol)));
    let has_ports = protocol.is_some_and(|protocol| WITH_PORTS.contains(&protocol))
        && !is_later_fragment
        && transport + 4 <= ETHERNET_LEN + ip_len(packet, is_ipv6)?;
    let port = |offset| read(packet, transport + offset).map(u16::from_be_bytes);
    let ports = if has_ports { Some([port(0)?, port(2)?]) } else { None };
    Some(Flow { source: address(12, 8)?, destination: address(16, 24)?, protocol, ports })
}

/// The length that the IP header gives its packet.
fn ip_len(packet: &Packet, is_ipv6: bool) -> Option<usize> {
    let (field, uncounted) = if is_ipv6 { (4, IPV6_LEN) } else { (2, 0) };
    read(packet, ETHERNET_LEN + field).map(|len| uncounted + usize::from(u16::from_be_bytes(len)))
}

/// Makes a router's checks of a frame, takes one from its TTL or hop limit, and cuts off padding.
pub fn route(packet: &mut Packet, flow: Option<Flow>) -> Result<Flow, Cause> {
    let len = packet.len();
    header::admit(packet.data_mut().unwrap_or_default(), len)?;
    let flow = flow.ok_or(Cause::BadHeader)?;
    let ip_len = ip_len(packet, flow.destination.is_ipv6()).ok_or(Cause::Truncated)?;
    let padding = len - ETHERNET_LEN - ip_len;
    if padding != 0 {
        packet.truncate_tail(padding).map_err(|_| Cause::NoBuffers)?;
    }
    Ok(flow)
}

/// What finds a packet's inbound SA.
#[derive(PartialEq, Eq, Hash)]
pub struct SaKey {
    pub spi: u32,
    pub is_ah: bool,
    pub destination: IpAddr,
    /// The destination port of ESP in UDP.
    pub udp_port: Option<u16>,
}

/// The key of an ESP or AH packet, or that which a UDP packet has if it holds ESP.
pub fn sa_key(packet: &Packet, headers: &Headers, flow: &Flow) -> Result<SaKey, Cause> {
    if headers.flags.contains(PacketFlags::IP_FRAGMENT) {
        return Err(Cause::Fragment);
    }
    let (spi_offset, udp_port) = match (flow.protocol, flow.ports) {
        (Some(PROTOCOL_ESP), _) => (0, None),
        (Some(PROTOCOL_AH), _) => (4, None),
        (Some(PROTOCOL_UDP), Some([_, port])) => (8, Some(port)),
        _ => return Err(Cause::Local),
    };
    let spi = headers.l4_offset.and_then(|at| read(packet, usize::from(at) + spi_offset));
    let too_short = if udp_port.is_some() { Cause::Local } else { Cause::Truncated };
    Ok(SaKey {
        spi: u32::from_be_bytes(spi.ok_or(too_short)?),
        is_ah: flow.protocol == Some(PROTOCOL_AH),
        destination: flow.destination,
        udp_port,
    })
}

/// Gives a frame the Ethernet header for its IP version and its next hop.
pub fn address(packet: &mut Packet, source: MacAddr, destination: MacAddr) -> Result<(), Cause> {
    let [first] = read(packet, ETHERNET_LEN).ok_or(Cause::Truncated)?;
    let ether_type: u16 = if first >> 4 == 6 { 0x86dd } else { 0x0800 };
    let mut ethernet = [0; ETHERNET_LEN];
    ethernet[..6].copy_from_slice(&destination.0);
    ethernet[6..12].copy_from_slice(&source.0);
    ethernet[12..].copy_from_slice(&ether_type.to_be_bytes());
    packet.write_at(0, &ethernet).map_err(|_| Cause::NoBuffers)
}
