//! The checksums of IPv4, UDP, TCP and SCTP, and a hash of a frame's flow. The headers may be the
//! application's own, so nothing is taken on trust from them.

use crate::parser::Frame;
use crate::{ChecksumStatus, Checksums, Headers, PacketFlags as Flags};

/// Goes on with a CRC-32C. The caller inverts it at the start and the end.
pub fn crc32c(crc: u32, bytes: &[u8]) -> u32 {
    const TABLE: [u32; 256] = {
        let (mut table, mut step) = ([0; 256], 0);
        while step < 256 * 8 {
            let crc = if step % 8 == 0 { step as u32 / 8 } else { table[step / 8] };
            table[step / 8] = crc >> 1 ^ if crc & 1 != 0 { 0x82f6_3b78 } else { 0 };
            step += 1;
        }
        table
    };
    bytes.iter().fold(crc, |crc, &byte| crc >> 8 ^ TABLE[usize::from(crc as u8 ^ byte)])
}

fn fold(sum: u64) -> u16 {
    if sum == 0 { 0 } else { ((sum - 1) % 0xffff + 1) as u16 }
}

/// The ones' complement sum of pieces that start at an even place.
fn sum<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> u64 {
    let add = |(total, odd): (u64, bool), piece: &[u8]| {
        let (words, rest) = piece.as_chunks();
        let own = words.iter().map(|&word| u64::from(u16::from_be_bytes(word))).sum::<u64>();
        let own = fold(own + rest.first().map_or(0, |&last| u64::from(last) << 8));
        (total + u64::from(if odd { own.swap_bytes() } else { own }), odd == rest.is_empty())
    };
    pieces.fold((0, false), add).0
}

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
        let after = self.offset + self.width();
        let pieces = frame
            .pieces(self.start, self.offset - self.start)
            .chain([&[0; 4][..self.width()]])
            .chain(frame.pieces(after, self.end - after));
        if self.kind == Checksums::SCTP {
            return (!pieces.fold(!0, crc32c)).to_le_bytes();
        }
        let value = !fold(sum(pieces) + u64::from(self.seed));
        // In UDP, zero means that there is none.
        (u32::from(if value == 0 && self.kind == Checksums::UDP { 0xffff } else { value }) << 16)
            .to_be_bytes()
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
            let end = start
                + frame
                    .get(start)
                    .map(|[first]| 4 * usize::from(first & 15))
                    .filter(|&len| len >= 20)?;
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
        let pseudo = sum(frame.pieces(addresses, len)) + protocol + end.checked_sub(start)? as u64;
        Some(Field {
            kind,
            offset: start + place,
            start,
            end,
            seed: if protocol == 0 { 0 } else { fold(pseudo) },
        })
    }

    pub(crate) fn check<'a>(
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
        let ports = ports
            && self.flags.intersects(Flags::UDP | Flags::TCP)
            && !self.flags.contains(Flags::IP_FRAGMENT);
        let ports =
            self.l4_offset.filter(|_| ports).into_iter().flat_map(|at| frame.pieces(at.into(), 4));
        Some(frame.pieces(addresses, len).chain(ports).fold(!0, crc32c))
    }
}
