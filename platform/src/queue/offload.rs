//! What the platform does to packets at a port, where the device does not: checksums, timestamps,
//! length limits, and for `loop` all that a NIC would do. A port that needs none of it skips all of it.

use odp_api::{Checksums, MacAddr, Packet as _, ParseParams};

use crate::{Packet, rte};

/// The work on received packets.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Intake {
    /// The port's index, if the driver hands packets over with other metadata than a new one's.
    pub stamp: Option<u16>,
    /// Whether to give them a flow hash, and whether ports count for it.
    pub hash: Option<bool>,
    pub timestamps: bool,
    pub checks: Checksums,
}

fn flow_hash(packet: &Packet, ports: bool) -> Option<u32> {
    packet.parse_now(&ParseParams::new()).flow_hash(packet.segments(), ports)
}

impl Intake {
    #[inline(never)]
    pub fn apply(&self, packets: &mut [Packet]) {
        let now = (self.timestamps && !packets.is_empty()).then(rte::now);
        if let stamp @ Some(_) = self.stamp {
            packets.iter_mut().for_each(|packet| packet.0.reset_metadata(stamp));
        }
        if self.hash.is_none() && now.is_none() && self.checks.is_empty() {
            return;
        }
        for packet in packets {
            if let Some(ports) = self.hash {
                packet.set_flow_hash(flow_hash(packet, ports));
            }
            if now.is_some() {
                packet.set_timestamp(now);
            }
            if !self.checks.is_empty() {
                packet.check_checksums(self.checks);
            }
        }
    }
}

/// The work on packets that are to be sent.
#[derive(Clone, Copy, PartialEq)]
pub struct Egress {
    pub shortest: usize,
    pub mtu: usize,
    pub max_segments: usize,
    /// The checksums to insert unless a packet says otherwise, and those that the device can.
    pub inserts: Option<(Checksums, Checksums)>,
    /// For `loop`: its address, if it is not promiscuous.
    pub filter: Option<MacAddr>,
    /// For `loop` with several inputs: their number, and whether ports count for the hash.
    pub spread: Option<(u16, bool)>,
}

/// What becomes of a packet.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    /// It goes to this queue of the device.
    Send(u16),
    /// Some drivers would lose it uncounted, some refuse it for ever, and some NICs hang on it.
    Discard,
    /// It counts as sent, and `loop` does not want to receive it.
    Filter,
}

impl Egress {
    #[inline]
    pub fn judge(&self, packet: &mut Packet, queue: u16) -> Verdict {
        let (len, segments) = (packet.len(), packet.0.segment_count());
        let tag = || {
            if matches!(packet.data().get(12..14), Some([0x81, 0] | [0x88, 0xa8])) { 4 } else { 0 }
        };
        let fits = len >= self.shortest && (len <= 14 + self.mtu || len <= 14 + tag() + self.mtu);
        if !fits || segments > self.max_segments && !packet.flatten() {
            return Verdict::Discard;
        }
        if let Some(MacAddr(own)) = self.filter {
            let mut to = [0; 6];
            if packet.read_at(0, &mut to).is_err() || to[0] & 1 == 0 && to != own {
                return Verdict::Filter;
            }
        }
        let spread =
            |(inputs, ports)| (flow_hash(packet, ports).unwrap_or(0) % u32::from(inputs)) as u16;
        Verdict::Send(self.spread.map_or(queue, spread))
    }

    /// Inserts the packets' checksums, or with `offload` leaves to the device what it can do.
    #[inline]
    pub fn finish(&self, packets: &mut [Packet], offload: bool) {
        if let Some((wanted, device)) = self.inserts {
            packets.iter_mut().for_each(|packet| {
                packet.insert_checksums(wanted, if offload { device } else { Checksums::empty() })
            });
        }
    }
}
