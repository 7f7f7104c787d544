//! The result that an operation leaves in its packet.

use odp_api::IntoEvent as _;
use odp_api::crypto::CryptoError;

use super::engine::Status;
use crate::rte::subtype::{StoredResult, Subtype};
use crate::{Event, FailedPacket, Packet};

/// A stored status is a place here plus one, or 0 for success.
const ERRORS: [CryptoError; 5] = [
    CryptoError::Authentication,
    CryptoError::Range,
    CryptoError::ShortInput,
    CryptoError::Shared,
    CryptoError::Device,
];

/// What becomes of a packet that fails in an asynchronous operation.
#[derive(Clone, Copy, PartialEq)]
pub enum Failures {
    /// It arrives as a [`FailedPacket`].
    Apart,
    /// It arrives as a packet, which C asks for its result.
    AsPackets,
}

impl Failures {
    /// The event for a packet that has its result.
    #[inline]
    pub(super) fn event(self, packet: Packet) -> Event {
        match self == Self::Apart && !packet.has_passed_crypto() {
            true => FailedPacket::new(packet).into(),
            false => packet.into(),
        }
    }
}

pub(super) fn status_code(status: Status) -> u16 {
    let error = match status {
        Status::Done => return 0,
        Status::AuthFailed => CryptoError::Authentication,
        Status::BadRange => CryptoError::Range,
        Status::BadInput => CryptoError::ShortInput,
        Status::Shared => CryptoError::Shared,
        Status::DeviceFailed => CryptoError::Device,
    };
    ERRORS.iter().take_while(|&&other| other != error).count() as u16 + 1
}

/// Leaves the result of an operation in place.
#[inline(always)]
pub(super) fn record(packet: &mut Packet, status: Status) {
    match status {
        Status::Done => packet.0.set_crypto_success(),
        _ => record_with_source(packet, status, None),
    }
}

#[inline(never)]
pub(super) fn record_with_source(packet: &mut Packet, status: Status, source: Option<&Packet>) {
    if status == Status::Done && !packet.0.has_room_for_request() {
        return packet.0.set_crypto_success();
    }
    let word = source.map_or(0, Packet::to_u64);
    packet.0.set_crypto_result(StoredResult { word, status: status_code(status), byte: 0 });
}

/// How the crypto operation that a packet has come from ended, and the bits of its source or 0. `None`
/// if it has come from none.
#[inline]
pub fn read(packet: &Packet) -> Option<(Result<(), CryptoError>, u64)> {
    if packet.0.is_crypto_success() {
        return Some((Ok(()), 0));
    }
    (packet.0.subtype() == Subtype::Crypto).then(|| read_stored(packet))
}

#[inline(never)]
fn read_stored(packet: &Packet) -> (Result<(), CryptoError>, u64) {
    // A pool with no room keeps only that there was a failure.
    let Some(stored) = packet.0.result() else { return (Err(CryptoError::Device), 0) };
    let error = |place: u16| *ERRORS.get(usize::from(place)).unwrap_or(&CryptoError::Device);
    (stored.status.checked_sub(1).map(error).map_or(Ok(()), Err), stored.word)
}

impl Packet {
    /// Whether it has come from a crypto operation that succeeded. This tells completions from other
    /// packets in a queue that gets both.
    #[inline]
    pub fn has_passed_crypto(&self) -> bool {
        matches!(read(self), Some((Ok(()), _)))
    }
}

impl FailedPacket {
    /// Why its crypto operation failed; `None` if it has failed in IPsec.
    pub fn crypto_error(&self) -> Option<CryptoError> {
        self.inspect(read)?.0.err()
    }
}
