//! Undoes the kernel's offloads, so that frames are what a wire would have carried.
//!
//! The kernel leaves a checksum unfinished until a NIC needs it, and keeps many frames of one TCP or
//! UDP flow merged into one (GSO on the way out, GRO on the way in). A `virtio_net_hdr` says so.

use odp_api::checksum::sum;
use odp_api::implementor::crc32c;

/// The size of a `virtio_net_hdr`.
pub const HEADER_LEN: usize = 10;
/// The most bytes of headers in a merged frame.
const MAX_HEADERS: usize = 256;
const TCP: u8 = 6;
const UDP: u8 = 17;
/// Where SCTP has its checksum. No other protocol that the kernel leaves unfinished has it there.
const SCTP_FIELD: usize = 8;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const CWR: u8 = 0x80;

/// What the kernel has left undone.
#[derive(Clone, Copy)]
pub struct Offloads {
    /// Where an unfinished checksum's bytes start, and where it lies among them.
    checksum: Option<(usize, usize)>,
    /// For a merged frame, its protocol and the payload bytes of each frame in it.
    merged: Option<(u8, usize)>,
}

/// A frame in pieces. The first has the addresses.
pub type Pieces<'a> = [&'a [u8]; 3];

impl Offloads {
    pub fn read(header: &[u8; HEADER_LEN]) -> Self {
        let field = |at: usize| usize::from(u16::from_ne_bytes([header[at], header[at + 1]]));
        // The top bit only says that TCP's CWR flag is set.
        let protocol = match header[1] & 0x7f {
            0 => None,
            1 | 4 => Some(TCP),
            5 => Some(UDP),
            _ => Some(0),
        };
        Self {
            checksum: (header[0] & 1 != 0).then(|| (field(6), field(8))),
            merged: protocol.map(|protocol| (protocol, field(4))),
        }
    }

    /// Gives `take` frame number `index` of those that `bytes` stand for, and returns its result with
    /// their number. `None` if they cannot be told apart, as within a tunnel.
    pub fn finish<R>(
        &self,
        bytes: &[u8],
        index: usize,
        take: impl FnOnce(Pieces) -> R,
    ) -> Option<(R, usize)> {
        if let Some((protocol, size)) = self.merged {
            let merged = Merged::parse(bytes, protocol, size)?;
            if self.checksum.is_some_and(|(start, _)| start != merged.l4) {
                return None;
            }
            return Some((merged.frame(index, take)?, merged.count()));
        }
        let Some((start, offset)) = self.checksum else {
            return Some((take([bytes, &[], &[]]), 1));
        };
        let (before, rest) = bytes.split_at_checked(start + offset)?;
        let taken = if offset == SCTP_FIELD {
            let after = rest.get(4..)?;
            let crc = [&before[start..], &[0; 4], after].into_iter().fold(!0, crc32c);
            take([before, &(!crc).to_le_bytes(), after])
        } else {
            // The field holds the sum of the pseudo-header.
            take([before, &checksum_of(sum(&bytes[start..]), offset == 6), rest.get(2..)?])
        };
        Some((taken, 1))
    }
}

/// UDP writes a checksum of zero in its other form.
fn checksum_of(sum: u16, is_udp: bool) -> [u8; 2] {
    if is_udp && sum == 0xffff { [0xff; 2] } else { (!sum).to_be_bytes() }
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

fn put(bytes: &mut [u8], at: usize, value: &[u8]) {
    bytes[at..at + value.len()].copy_from_slice(value);
}

/// Frames of one flow behind one set of headers.
struct Merged<'a> {
    headers: &'a [u8],
    payload: &'a [u8],
    /// The payload bytes of each frame but the last.
    size: usize,
    is_ipv4: bool,
    protocol: u8,
    l3: usize,
    l4: usize,
}

impl<'a> Merged<'a> {
    fn parse(bytes: &'a [u8], protocol: u8, size: usize) -> Option<Self> {
        let mut l3 = 14;
        while matches!(word(bytes, l3 - 2)?, 0x8100 | 0x88a8) {
            l3 += 4;
        }
        let byte = |at: usize| bytes.get(at).copied();
        let (is_ipv4, mut next, mut l4) = match word(bytes, l3 - 2)? {
            0x0800 => (true, byte(l3 + 9)?, l3 + usize::from(byte(l3)? & 0xf) * 4),
            0x86dd => (false, byte(l3 + 6)?, l3 + 40),
            _ => return None,
        };
        // Hop-by-hop and destination options are the same in each frame.
        while !is_ipv4 && matches!(next, 0 | 60) {
            next = byte(l4)?;
            l4 += 8 + 8 * usize::from(byte(l4 + 1)?);
        }
        let l4_len = match protocol {
            TCP => Some(usize::from(byte(l4 + 12)? >> 4) * 4).filter(|&len| len >= 20)?,
            UDP => 8,
            _ => return None,
        };
        let (headers, payload) = bytes.split_at_checked(l4 + l4_len)?;
        let is_sound = next == protocol && l4 >= l3 + 20 && headers.len() <= MAX_HEADERS;
        (is_sound && size != 0).then_some(Self {
            headers,
            payload,
            size,
            is_ipv4,
            protocol,
            l3,
            l4,
        })
    }

    fn count(&self) -> usize {
        self.payload.len().div_ceil(self.size).max(1)
    }

    fn frame<R>(&self, index: usize, take: impl FnOnce(Pieces) -> R) -> Option<R> {
        let payload = self.payload.chunks(self.size).nth(index).unwrap_or_default();
        let mut buffer = [0; MAX_HEADERS];
        let headers = &mut buffer[..self.headers.len()];
        headers.copy_from_slice(self.headers);
        let (network, transport) = headers[self.l3..].split_at_mut(self.l4 - self.l3);
        let ip_len = u16::try_from(network.len() + transport.len() + payload.len()).ok()?;
        let l4_len = ip_len - network.len() as u16;

        let addresses = if self.is_ipv4 {
            let id = word(network, 4)?.wrapping_add(index as u16);
            put(network, 2, &ip_len.to_be_bytes());
            put(network, 4, &id.to_be_bytes());
            put(network, 10, &[0; 2]);
            put(network, 10, &checksum_of(sum(network), false));
            &network[12..20]
        } else {
            put(network, 4, &(ip_len - 40).to_be_bytes());
            &network[8..40]
        };

        let field = if self.protocol == TCP {
            let first = u32::from_be_bytes(*transport[4..].first_chunk()?);
            put(transport, 4, &first.wrapping_add((index * self.size) as u32).to_be_bytes());
            if index != 0 {
                transport[13] &= !CWR;
            }
            if index + 1 != self.count() {
                transport[13] &= !(FIN | PSH);
            }
            16
        } else {
            put(transport, 4, &l4_len.to_be_bytes());
            6
        };
        put(transport, field, &[0; 2]);
        let sums = [sum(addresses), self.protocol.into(), l4_len, sum(transport), sum(payload)];
        let total = sum(sums.map(u16::to_be_bytes).as_flattened());
        put(transport, field, &checksum_of(total, self.protocol == UDP));
        Some(take([headers, payload, &[]]))
    }
}
