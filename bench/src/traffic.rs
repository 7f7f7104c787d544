//! Captures and route files for the forwarders. The same seed gives the same files on every run.

use std::collections::HashSet;
use std::fmt::Write;
use std::net::Ipv4Addr;

use odp_api::checksum;

const TCP: u8 = 6;
const UDP: u8 = 17;

/// The frames of a capture. Each is a flow of its own.
#[derive(Clone, Copy)]
pub enum Traffic {
    /// 1,024 flows of IPv4 and UDP in frames of 64 bytes, to 10.0.0.0/8.
    Udp,
    /// 1,000 flows of TCP and UDP, a quarter of them over IPv6, in IMIX's mix of sizes.
    Mixed,
    /// The same, of which half have a VLAN tag.
    Tagged,
    /// 8,000 flows like [`Udp`](Self::Udp), to addresses in the first thousand of [`routes`].
    FewRoutes,
    /// The same, to addresses all over a million routes.
    ManyRoutes,
}

struct Random(u64);

impl Random {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 32) * limit) >> 32
    }
}

/// Different IPv4 prefixes that may be routed. Most are /24, as on the Internet.
fn prefixes(count: usize) -> Vec<(u32, u8)> {
    let mut random = Random(1);
    let mut seen = HashSet::new();
    let candidates = std::iter::repeat_with(|| {
        let len = match random.below(1000) {
            0..600 => 24,
            600..990 => 20 + random.below(4) as u8,
            990..998 => 16 + random.below(4) as u8,
            _ => 25 + random.below(8) as u8,
        };
        (random.below(1 << 32) as u32 & u32::MAX << (32 - len), len)
    });
    let is_routable = |&(address, _): &(u32, u8)| !matches!(address >> 24, 0 | 127 | 169 | 224..);
    candidates.filter(is_routable).filter(|&prefix| seen.insert(prefix)).take(count).collect()
}

/// A file of that many routes, which all lead to port 1.
pub fn routes(count: usize) -> String {
    let mut text = String::new();
    for (address, len) in prefixes(count) {
        let _ = writeln!(text, "{}/{len} 1", Ipv4Addr::from(address));
    }
    text
}

struct Flow {
    number: u16,
    destination: u32,
    protocol: u8,
    is_ipv6: bool,
    is_tagged: bool,
    /// It grows if the headers need more.
    len: usize,
}

impl Flow {
    fn frame(&self) -> Vec<u8> {
        let mut frame = vec![2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
        if self.is_tagged {
            frame.extend([0x81, 0, 0, 42]);
        }
        let ip_header_len = if self.is_ipv6 { 40 } else { 20 };
        let transport_len = self.len.saturating_sub(frame.len() + 2 + ip_header_len).max(20);
        let addresses = self.addresses();
        if self.is_ipv6 {
            frame.extend([0x86, 0xdd, 0x60, 0, 0, 0]);
            frame.extend((transport_len as u16).to_be_bytes());
            frame.extend([self.protocol, 64]);
            frame.extend(&addresses);
        } else {
            let mut header = vec![0x45, 0];
            header.extend((20 + transport_len as u16).to_be_bytes());
            header.extend([0, 0, 0x40, 0, 64, self.protocol, 0, 0]);
            header.extend(&addresses);
            let checksum = !checksum::sum(&header);
            header[10..12].copy_from_slice(&checksum.to_be_bytes());
            frame.extend([0x08, 0]);
            frame.extend(header);
        }
        frame.extend(self.transport(&addresses, transport_len));
        frame
    }

    fn addresses(&self) -> Vec<u8> {
        let network: &[u8] =
            if self.is_ipv6 { &[0x20, 1, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0] } else { &[] };
        [network, &[198, 18, 0, 1], network, &self.destination.to_be_bytes()].concat()
    }

    fn transport(&self, addresses: &[u8], len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        let len = (len as u16).to_be_bytes();
        bytes[..2].copy_from_slice(&(1024 + self.number).to_be_bytes());
        bytes[2..4].copy_from_slice(&9_u16.to_be_bytes());
        let field = if self.protocol == TCP {
            bytes[12] = 0x50;
            16
        } else {
            bytes[4..6].copy_from_slice(&len);
            6
        };
        let checksum = !checksum::sum(&[addresses, &[0, self.protocol], &len, &bytes].concat());
        bytes[field..field + 2].copy_from_slice(&checksum.to_be_bytes());
        bytes
    }
}

impl Traffic {
    pub const ALL: [Self; 5] =
        [Self::Udp, Self::Mixed, Self::Tagged, Self::FewRoutes, Self::ManyRoutes];

    fn flows(self) -> Vec<Flow> {
        let (count, prefixes) = match self {
            Self::Udp => (1024, Vec::new()),
            Self::Mixed | Self::Tagged => (1000, Vec::new()),
            Self::FewRoutes => (8000, prefixes(1000)),
            Self::ManyRoutes => (8000, prefixes(1_000_000)),
        };
        let mut random = Random(2);
        let is_mixed = matches!(self, Self::Mixed | Self::Tagged);
        let flow = |number| {
            let host = random.below(1 << 24) as u32;
            let prefix = prefixes.get(random.below(prefixes.len() as u64) as usize);
            let (network, len) = prefix.copied().unwrap_or((10 << 24, 8));
            Flow {
                number,
                destination: network | host & u32::MAX.unbounded_shr(len.into()),
                protocol: if is_mixed && random.below(2) == 0 { TCP } else { UDP },
                is_ipv6: is_mixed && random.below(4) == 0,
                is_tagged: random.below(2) == 0 && matches!(self, Self::Tagged),
                len: match random.below(12) {
                    0 if is_mixed => 1514,
                    1..5 if is_mixed => 590,
                    _ => 64,
                },
            }
        };
        (0..count).map(flow).collect()
    }

    /// A pcap file.
    pub fn capture(self) -> Vec<u8> {
        let words =
            |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
        let mut file = words(&[0xa1b2_c3d4, 4 << 16 | 2, 0, 0, 65535, 1]);
        for frame in self.flows().iter().map(Flow::frame) {
            file.extend(words(&[0, 0, frame.len() as u32, frame.len() as u32]));
            file.extend(frame);
        }
        file
    }
}

#[cfg(test)]
mod tests {
    use odp_api::{ChecksumStatus, Checksums, Headers, ParseParams};

    use super::*;

    #[test]
    fn every_frame_is_sound_so_that_no_forwarder_saves_time_by_dropping_it() {
        let params = ParseParams::new().checksums(Checksums::all());
        for flow in
            [Traffic::Udp, Traffic::Tagged, Traffic::FewRoutes].into_iter().flat_map(Traffic::flows)
        {
            let headers = Headers::parse([&flow.frame()[..]], &params);
            assert!(!headers.has_error() && headers.l4_checksum == ChecksumStatus::Good);
        }
    }
}
