//! The packet around an IP packet: where that starts, room for headers, and the metadata afterwards.
//!
//! The bytes before the network layer are kept. Headers are written in the first segment, so a packet
//! whose segments cut through them is copied.

use odp_api::ipsec::IpsecError;
use odp_api::{Headers, Packet as _, PacketFlags, Reason};

use super::ip::{self, IpHeader};
use crate::event::Packet;

pub const ETHERNET_HEADER_LEN: usize = 14;

const LINK_FLAGS: PacketFlags = PacketFlags::L2
    .union(PacketFlags::ETH)
    .union(PacketFlags::ETH_BROADCAST)
    .union(PacketFlags::ETH_MULTICAST)
    .union(PacketFlags::VLAN)
    .union(PacketFlags::QINQ);

pub fn no_room(_: Reason) -> IpsecError {
    IpsecError::NoRoom
}

/// Replaces the packet by a copy that shares nothing, and whose segments are full.
#[cold]
fn renew(packet: &mut Packet) -> Result<(), IpsecError> {
    *packet = packet.private_copy().map_err(no_room)?;
    Ok(())
}

/// Gives each of C's static references an mbuf of its own, which can take a result. Returns how many of
/// the first packets have one.
#[inline]
pub fn detach_static_references(packets: &mut [Packet]) -> usize {
    let is_stuck = |packet: &mut Packet| packet.0.has_static_references() && renew(packet).is_err();
    packets.iter_mut().position(is_stuck).unwrap_or(packets.len())
}

/// Starts loading the headers, and the place of the result.
#[inline]
pub fn prefetch(packets: &[Packet]) {
    for packet in packets {
        packet.prefetch();
        packet.0.prefetch_result();
    }
}

/// Where the network layer starts, unless that is known to be no IP: the stored offset, or Ethernet's.
#[inline(always)]
pub fn network_offset(packet: &Packet) -> Option<usize> {
    let headers = match packet.stored_headers() {
        Some(stored) => stored,
        None if matches!(packet.data().get(12..14), Some([0x08, 0x00] | [0x86, 0xdd])) => {
            return Some(ETHERNET_HEADER_LEN);
        }
        None => return tagged_network_offset(packet),
    };
    let is_ip = headers.l3_type.is_none_or(|kind| matches!(kind, 0x0800 | 0x86dd));
    headers.l3_offset.filter(|_| is_ip).map(usize::from)
}

#[cold]
fn tagged_network_offset(packet: &Packet) -> Option<usize> {
    let headers = packet.headers();
    let is_ip = headers.flags.intersects(PacketFlags::IPV4 | PacketFlags::IPV6);
    headers.l3_offset.filter(|_| is_ip).map(usize::from)
}

/// What `read` finds in the first segment. If it finds nothing there, it gets a second try on a copy
/// whose first segment is full.
#[inline(always)]
pub fn read_head<T>(
    packet: &mut Packet,
    mut read: impl FnMut(&[u8]) -> Option<T>,
) -> Result<T, IpsecError> {
    loop {
        if let Some(found) = read(packet.data()) {
            return Ok(found);
        }
        lengthen_head(packet)?;
    }
}

/// Makes the first segment longer, or fails.
#[cold]
fn lengthen_head(packet: &mut Packet) -> Result<(), IpsecError> {
    let before = packet.data().len();
    if before == packet.len() {
        return Err(IpsecError::Protocol);
    }
    renew(packet)?;
    if packet.data().len() > before { Ok(()) } else { Err(IpsecError::Protocol) }
}

/// Reads the IP header at `offset`, of a packet that ends by `end`. It then lies in the first segment.
#[inline(always)]
pub fn read_ip_header(
    packet: &mut Packet,
    offset: usize,
    end: usize,
    extensions: ip::Extensions,
    header: &mut IpHeader,
) -> Result<(), IpsecError> {
    let available = end.saturating_sub(offset);
    read_head(
        packet,
        #[inline(always)]
        |head| header.parse(head.get(offset..)?, available, extensions),
    )
}

