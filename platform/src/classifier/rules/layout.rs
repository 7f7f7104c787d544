//! Finds a packet's headers. It reads the bytes alone, and takes nothing from a parser or a driver.
//!
//! A header counts if its fixed part is there: of a transport header, the first eight bytes. What
//! follows an IP header has to lie within the IP packet's length too.

use odp_api::{Packet as _, ParseParams};

use crate::event::Packet;

/// The bits of [`Layout::present`]. Those of most rules share a byte, which is one step for an ACL.
pub mod has {
    pub const IPV4: u32 = 1;
    pub const IPV6: u32 = 1 << 1;
    /// IP's protocol, which IPv6 may have behind extension headers.
    pub const PROTOCOL: u32 = 1 << 2;
    /// UDP, TCP or SCTP.
    pub const PORTS: u32 = 1 << 3;
    pub const UDP: u32 = 1 << 4;
    pub const TCP: u32 = 1 << 5;
    pub const ETHERNET: u32 = 1 << 6;
    pub const VLAN: u32 = 1 << 7;
    /// Either version.
    pub const IP: u32 = 1 << 8;
    pub const SCTP: u32 = 1 << 9;
    pub const ICMP: u32 = 1 << 10;
    pub const ICMP_ECHO: u32 = 1 << 11;
    pub const IGMP: u32 = 1 << 12;
    pub const SPI: u32 = 1 << 13;
    pub const VNI: u32 = 1 << 14;
    pub const TEID: u32 = 1 << 15;
    /// The start of a network layer, known or not.
    pub const NETWORK: u32 = 1 << 16;
    /// Anything at all, which the inner packet of no tunnel lacks.
    pub const FRAME: u32 = 1 << 17;
}

const ETHER_IPV4: u16 = 0x0800;
const ETHER_IPV6: u16 = 0x86dd;
const ETHER_VLAN: u16 = 0x8100;
/// In the place of the bytes to skip: a packet that has stored its headers is taken at their offsets.
pub const AT_STORED_OFFSETS: usize = usize::MAX;

/// What GRE calls an Ethernet frame.
const ETHER_BRIDGED: u16 = 0x6558;
const TCP: u8 = 6;
const UDP: u8 = 17;
const GTP_PORT: u16 = 2152;
const VXLAN_PORT: u16 = 4789;

/// A place from which fields are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Anchor {
    Frame,
    Ethernet,
    /// The last VLAN tag's control information.
    LastTag,
    Network,
    Transport,
    /// The SPI, VNI or TEID, of which a packet has one at most.
    Identifier,
}

/// Which headers a packet has, and where. The offset of one that is absent means nothing.
#[derive(Clone, Copy, Default)]
pub struct Layout {
    pub present: u32,
    pub protocol: u8,
    offsets: [u32; 6],
}

/// Where the packet inside a tunnel starts, and its EtherType.
type Tunnel = (usize, u16);

impl Layout {
    #[inline]
    pub fn offset(&self, anchor: Anchor) -> usize {
        self.offsets[anchor as usize] as usize
    }

    /// Becomes the layout of the frame that starts `skip` bytes into the packet, whose first
    /// segment is `data`.
    #[inline(always)]
    pub fn find_outer(&mut self, packet: &Packet, data: &[u8], skip: usize) {
        match Self::plain(data, skip) {
            Some(layout) => *self = layout,
            None => self.walk_outer(packet, skip),
        }
    }

    #[inline(never)]
    fn walk_outer(&mut self, packet: &Packet, skip: usize) {
        *self = Walk::outer(packet, skip).0;
    }

    /// The layout of the packet inside a tunnel. It has nothing if there is none.
    pub fn inner(packet: &Packet, skip: usize) -> Self {
        let mut walk = Walk { packet, layout: Self::default() };
        let tunnel = Walk::outer(packet, skip).1;
        if let Some((start, ether_type)) = tunnel.filter(|(start, _)| *start < packet.len()) {
            walk.found(has::FRAME, Anchor::Frame, start);
            match ether_type {
                ETHER_BRIDGED => walk.ethernet(start),
                _ => walk.network(start, ether_type),
            };
        }
        walk.layout
    }

