//! Operations as jobs of the engine: in place and out of place, singly and in bursts.

use odp_api::Packet as _;
use odp_api::crypto::{Auth, Cipher, CryptoDirection, CryptoSessionParams, SessionError};

use super::engine::{self, Digest, Job, Session, Span, Status};
use super::op::CryptoOp;
use super::result;
use crate::Packet;

/// The most packets that one call to the engine takes.
pub const MAX_BURST: usize = 32;
/// That of SHA-512.
const MAX_DIGEST_LEN: usize = 64;

/// A session, with what an operation out of place must know of it. It may lie in shared memory.
pub struct Algorithms {
    pub(super) session: Session,
    /// The length of the digest that decoding verifies, or 0.
    verified_len: usize,
    is_aead: bool,
    has_cipher: bool,
}

/// What is left to do to the output of an operation, once that has its source's bytes.
pub(super) enum Rest<'a> {
    InPlace(CryptoOp<'a>),
    /// The operation has ended.
    Nothing(Status),
}

/// The same bytes `shift` further on, or outside any packet.
fn shifted(span: Span, shift: isize) -> Span {
    Span::new(span.start().checked_add_signed(shift).unwrap_or(usize::MAX), span.len as usize)
}

fn overlap(one: Span, other: Span) -> bool {
    one.start().max(other.start()) < one.end().min(other.end())
}

fn copy(from: &Packet, span: Span, to: &mut Packet, shift: isize) -> Result<(), Status> {
    if span.len == 0 {
        return Ok(());
    }
    let result = to.copy_from(shifted(span, shift).start(), from, span.start()..span.end());
    result.map_err(|reason| match reason {
        odp_api::Reason::Shared => Status::Shared,
        _ => Status::BadRange,
    })
}

impl Algorithms {
    /// Makes the session on the first device that has its algorithms.
    pub fn new(params: &CryptoSessionParams) -> Result<Self, SessionError> {
        let verifies = params.direction == CryptoDirection::Decode && params.auth != Auth::Null;
        Ok(Self {
            session: Session::new(params)?,
            verified_len: if verifies { params.digest_len.min(MAX_DIGEST_LEN) } else { 0 },
            is_aead: params.cipher.aead_auth().is_some(),
            has_cipher: params.cipher != Cipher::Null,
        })
    }

    /// Does the operation, leaves its result in the packet, and returns whether it succeeded.
    #[inline(always)]
    pub fn process(&self, packet: &mut Packet, op: &CryptoOp<'_>) -> bool {
        if !op.is_in_place() {
            return self.process_elaborately(packet, op);
        }
        let status = engine::process_one(op.job(&self.session, packet));
        result::record(packet, status);
        status == Status::Done
    }

    #[inline(never)]
    fn process_elaborately(&self, packet: &mut Packet, op: &CryptoOp<'_>) -> bool {
        let status = match self.begin(packet, op) {
            Rest::InPlace(rest) => engine::process_one(rest.job(&self.session, packet)),
            Rest::Nothing(status) => status,
        };
        result::record_with_source(packet, status, op.source);
        status == Status::Done
    }

    /// Does the part of an operation that is no job in place.
    pub(super) fn begin<'a>(&self, packet: &mut Packet, op: &CryptoOp<'a>) -> Rest<'a> {
        match op.source {
            Some(source) => self.copy_ranges(source, packet, op).unwrap_or_else(Rest::Nothing),
            None if op.is_skipped => Rest::Nothing(Status::Done),
            None => Rest::InPlace(*op),
        }
    }

    fn copy_ranges<'a>(
        &self,
        source: &Packet,
        packet: &mut Packet,
        op: &CryptoOp<'a>,
    ) -> Result<Rest<'a>, Status> {
        let auth = if self.is_aead && !op.is_skipped { Span::default() } else { op.auth };
        copy(source, auth, packet, op.shift)?;
        if op.cipher.start() < auth.start() || op.cipher.end() > auth.end() {
            copy(source, op.cipher, packet, op.shift)?;
        }
        if op.is_skipped {
            return Ok(Rest::Nothing(Status::Done));
        }

        let mut rest = *op;
        (rest.cipher, rest.auth) = (shifted(op.cipher, op.shift), shifted(auth, op.shift));
        if self.verified_len == 0 {
            return Ok(Rest::InPlace(rest));
        }
        let digest = Span::new(op.digest_offset as usize, self.verified_len);
        if overlap(digest, auth) || self.has_cipher && overlap(digest, op.cipher) {
            copy(source, digest, packet, op.shift)?;
            rest.digest_offset = shifted(digest, op.shift).offset;
            return Ok(Rest::InPlace(rest));
        }
        // The output has no place for the digest.
        let buffer = &mut [0; MAX_DIGEST_LEN][..self.verified_len];
        source.read_at(digest.start(), buffer).map_err(|_| Status::BadRange)?;
        let job = Job { digest: Digest::Buffer(buffer), ..rest.job(&self.session, packet) };
        Ok(Rest::Nothing(engine::process_one(job)))
    }
}

/// Does an operation on each of up to [`MAX_BURST`] packets, leaves the results in them, and returns
/// whether all succeeded. `prepare` is called once for each, in order.
#[inline(always)]
pub fn process_burst<'a>(
    packets: &mut [Packet],
    mut prepare: impl FnMut(usize, &mut Packet) -> (&'a Algorithms, CryptoOp<'a>),
) -> bool {
    // Nothing reads a status that the engine has not written, but this one would be no success.
    let mut statuses = [Status::DeviceFailed; MAX_BURST];
    let statuses = &mut statuses[..packets.len()];
    let (mut start, mut is_good) = (0, true);
    while start < packets.len() {
        // The engine takes the operations in place, up to the first of another kind.
        let (mut end, mut other) = (start, None);
        let jobs = packets[start..].iter_mut().map_while(|packet| {
            let (algorithms, op) = prepare(end, packet);
            if !op.is_in_place() {
                other = Some((algorithms, op));
                return None;
            }
            end += 1;
            Some(op.job(&algorithms.session, packet))
        });
        engine::process(jobs.fuse(), &mut statuses[start..]);
        for (packet, &status) in packets[start..end].iter_mut().zip(&statuses[start..end]) {
            result::record(packet, status);
            is_good &= status == Status::Done;
        }
        let Some((algorithms, op)) = other else { break };
        is_good &= algorithms.process_elaborately(&mut packets[end], &op);
        start = end + 1;
    }
    is_good
}