/// Makes all bytes writable, and the first `len` lie in one segment. Returns that segment.
#[inline(always)]
pub fn own_head(packet: &mut Packet, len: usize) -> Result<&mut [u8], IpsecError> {
    if packet.is_shared() || packet.data().len() < len {
        renew(packet)?;
    }
    packet.data_mut().filter(|head| head.len() >= len).ok_or(IpsecError::NoRoom)
}

/// Moves the first `len` bytes from one place to another.
#[inline(always)]
pub fn move_front(head: &mut [u8], len: usize, from: usize, to: usize) {
    // A length that the compiler knows needs no call.
    if len == ETHERNET_HEADER_LEN {
        let mut link = [0; ETHERNET_HEADER_LEN];
        link.copy_from_slice(&head[from..][..ETHERNET_HEADER_LEN]);
        head[to..][..ETHERNET_HEADER_LEN].copy_from_slice(&link);
    } else {
        head.copy_within(from..from + len, to);
    }
}

/// Adds bytes at both ends of any packet, whose bytes from `len` on are dropped first. The first
/// `head_len` bytes of the result lie in one segment.
#[inline(never)]
pub fn grow(
    packet: &mut Packet,
    len: usize,
    [front, back]: [usize; 2],
    head_len: usize,
) -> Result<(), IpsecError> {
    own_head(packet, 0)?;
    // A packet never becomes empty, so it grows first.
    packet.extend_head(front).map_err(no_room)?;
    packet.truncate_tail(packet.len() - front - len).map_err(no_room)?;
    packet.extend_tail(back).map_err(no_room)?;
    own_head(packet, head_len).map(drop)
}

/// Keeps the bytes from `start` to `end`, which are some.
#[inline(always)]
pub fn trim(packet: &mut Packet, start: usize, end: usize) -> Result<(), IpsecError> {
    if packet.0.keep_part(start, end) { Ok(()) } else { trim_chain(packet, start, end) }
}

#[inline(never)]
fn trim_chain(packet: &mut Packet, start: usize, end: usize) -> Result<(), IpsecError> {
    packet.truncate_tail(packet.len() - end).map_err(no_room)?;
    packet.truncate_head(start).map_err(no_room)
}

/// Overwrites the bytes from `start` on with zeros, as far as they are the packet's own.
#[cold]
pub fn wipe(packet: &mut Packet, start: usize, end: usize) {
    let pieces = packet.0.pieces_mut(start, end.saturating_sub(start));
    pieces.into_iter().flatten().for_each(|piece| piece.fill(0));
}

/// If the link layer ends with the EtherType of the other IP version, gives it this one's.
#[inline(always)]
pub fn update_ether_type(link: &mut [u8], is_ipv6: bool) {
    if link.len() >= ETHERNET_HEADER_LEN
        && let Some(last) = link.last_chunk_mut()
        && u16::from_be_bytes(*last) == ip::ether_type(!is_ipv6)
    {
        *last = ip::ether_type(is_ipv6).to_be_bytes();
    }
}

/// The packet's link layer, and the offset of a network layer of which nothing is known yet.
#[inline]
pub fn link_headers(packet: &Packet, network: usize) -> Headers {
    let mut headers = Headers::default();
    match packet.stored_headers() {
        Some(stored) => {
            headers.flags = stored.flags & LINK_FLAGS;
            headers.l2_offset = stored.l2_offset;
        }
        None if network >= ETHERNET_HEADER_LEN => {
            let params = odp_api::ParseParams::new().last_layer(odp_api::Layer::L2);
            headers.flags = packet.parse_now(&params).flags & LINK_FLAGS;
            headers.l2_offset = Some(0);
        }
        None => {}
    }
    headers.l3_offset = u16::try_from(network).ok();
    headers
}

/// Notes an IP header that ends at `transport`.
#[inline]
pub fn note_ip(headers: &mut Headers, is_ipv6: bool, transport: usize) {
    headers.flags |= PacketFlags::L3 | if is_ipv6 { PacketFlags::IPV6 } else { PacketFlags::IPV4 };
    headers.l3_type = Some(ip::ether_type(is_ipv6));
    headers.l4_offset = u16::try_from(transport).ok();
}
