//! A task as an operation for a queue pair.
//!
//! The operation gets a copy of the bytes. So any driver takes any packet, whatever its segments, room
//! and memory, and a device that answers late never writes into a packet that has gone its way.
//!
//! ```text
//! AAD | expected digest | headroom | IV as data, ranges, trailer, stand-in block, digest | tailroom
//! ```

use std::ops::Range;

use odp_api::Packet as _;
use odp_api::crypto::{Auth, Cipher};

use super::algorithms::Algorithms;
use super::driver::{MAX_LEN, auth_counts_bits, cipher_counts_bits};
use super::offered::iv_is_data;
use super::task::{Digest, Span, Status, Task};
use crate::event::Packet;
use crate::rte::cryptodev::{DeviceSession, MbufOrigin, Operation, Request, Verdict};

const MAX_DIGEST: usize = 64;
/// DPDK's place for CCM's AAD, behind the first block and the length, which a driver may write.
const CCM_AAD: usize = 18;
/// Drivers stumble over an empty range, so they cipher a block that nobody reads instead.
const STAND_IN: usize = 16;
/// The most headroom and tailroom that fit in an mbuf with the longest data.
pub const MAX_DRIVER_ROOM: usize = u16::MAX as usize - MAX_LEN - 2 * MAX_DIGEST;

/// What a device asks of its operations.
pub struct Needs {
    pub headroom: usize,
    pub tailroom: usize,
    pub origin: MbufOrigin,
    /// Whether the engine has to compare the digest that comes back with the expected one.
    pub checks_digest: bool,
}

/// The session that an operation is for.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub session: DeviceSession,
    pub algorithms: &'a Algorithms,
    pub needs: &'a Needs,
}

/// Where a finished operation has its results.
pub struct Output {
    /// The packet's ciphered range, and its place in the operation.
    cipher: Span,
    ciphered: usize,
    digest: Range<usize>,
    /// The place of the expected digest, if the engine has to compare it.
    expected: Option<usize>,
    encodes: bool,
}

/// Fills an operation from a task that has been checked. It makes the operation, or a larger one.
pub fn load(slot: &mut Option<Operation>, target: Target, task: &Task) -> Result<Output, Status> {
    let Target { session, algorithms, needs } = target;
    let places = Places::new(target, task);
    if slot.as_ref().is_none_or(|operation| operation.capacity() < places.buffer.end) {
        *slot = Operation::new(places.buffer.end);
    }
    let operation = slot.as_mut().ok_or(Status::DeviceFailed)?;
    write_ivs(operation.ivs(), algorithms, task);
    let bytes = operation.bytes();
    write_aad(&mut bytes[..places.expected], algorithms, task);
    write_data(bytes, &places, algorithms, task)?;
    if !algorithms.encodes && !places.digest.is_empty() {
        write_digest(bytes, &places, algorithms, task)?;
    }
    let in_unit = |range: &Range<usize>, counts_bits: bool| {
        let scale = |place: usize| (place - places.data) * if counts_bits { 8 } else { 1 };
        scale(range.start)..scale(range.end)
    };
    operation.prepare(&Request {
        session,
        origin: needs.origin,
        is_aead: algorithms.is_aead(),
        aad: 0,
        buffer: places.buffer.clone(),
        data: places.data..places.digest.end,
        digest: places.digest.start,
        cipher: in_unit(&places.cipher, cipher_counts_bits(algorithms.cipher)),
        auth: in_unit(&places.auth, auth_counts_bits(algorithms.auth)),
    });
    Ok(Output {
        cipher: if algorithms.has_cipher() { task.cipher } else { Span::default() },
        ciphered: places.cipher.start,
        digest: places.digest,
        expected: (needs.checks_digest && !algorithms.encodes).then_some(places.expected),
        encodes: algorithms.encodes,
    })
}

impl Output {
    /// Copies the results of an operation that has returned. A failed one leaves the packet as it was.
    pub fn unload(
        &self,
        operation: &mut Operation,
        packet: &mut Packet,
        digest: &mut Digest,
    ) -> Status {
        let status = Status::of(operation.verdict().unwrap_or(Verdict::Failed), self.encodes);
        if status != Status::Done {
            return status;
        }
        let bytes = operation.bytes();
        let computed = &bytes[self.digest.clone()];
        if self.expected.is_some_and(|expected| differs(computed, &bytes[expected..])) {
            return Status::AuthFailed;
        }
        let ciphered = &bytes[self.ciphered..][..self.cipher.len as usize];
        let mut written = write(packet, self.cipher.start(), ciphered);
        if self.encodes {
            match digest {
                Digest::At(offset) => written &= write(packet, *offset as usize, computed),
                Digest::Buffer(buffer) => buffer[..computed.len()].copy_from_slice(computed),
            }
        }
        if written { Status::Done } else { Status::Shared }
    }
}

fn write(packet: &mut Packet, offset: usize, bytes: &[u8]) -> bool {
    bytes.is_empty() || packet.write_at(offset, bytes).is_ok()
}

/// Compares in a time that does not depend on where they differ.
fn differs(one: &[u8], other: &[u8]) -> bool {
    let difference = |sum: u8, (a, b): (&u8, &u8)| std::hint::black_box(sum | (a ^ b));
    one.iter().zip(other).fold(0, difference) != 0
}

