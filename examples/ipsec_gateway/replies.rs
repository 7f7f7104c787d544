//! The frames that the gateway makes itself: answers to ARP and neighbour discovery, and the ICMP
//! errors of path MTU discovery.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use odp::api::checksum;
use odp::prelude::*;

use crate::frame::{ETHERNET_LEN, IPV4_LEN, IPV6_LEN, read};
use crate::selector::Flow;

const PROTOCOL_ICMP: u8 = 1;
const PROTOCOL_ICMPV6: u8 = 58;
/// From the EtherType to the operation's first byte: ARP for IPv4 on Ethernet.
const ARP: [u8; 9] = [8, 6, 0, 1, 8, 0, 6, 4, 0];
const NEIGHBOUR_SOLICITATION: u8 = 135;
const NEIGHBOUR_ADVERTISEMENT: u8 = 136;
/// The longest ICMP errors, with their IP headers (RFC 1812 and RFC 4443).
const MAX_ERROR_IPV4: usize = 576;
const MAX_ERROR_IPV6: usize = 1280;

/// The answer to an ARP request for an address that `is_own` accepts.
pub fn arp(request: &Packet, mac: MacAddr, is_own: impl Fn(IpAddr) -> bool) -> Option<Vec<u8>> {
    let frame = read::<42>(request, 0)?;
    let is_request = frame[12..21] == ARP && frame[21] == 1;
    let target = read::<4>(request, 38)?;
    let (asker_mac, asker) = (&frame[22..28], &frame[22..32]);
    (is_request && is_own(target.into()))
        .then(|| [asker_mac, &mac.0, &ARP, &[2], &mac.0, &target, asker].concat())
}

/// The answer to a neighbour solicitation (RFC 4861) for an address that `is_own` accepts.
pub fn neighbour_advertisement(
    request: &Packet,
    flow: &Flow,
    mac: MacAddr,
    is_own: impl Fn(IpAddr) -> bool,
) -> Option<Vec<u8>> {
    let IpAddr::V6(asker) = flow.source else { return None };
    let is_from_link = read(request, ETHERNET_LEN + 6)? == [PROTOCOL_ICMPV6, 255];
    let message = ETHERNET_LEN + IPV6_LEN;
    if !is_from_link || read(request, message)? != [NEIGHBOUR_SOLICITATION, 0] {
        return None;
    }
    let target = Ipv6Addr::from(read::<16>(request, message + 8)?);
    if !is_own(target.into()) {
        return None;
    }
    // A host that tests whether the address is free has none yet, so the answer goes to all nodes.
    // The flags are Router and Override, and otherwise Solicited too.
    let (to_mac, to, flags) = match asker.is_unspecified() {
        true => ([0x33, 0x33, 0, 0, 0, 1], Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1), 0xa0),
        false => (read(request, 6)?, asker, 0xe0),
    };
    let head = [NEIGHBOUR_ADVERTISEMENT, 0, 0, 0, flags, 0, 0, 0];
    let message = [&head[..], &target.octets(), &[2, 1], &mac.0].concat();
    Some([&to_mac[..], &mac.0, &icmpv6(target, to, message)].concat())
}

/// Tells the sender of a packet that the path takes only `mtu` bytes. `from` is of its IP version.
pub fn too_big(
    packet: &Packet,
    flow: &Flow,
    mtu: usize,
    mac: MacAddr,
    from: IpAddr,
) -> Option<Vec<u8>> {
    let frame = packet.to_vec();
    let ip = &frame[ETHERNET_LEN..];
    let error = |kind: [u8; 2], room: usize| {
        let quoted = &ip[..ip.len().min(room - 8)];
        [&kind[..], &[0, 0], &(mtu as u32).to_be_bytes(), quoted].concat()
    };
    let reply = match (from, flow.source) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            icmp(from, to, error([3, 4], MAX_ERROR_IPV4 - IPV4_LEN))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            icmpv6(from, to, error([2, 0], MAX_ERROR_IPV6 - IPV6_LEN))
        }
        _ => return None,
    };
    Some([&frame[6..12], &mac.0, &reply].concat())
}

/// A frame from its EtherType on, with the message's checksum filled in.
fn icmp(from: Ipv4Addr, to: Ipv4Addr, mut message: Vec<u8>) -> Vec<u8> {
    let len = ((IPV4_LEN + message.len()) as u16).to_be_bytes();
    let fields = [0x45, 0, len[0], len[1], 0, 0, 0x40, 0, 64, PROTOCOL_ICMP, 0, 0];
    let mut header = [&fields[..], &from.octets(), &to.octets()].concat();
    let (header_sum, message_sum) = (!checksum::sum(&header), !checksum::sum(&message));
    header[10..12].copy_from_slice(&header_sum.to_be_bytes());
    message[2..4].copy_from_slice(&message_sum.to_be_bytes());
    [&[8, 0], &header[..], &message].concat()
}

/// The same for IPv6.
fn icmpv6(from: Ipv6Addr, to: Ipv6Addr, mut message: Vec<u8>) -> Vec<u8> {
    let len = (message.len() as u16).to_be_bytes();
    let addresses = [from.octets(), to.octets()].concat();
    let sum = !checksum::sum(&[&addresses[..], &len, &[0, PROTOCOL_ICMPV6], &message].concat());
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    [&[0x86, 0xdd, 0x60, 0, 0, 0][..], &len, &[PROTOCOL_ICMPV6, 255], &addresses, &message].concat()
}
