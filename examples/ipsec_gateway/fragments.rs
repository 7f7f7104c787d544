//! Splits an IPv4 packet that is too long for its way on (RFC 791).

use odp::api::checksum;
use odp::prelude::*;

use crate::counters::Cause;
use crate::frame::{ETHERNET_LEN, IPV4_LEN, read};

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const MAX_DATAGRAM: usize = 65_535;

/// Gives `take` the fragments of a checked IPv4 packet, each of at most `mtu` bytes. It is `TooBig`
/// if it forbids that, or has options.
pub fn split(
    packet: &Packet,
    mtu: usize,
    pool: &PacketPool,
    mut take: impl FnMut(Packet),
) -> Result<(), Cause> {
    const HEADERS: usize = ETHERNET_LEN + IPV4_LEN;
    let mut headers = read::<HEADERS>(packet, 0).ok_or(Cause::Truncated)?;
    let place = u16::from_be_bytes([headers[ETHERNET_LEN + 6], headers[ETHERNET_LEN + 7]]);
    let step = mtu.saturating_sub(IPV4_LEN) / 8 * 8;
    if headers[ETHERNET_LEN] != 0x45 || place & DONT_FRAGMENT != 0 || step == 0 {
        return Err(Cause::TooBig);
    }
    let payload_len = packet.len() - HEADERS;
    if IPV4_LEN + usize::from(place % MORE_FRAGMENTS) * 8 + payload_len > MAX_DATAGRAM {
        return Err(Cause::BadHeader);
    }
    for start in (0..payload_len).step_by(step) {
        let end = payload_len.min(start + step);
        let more = if end < payload_len { MORE_FRAGMENTS } else { 0 };
        let ip = &mut headers[ETHERNET_LEN..];
        ip[2..4].copy_from_slice(&((IPV4_LEN + end - start) as u16).to_be_bytes());
        ip[6..8].copy_from_slice(&((place + (start / 8) as u16) | more).to_be_bytes());
        ip[10..12].fill(0);
        let sum = !checksum::sum(ip);
        ip[10..12].copy_from_slice(&sum.to_be_bytes());

        // The copy starts as many bytes early as the headers need.
        let mut fragment =
            packet.copy_part(start..HEADERS + end, pool).map_err(|_| Cause::NoBuffers)?;
        fragment.write_at(0, &headers).map_err(|_| Cause::NoBuffers)?;
        take(fragment);
    }
    Ok(())
}
