//! The short way to parse: Ethernet with up to two VLAN tags, IPv4 or IPv6 with no option and no
//! fragment, and TCP or UDP, with sound lengths.
//!
//! A burst mixes tagged and untagged frames, and TCP and UDP, in no order that a CPU could predict.
//! So neither of those choices is a branch.

use std::hint::{cold_path, select_unpredictable as select};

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

/// Ethernet's shortest frame. It holds two tags, an IPv4 header and all that is read behind that.
const SHORTEST: usize = 60;

/// The start of a frame, and what has been found in it so far.
struct Parser<'a> {
    first: &'a [u8],
    frame_len: usize,
    checksums: Checksums,
    flags: Flags,
    l3_offset: usize,
}

#[inline(always)]
fn raw_word(bytes: &[u8], at: usize) -> u16 {
    u16::from_ne_bytes(bytes[at..at + 2].as_chunks().0[0])
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be(raw_word(bytes, at))
}

/// Whether the word at `at` is `value`. The constant is swapped, and not the frame's bytes.
#[inline(always)]
fn word_is(bytes: &[u8], at: usize, value: u16) -> bool {
    raw_word(bytes, at) == value.to_be()
}

#[inline(always)]
fn flag_if(holds: bool, flag: Flags) -> Flags {
    Flags::from_bits_retain(u32::from(holds) * flag.bits())
}

/// The headers of a plain frame of `frame_len` bytes that starts with `first`. `None` leaves the frame
/// to the general way, as it does if `first` lacks bytes that `params` needs.
#[inline(always)]
pub fn parse_plain(first: &[u8], frame_len: usize, params: &ParseParams) -> Option<Headers> {
    let is_whole_frame = params.offset == 0 && params.protocol == Protocol::Ethernet;
    if !is_whole_frame || params.last_layer != Layer::L4 || first.len() < SHORTEST {
        return None;
    }
    let is_tagged = word_is(first, 12, VLAN) | word_is(first, 12, SERVICE_VLAN);
    let mut parser = Parser {
        first,
        frame_len,
        checksums: params.checksums,
        flags: Flags::L2 | Flags::ETH | Flags::L3 | Flags::L4,
        l3_offset: 14 + 4 * usize::from(is_tagged),
    };
    parser.flags |= flag_if(is_tagged, Flags::VLAN) | flag_if(frame_len > 1514, Flags::JUMBO);
    if first[0] & 1 != 0 {
        cold_path();
        parser.flags |=
            Flags::ETH_MULTICAST | flag_if(first[..6] == [0xff; 6], Flags::ETH_BROADCAST);
    }
    if word_is(first, parser.l3_offset - 2, VLAN) {
        cold_path();
        parser.flags |= Flags::QINQ;
        parser.l3_offset = 22;
    }
    if word_is(first, parser.l3_offset - 2, IPV4) {
        parser.ipv4()
    } else if word_is(first, parser.l3_offset - 2, IPV6) {
        parser.ipv6()
    } else {
        None
    }
}

impl Parser<'_> {
    #[inline(always)]
    fn ipv4(mut self) -> Option<Headers> {
        let header: &[u8; 20 + 13] = self.first[self.l3_offset..].first_chunk()?;
        let is_fragment = word(header, 6) & 0x3fff != 0;
        if header[0] != 0x45 || is_fragment {
            return None;
        }
        if header[16] >= 0xe0 {
            cold_path();
            self.flags |= flag_if(header[16..20] == [0xff; 4], Flags::IP_BROADCAST);
            self.flags |= flag_if(header[16] < 0xf0, Flags::IP_MULTICAST);
        }
        let total_len = word(header, 2).into();
        self.transport::<20>(header[9], total_len, word(header, 24), header[32])
    }

    #[inline(always)]
    fn ipv6(mut self) -> Option<Headers> {
        let packet = &self.first[self.l3_offset..];
        let header: &[u8; 40 + 8] = packet.first_chunk()?;
        if header[0] >> 4 != 6 {
            return None;
        }
        self.flags |= flag_if(header[24] == 0xff, Flags::IP_MULTICAST);
        let total_len = 40 + usize::from(word(header, 4));
        let tcp_size = packet.get(40 + 12).copied().unwrap_or(0);
        self.transport::<40>(header[6], total_len, word(header, 44), tcp_size)
    }

    /// Ends the parse of an IP packet whose header has `IP` bytes. `udp_len` and `tcp_size` are what
    /// lies where UDP has its length and TCP its data offset.
    #[inline(always)]
    fn transport<const IP: usize>(
        self,
        protocol: u8,
        total_len: usize,
        udp_len: u16,
        tcp_size: u8,
    ) -> Option<Headers> {
        let is_tcp = protocol == TCP;
        let claimed = select(is_tcp, 4 * usize::from(tcp_size >> 4), udp_len.into());
        if select(is_tcp, UDP, protocol) != UDP
            || claimed < select(is_tcp, 20, 8)
            || IP + claimed > total_len
            || self.l3_offset + total_len > self.frame_len
        {
            return None;
        }
        let (network_flag, ether_type) =
            if IP == 20 { (Flags::IPV4, IPV4) } else { (Flags::IPV6, IPV6) };
        let mut headers = Headers {
            flags: self.flags | network_flag | select(is_tcp, Flags::TCP, Flags::UDP),
            l2_offset: Some(0),
            l3_offset: Some(self.l3_offset as u16),
            l4_offset: Some((self.l3_offset + IP) as u16),
            l3_type: Some(ether_type),
            l4_type: Some(protocol),
            l3_checksum: ChecksumStatus::Unknown,
            l4_checksum: ChecksumStatus::Unknown,
        };
        if !self.checksums.is_empty() {
            let covered_len = select(is_tcp, total_len, IP + claimed);
            let packet = self.first[self.l3_offset..].get(..covered_len)?;
            headers.note_checksums(check::<IP>(packet, protocol, self.checksums));
        }
        Some(headers)
    }
}

/// Checks an IP packet, which ends where its transport checksum's coverage does.
#[inline(always)]
fn check<const IP: usize>(packet: &[u8], protocol: u8, wanted: Checksums) -> [ChecksumStatus; 2] {
    let status = |is_right| if is_right { ChecksumStatus::Good } else { ChecksumStatus::Bad };
    let is_ipv4 = IP == 20;
    let is_udp = protocol == UDP;

    let l3 = match is_ipv4 && wanted.contains(Checksums::IPV4) {
        true => status(sum(&packet[..20]) == 0xffff),
        false => ChecksumStatus::Unknown,
    };
    let l4 = if !wanted.contains(if is_udp { Checksums::UDP } else { Checksums::TCP }) {
        ChecksumStatus::Unknown
    } else if is_udp && word_is(packet, IP + 6, 0) {
        status(is_ipv4)
    } else {
        // The transport header follows the addresses, so one sum covers both.
        let covered = sum(&packet[if is_ipv4 { 12 } else { 8 }..]);
        let transport_len = (packet.len() - IP) as u64;
        status(fold(u64::from(covered) + u64::from(protocol) + transport_len) == 0xffff)
    };
    [l3, l4]
}
