//! What is to be done to a packet, apart from the session that does it, and how that ended.

use std::ops::Range;

use super::algorithms::Algorithms;
use crate::event::Packet;
use crate::rte::cryptodev::Verdict;

/// A stretch of a packet, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub offset: u32,
    pub len: u32,
}

impl Span {
    /// A number beyond 32 bits saturates, and so lies outside any packet.
    #[inline]
    pub fn new(offset: usize, len: usize) -> Self {
        let narrow = |number| u32::try_from(number).unwrap_or(u32::MAX);
        Self { offset: narrow(offset), len: narrow(len) }
    }

    #[inline]
    pub fn start(self) -> usize {
        self.offset as usize
    }

    #[inline]
    pub fn end(self) -> usize {
        self.offset as usize + self.len as usize
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start()..self.end()
    }
}

/// Where encoding writes the digest, and decoding finds it.
pub enum Digest<'a> {
    /// At this offset of the packet.
    At(u32),
    /// In the caller's buffer.
    Buffer(&'a mut [u8]),
}

/// How a job ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    Done,
    /// The digest is wrong. The ciphered range may have been decrypted nevertheless.
    AuthFailed,
    /// A range or the digest lies outside the packet, or a length does not suit the algorithm.
    BadRange,
    /// An IV, the AAD or the digest's buffer is shorter than the session's.
    BadInput,
    /// The job would write bytes that another packet shares.
    Shared,
    /// The device failed or did not answer, or there was no memory for a contiguous copy.
    DeviceFailed,
}

impl Status {
    pub fn of(verdict: Verdict, encodes: bool) -> Self {
        match verdict {
            Verdict::Done => Self::Done,
            Verdict::WrongDigest if !encodes => Self::AuthFailed,
            _ => Self::DeviceFailed,
        }
    }
}

/// A [`Job`](super::Job) without its session.
pub struct Task<'a> {
    pub packet: &'a mut Packet,
    pub cipher: Span,
    pub auth: Span,
    pub cipher_iv: &'a [u8],
    pub auth_iv: &'a [u8],
    pub aad: &'a [u8],
    pub digest: Digest<'a>,
    pub trailer: Option<[u8; 4]>,
}

impl Task<'_> {
    /// Whether the IVs and the AAD are as long as the algorithms need.
    #[inline(always)]
    pub fn has_inputs(&self, algorithms: &Algorithms) -> bool {
        self.cipher_iv.len() >= algorithms.cipher_iv_len.into()
            && self.auth_iv.len() >= algorithms.auth_iv_len.into()
            && self.aad.len() >= algorithms.aad_len.into()
    }

    /// Whether a counter would pass the end of its last 32 bits, which some drivers carry and others drop.
    #[inline(always)]
    pub fn wraps_counter(&self, algorithms: &Algorithms) -> bool {
        let wraps = |block: &[u8; 16]| {
            let first = u128::from_be_bytes(*block) as u32;
            first.checked_add(self.cipher.len.saturating_sub(1) / 16).is_none()
        };
        algorithms.has_counter && self.cipher_iv.first_chunk().is_some_and(wraps)
    }

    /// The least range that holds all that the algorithms work on.
    pub fn extent(&self, algorithms: &Algorithms) -> Range<usize> {
        let cipher = Some(self.cipher).filter(|span| algorithms.has_cipher() && span.len != 0);
        let auth = Some(self.auth).filter(|span| algorithms.has_mac && span.len != 0);
        match (cipher, auth) {
            (Some(cipher), Some(auth)) => hull(cipher, auth),
            (Some(span), None) | (None, Some(span)) => span.range(),
            (None, None) => 0..0,
        }
    }

    /// Finds every fault before anything is written, so that a refused packet is unchanged.
    pub fn check(&mut self, algorithms: &Algorithms, max_len: usize) -> Result<(), Status> {
        let (len, digest_len) = (self.packet.0.len(), usize::from(algorithms.digest_len));
        let cipher = if algorithms.has_cipher() { self.cipher } else { Span::default() };
        let auth = if algorithms.has_mac { self.auth } else { Span::default() };
        let digest = match &self.digest {
            Digest::Buffer(buffer) if buffer.len() < digest_len => return Err(Status::BadInput),
            Digest::At(offset) if digest_len != 0 => Span::new(*offset as usize, digest_len),
            _ => Span::default(),
        };
        if !self.has_inputs(algorithms) {
            return Err(Status::BadInput);
        }
        let extent = self.extent(algorithms);
        let has_trailer = algorithms.has_mac && self.trailer.is_some();
        let is_faulty = [cipher, auth, digest].iter().any(|span| span.end() > len)
            || cipher.len & u32::from(algorithms.block_mask) != 0
            || extent.len() > max_len
            || self.wraps_counter(algorithms)
            || has_trailer && auth.len != 0 && auth.end() != extent.end
            || auth.len == 0 && algorithms.needs_auth_data();
        if is_faulty {
            return Err(Status::BadRange);
        }
        let written = [cipher, if algorithms.encodes { digest } else { Span::default() }];
        let is_own = |span: Span| self.packet.0.pieces_mut(span.start(), span.len as _).is_some();
        if written.into_iter().all(is_own) { Ok(()) } else { Err(Status::Shared) }
    }
}

/// The least range that holds both.
#[inline(always)]
pub fn hull(one: Span, other: Span) -> Range<usize> {
    one.start().min(other.start())..one.end().max(other.end())
}