    /// The short way, for TCP or UDP in IPv4 with no option, behind one VLAN tag at most. A burst
    /// mixes those in no order that a CPU could predict, so neither choice is a branch.
    #[inline(always)]
    fn plain(data: &[u8], skip: usize) -> Option<Self> {
        let frame: &[u8; 18 + 28] = data.get(skip..)?.first_chunk()?;
        let is_tagged = word(frame, 12) == ETHER_VLAN;
        let network = 14 + 4 * usize::from(is_tagged);
        let ip = &frame[network..];
        let protocol = ip[9];
        let port = word(ip, 22);
        let is_plain = (word(frame, network - 2) == ETHER_IPV4)
            & (ip[0] == 0x45)
            & (word(ip, 2) >= 28)
            & (word(ip, 6) & 0x1fff == 0)
            & ((protocol == UDP) | (protocol == TCP))
            & (port != GTP_PORT)
            & (port != VXLAN_PORT);
        if !is_plain {
            return None;
        }
        let link = has::FRAME | has::ETHERNET | (u32::from(is_tagged) * has::VLAN);
        let transport = has::PORTS | if protocol == UDP { has::UDP } else { has::TCP };
        let present = link | has::NETWORK | has::IP | has::IPV4 | has::PROTOCOL | transport;
        let offsets = [0, skip, skip + 14, skip + network, skip + network + 20, 0];
        Some(Self { present, protocol, offsets: offsets.map(|offset| offset as u32) })
    }
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// The general way. Each step notes what it finds, and returns the tunnel that the packet carries.
struct Walk<'a> {
    packet: &'a Packet,
    layout: Layout,
}

impl<'a> Walk<'a> {
    fn outer(packet: &'a Packet, skip: usize) -> (Layout, Option<Tunnel>) {
        let mut walk = Self { packet, layout: Layout::default() };
        walk.found(has::FRAME, Anchor::Frame, 0);
        let tunnel = if skip == AT_STORED_OFFSETS { walk.stored() } else { walk.ethernet(skip) };
        (walk.layout, tunnel)
    }

    /// From the link layer if that leads to the stored network layer, and else from there.
    fn stored(&mut self) -> Option<Tunnel> {
        let Some(stored) = self.packet.stored_headers() else { return self.ethernet(0) };
        let link = stored.l2_offset.unwrap_or(0).into();
        let found = self.packet.parse_now(&ParseParams::new().offset(link));
        if (found.l3_offset, found.l3_type) == (stored.l3_offset, stored.l3_type) {
            return self.ethernet(link);
        }
        self.network(stored.l3_offset?.into(), stored.l3_type?)
    }

