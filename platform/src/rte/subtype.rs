//! A packet's subtype, and the result of the crypto or IPsec operation that it has come from.
//!
//! Two dynamic flags give the subtype, so the usual crypto result touches no other cache line. Any other
//! result lies before the mbuf, in the bytes of a [`request`](super::request) that only a send uses.

use super::Mbuf;
use super::dynamic::LAYOUT;

/// What has last processed a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subtype {
    /// Neither of the others.
    Basic,
    /// A crypto operation.
    Crypto,
    /// An IPsec operation.
    Ipsec,
}

/// Eleven bytes, to which the chapter gives their meaning. A port that has been offered the packet may
/// have written over `word`, so no safe code takes that for an address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StoredResult {
    pub word: u64,
    pub status: u16,
    pub byte: u8,
}

impl Mbuf {
    #[inline(always)]
    pub fn subtype(&self) -> Subtype {
        if self.flags() & LAYOUT.is_crypto.bit() != 0 {
            Subtype::Crypto
        } else if self.has_result() {
            Subtype::Ipsec
        } else {
            Subtype::Basic
        }
    }

    /// `None` for a basic packet, after [`set_crypto_success`](Self::set_crypto_success), and where
    /// the pool leaves no [room](Self::has_room_for_request).
    #[inline]
    pub fn result(&self) -> Option<StoredResult> {
        let (word, status, byte) = self.read_result()?;
        Some(StoredResult { word, status, byte })
    }

    #[inline(always)]
    pub fn is_crypto_success(&self) -> bool {
        self.flags() & LAYOUT.is_crypto.bit() != 0 && !self.has_result()
    }

    #[inline(always)]
    pub fn set_crypto_success(&mut self) {
        self.clear_result();
        self.change_flags(LAYOUT.is_crypto.bit(), !0);
    }

    #[inline]
    pub fn set_crypto_result(&mut self, result: StoredResult) {
        self.change_flags(LAYOUT.is_crypto.bit(), !0);
        self.write_result((result.word, result.status, result.byte));
    }

    #[inline]
    pub fn set_ipsec_result(&mut self, result: StoredResult) {
        self.change_flags(LAYOUT.is_crypto.bit(), 0);
        self.write_result((result.word, result.status, result.byte));
    }

    /// Makes it a basic packet.
    #[inline]
    pub fn clear_subtype(&mut self) {
        if self.subtype() != Subtype::Basic {
            self.clear_result();
            self.change_flags(LAYOUT.is_crypto.bit(), 0);
        }
    }
}
