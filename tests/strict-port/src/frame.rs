//! What the hardware computes from a frame's bytes.

use std::ops::Range;

use dpdk_sys as sys;

use crate::dpdk::*;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
const SCTP: u8 = 132;

pub fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes([*bytes.get(at)?, *bytes.get(at + 1)?]))
}

/// The ones' complement sum.
pub fn sum(bytes: &[u8], seed: u32) -> u16 {
    let value = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let mut total = u64::from(seed) + bytes.chunks(2).map(value).sum::<u64>();
    while total > 0xffff {
        total = (total & 0xffff) + (total >> 16);
    }
    total as u16
}

pub fn toeplitz(key: &[u8], input: &[u8]) -> u32 {
    let bit = |bytes: &[u8], at: usize| u32::from(bytes[at / 8] >> (7 - at % 8) & 1);
    let mut window = (0..32).fold(0, |window, at| window << 1 | bit(key, at));
    let mut hash = 0;
    for at in 0..input.len() * 8 {
        hash ^= window * bit(input, at);
        window = window << 1 | bit(key, at + 32);
    }
    hash
}

/// The place of an IP packet in its frame.
pub struct Ip {
    pub v6: bool,
    pub header: Range<usize>,
    pub payload: Range<usize>,
    addresses: Range<usize>,
    protocol: u8,
    fragment: bool,
}

impl Ip {
    pub fn find(frame: &[u8]) -> Option<Self> {
        let mut at = 14;
        while matches!(word(frame, at - 2)?, 0x8100 | 0x88a8) {
            at += 4;
        }
        let v6 = match word(frame, at - 2)? {
            0x0800 => false,
            0x86dd => true,
            _ => return None,
        };
        let fixed = frame.get(at..at + if v6 { 40 } else { 20 })?;
        let mut protocol = fixed[if v6 { 6 } else { 9 }];
        let mut start = at + if v6 { 40 } else { usize::from(fixed[0] & 15) * 4 };
        while v6 && matches!(protocol, 0 | 43 | 60) {
            protocol = *frame.get(start)?;
            start += 8 + 8 * usize::from(*frame.get(start + 1)?);
        }
        let len = if v6 { 40 + usize::from(word(fixed, 4)?) } else { word(fixed, 2)?.into() };
        let sound = at + 20 <= start && start <= at + len && at + len <= frame.len();
        sound.then_some(Self {
            v6,
            header: at..start,
            payload: start..at + len,
            addresses: if v6 { at + 8..at + 40 } else { at + 12..at + 20 },
            protocol,
            fragment: if v6 { protocol == 44 } else { word(fixed, 6)? & 0x3fff != 0 },
        })
    }

    pub fn pseudo_header(&self, frame: &[u8]) -> u32 {
        let rest = u32::from(self.protocol) + self.payload.len() as u32;
        sum(&frame[self.addresses.clone()], rest).into()
    }

    /// Whether the TCP or UDP checksum is right, if there is one to check.
    pub fn l4_is_good(&self, frame: &[u8]) -> Option<bool> {
        let payload = &frame[self.payload.clone()];
        let has_sum = self.protocol == TCP || self.protocol == UDP && word(payload, 6)? != 0;
        (has_sum && !self.fragment).then(|| sum(payload, self.pseudo_header(frame)) == 0xffff)
    }

    pub fn packet_type(&self) -> u32 {
        let l3 = if self.v6 {
            sys::RTE_PTYPE_L3_IPV6_EXT_UNKNOWN
        } else {
            sys::RTE_PTYPE_L3_IPV4_EXT_UNKNOWN
        };
        l3 | match self.protocol {
            _ if self.fragment => sys::RTE_PTYPE_L4_FRAG,
            TCP => sys::RTE_PTYPE_L4_TCP,
            UDP => sys::RTE_PTYPE_L4_UDP,
            SCTP => sys::RTE_PTYPE_L4_SCTP,
            _ => sys::RTE_PTYPE_L4_NONFRAG,
        }
    }

    /// The bytes that are hashed, if `types` covers the packet.
    pub fn hash_input(&self, frame: &[u8], types: u64) -> Option<Vec<u8>> {
        let types = if self.v6 { types >> RSS_V6_SHIFT } else { types };
        let own = match self.protocol {
            _ if self.fragment => RSS_FRAGMENT,
            TCP => RSS_TCP,
            UDP => RSS_UDP,
            SCTP => RSS_SCTP,
            _ => RSS_OTHER,
        };
        let mut input = frame[self.addresses.clone()].to_vec();
        if types & own & (RSS_TCP | RSS_UDP | RSS_SCTP) != 0 {
            input.extend(frame[self.payload.clone()].get(..4)?);
        }
        (types & (own | RSS_IP) != 0).then_some(input)
    }
}

/// A sound UDP frame, of one of many flows.
pub fn udp(destination: [u8; 6], number: u64) -> Vec<u8> {
    let [.., high, low] = number.to_be_bytes();
    let mut frame = destination.to_vec();
    frame.extend([2, 0, 0, 0, 0xff, 1, 8, 0]);
    frame.extend([0x45, 0, 0, 46, 0, 0, 0, 0, 64, UDP, 0, 0, 10, 0, high, low, 10, 1, 0, 1]);
    frame.extend([0x40, low.wrapping_mul(7), 0x20, 0, 0, 26, 0, 0]);
    frame.extend(number.to_be_bytes());
    frame.resize(60, 0);
    let header = !sum(&frame[14..34], 0);
    frame[24..26].copy_from_slice(&header.to_be_bytes());
    let payload = !sum(&frame[26..], u32::from(UDP) + 26);
    frame[40..42].copy_from_slice(&payload.to_be_bytes());
    frame
}

#[test]
fn toeplitz_gives_the_published_hashes() {
    let key = [0x6d5a56da_255b0ec2_4167253d_43a38fb0_u128, 0xd0ca2bcb_ae7b30b4_77cb2da3_8030f20c];
    let key = key.map(u128::to_be_bytes).concat();
    let input = [66, 9, 149, 187, 161, 142, 100, 80, 0x0a, 0xea, 0x06, 0xe6];
    assert_eq!(toeplitz(&key, &input[..8]), 0x323e8fc2);
    assert_eq!(toeplitz(&key, &input), 0x51ccc178);
}