    #[inline]
    fn get<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.packet.read_at(at, &mut bytes).ok()?;
        Some(bytes)
    }

    /// The same, for bytes that have to lie before `end`.
    #[inline]
    fn get_before<const N: usize>(&self, at: usize, end: usize) -> Option<[u8; N]> {
        self.get(at).filter(|_| at + N <= end)
    }

    fn found(&mut self, bits: u32, anchor: Anchor, at: usize) {
        self.layout.present |= bits;
        self.layout.offsets[anchor as usize] = at as u32;
    }

    fn ethernet(&mut self, start: usize) -> Option<Tunnel> {
        let mut ether_type = word(&self.get::<14>(start)?, 12);
        self.found(has::ETHERNET, Anchor::Ethernet, start);
        let mut at = start + 14;
        while matches!(ether_type, ETHER_VLAN | 0x88a8 | 0x9100) {
            ether_type = word(&self.get::<4>(at)?, 2);
            at += 4;
        }
        if at > start + 14 {
            self.found(has::VLAN, Anchor::LastTag, at - 4);
        }
        // Behind IEEE 802.3's length, SNAP with no vendor has an EtherType.
        if ether_type < 0x600
            && let Some(snap @ [0xaa, 0xaa, 3, 0, 0, 0, _, _]) = self.get(at)
        {
            return self.network(at + 8, word(&snap, 6));
        }
        self.network(at, ether_type)
    }

    fn network(&mut self, at: usize, ether_type: u16) -> Option<Tunnel> {
        self.found(has::NETWORK, Anchor::Network, at);
        match ether_type {
            ETHER_IPV4 => self.ipv4(at),
            ETHER_IPV6 => self.ipv6(at),
            _ => None,
        }
    }

    fn ipv4(&mut self, at: usize) -> Option<Tunnel> {
        let header = self.get::<20>(at).filter(|header| matches!(header[0], 0x45..=0x4f))?;
        self.layout.present |= has::IP | has::IPV4 | has::PROTOCOL;
        self.layout.protocol = header[9];
        if word(&header, 6) & 0x1fff != 0 {
            return None;
        }
        let start = at + 4 * usize::from(header[0] & 15);
        self.transport(start, at + usize::from(word(&header, 2)))
    }

    fn ipv6(&mut self, at: usize) -> Option<Tunnel> {
        let header = self.get::<40>(at).filter(|header| header[0] >> 4 == 6)?;
        self.layout.present |= has::IP | has::IPV6;
        let end = at + 40 + usize::from(word(&header, 4));
        let mut protocol = header[6];
        let mut start = at + 40;
        let mut is_later_fragment = false;
        while matches!(protocol, 0 | 43 | 44 | 60) && !is_later_fragment {
            let extension = self.get_before::<8>(start, end)?;
            let is_fragment = protocol == 44;
            is_later_fragment = is_fragment && word(&extension, 2) >> 3 != 0;
            start += if is_fragment { 8 } else { 8 + 8 * usize::from(extension[1]) };
            protocol = extension[0];
        }
        self.layout.present |= has::PROTOCOL;
        self.layout.protocol = protocol;
        if is_later_fragment { None } else { self.transport(start, end) }
    }

    fn transport(&mut self, at: usize, end: usize) -> Option<Tunnel> {
        let header = self.get_before::<8>(at, end)?;
        let bits = match self.layout.protocol {
            1 if matches!(header[0], 0 | 8) => has::ICMP | has::ICMP_ECHO,
            1 => has::ICMP,
            2 => has::IGMP,
            TCP => has::PORTS | has::TCP,
            UDP => has::PORTS | has::UDP,
            132 => has::PORTS | has::SCTP,
            _ => 0,
        };
        self.found(bits, Anchor::Transport, at);
        match (self.layout.protocol, word(&header, 2)) {
            (4, _) => return Some((at, ETHER_IPV4)),
            (41, _) => return Some((at, ETHER_IPV6)),
            (47, _) => return self.gre(at, header),
            (UDP, VXLAN_PORT) => return self.vxlan(at + 8, end),
            (UDP, GTP_PORT) => return self.gtp(at + 8, end),
            (50, _) => self.found(has::SPI, Anchor::Identifier, at),
            (51, _) => self.found(has::SPI, Anchor::Identifier, at + 4),
            _ => {}
        }
        None
    }

    fn gre(&mut self, at: usize, header: [u8; 8]) -> Option<Tunnel> {
        const KEY: u16 = 0x2000;
        /// The checksum, the key and the sequence number, of four bytes each.
        const OPTIONS: u16 = 0x8000 | KEY | 0x1000;
        let flags = word(&header, 0);
        let ether_type = word(&header, 2);
        if flags == KEY && ether_type == ETHER_BRIDGED {
            self.found(has::VNI, Anchor::Identifier, at + 4);
        }
        let len = 4 + 4 * flags.count_ones() as usize;
        (flags & !OPTIONS == 0).then_some((at + len, ether_type))
    }

    fn vxlan(&mut self, at: usize, end: usize) -> Option<Tunnel> {
        const VALID_VNI: u8 = 0x08;
        self.get_before::<8>(at, end).filter(|header| header[0] & VALID_VNI != 0)?;
        self.found(has::VNI, Anchor::Identifier, at + 4);
        Some((at + 8, ETHER_BRIDGED))
    }

    fn gtp(&mut self, at: usize, end: usize) -> Option<Tunnel> {
        const USER_DATA: u8 = 255;
        const OPTIONS: u8 = 0x07;
        const EXTENSIONS: u8 = 0x04;
        let [flags, message, ..] = self.get_before::<8>(at, end)?;
        if flags >> 5 != 1 {
            return None;
        }
        self.found(has::TEID, Anchor::Identifier, at + 4);
        if message != USER_DATA {
            return None;
        }
        let mut start = at + if flags & OPTIONS == 0 { 8 } else { 12 };
        // The last byte of each header names the next extension, whose first byte is its length.
        while flags & EXTENSIONS != 0 && self.get_before(start - 1, end)? != [0] {
            let [words] = self.get_before(start, end).filter(|words| *words != [0])?;
            start += 4 * usize::from(words);
        }
        let [first] = self.get_before(start, end)?;
        match first >> 4 {
            4 => Some((start, ETHER_IPV4)),
            6 => Some((start, ETHER_IPV6)),
            _ => None,
        }
    }
}
