//! A packet that has failed a crypto or IPsec operation. Its word has a tag of its own, so nothing that
//! takes packets takes it.

use std::fmt;
use std::mem::{ManuallyDrop, transmute};

use odp_api::Packet as _;

use super::FAILED;
use super::packet::Packet;
use crate::rte::Word;

/// Owns the packet whose word this is, less the tag.
#[repr(transparent)]
pub(super) struct Tagged(Word);

// SAFETY: it owns a packet, which is both.
unsafe impl Send for Tagged {}
// SAFETY: as above.
unsafe impl Sync for Tagged {}

impl Tagged {
    /// The packet, which must not be dropped or replaced unless this is forgotten.
    #[inline]
    fn view(&self) -> ManuallyDrop<Packet> {
        // SAFETY: without its tag the word is a packet's.
        ManuallyDrop::new(unsafe { transmute::<Word, Packet>(self.0.sub(FAILED)) })
    }

    pub fn flow_id(&self) -> u32 {
        let packet = self.view();
        packet.0.flow_id().or_else(|| packet.0.flow_hash()).unwrap_or(0)
    }

    pub fn set_flow_id(&mut self, id: u32) {
        self.view().0.set_flow_id(id);
    }
}

impl Drop for Tagged {
    fn drop(&mut self) {
        drop(ManuallyDrop::into_inner(self.view()));
    }
}

/// A packet that has failed a crypto or IPsec operation, such as its authentication. It is an event of a
/// type of its own: it converts to no [`Packet`], and no port sends it. Dropping it frees the packet.
#[repr(transparent)]
pub struct FailedPacket(pub(super) Tagged);

impl FailedPacket {
    /// The packet has its result.
    pub(crate) fn new(packet: Packet) -> Self {
        // SAFETY: a packet is a word, whose mbuf is aligned for pointers and longer than the tag.
        Self(Tagged(unsafe { transmute::<Packet, Word>(packet).add(FAILED) }))
    }

    pub(crate) fn inspect<R>(&self, look: impl FnOnce(&Packet) -> R) -> R {
        look(&self.0.view())
    }

    /// The packet's [user value](odp_api::Packet::user_value), by which to tell which one has failed.
    pub fn user_value(&self) -> u64 {
        self.inspect(Packet::user_value)
    }

    /// The packet all the same, for a log or an ICMP error. Its bytes may be forged, or half processed.
    pub fn into_unverified_packet(self) -> Packet {
        ManuallyDrop::into_inner(ManuallyDrop::new(self).0.view())
    }
}

impl fmt::Debug for FailedPacket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inspect(|packet| write!(f, "Failed{packet:?}"))
    }
}