/// The parts of an operation's bytes.
struct Places {
    expected: usize,
    buffer: Range<usize>,
    data: usize,
    /// The part of the packet that is copied, and where to.
    extent: Range<usize>,
    copy: Range<usize>,
    cipher: Range<usize>,
    auth: Range<usize>,
    digest: Range<usize>,
}

impl Places {
    fn new(Target { algorithms, needs, .. }: Target, task: &Task) -> Self {
        // QAT reads the AAD in whole blocks, padded with zeros.
        let expected = (CCM_AAD + usize::from(algorithms.aad_len)).next_multiple_of(64);
        let buffer = expected + MAX_DIGEST;
        let data = buffer + needs.headroom.next_multiple_of(16);
        let (prefix, suffix) = (prefix(algorithms, task).len(), suffix(algorithms, task).1);
        let extent = task.extent(algorithms);
        let copy = data + prefix..data + prefix + extent.len();
        let place = |span: Span| match span.len as usize {
            0 => copy.end..copy.end,
            len => {
                let start = copy.start + span.start() - extent.start;
                start..start + len
            }
        };
        let mut end = copy.end + suffix;
        let mut auth = data..data;
        if algorithms.has_mac {
            auth = place(task.auth);
            auth = auth.start - prefix..auth.end + suffix;
        }
        let mut cipher = if algorithms.has_cipher() { place(task.cipher) } else { data..data };
        if cipher.is_empty() && algorithms.has_cipher() && !algorithms.is_aead() {
            cipher = end..end + STAND_IN;
            end = cipher.end;
        }
        let digest = end..end + usize::from(algorithms.digest_len);
        let buffer = buffer..end + MAX_DIGEST + needs.tailroom;
        Self { expected, buffer, data, extent, copy, cipher, auth, digest }
    }
}

/// What a MAC takes before its range. Such a MAC has a stage of its own.
fn prefix<'a>(algorithms: &Algorithms, task: &Task<'a>) -> &'a [u8] {
    if iv_is_data(algorithms.auth) { &task.auth_iv[..8] } else { &[] }
}

/// What a MAC takes behind its range, and how many bytes of it.
fn suffix(algorithms: &Algorithms, task: &Task) -> ([u8; 4], usize) {
    match task.trailer {
        // F9's direction bit, and the bit that begins its padding.
        _ if algorithms.auth == Auth::KasumiF9 && algorithms.auth_iv_len == 9 => {
            ([task.auth_iv[8] << 7 | 0x40, 0, 0, 0], 1)
        }
        Some(trailer) if algorithms.has_mac => (trailer, trailer.len()),
        _ => ([0; 4], 0),
    }
}

fn write_ivs([cipher, auth]: &mut [[u8; 32]; 2], algorithms: &Algorithms, task: &Task) {
    let (cipher_len, auth_len) = (algorithms.cipher_iv_len.into(), algorithms.auth_iv_len.into());
    // CCM's nonce follows a byte of flags.
    let start = usize::from(algorithms.cipher == Cipher::AesCcm);
    (*cipher, *auth) = ([0; 32], [0; 32]);
    cipher[start..][..cipher_len].copy_from_slice(&task.cipher_iv[..cipher_len]);
    auth[..auth_len].copy_from_slice(&task.auth_iv[..auth_len]);
}

fn write_aad(bytes: &mut [u8], algorithms: &Algorithms, task: &Task) {
    let aad = &task.aad[..algorithms.aad_len.into()];
    let start = if algorithms.cipher == Cipher::AesCcm { CCM_AAD } else { 0 };
    bytes.fill(0);
    bytes[start..][..aad.len()].copy_from_slice(aad);
}

fn write_data(
    bytes: &mut [u8],
    places: &Places,
    algorithms: &Algorithms,
    task: &Task,
) -> Result<(), Status> {
    let (suffix, suffix_len) = suffix(algorithms, task);
    bytes[places.data..places.copy.start].copy_from_slice(prefix(algorithms, task));
    bytes[places.copy.end..][..suffix_len].copy_from_slice(&suffix[..suffix_len]);
    let copy = &mut bytes[places.copy.clone()];
    if copy.is_empty() {
        return Ok(());
    }
    task.packet.read_at(places.extent.start, copy).map_err(|_| Status::BadRange)
}

/// Gives a decoding operation the expected digest.
fn write_digest(
    bytes: &mut [u8],
    places: &Places,
    algorithms: &Algorithms,
    task: &Task,
) -> Result<(), Status> {
    let (digest, len) = (&mut bytes[places.digest.clone()], places.digest.len());
    match task.digest {
        Digest::Buffer(ref buffer) => digest.copy_from_slice(&buffer[..len]),
        Digest::At(offset) => {
            let offset = offset as usize;
            task.packet.read_at(offset, digest).map_err(|_| Status::BadRange)?;
            let covered = offset.max(task.auth.start())..(offset + len).min(task.auth.end());
            if algorithms.zeroes_digest && !covered.is_empty() {
                let start = places.copy.start + covered.start - places.extent.start;
                bytes[start..][..covered.len()].fill(0);
            }
        }
    }
    bytes.copy_within(places.digest.clone(), places.expected);
    Ok(())
}
