//! What an inbound SA is found by.

use std::net::IpAddr;

use odp_api::ipsec::{IpsecLookup, IpsecProtocol};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LookupKey {
    /// The SPI, above it the protocol, and above that the length of the destination.
    word: u64,
    destination: [u64; 2],
}

impl LookupKey {
    #[inline]
    pub fn of_spi(protocol: IpsecProtocol, spi: u32) -> Self {
        Self { word: u64::from(spi) | (protocol as u64) << 32, destination: [0; 2] }
    }

    /// `address` has 4 or 16 bytes.
    #[inline]
    pub fn with_destination(self, address: &[u8]) -> Self {
        let bits = match *address {
            [a, b, c, d] => u32::from_ne_bytes([a, b, c, d]).into(),
            _ => address.try_into().map_or(0, u128::from_ne_bytes),
        };
        let word = self.word | (address.len() as u64) << 40;
        Self { word, destination: [bits as u64, (bits >> 64) as u64] }
    }

    /// `None` for an SA that is never found.
    pub fn of_sa(protocol: IpsecProtocol, spi: u32, lookup: IpsecLookup) -> Option<Self> {
        let key = Self::of_spi(protocol, spi);
        match lookup {
            IpsecLookup::Spi => Some(key),
            IpsecLookup::SpiAndDestination(IpAddr::V4(to)) => {
                Some(key.with_destination(&to.octets()))
            }
            IpsecLookup::SpiAndDestination(IpAddr::V6(to)) => {
                Some(key.with_destination(&to.octets()))
            }
            _ => None,
        }
    }

    pub fn has_destination(&self) -> bool {
        self.word >> 40 != 0
    }

    /// A hash of `bits` bits. It needs no secret, since the receiver chooses the keys in its table.
    #[inline]
    pub fn hash(&self, bits: u32) -> usize {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mix = |sum: u64, word: u64| (sum.rotate_left(32) ^ word).wrapping_mul(ODD);
        let address = mix(mix(0, self.destination[0]), self.destination[1]);
        (mix(address, self.word) >> (64 - bits)) as usize
    }
}
