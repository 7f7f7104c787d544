//! One packet's work, and how it ended.

use super::session::Session;
use crate::event::Packet;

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
}

/// Where encoding writes the digest, and decoding finds it.
pub enum Digest<'a> {
    /// At this offset of the packet.
    At(u32),
    /// In the caller's buffer.
    Buffer(&'a mut [u8]),
}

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
