//! A router's checks of a frame (RFC 1812, RFC 4291 and RFC 8200), and its changes to one.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use odp::api::checksum;

use crate::counters::Cause;

const ETHERNET_LEN: usize = 14;
const IPV4_LEN: usize = 20;
const IPV6_LEN: usize = 40;

const TYPE_IPV4: u16 = 0x0800;
const TYPE_IPV6: u16 = 0x86dd;
const TYPES_VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];

/// An Ethernet header.
pub type Ethernet = [u8; ETHERNET_LEN];

/// Checks a frame, and takes one from its TTL or hop limit. Returns its Ethernet header and its
/// destination. `data` is its first segment, and `len` its whole length.
#[inline(always)]
pub fn admit(data: &mut [u8], len: usize) -> Result<(&mut Ethernet, IpAddr), Cause> {
    let (ethernet, ip) = data.split_first_chunk_mut::<ETHERNET_LEN>().ok_or(Cause::Truncated)?;
    require(ethernet[0] & 1 == 0, Cause::LinkMulticast)?;
    let ether_type = word(ethernet, 12);
    if ether_type == TYPE_IPV4 {
        return Ok((ethernet, admit_ipv4(ip, len - ETHERNET_LEN)?.into()));
    }
    require(
        ether_type == TYPE_IPV6,
        if TYPES_VLAN.contains(&ether_type) { Cause::Vlan } else { Cause::NotIp },
    )?;
    Ok((ethernet, admit_ipv6(ip, len - ETHERNET_LEN)?.into()))
}

#[inline(always)]
fn admit_ipv4(ip: &mut [u8], len: usize) -> Result<Ipv4Addr, Cause> {
    require(ip.len() >= IPV4_LEN, Cause::Truncated)?;
    // Version 4 with no options has a length that the compiler knows.
    let header_len = match ip[0] {
        0x45 => checked_len(&ip[..IPV4_LEN])?,
        _ => len_with_options(ip)?,
    };
    let total_len = usize::from(word(ip, 2));
    require(total_len >= header_len, Cause::BadHeader)?;
    require(total_len <= len, Cause::Truncated)?;
    let source = Ipv4Addr::from(bytes::<4>(ip, 12));
    let destination = Ipv4Addr::from(bytes::<4>(ip, 16));
    require(is_routable_ipv4(source) && is_routable_ipv4(destination), Cause::Martian)?;
    require(ip[8] > 1, Cause::TtlExpired)?;

    // The TTL is the high byte of its word.
    let old = word(ip, 8);
    let new = (old - 0x100).to_be_bytes();
    let updated = checksum::update(word(ip, 10), &old.to_be_bytes(), &new);
    ip[8] = new[0];
    ip[10..12].copy_from_slice(&updated.to_be_bytes());
    Ok(destination)
}

/// The length of an IPv4 header, if its checksum is right.
#[inline(always)]
fn checked_len(header: &[u8]) -> Result<usize, Cause> {
    require(checksum::sum(header) == 0xffff, Cause::BadChecksum).map(|()| header.len())
}

/// The same for a packet that does not start as most do.
#[cold]
fn len_with_options(ip: &[u8]) -> Result<usize, Cause> {
    let header_len = usize::from(ip[0] & 0xf) * 4;
    require(ip[0] >> 4 == 4 && header_len >= IPV4_LEN, Cause::BadHeader)?;
    checked_len(ip.get(..header_len).ok_or(Cause::Truncated)?)
}

#[inline(always)]
fn admit_ipv6(ip: &mut [u8], len: usize) -> Result<Ipv6Addr, Cause> {
    require(ip.len() >= IPV6_LEN, Cause::Truncated)?;
    require(ip[0] >> 4 == 6, Cause::BadHeader)?;
    require(IPV6_LEN + usize::from(word(ip, 4)) <= len, Cause::Truncated)?;
    let source = Ipv6Addr::from(bytes::<16>(ip, 8));
    let destination = Ipv6Addr::from(bytes::<16>(ip, 24));
    require(is_routable_ipv6(source) && is_routable_ipv6(destination), Cause::Martian)?;
    require(ip[7] > 1, Cause::TtlExpired)?;
    ip[7] -= 1;
    Ok(destination)
}

/// Not "this network", loopback, link-local, multicast, reserved or broadcast.
#[inline(always)]
fn is_routable_ipv4(address: Ipv4Addr) -> bool {
    let [first, second, ..] = address.octets();
    // As a signed number, a first byte of 0 or from 224 on lies in -32..=0.
    !(-32..=0).contains(&(first as i8)) && first != 127 && [first, second] != [169, 254]
}

/// Not unspecified, loopback, IPv4-mapped or anything else in `::/64`, nor link-local or multicast.
#[inline(always)]
fn is_routable_ipv6(address: Ipv6Addr) -> bool {
    let network = (address.to_bits() >> 64) as u64;
    network != 0 && network >> 54 != 0xfe80 >> 6 && network >> 56 != 0xff
}

#[inline(always)]
fn require(holds: bool, otherwise: Cause) -> Result<(), Cause> {
    if holds {
        return Ok(());
    }
    std::hint::cold_path();
    Err(otherwise)
}

#[inline(always)]
fn bytes<const N: usize>(header: &[u8], at: usize) -> [u8; N] {
    let mut bytes = [0; N];
    bytes.copy_from_slice(&header[at..at + N]);
    bytes
}

#[inline(always)]
fn word(header: &[u8], at: usize) -> u16 {
    u16::from_be_bytes(bytes(header, at))
}
