//! What the platform does to packets at a port, where the device does not: checksums, timestamps,
//! limits on length and shape, and for `loop` all that a NIC would do. A port that needs none of it
//! skips all of it.

use odp_api::{Checksums, HashFields, Headers, MacAddr, Packet as _, PacketFlags, ParseParams};

use crate::{Packet, PacketPool, rte};

/// The longest multicast list, and the size of the redirection table, of `loop`.
pub const LOOP_MULTICAST: usize = 16;
pub const LOOP_TABLE: usize = 128;
const ETHERNET_HEADER: usize = 14;

/// A flow hash that is computed in software.
#[derive(Clone, Copy, PartialEq)]
pub struct FlowHash {
    pub fields: HashFields,
    pub symmetric: bool,
}

impl FlowHash {
    fn of(self, packet: &Packet) -> Option<u32> {
        self.with_headers(packet, &packet.parse_now(&ParseParams::new()))
    }

    #[inline]
    pub fn with_headers(self, packet: &Packet, headers: &Headers) -> Option<u32> {
        let [addresses, tcp, udp] = match headers.flags.contains(PacketFlags::IPV4) {
            true => [HashFields::IPV4, HashFields::IPV4_TCP, HashFields::IPV4_UDP],
            false => [HashFields::IPV6, HashFields::IPV6_TCP, HashFields::IPV6_UDP],
        };
        let covers = |field, flag| self.fields.contains(field) && headers.flags.contains(flag);
        let ports = (covers(tcp, PacketFlags::TCP) || covers(udp, PacketFlags::UDP))
            && !headers.flags.contains(PacketFlags::IP_FRAGMENT);
        match (ports || self.fields.contains(addresses), self.symmetric) {
            (false, _) => None,
            (true, false) => headers.flow_hash(packet.segments(), ports),
            (true, true) => headers.symmetric_flow_hash(packet.segments(), ports),
        }
    }
}

/// The work on received packets.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Intake {
    /// The port's index, if the driver hands packets over with other metadata than a new one's.
    pub stamp: Option<u16>,
    /// The port's index, if that is all that differs: the driver writes DPDK's number for the port.
    pub renumber: Option<u16>,
    pub hash: Option<FlowHash>,
    pub timestamps: bool,
    pub checks: Checksums,
    /// If the driver may give verdicts on checksums: those that it was asked for.
    pub device_checks: Option<Checksums>,
}

