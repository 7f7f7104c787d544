//! Drops the received packets that have an error in a protocol of `PktioConfig::drop_errors`.

use odp_api::{Batch, Packet as _, PacketFlags};

use crate::sink::traffic::Counting;
use crate::{Packet, source};

const NETWORKS: PacketFlags = PacketFlags::IPV4.union(PacketFlags::IPV6);
const TRANSPORTS: PacketFlags = PacketFlags::UDP.union(PacketFlags::TCP).union(PacketFlags::SCTP);
/// The protocols that can be chosen.
pub const PROTOCOLS: PacketFlags = NETWORKS.union(TRANSPORTS);

#[derive(Clone, Copy)]
pub struct ErrorFilter {
    pub protocols: PacketFlags,
    pub counting: Counting,
}

impl ErrorFilter {
    /// Judges the packets from `first` on, and keeps the order of those that stay.
    pub fn apply(&self, input: u16, packets: &mut Batch<Packet>, first: usize) {
        let mut kept = first;
        for at in first..packets.len() {
            if !self.drops(&packets[at]) {
                packets.swap(kept, at);
                kept += 1;
            }
        }
        if kept < packets.len() {
            self.counting.queue(input).count_damaged((packets.len() - kept) as u64);
            packets.truncate(kept);
            source::inputs::note_diverted();
        }
    }

    fn drops(&self, packet: &Packet) -> bool {
        let flags = packet.headers().flags;
        let chosen = flags & self.protocols;
        flags.contains(PacketFlags::L3_ERROR) && chosen.intersects(NETWORKS)
            || flags.contains(PacketFlags::L4_ERROR) && chosen.intersects(TRANSPORTS)
    }
}
