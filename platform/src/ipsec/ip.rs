//! Reading and changing IP headers. A slice starts at the header, and only parsing takes it on no trust.

use odp_api::checksum;

pub const IPV4_IN_IP: u8 = 4;
pub const UDP: u8 = 17;
pub const IPV6_IN_IP: u8 = 41;
pub const ESP: u8 = 50;
pub const AH: u8 = 51;
pub const NO_NEXT_HEADER: u8 = 59;

pub const HOP_BY_HOP: u8 = 0;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const DESTINATION_OPTIONS: u8 = 60;

pub const IPV4_HEADER_LEN: usize = 20;
pub const IPV6_HEADER_LEN: usize = 40;

/// The bits of the traffic class that are for explicit congestion notification.
pub const ECN: u8 = 3;

/// How many of IPv6's extension headers count as part of the IP header.
#[derive(Clone, Copy, PartialEq)]
pub enum Extensions {
    None,
    /// Those that go before ESP or AH: all but the destination options behind a routing header.
    ForRouters,
    All,
}

#[derive(Clone, Copy, Default)]
pub struct IpHeader {
    pub is_ipv6: bool,
    pub is_fragment: bool,
    /// What follows the header.
    pub protocol: u8,
    /// Where the header says so.
    pub protocol_offset: u32,
    /// With options or extensions.
    pub header_len: u32,
    /// Of the whole packet.
    pub len: u32,
}

#[inline(always)]
pub fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

#[inline(always)]
pub fn set_word(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The greatest length of a packet.
#[inline]
pub fn max_len(is_ipv6: bool) -> usize {
    usize::from(u16::MAX) + if is_ipv6 { IPV6_HEADER_LEN } else { 0 }
}

#[inline]
pub fn ether_type(is_ipv6: bool) -> u16 {
    if is_ipv6 { 0x86dd } else { 0x0800 }
}

/// Writes a header that has no options, and adds its checksum.
#[inline(always)]
pub fn write_ipv4(bytes: &mut [u8], mut words: [u32; 5]) {
    // The sum is of the words, since reading bytes that have just been written in pieces is slow.
    let total: u64 = words.iter().map(|&word| u64::from(word)).sum();
    words[2] |= u32::from(!checksum::fold(total));
    for (place, word) in bytes[..IPV4_HEADER_LEN].chunks_exact_mut(4).zip(words) {
        place.copy_from_slice(&word.to_be_bytes());
    }
}

impl IpHeader {
    /// Becomes the header in `bytes`. `None` unless that is whole, and of a packet that is at most
    /// `available` long. It works in place, since copying fields that have just been written is slow.
    #[inline(always)]
    pub fn parse(&mut self, bytes: &[u8], available: usize, extensions: Extensions) -> Option<()> {
        let fixed: &[u8; IPV4_HEADER_LEN] = bytes.first_chunk()?;
        match fixed[0] {
            0x45..=0x4f => self.parse_ipv4(fixed),
            0x60..=0x6f => *self = Self::parse_ipv6(bytes, extensions)?,
            _ => return None,
        }
        let (header_len, len) = (self.header_len as usize, self.len as usize);
        (header_len <= bytes.len() && header_len <= len && len <= available).then_some(())
    }

    #[inline(always)]
    fn parse_ipv4(&mut self, fixed: &[u8; IPV4_HEADER_LEN]) {
        self.is_ipv6 = false;
        self.is_fragment = word(fixed, 6) & 0x3fff != 0;
        self.protocol = fixed[9];
        self.protocol_offset = 9;
        self.header_len = 4 * u32::from(fixed[0] & 15);
        self.len = word(fixed, 2).into();
    }

    #[inline]
    fn parse_ipv6(bytes: &[u8], extensions: Extensions) -> Option<Self> {
        let fixed: &[u8; IPV6_HEADER_LEN] = bytes.first_chunk()?;
        let mut header = Self {
            is_ipv6: true,
            is_fragment: false,
            protocol: fixed[6],
            protocol_offset: 6,
            header_len: IPV6_HEADER_LEN as u32,
            len: IPV6_HEADER_LEN as u32 + u32::from(word(fixed, 4)),
        };
        let mut is_routed = false;
        loop {
            match header.protocol {
                _ if extensions == Extensions::None => break,
                DESTINATION_OPTIONS if is_routed && extensions == Extensions::ForRouters => break,
                HOP_BY_HOP | DESTINATION_OPTIONS => {}
                ROUTING => is_routed = true,
                _ => break,
            }
            let [next, units] = *bytes.get(header.header_len as usize..)?.first_chunk()?;
            header.protocol = next;
            header.protocol_offset = header.header_len;
            header.header_len += 8 + 8 * u32::from(units);
        }
        header.is_fragment = header.protocol == FRAGMENT;
        Some(header)
    }

    /// Gives the header another payload: its protocol, and the packet's new length.
    #[inline]
    pub fn rewrite(&self, bytes: &mut [u8], protocol: u8, len: usize) {
        bytes[self.protocol_offset as usize] = protocol;
        if self.is_ipv6 {
            set_word(bytes, 4, (len - IPV6_HEADER_LEN) as u16);
        } else {
            set_word(bytes, 2, len as u16);
            set_word(bytes, 10, 0);
            let sum = checksum::sum(&bytes[..self.header_len as usize]);
            set_word(bytes, 10, !sum);
        }
    }

    #[inline]
    pub fn destination<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        if self.is_ipv6 { &bytes[24..40] } else { &bytes[16..20] }
    }

    /// The DSCP, and below it the ECN.
    #[inline]
    pub fn traffic_class(&self, bytes: &[u8]) -> u8 {
        (word(bytes, 0) >> if self.is_ipv6 { 4 } else { 0 }) as u8
    }

    pub fn set_traffic_class(&self, bytes: &mut [u8], class: u8) {
        let shift = if self.is_ipv6 { 4 } else { 0 };
        let first = word(bytes, 0) & !(0xff << shift) | u16::from(class) << shift;
        self.change_word(bytes, 0, first);
    }

    #[inline]
    pub fn ttl(&self, bytes: &[u8]) -> u8 {
        bytes[if self.is_ipv6 { 7 } else { 8 }]
    }

    /// The TTL is not 0.
    pub fn decrement_ttl(&self, bytes: &mut [u8]) {
        let (at, one) = if self.is_ipv6 { (6, 1) } else { (8, 1 << 8) };
        self.change_word(bytes, at, word(bytes, at) - one);
    }

    fn change_word(&self, bytes: &mut [u8], at: usize, value: u16) {
        if !self.is_ipv6 {
            let sum = checksum::update(word(bytes, 10), &bytes[at..at + 2], &value.to_be_bytes());
            set_word(bytes, 10, sum);
        }
        set_word(bytes, at, value);
    }
}