impl Intake {
    #[inline(never)]
    pub fn apply(&self, packets: &mut [Packet]) {
        let now = self.timestamps.then(rte::now);
        if let stamp @ Some(_) = self.stamp {
            packets.iter_mut().for_each(|packet| packet.0.reset_metadata(stamp));
        }
        if let index @ Some(_) = self.renumber {
            packets.iter_mut().for_each(|packet| packet.0.set_port(index));
        }
        match self.device_checks {
            None => {}
            Some(asked) if asked.is_empty() => {
                packets.iter_mut().for_each(|packet| packet.0.clear_checksum_statuses());
            }
            Some(asked) => {
                packets.iter_mut().for_each(|packet| packet.sift_checksum_statuses(asked))
            }
        }
        if self.hash.is_none() && now.is_none() && self.checks.is_empty() {
            return;
        }
        for packet in packets {
            if let Some(hash) = self.hash {
                packet.set_flow_hash(hash.of(packet));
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

/// The addresses that `loop` receives while it is not promiscuous.
#[derive(Clone, Copy)]
pub struct AddressFilter {
    pub own: MacAddr,
    /// `None` for all. The places that are left over hold the broadcast address.
    pub multicast: Option<[MacAddr; LOOP_MULTICAST]>,
}

impl AddressFilter {
    pub const BROADCAST: MacAddr = MacAddr([0xff; 6]);

    fn accepts(&self, packet: &Packet) -> bool {
        let mut to = MacAddr::default();
        if packet.read_at(0, &mut to.0).is_err() {
            return false;
        }
        let is_listed = || self.multicast.as_ref().is_none_or(|list| list.contains(&to));
        to == self.own || to == Self::BROADCAST || to.is_multicast() && is_listed()
    }
}

/// How `loop` chooses among several inputs.
#[derive(Clone, Copy)]
pub struct Spread {
    pub hash: FlowHash,
    pub inputs: u16,
    pub table: Option<[u8; LOOP_TABLE]>,
}

impl Spread {
    fn input(&self, packet: &Packet) -> u16 {
        match (self.hash.of(packet), &self.table) {
            (None, _) => 0,
            (Some(hash), None) => (hash % u32::from(self.inputs)) as u16,
            (Some(hash), Some(table)) => table[hash as usize % LOOP_TABLE].into(),
        }
    }
}

/// The work on packets that are to be sent.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Egress {
    /// A shorter frame is discarded.
    pub shortest: usize,
    /// A shorter frame is padded to this length.
    pub padded: usize,
    pub mtu: usize,
    /// Whether `inserts`, `filter` and `spread` are all `None`.
    pub only_limits: bool,
    /// Whether the very mbuf goes to a receiver, who changes it.
    pub needs_sole_owner: bool,
    /// Whether the driver checks packets in `rte_eth_tx_prepare`, and has trouble with empty segments.
    pub prepares: bool,
    pub max_segments: usize,
    /// The slot of the port's pool, for copies.
    pub pool: usize,
    /// The checksums to insert unless a packet says otherwise, and those that the device can.
    pub inserts: Option<(Checksums, Checksums)>,
    pub filter: Option<AddressFilter>,
    pub spread: Option<Spread>,
}

/// What becomes of a packet.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    /// It goes to this queue of the device.
    Send(u16),
    /// The device cannot take it as it is, so a copy goes to this queue.
    Copy(u16),
    /// Some drivers would lose it uncounted, some refuse it for ever, and some NICs hang on it.
    Discard,
    /// It counts as sent, and `loop` does not want to receive it.
    Filter,
}

impl Egress {
    /// How many of the first packets any driver takes as they are: the short way beside `judge`.
    #[inline]
    pub fn count_ordinary(&self, packets: &[Packet]) -> usize {
        let lengths = self.padded..=ETHERNET_HEADER + self.mtu;
        let is_ordinary = |packet: &&Packet| {
            lengths.contains(&packet.len())
                & (packet.0.segment_count() == 1)
                & !(self.needs_sole_owner && packet.0.is_marked_static())
        };
        if self.only_limits { packets.iter().take_while(is_ordinary).count() } else { 0 }
    }

    #[inline]
    pub fn judge(&self, packet: &mut Packet, queue: u16) -> Verdict {
        let has_tag = || matches!(packet.data().get(12..14), Some([0x81, 0] | [0x88, 0xa8]));
        let (len, longest) = (packet.len(), ETHERNET_HEADER + self.mtu);
        if len < self.shortest || len > longest && (len > longest + 4 || !has_tag()) {
            return Verdict::Discard;
        }
        if self.filter.as_ref().is_some_and(|filter| !filter.accepts(packet)) {
            return Verdict::Filter;
        }
        let queue = self.spread.as_ref().map_or(queue, |spread| spread.input(packet));
        let needs_copy = len < self.padded
            || self.needs_sole_owner && packet.0.has_static_references()
            || !self.takes_segments_of(packet) && !packet.flatten();
        if needs_copy { Verdict::Copy(queue) } else { Verdict::Send(queue) }
    }

    fn takes_segments_of(&self, packet: &Packet) -> bool {
        match packet.0.segment_count() {
            1 => true,
            count if count > self.max_segments => false,
            _ if !self.prepares => true,
            // In DPDK 22.11, ice and iavf hold the first segment to the least length of a frame.
            _ => packet.data().len() >= self.padded && packet.segments().all(|one| !one.is_empty()),
        }
    }

    /// A copy that the device takes, if the port's pool can give one.
    #[cold]
    pub fn copy(&self, packet: &Packet) -> Option<Packet> {
        PacketPool::padded_copy(self.pool, packet, self.padded)
            .filter(|copy| self.takes_segments_of(copy))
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
