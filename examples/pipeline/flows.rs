//! Flows, and the tables that hold their state.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use odp::api::{Packet, Platform};

/// What tells flows apart: an IP packet's addresses, or any other frame's Ethernet header.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key([u8; 32]);

impl Key {
    pub fn of<P: Platform>(packet: &P::Packet) -> Self {
        let frame = packet.data();
        let addresses = match frame.get(12..14) {
            Some([0x08, 0x00]) => frame.get(26..34),
            Some([0x86, 0xdd]) => frame.get(22..54),
            _ => None,
        };
        let (bytes, mut key) = (addresses.unwrap_or(&frame[..frame.len().min(14)]), [0; 32]);
        key[..bytes.len()].copy_from_slice(bytes);
        Self(key)
    }

    /// Which of `count` tables the flow belongs to.
    pub fn table(&self, count: usize) -> usize {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish() as usize % count
    }
}

#[derive(Default)]
pub struct Flow {
    pub packets: u64,
    pub bytes: u64,
}

/// An atomic queue's context: the flows that pass through it. It needs no lock.
#[derive(Default)]
pub struct Table {
    pub flows: HashMap<Key, Flow>,
}

impl Table {
    pub fn count<P: Platform>(&mut self, packet: &P::Packet) {
        let flow = self.flows.entry(Key::of::<P>(packet)).or_default();
        flow.packets += 1;
        flow.bytes += packet.len() as u64;
    }
}
