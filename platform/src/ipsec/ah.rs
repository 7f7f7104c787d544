//! The form of IP headers that AH authenticates (RFC 4302, 3.3.3): what routers may change is zero, or
//! has the value that it will arrive with.

use super::ip::{IPV4_HEADER_LEN, IPV6_HEADER_LEN, ROUTING};

/// `headers` is all before AH, and has been parsed. `None` if an option or a route is malformed.
pub fn clear_mutable_fields(headers: &mut [u8]) -> Option<()> {
    if headers[0] >> 4 == 6 { clear_ipv6(headers) } else { clear_ipv4(headers) }
}

fn clear_ipv4(headers: &mut [u8]) -> Option<()> {
    const END: u8 = 0;
    const NO_OPERATION: u8 = 1;
    /// Security, extended and commercial security, router alert, and multi-destination delivery.
    const IMMUTABLE: [u8; 5] = [130, 133, 134, 148, 149];
    const SOURCE_ROUTES: [u8; 2] = [131, 137];

    let (fixed, mut options) = headers.split_at_mut(IPV4_HEADER_LEN);
    // The traffic class, the flags and the offset, the TTL, and the checksum.
    for at in [1, 6, 7, 8, 10, 11] {
        fixed[at] = 0;
    }
    loop {
        let len = match *options {
            [] | [END, ..] => return Some(()),
            [NO_OPERATION, ..] => 1,
            [_, len @ 2..=u8::MAX, ..] => len.into(),
            _ => return None,
        };
        let option = options.split_off_mut(..len)?;
        if SOURCE_ROUTES.contains(&option[0]) {
            let has_stops_left = usize::from(*option.get(2)?) <= len;
            if has_stops_left {
                fixed[16..].copy_from_slice(option[3..].last_chunk::<4>()?);
            }
        }
        if option[0] != NO_OPERATION && !IMMUTABLE.contains(&option[0]) {
            option.fill(0);
        }
    }
}

fn clear_ipv6(headers: &mut [u8]) -> Option<()> {
    let (fixed, mut extensions) = headers.split_at_mut(IPV6_HEADER_LEN);
    // The traffic class, the flow label and the hop limit.
    fixed[..4].copy_from_slice(&[0x60, 0, 0, 0]);
    fixed[7] = 0;
    let mut kind = fixed[6];
    while let [next, units, ..] = *extensions {
        let extension = extensions.split_off_mut(..8 + 8 * usize::from(units))?;
        match kind {
            ROUTING => complete_route(extension, &mut fixed[24..])?,
            _ => clear_ipv6_options(&mut extension[2..])?,
        }
        kind = next;
    }
    Some(())
}

fn clear_ipv6_options(mut options: &mut [u8]) -> Option<()> {
    const ONE_BYTE_OF_PADDING: u8 = 0;
    const MAY_CHANGE: u8 = 0x20;
    while let Some(&mut kind) = options.split_off_first_mut() {
        if kind != ONE_BYTE_OF_PADDING {
            let len = usize::from(*options.split_off_first_mut()?);
            let data = options.split_off_mut(..len)?;
            if kind & MAY_CHANGE != 0 {
                data.fill(0);
            }
        }
    }
    Some(())
}

/// Changes a routing header and the destination as the remaining stops will.
fn complete_route(header: &mut [u8], destination: &mut [u8]) -> Option<()> {
    const ADDRESS_LEN: usize = 16;
    let (kind, stops_left) = (header[2], usize::from(std::mem::take(&mut header[3])));
    let addresses = &mut header[8..];
    match kind {
        _ if stops_left == 0 => {}
        // Each stop swaps the destination with the next address (RFC 2460, 6275).
        0 | 2 => {
            let next = addresses.len().checked_sub(stops_left * ADDRESS_LEN)?;
            for address in addresses[next..].chunks_exact_mut(ADDRESS_LEN) {
                address.swap_with_slice(destination);
            }
        }
        // The list stays as it is, and has the last stop first (RFC 8754).
        4 => destination.copy_from_slice(addresses.get(..ADDRESS_LEN)?),
        _ => return None,
    }
    Some(())
}
