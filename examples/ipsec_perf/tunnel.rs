//! The tunnel that is measured, and what goes through it.

use std::net::Ipv4Addr;

use odp::Result;
use odp::api::checksum;
use odp::api::crypto::{Cipher, Key};
use odp::api::ipsec::{IpsecDirection, IpsecSaParams};
use odp::prelude::*;

use crate::common::invalid;

const ETHERNET: [u8; 14] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x08, 0x00];
const FIRST_SPI: u32 = 1000;
/// Room for the tunnel's trailer in a packet's segment.
const TRAILER_ROOM: usize = 32;

/// An Ethernet frame with an IPv4 packet of `len` bytes.
pub fn frame(len: usize) -> Result<Vec<u8>> {
    let [high, low] = (len as u16).to_be_bytes();
    let mut ip = vec![0x45, 0, high, low, 0, 0, 0, 0, 64, 253, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
    if len < ip.len() {
        return Err(invalid(format!("an IPv4 packet has at least 20 bytes, not {len}")));
    }
    let sum = !checksum::sum(&ip);
    ip[10..12].copy_from_slice(&sum.to_be_bytes());
    ip.resize(len, 0);
    Ok([&ETHERNET[..], &ip].concat())
}

/// A size of segment that holds the frame once it is protected.
pub fn segment_size(frame: &[u8]) -> usize {
    (frame.len() + TRAILER_ROOM).max(2048)
}

/// One end of the tunnel with this number. Each tunnel has its own key.
pub fn params(direction: IpsecDirection, number: u32) -> IpsecSaParams<Queue> {
    let key = u128::from(number).to_be_bytes();
    IpsecSaParams::new(direction, FIRST_SPI + number)
        .cipher(Cipher::AesGcm, Key::new(&key))
        .salt(Key::new(&[1, 2, 3, 4]))
        .tunnel(Ipv4Addr::new(192, 0, 2, 1), Ipv4Addr::new(192, 0, 2, 2))
}
