//! Where a frame's checksums lie and what they cover, and a hash of its flow. The headers may be the
//! application's own, so nothing is taken on trust from them.

use super::frame::Frame;
use crate::checksum::crc::crc32c;
use crate::checksum::{fold, for_udp, sum_pieces};
use crate::{ChecksumStatus, Checksums, Headers, PacketFlags as Flags};

/// A checksum in a frame.
#[derive(Clone, Copy)]
pub struct Field {
    /// Which it is.
    pub kind: Checksums,
    /// Where it lies.
    pub offset: usize,
    /// What it covers.
    start: usize,
    end: usize,
    /// The sum of the pseudo-header, which hardware wants in the field.
    pub seed: u16,
}

impl Field {
    /// The field's length.
    pub fn width(&self) -> usize {
        if self.kind == Checksums::SCTP { 4 } else { 2 }
    }

    /// What belongs in the field, whatever is there now.
    pub fn value<'a>(&self, segments: impl Iterator<Item = &'a [u8]> + Clone) -> [u8; 4] {
        self.compute(&Frame::new(segments))
    }

    fn compute<'a>(&self, frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>) -> [u8; 4] {
        if self.kind == Checksums::SCTP {
            let after = self.offset + 4;
            let crc = frame.pieces(self.start, self.offset - self.start).fold(!0, crc32c);
            let crc = frame.pieces(after, self.end - after).fold(crc32c(crc, &[0; 4]), crc32c);
            return (!crc).to_le_bytes();
        }
        // Adding the inverse of what is in the field takes that out of the sum.
        let stored = frame.word(self.offset).unwrap_or_default();
        let covered = sum_pieces(frame.pieces(self.start, self.end - self.start));
        let value = !fold(u64::from(covered) + u64::from(!stored) + u64::from(self.seed));
        let value = if self.kind == Checksums::UDP { for_udp(value) } else { value };
        (u32::from(value) << 16).to_be_bytes()
    }
}

impl Headers {
    /// The network layer's and the transport layer's checksum, where the frame has all that they cover.
    #[doc(hidden)]
    pub fn checksum_fields<'a>(
        &self,
        segments: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> [Option<Field>; 2] {
        self.fields(&Frame::new(segments))
    }

    fn fields<'a>(
        &self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
    ) -> [Option<Field>; 2] {
        let l3 = || {
            let start = self.l3_offset.filter(|_| self.flags.contains(Flags::IPV4))?.into();
            let [first] = frame.get(start).filter(|[first]| (0x45..=0x4f).contains(first))?;
            let end = start + 4 * usize::from(first & 15);
            Some(Field { kind: Checksums::IPV4, offset: start + 10, start, end, seed: 0 })
        };
        [l3(), self.l4_field(frame)].map(|field| {
            field
                .filter(|field| field.offset + field.width() <= field.end && field.end <= frame.len)
        })
    }

    /// Where the IP addresses lie, their length, and where the packet ends.
    fn network<'a>(
        &self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
    ) -> Option<(usize, usize, usize)> {
        let at = usize::from(self.l3_offset?);
        match self.flags & (Flags::IPV4 | Flags::IPV6) {
            Flags::IPV4 => Some((at + 12, 8, at + usize::from(frame.word(at + 2)?))),
            Flags::IPV6 => Some((at + 8, 32, at + 40 + usize::from(frame.word(at + 4)?))),
            _ => None,
        }
    }

    fn l4_field<'a>(
        &self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
    ) -> Option<Field> {
        let (start, (addresses, len, mut end)) =
            (usize::from(self.l4_offset?), self.network(frame)?);
        let (kind, place, protocol) = match self.flags
            & (Flags::UDP | Flags::TCP | Flags::SCTP | Flags::IP_FRAGMENT | Flags::SOURCE_ROUTED)
        {
            Flags::UDP => (Checksums::UDP, 6, 17),
            Flags::TCP => (Checksums::TCP, 16, 6),
            Flags::SCTP => (Checksums::SCTP, 8, 0),
            _ => return None,
        };
        if kind == Checksums::UDP {
            end = Some(start + usize::from(frame.word(start + 4)?)).filter(|&own| own <= end)?;
        }
        let addresses = u64::from(sum_pieces(frame.pieces(addresses, len)));
        let pseudo = addresses + protocol + end.checked_sub(start)? as u64;
        Some(Field {
            kind,
            offset: start + place,
            start,
            end,
            seed: if protocol == 0 { 0 } else { fold(pseudo) },
        })
    }

    pub(super) fn check<'a>(
        &mut self,
        frame: &Frame<'a, impl Iterator<Item = &'a [u8]> + Clone>,
        wanted: Checksums,
    ) {
        let status = |field: Option<Field>| {
            let Some(field) = field.filter(|field| wanted.contains(field.kind)) else {
                return ChecksumStatus::Unknown;
            };
            let (right, stored) = (field.compute(frame), frame.word(field.offset));
            let good = match field.kind {
                Checksums::SCTP => frame.get(field.offset) == Some(right),
                Checksums::UDP if stored == Some(0) => self.flags.contains(Flags::IPV4),
                // Both forms of zero add up alike.
                _ => {
                    stored.map(|stored| stored % 0xffff)
                        == Some(u16::from_be_bytes([right[0], right[1]]) % 0xffff)
                }
            };
            if good { ChecksumStatus::Good } else { ChecksumStatus::Bad }
        };
        self.note_checksums(self.fields(frame).map(status));
    }

    /// A hash of the IP addresses and, with `ports`, of the ports of a packet that is no fragment.
    #[doc(hidden)]
    pub fn flow_hash<'a>(
        &self,
        segments: impl Iterator<Item = &'a [u8]> + Clone,
        ports: bool,
    ) -> Option<u32> {
        let frame = Frame::new(segments);
        let (addresses, len, _) = self.network(&frame)?;
        let ports =
            self.ports_offset().filter(|_| ports).into_iter().flat_map(|at| frame.pieces(at, 4));
        Some(frame.pieces(addresses, len).chain(ports).fold(!0, crc32c))
    }

    /// The same, but equal for both directions of a flow.
    #[doc(hidden)]
    pub fn symmetric_flow_hash<'a>(
        &self,
        segments: impl Iterator<Item = &'a [u8]> + Clone,
        ports: bool,
    ) -> Option<u32> {
        let frame = Frame::new(segments);
        let (addresses, len, _) = self.network(&frame)?;
        let of_end = |end: usize| {
            let port =
                self.ports_offset().filter(|_| ports).map(|at| frame.pieces(at + 2 * end, 2));
            let address = frame.pieces(addresses + len / 2 * end, len / 2);
            address.chain(port.into_iter().flatten()).fold(!0, crc32c)
        };
        Some(of_end(0).wrapping_add(of_end(1)))
    }

    fn ports_offset(&self) -> Option<usize> {
        let has_ports = self.flags.intersects(Flags::UDP | Flags::TCP)
            && !self.flags.contains(Flags::IP_FRAGMENT);
        self.l4_offset.filter(|_| has_ports).map(usize::from)
    }
}
