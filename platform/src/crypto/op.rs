//! What to do to one packet.

use std::fmt;
use std::ops::Range;

use super::engine::{Digest, Job, Session, Span};
use crate::Packet;

/// What a session is to do to one packet: the ranges, the IVs and the digest's place. What its algorithms
/// do not use is ignored, and so is any part of an IV or the AAD beyond the session's length.
#[derive(Clone, Copy, Default)]
pub struct CryptoOp<'a> {
    pub(super) cipher: Span,
    pub(super) auth: Span,
    pub(super) digest_offset: u32,
    pub(super) is_skipped: bool,
    pub(super) shift: isize,
    pub(super) source: Option<&'a Packet>,
    cipher_iv: &'a [u8],
    auth_iv: &'a [u8],
    aad: &'a [u8],
}

/// A range that ends before its start lies outside any packet.
#[inline(always)]
fn span(range: Range<usize>) -> Span {
    Span::new(range.start, range.end.wrapping_sub(range.start))
}

impl<'a> CryptoOp<'a> {
    /// An operation in place, with empty ranges.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the bytes that the cipher or the AEAD works on, and its IV.
    #[inline]
    #[must_use]
    pub fn cipher(self, range: Range<usize>, iv: &'a [u8]) -> Self {
        Self { cipher: span(range), cipher_iv: iv, ..self }
    }

    /// Sets the bytes that a MAC or a plain digest works on.
    #[inline]
    #[must_use]
    pub fn auth(self, range: Range<usize>) -> Self {
        Self { auth: span(range), ..self }
    }

    /// Sets the IV of a MAC that has one, such as AES-GMAC.
    #[inline]
    #[must_use]
    pub fn auth_iv(self, auth_iv: &'a [u8]) -> Self {
        Self { auth_iv, ..self }
    }

    /// Sets an AEAD's additional authenticated data.
    #[inline]
    #[must_use]
    pub fn aad(self, aad: &'a [u8]) -> Self {
        Self { aad, ..self }
    }

    /// Sets where encoding writes the digest, and decoding finds it. The packet has those bytes already.
    #[inline]
    #[must_use]
    pub fn digest_at(self, offset: usize) -> Self {
        Self { digest_offset: offset.try_into().unwrap_or(u32::MAX), ..self }
    }

    /// Makes the operation one out of place. The ranges are then those of `source`, which stays as it is.
    /// Their results go to the packet that is processed, `shift` bytes further on, and its other bytes
    /// stay too. Decoding finds the digest in `source`, and encoding writes it with no shift.
    #[inline]
    #[must_use]
    pub fn source(self, source: &'a Packet, shift: isize) -> Self {
        Self { source: Some(source), shift, ..self }
    }

    /// Makes the packet pass with no cipher and no authentication, in order with the others.
    #[inline]
    #[must_use]
    pub fn skip(self) -> Self {
        Self { is_skipped: true, ..self }
    }

    /// Takes the cipher's range to have been given in bits, and rounds its end up. One that does not start
    /// with a byte lies outside any packet.
    #[doc(hidden)]
    #[must_use]
    pub fn cipher_range_from_bits(self) -> Self {
        let Span { offset, len } = self.cipher;
        let offset = if offset.is_multiple_of(8) { offset / 8 } else { u32::MAX };
        Self { cipher: Span { offset, len: len.div_ceil(8) }, ..self }
    }

    /// Whether [`job`](Self::job) is all of it.
    #[inline(always)]
    pub(super) fn is_in_place(&self) -> bool {
        self.source.is_none() && !self.is_skipped
    }

    #[inline(always)]
    pub(super) fn job<'j>(&self, session: &'j Session, packet: &'j mut Packet) -> Job<'j>
    where
        'a: 'j,
    {
        let Self { cipher, auth, cipher_iv, auth_iv, aad, .. } = *self;
        let digest = Digest::At(self.digest_offset);
        Job { cipher, auth, cipher_iv, auth_iv, aad, digest, ..Job::new(session, packet) }
    }
}

impl fmt::Debug for CryptoOp<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CryptoOp")
            .field("cipher", &(self.cipher.start()..self.cipher.end()))
            .field("auth", &(self.auth.start()..self.auth.end()))
            .field("digest_at", &self.digest_offset)
            .finish_non_exhaustive()
    }
}
