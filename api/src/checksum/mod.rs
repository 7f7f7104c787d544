//! The Internet checksum: computing it, and mending it after a change to a header.
//!
//! Values are numbers, so they are read from a frame and written to it as big-endian words.
//!
//! ```
//! use odp_api::checksum;
//!
//! let mut ip = [0x45, 0, 0, 20, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
//! let first = !checksum::sum(&ip);
//!
//! // The TTL shares a word with the protocol.
//! ip[8] = 63;
//! let mended = checksum::update(first, &[64, 17], &ip[8..10]);
//!
//! ip[10..12].copy_from_slice(&mended.to_be_bytes());
//! assert_eq!(checksum::sum(&ip), 0xffff);
//! ```

pub(crate) mod crc;
mod words;

use words::scalar_total;

/// Below this many bytes, vector instructions cost more to start than they save.
const VECTOR_LEAST: usize = 96;

/// The ones' complement sum of the bytes as big-endian words, with a zero behind an odd last byte. A
/// checksum is its inverse, so bytes that include a right checksum give `0xffff`.
///
/// It uses AVX2 or NEON where the CPU has them.
#[inline]
pub fn sum(bytes: &[u8]) -> u16 {
    let total = if bytes.len() < VECTOR_LEAST { scalar_total(bytes) } else { long_total(bytes) };
    // Ones' complement addition is the same in either byte order (RFC 1071).
    u16::from_be(fold(total))
}

/// The checksum after the bytes `old` have been replaced by `new`, as for a TTL, an address or a port
/// (RFC 1624). They start at an even offset of what the checksum covers. An IP address also counts
/// for the checksums of TCP and UDP.
#[inline]
#[must_use]
pub fn update(checksum: u16, old: &[u8], new: &[u8]) -> u16 {
    // One word needs no sum, and the compiler can then see through a constant change, as to a TTL.
    let part = |bytes: &[u8]| bytes.try_into().map_or_else(|_| sum(bytes), u16::from_be_bytes);
    !fold(u64::from(!checksum) + u64::from(!part(old)) + u64::from(part(new)))
}

/// As [`update`], for UDP, where zero means that there is no checksum: that stays zero, and no other
/// value becomes it.
#[inline]
#[must_use]
pub fn update_udp(checksum: u16, old: &[u8], new: &[u8]) -> u16 {
    if checksum == 0 { 0 } else { for_udp(update(checksum, old, new)) }
}

/// UDP writes a checksum of zero in its other form.
#[inline]
pub(crate) fn for_udp(checksum: u16) -> u16 {
    if checksum == 0 { 0xffff } else { checksum }
}

/// Adds a total's 16-bit parts, with the carries. Only zero gives zero.
#[doc(hidden)]
#[inline]
pub fn fold(total: u64) -> u16 {
    // The upper half of a number plus its own rotation is the sum of its halves with their carry.
    let total = (total.wrapping_add(total.rotate_left(32)) >> 32) as u32;
    (total.wrapping_add(total.rotate_left(16)) >> 16) as u16
}

#[inline]
fn long_total(bytes: &[u8]) -> u64 {
    if bytes.len() <= words::MOST { words::total(bytes) } else { total_in_blocks(bytes) }
}

#[cold]
fn total_in_blocks(bytes: &[u8]) -> u64 {
    bytes.chunks(words::MOST).map(|block| u64::from(fold(words::total(block)))).sum()
}

/// The same sum over pieces of any lengths.
#[inline]
pub(crate) fn sum_pieces<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> u16 {
    let mut total = 0;
    let mut at_odd_offset = false;
    for piece in pieces {
        let own = sum(piece);
        total += u64::from(if at_odd_offset { own.swap_bytes() } else { own });
        at_odd_offset ^= piece.len() % 2 == 1;
    }
    fold(total)
}
