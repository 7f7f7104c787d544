//! The short way to parse: Ethernet with up to two VLAN tags, IPv4 or IPv6 with no option and no
//! fragment, and TCP or UDP, with sound lengths.
//!
//! A burst mixes tagged and untagged frames, and TCP and UDP, in no order that a CPU could predict.
//! So neither of those choices is a branch.

use std::hint::select_unpredictable as select;

use crate::checksum::{fold, sum};
use crate::{
    ChecksumStatus, Checksums, Headers, Layer, PacketFlags as Flags, ParseParams, Protocol,
};

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN: u16 = 0x8100;
const SERVICE_VLAN: u16 = 0x88a8;
const TCP: u8 = 6;
const UDP: u8 = 17;

/// UDP's header, which is the shorter one.
const TRANSPORT: usize = 8;
/// Ethernet's shortest frame. It holds two tags and the headers of IPv4 and UDP.
const SHORTEST: usize = 60;

/// What the IP header says of its payload.
struct Network<'a> {
    flags: Flags,
    header_len: usize,
    /// Of the two addresses, with which the header ends.
    addresses_len: usize,
    /// `None` if the IP packet is shorter than its header.
    payload_len: Option<usize>,
    protocol: u8,
    transport: &'a [u8; TRANSPORT],
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

#[inline(always)]
fn flag_if(holds: bool, flag: Flags) -> Flags {
    Flags::from_bits_retain(u32::from(holds) * flag.bits())
}

#[inline(always)]
fn ipv4(bytes: &[u8]) -> Option<Network<'_>> {
    let header: &[u8; 20 + TRANSPORT] = bytes.first_chunk()?;
    let is_fragment = word(header, 6) & 0x3fff != 0;
    if header[0] != 0x45 || is_fragment {
        return None;
    }
    let broadcast = flag_if(header[16..20] == [0xff; 4], Flags::IP_BROADCAST);
    let multicast = flag_if(header[16] >> 4 == 0xe, Flags::IP_MULTICAST);
    Some(Network {
        flags: Flags::IPV4 | broadcast | multicast,
        header_len: 20,
        addresses_len: 8,
        payload_len: usize::from(word(header, 2)).checked_sub(20),
        protocol: header[9],
        transport: header.last_chunk()?,
    })
}

#[inline(always)]
fn ipv6(bytes: &[u8]) -> Option<Network<'_>> {
    let header: &[u8; 40 + TRANSPORT] = bytes.first_chunk()?;
    if header[0] >> 4 != 6 {
        return None;
    }
    Some(Network {
        flags: Flags::IPV6 | flag_if(header[24] == 0xff, Flags::IP_MULTICAST),
        header_len: 40,
        addresses_len: 32,
        payload_len: Some(word(header, 4).into()),
        protocol: header[6],
        transport: header.last_chunk()?,
    })
}

/// The link layer's flags, the EtherType behind the tags, and where its header starts.
#[inline(always)]
fn ethernet(start: &[u8; SHORTEST], frame_len: usize) -> (Flags, u16, usize) {
    let outer = word(start, 12);
    let is_tagged = (outer == VLAN) | (outer == SERVICE_VLAN);
    let flags = Flags::L2
        | Flags::ETH
        | flag_if(start[..6] == [0xff; 6], Flags::ETH_BROADCAST)
        | flag_if(start[0] & 1 != 0, Flags::ETH_MULTICAST)
        | flag_if(frame_len > 1514, Flags::JUMBO)
        | flag_if(is_tagged, Flags::VLAN);
    match select(is_tagged, word(start, 16), outer) {
        VLAN => (flags | Flags::QINQ, word(start, 20), 22),
        ether_type => (flags, ether_type, 14 + 4 * usize::from(is_tagged)),
    }
}

/// The headers of a plain frame of `frame_len` bytes that starts with `first`. `None` leaves the frame
/// to the general way, as it does if `first` lacks bytes that `params` needs.
#[inline(always)]
pub fn parse_plain(first: &[u8], frame_len: usize, params: &ParseParams) -> Option<Headers> {
    if params.offset != 0 || params.protocol != Protocol::Ethernet || params.last_layer != Layer::L4
    {
        return None;
    }
    let (link_flags, ether_type, l3_offset) = ethernet(first.first_chunk()?, frame_len);
    let network = match ether_type {
        IPV4 => ipv4(&first[l3_offset..])?,
        IPV6 => ipv6(&first[l3_offset..])?,
        _ => return None,
    };
    let l4_offset = l3_offset + network.header_len;
    let payload_len = network.payload_len?;

    let is_tcp = network.protocol == TCP;
    let udp_len = usize::from(word(network.transport, 4));
    let tcp_header_len = first.get(l4_offset + 12).map_or(0, |size| 4 * usize::from(size >> 4));
    let claimed = select(is_tcp, tcp_header_len, udp_len);
    let is_sound = (is_tcp | (network.protocol == UDP))
        & (select(is_tcp, 20, 8) <= claimed)
        & (claimed <= payload_len)
        & (l4_offset + payload_len <= frame_len);
    if !is_sound {
        return None;
    }

    let transport_flag = select(is_tcp, Flags::TCP, Flags::UDP);
    let mut headers = Headers {
        flags: link_flags | Flags::L3 | network.flags | Flags::L4 | transport_flag,
        l2_offset: Some(0),
        l3_offset: Some(l3_offset as u16),
        l4_offset: Some(l4_offset as u16),
        l3_type: Some(ether_type),
        l4_type: Some(network.protocol),
        l3_checksum: ChecksumStatus::Unknown,
        l4_checksum: ChecksumStatus::Unknown,
    };
    if !params.checksums.is_empty() {
        let covered_len = select(is_tcp, payload_len, udp_len);
        let packet = first.get(l3_offset..l4_offset + covered_len)?;
        headers.note_checksums(check(packet, &network, params.checksums));
    }
    Some(headers)
}

/// Checks an IP packet, which ends where its transport checksum's coverage does.
#[inline(always)]
fn check(packet: &[u8], network: &Network<'_>, wanted: Checksums) -> [ChecksumStatus; 2] {
    let status = |is_right| if is_right { ChecksumStatus::Good } else { ChecksumStatus::Bad };
    let is_ipv4 = network.flags.contains(Flags::IPV4);
    let is_udp = network.protocol == UDP;

    let l3 = match packet.first_chunk::<20>() {
        Some(header) if is_ipv4 && wanted.contains(Checksums::IPV4) => {
            status(sum(header) == 0xffff)
        }
        _ => ChecksumStatus::Unknown,
    };
    let l4 = if !wanted.contains(if is_udp { Checksums::UDP } else { Checksums::TCP }) {
        ChecksumStatus::Unknown
    } else if is_udp && word(network.transport, 6) == 0 {
        status(is_ipv4)
    } else {
        // The transport header follows the addresses, so one sum covers both.
        let covered = sum(&packet[network.header_len - network.addresses_len..]);
        let transport_len = (packet.len() - network.header_len) as u64;
        status(fold(u64::from(covered) + u64::from(network.protocol) + transport_len) == 0xffff)
    };
    [l3, l4]
}
