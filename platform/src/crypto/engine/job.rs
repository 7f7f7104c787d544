//! One packet's work.

use super::session::Session;
use super::task::{Digest, Span, Task};
use crate::event::Packet;

/// Work in place on one packet. What the session's algorithms do not use is ignored. An IV, the AAD
/// and a digest's buffer have at least the session's length, and any more is ignored.
pub struct Job<'a> {
    pub session: &'a Session,
    pub packet: &'a mut Packet,
    /// What the cipher or the AEAD works on.
    pub cipher: Span,
    /// What a MAC or a plain digest works on.
    pub auth: Span,
    pub cipher_iv: &'a [u8],
    pub auth_iv: &'a [u8],
    pub aad: &'a [u8],
    pub digest: Digest<'a>,
    /// Four bytes that a MAC takes to follow its range: the high half of an extended sequence number.
    /// The cipher's range must not end behind the MAC's.
    pub trailer: Option<[u8; 4]>,
}

impl<'a> Job<'a> {
    /// A job with empty ranges, for the caller to fill in.
    #[inline]
    pub fn new(session: &'a Session, packet: &'a mut Packet) -> Self {
        Self {
            session,
            packet,
            cipher: Span::default(),
            auth: Span::default(),
            cipher_iv: &[],
            auth_iv: &[],
            aad: &[],
            digest: Digest::At(0),
            trailer: None,
        }
    }

    #[inline(always)]
    pub(super) fn split(self) -> (&'a Session, Task<'a>) {
        let Self { session, packet, cipher, auth, cipher_iv, auth_iv, aad, digest, trailer } = self;
        (session, Task { packet, cipher, auth, cipher_iv, auth_iv, aad, digest, trailer })
    }
}
