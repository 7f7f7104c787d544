//! The general way to parse: any protocol that we know, in any segments.

use super::frame::Frame;
use crate::{Headers, Layer, PacketFlags as Flags, ParseParams, Protocol};

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;

/// An offset that [`Headers`] can hold.
fn offset(at: usize) -> Option<u16> {
    u16::try_from(at).ok().filter(|&at| at != u16::MAX)
}

/// What follows a network layer's header.
struct Payload {
    protocol: u8,
    start: usize,
    end: usize,
}

impl Headers {
    pub(super) fn parse_general<'a>(
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        params: &ParseParams,
    ) -> Self {
        let mut headers = Self::default();
        if let Err(error) = headers.read(frame, params) {
            headers.flags |= error;
        }
        headers
    }

    #[inline]
    fn read<'a>(
        &mut self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        params: &ParseParams,
    ) -> Result<(), Flags> {
        let (l3_type, at) = match params.protocol {
            Protocol::Ethernet => self.ethernet(frame, params.offset).ok_or(Flags::L2_ERROR)?,
            Protocol::Ipv4 => (Some(IPV4), params.offset),
            Protocol::Ipv6 => (Some(IPV6), params.offset),
        };
        self.l3_offset = Some(offset(at).ok_or(Flags::L3_ERROR)?);
        if params.last_layer < Layer::L3 {
            return Ok(());
        }
        self.l3_type = l3_type;
        let payload = match l3_type {
            Some(IPV4) => self.ipv4(frame, at),
            Some(IPV6) => self.ipv6(frame, at),
            Some(0x0806) => {
                self.flags |= Flags::L3 | Flags::ARP;
                let [.., hardware, protocol] = frame.get::<6>(at).ok_or(Flags::L3_ERROR)?;
                let end = at + 8 + 2 * (usize::from(hardware) + usize::from(protocol));
                return if end <= frame.len { Ok(()) } else { Err(Flags::L3_ERROR) };
            }
            _ => return Ok(()),
        };
        let payload = payload
            .filter(|payload| payload.start <= payload.end && payload.end <= frame.len)
            .ok_or(Flags::L3_ERROR)?;
        self.l4_offset = Some(offset(payload.start).ok_or(Flags::L3_ERROR)?);
        if params.last_layer < Layer::L4 {
            Ok(())
        } else {
            self.transport(frame, &payload).ok_or(Flags::L4_ERROR)
        }
    }

    fn note(&mut self, flag: Flags, holds: bool) {
        self.flags |= if holds { flag } else { Flags::empty() };
    }

    #[inline]
    fn ethernet<'a>(
        &mut self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        start: usize,
    ) -> Option<(Option<u16>, usize)> {
        self.l2_offset = Some(offset(start)?);
        let header = frame.get::<14>(start)?;
        self.flags |= Flags::L2 | Flags::ETH;
        self.note(Flags::ETH_BROADCAST, header[..6] == [0xff; 6]);
        self.note(Flags::ETH_MULTICAST, header[0] & 1 != 0);
        self.note(Flags::JUMBO, frame.len - start > 1514);
        let (mut kind, mut at) = (u16::from_be_bytes([header[12], header[13]]), start + 14);
        while matches!(kind, 0x8100 | 0x88a8 | 0x9100) {
            self.note(Flags::QINQ, self.flags.contains(Flags::VLAN));
            self.flags |= Flags::VLAN;
            (kind, at) = (frame.word(at + 2)?, at + 4);
        }
        if kind >= 0x600 {
            return Some((Some(kind), at));
        }
        // It is IEEE 802.3's length, and only SNAP with no vendor has an EtherType.
        (at + usize::from(kind) <= frame.len).then_some(())?;
        match frame.get(at) {
            Some([0xaa, 0xaa, 3, 0, 0, 0, high, low]) => {
                Some((Some(u16::from_be_bytes([high, low])), at + 8))
            }
            _ => Some((None, at)),
        }
    }

    fn note_fragment(&mut self, offset: u16, more: bool) {
        self.note(Flags::IP_FRAGMENT, offset != 0 || more);
        self.note(Flags::FIRST_FRAGMENT, offset == 0 && more);
        self.note(Flags::LAST_FRAGMENT, offset != 0 && !more);
    }

    #[inline]
    fn ipv4<'a>(
        &mut self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        at: usize,
    ) -> Option<Payload> {
        self.flags |= Flags::L3 | Flags::IPV4;
        let header = frame.get::<20>(at).filter(|header| (0x45..=0x4f).contains(&header[0]))?;
        let (word, start) = (
            |at: usize| u16::from_be_bytes([header[at], header[at + 1]]),
            at + 4 * usize::from(header[0] & 15),
        );
        self.note(Flags::IP_BROADCAST, header[16..] == [0xff; 4]);
        self.note(Flags::IP_MULTICAST, header[16] >> 4 == 0xe);
        self.note(Flags::IP_OPTIONS, header[0] != 0x45);
        self.note_fragment(word(6) & 0x1fff, word(6) & 0x2000 != 0);
        let mut option = at + 20;
        while option < start {
            let [kind] = frame.get(option)?;
            option = match kind {
                0 => start,
                1 => option + 1,
                _ => {
                    let [_, len] = frame
                        .get(option)
                        .filter(|[_, len]| *len >= 2 && option + usize::from(*len) <= start)?;
                    let has_stops =
                        || frame.get(option + 2).is_some_and(|[pointer]| pointer <= len);
                    self.note(Flags::SOURCE_ROUTED, matches!(kind, 131 | 137) && has_stops());
                    option + usize::from(len)
                }
            };
        }
        Some(Payload { protocol: header[9], start, end: at + usize::from(word(2)) })
    }

    #[inline]
    fn ipv6<'a>(
        &mut self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        at: usize,
    ) -> Option<Payload> {
        self.flags |= Flags::L3 | Flags::IPV6;
        let header = frame.get::<40>(at).filter(|header| header[0] >> 4 == 6)?;
        self.note(Flags::IP_MULTICAST, header[24] == 0xff);
        let end = at + 40 + usize::from(u16::from_be_bytes([header[4], header[5]]));
        let (mut protocol, mut start) = (header[6], at + 40);
        while matches!(protocol, 0 | 43 | 44 | 60) && !self.is_later_fragment() {
            self.flags |= Flags::IP_OPTIONS;
            let [next, mut len, third, fourth, ..] =
                frame.get::<8>(start).filter(|_| start + 8 <= end)?;
            self.note(Flags::SOURCE_ROUTED, protocol == 43 && fourth != 0);
            if protocol == 44 {
                self.note_fragment(u16::from_be_bytes([third, fourth]) >> 3, fourth & 1 != 0);
                len = 0;
            }
            (protocol, start) = (next, start + 8 + 8 * usize::from(len));
        }
        Some(Payload { protocol, start, end })
    }

    fn is_later_fragment(&self) -> bool {
        self.flags & (Flags::IP_FRAGMENT | Flags::FIRST_FRAGMENT) == Flags::IP_FRAGMENT
    }

    #[inline]
    fn transport<'a>(
        &mut self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        payload: &Payload,
    ) -> Option<()> {
        let (at, len) = (payload.start, payload.end - payload.start);
        self.l4_type = Some(payload.protocol);
        let (flag, least) = match payload.protocol {
            1 => (Flags::ICMP, 8),
            58 => (Flags::ICMP, 4),
            6 => (Flags::TCP, 20),
            17 => (Flags::UDP, 8),
            132 => (Flags::SCTP, 12),
            50 => (Flags::IPSEC, 8),
            51 => (Flags::IPSEC, 12),
            _ => return Some(()),
        };
        self.flags |= Flags::L4 | flag;
        let claimed = match payload.protocol {
            _ if self.is_later_fragment() => return Some(()),
            6 => frame.get(at + 12).map(|[size]| 4 * usize::from(size >> 4))?,
            17 if self.flags.contains(Flags::IP_FRAGMENT) => {
                usize::from(frame.word(at + 4)?).min(len)
            }
            17 => frame.word(at + 4)?.into(),
            _ => least,
        };
        (least..=len).contains(&claimed).then_some(())
    }
}
