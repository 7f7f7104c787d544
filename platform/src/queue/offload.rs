//! What the platform does to packets at a port, where the device does not: checksums, timestamps,
//! length limits, and for `loop` all that a NIC would do. A port that needs none of it skips all of it.

use odp_api::implementor::Field;
use odp_api::{ChecksumStatus, Checksums, Headers, MacAddr, Packet as _, PacketFlags, ParseParams};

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
    Headers::parse(packet.segments(), &ParseParams::new()).flow_hash(packet.segments(), ports)
}

impl Intake {
    #[inline(never)]
    pub fn apply(&self, packets: &mut [Packet]) {
        let now = (self.timestamps && !packets.is_empty()).then(rte::now);
        if let stamp @ Some(_) = self.stamp {
            packets.iter_mut().for_each(|packet| packet.0.restamp(stamp));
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
                self.check(packet);
            }
        }
    }

    /// Checks what the device has left open.
    fn check(&self, packet: &mut Packet) {
        let (known, mut open) = (packet.0.checksum_statuses(), self.checks);
        for (status, kinds) in known.into_iter().zip([Checksums::IPV4, !Checksums::IPV4]) {
            open -= if status == ChecksumStatus::Unknown { Checksums::empty() } else { kinds };
        }
        if !open.is_empty() {
            let mut headers =
                Headers::parse(packet.segments(), &ParseParams::new().checksums(open));
            headers.note_checksums(known);
            packet.0.set_checksum_statuses([headers.l3_checksum, headers.l4_checksum]);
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
                insert(packet, wanted, if offload { device } else { Checksums::empty() })
            });
        }
    }
}

fn insert(packet: &mut Packet, wanted: Checksums, device: Checksums) {
    let (headers, wishes) = (packet.headers(), packet.insertion());
    let [l3, l4] = headers.checksum_fields(packet.segments());
    let lengths = l3_lengths(packet, &headers).filter(|_| !device.is_empty());
    let mut offloaded = Checksums::empty();
    for (field, wish) in [l3, l4].into_iter().zip(wishes) {
        let Some(field) = field.filter(|field| wish.unwrap_or(wanted.contains(field.kind))) else {
            continue;
        };
        let in_reach = |field: Field| field.offset + 4 <= packet.data().len();
        let offload = device.contains(field.kind) && lengths.is_some() && in_reach(field);
        let value = if offload {
            (u32::from(field.seed) << 16).to_be_bytes()
        } else {
            field.value(packet.segments())
        };
        if packet.write_at(field.offset, &value[..field.width()]).is_ok() && offload {
            offloaded |= field.kind;
        }
    }
    // SAFETY: what is offloaded was written to the first segment, and `l3_lengths` has checked the headers.
    unsafe {
        packet.0.request_checksums(
            offloaded,
            headers.flags.contains(PacketFlags::IPV4),
            lengths.unwrap_or_default(),
        )
    };
}

/// The lengths of the link and network headers, if the packet is one that any device gets right:
/// sound, with no options and no padding, and with headers that are what it stores.
fn l3_lengths(packet: &Packet, stored: &Headers) -> Option<[u16; 2]> {
    let own = Headers::parse(packet.segments(), &ParseParams::new());
    let (l3, l4) = (own.l3_offset?, own.l4_offset?);
    let kinds = PacketFlags::IPV4
        | PacketFlags::IPV6
        | PacketFlags::UDP
        | PacketFlags::TCP
        | PacketFlags::SCTP;
    let same = (own.l3_offset, own.l4_offset, own.flags & kinds)
        == (stored.l3_offset, stored.l4_offset, stored.flags & kinds);
    let (place, fixed) = if own.flags.contains(PacketFlags::IPV4) { (2, 0) } else { (4, 40) };
    let word = |at: u16| {
        Some(usize::from(u16::from_be_bytes(*packet.data().get(usize::from(at)..)?.first_chunk()?)))
    };
    let exact = usize::from(l3) + fixed + word(l3 + place)? == packet.len()
        && (!own.flags.contains(PacketFlags::UDP)
            || word(l4.checked_add(4)?)? + usize::from(l4) == packet.len());
    let plain = !own.has_error() && !own.flags.contains(PacketFlags::IP_OPTIONS) && l3 < 64;
    (same && exact && plain).then_some([l3, l4 - l3])
}
