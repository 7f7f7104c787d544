//! Fits a configuration to a device: its queues, and the packets that they need of the pool.

use odp_api::{
    Checksums, FlowControl, HashFields, LsoProfile, PktioCapability, PktioConfig, Result, SyncKind,
};

use super::capability::{self, LEAST_RING, capability};
use super::check::check;
use super::device::{Device, Origin};
use super::reassembly;
use super::vdev::{XDP_DESCRIPTORS, XDP_MAX_MTU};
use crate::event::flow_id;
use crate::event::pool::Handle;
use crate::rte::ethconf::{Features, Layout};
use crate::rte::ethdev::OVERHEAD;
use crate::rte::{hook, numa};
use crate::sink::offload::{AddressFilter, Egress, FlowHash, Intake, Spread};
use crate::sink::requests::tso::Tso;

const DESCRIPTORS: usize = 1024;
/// Enough for the descriptors of most ports.
const NODE_ROOM: usize = 1 << 20;

/// A configuration that the device and the pool can serve.
#[derive(Clone)]
pub struct Plan {
    pub config: PktioConfig,
    pub layout: Layout,
    /// The least and the most packets to ask the driver for in one call.
    pub bursts: (u16, u16),
    pub features: Features,
    /// How many of the transmit queues have an output.
    pub transmitters: usize,
    pub mtu: usize,
    pub promiscuous: bool,
    pub intake: Option<Intake>,
    pub egress: Option<Egress>,
    /// Packets of the pool that the receive queues need.
    pub packets: usize,
    /// The most segments that fragments hold while they wait for reassembly.
    pub fragment_segments: usize,
    /// Both of those, and what transmit rings of a chosen size keep.
    pub committed: usize,
}

/// Whether the driver holds no packets, and allocates a burst when it is asked for one.
fn allocates_on_demand(device: &Device) -> bool {
    matches!(device.details.driver.as_str(), "net_null" | "net_af_packet" | "net_pcap")
}

impl Plan {
    /// On success the plan's packets replace the `committed` ones in the pool's account.
    pub fn new(
        device: &Device,
        config: &PktioConfig,
        pool: &Handle,
        committed: usize,
    ) -> Result<Self> {
        let can = capability(device, pool.size());
        check(device, config, &can, pool.size())?;
        let is_loop = matches!(device.origin, Origin::Loop);
        let mtu = config.mtu.unwrap_or(capability::mtus(device, pool.size())[1]);
        let layout = layout(device, config, &can);

        // NICs' vector paths return nothing to a call for fewer than 4 or 8 packets.
        let on_demand = allocates_on_demand(device) || device.is_xdp();
        let exact = on_demand
            || matches!(
                device.details.driver.as_str(),
                "net_ring" | "net_tap" | "net_memif" | "net_vhost"
            );
        let mut plan = Self {
            config: config.clone(),
            layout,
            bursts: (if exact { 1 } else { 8 }, if on_demand { hook::MAX_BURST } else { u16::MAX }),
            features: features(device, config, &can, mtu, pool.size()),
            // Any of `loop`'s outputs may send to any of its rings.
            transmitters: if is_loop { 1 } else { layout.tx_queues.into() },
            mtu,
            promiscuous: config.promiscuous.unwrap_or(is_loop),
            intake: None,
            egress: None,
            packets: 0,
            fragment_segments: 0,
            committed: 0,
        };
        if matches!(device.origin, Origin::Host) {
            (plan.features.checks, plan.features.sends_segments) = device
                .port()
                .configured_offloads()
                .map_err(|cause| device.failed("configure", cause))?;
        }
        (plan.intake, plan.egress) = (plan.intake(device), plan.egress(device, pool));
        plan.commit(device, pool, committed).map(|()| plan)
    }

    fn commit(&mut self, device: &Device, pool: &Handle, before: usize) -> Result<()> {
        let descriptors = usize::from(self.layout.rx_descriptors);
        let factor = device.quirks.packets_per_descriptor[usize::from(self.features.scatter)];
        let each = match device.capture() {
            Some(capture) if !capture.has_input() => 0,
            Some(capture) => capture.longest.div_ceil(pool.size()).max(descriptors),
            None if matches!(device.origin, Origin::Kernel(_)) => {
                let longest = (self.mtu + OVERHEAD).div_ceil(pool.size());
                longest.min(pool.count()).max(descriptors)
            }
            None if device.is_xdp() => hook::MAX_BURST.into(),
            None if device.details.driver == "net_ring" => 0,
            None if matches!(device.origin, Origin::Host) => 0,
            None => descriptors * factor,
        };
        let (rx_queues, tx_queues) = (usize::from(self.layout.rx_queues), self.sending_queues());
        let kept = self.config.output_descriptors.map_or(0, |each| tx_queues * each);
        self.packets = rx_queues * each;
        if let Some(params) = &self.config.reassembly {
            let (unclaimed, rings) = (pool.spare() + before, self.packets + kept);
            self.fragment_segments =
                reassembly::segment_limit(&device.name, params, unclaimed, rings)?;
        }
        self.committed = self.packets + kept + self.fragment_segments;
        pool.commit(before, self.committed).map_err(|others| {
            let (name, pool_name, count, own) = (&device.name, pool.name(), pool.count(), self.committed);
            let sending = if kept == 0 { String::new() } else { format!(", and {kept} for sending") };
            error!(
                Exhausted,
                "pool {pool_name} is too small: it has {count} packets, but port '{name}' needs {own} \
                 ({rx_queues} queues × {each} descriptors{sending}) and other ports {others}; give it at least {}, \
                 and more for each further port",
                others + own
            )
        })
    }

    fn sending_queues(&self) -> usize {
        self.config.outputs.min(self.layout.tx_queues.into())
    }

    /// Shrinks a NIC's transmit rings, unless their size was chosen, until they keep no more than half of
    /// what the pool can spare. Returns how many packets they may keep beyond those committed.
    pub fn fit_transmit_rings(&mut self, device: &Device, pool: &Handle) -> usize {
        if !device.is_own_nic() || self.config.output_descriptors.is_some() {
            return 0;
        }
        let (queues, spare) = (self.sending_queues(), pool.spare());
        let fits = |size: &usize| queues * size <= spare / 2;
        let halves = std::iter::successors(Some(DESCRIPTORS), |size| Some(size / 2));
        let wanted = halves.take_while(|&size| size > LEAST_RING).find(fits);
        let size = ring_size(device, 1, wanted.unwrap_or(LEAST_RING));
        self.layout.tx_descriptors = size;
        let kept = queues * usize::from(size);
        if kept >= spare && kept != 0 {
            say!(
                Warn,
                "pool {} may run dry for good: port '{}' keeps up to {kept} packets that it has sent \
                 ({queues} queues × {size} descriptors), and only {spare} are spare; give it at least {}",
                pool.name(),
                device.name,
                pool.count() - spare + 2 * kept
            );
        }
        kept
    }

    pub fn tso(&self, device: &Device) -> Option<Tso> {
        self.features.segments_tcp.then(|| Tso {
            max_buffers: capability::max_tso_segments(device),
            mtu: self.mtu,
            sums_ipv4: device.details.inserts.contains(Checksums::IPV4),
            counts_segments: !device.quirks.counts_tso_as_one,
        })
    }

    pub fn software_hash(&self) -> FlowHash {
        FlowHash { fields: self.features.hash_fields, symmetric: self.config.symmetric_hash }
    }

    fn loop_hash(&self, device: &Device) -> Option<FlowHash> {
        let spreads = matches!(device.origin, Origin::Loop) && self.config.inputs > 1;
        spreads.then(|| self.software_hash())
    }

    /// The hash for a flow-aware input whose port gives none, which would leave all its packets in one flow.
    fn flow_id_hash(&self, device: &Device) -> Option<FlowHash> {
        let schedule = self.config.input_queues.as_ref().and_then(|queues| queues.schedule);
        let is_atomic = schedule.is_some_and(|schedule| schedule.sync == SyncKind::Atomic);
        let is_flow_aware = flow_id::max() != 0 && (is_atomic || self.config.classify);
        let has_own = device.quirks.is_nic && self.config.inputs > 1;
        (is_flow_aware && !has_own).then(|| self.software_hash())
    }

    fn intake(&self, device: &Device) -> Option<Intake> {
        let stamps = matches!(device.origin, Origin::Capture(_))
            || device.interface().is_some()
            || device.details.driver == "net_ring";
        let renumbers = !stamps && device.index != device.port().number();
        let intake = Intake {
            stamp: stamps.then_some(device.index),
            renumber: renumbers.then_some(device.index),
            hash: self.loop_hash(device).or_else(|| self.flow_id_hash(device)),
            timestamps: self.config.timestamps,
            checks: self.config.check_checksums,
            device_checks: device.quirks.is_nic.then_some(self.features.checks),
        };
        Some(intake).filter(|intake| *intake != Intake::default())
    }

    fn egress(&self, device: &Device, pool: &Handle) -> Option<Egress> {
        let (config, imaginary) = (&self.config, device.is_imaginary());
        let filters = matches!(device.origin, Origin::Loop) && !self.promiscuous;
        let filter = filters.then(|| AddressFilter {
            own: config.mac.unwrap_or(device.mac()),
            multicast: config.multicast.as_ref().map(|list| {
                std::array::from_fn(|at| list.get(at).copied().unwrap_or(AddressFilter::BROADCAST))
            }),
        });
        let table = &config.hash_table;
        let spread = self.loop_hash(device).map(|hash| Spread {
            hash,
            inputs: config.inputs as u16,
            table: (!table.is_empty())
                .then(|| std::array::from_fn(|at| table[at % table.len()] as u8)),
        });
        let inserts = config.insert_checksums.map(|wanted| (wanted, self.features.inserts));
        let shortest = if imaginary { 0 } else { 14 };
        let egress = Egress {
            shortest,
            padded: shortest.max(device.quirks.shortest_frame),
            mtu: if device.is_xdp() { self.mtu.min(XDP_MAX_MTU) } else { self.mtu },
            only_limits: inserts.is_none() && filter.is_none() && spread.is_none(),
            needs_sole_owner: device.details.driver == "net_ring"
                && crate::rte::expects_static_references(),
            prepares: device.quirks.is_nic,
            max_segments: match (imaginary, self.features.sends_segments) {
                (true, _) => usize::MAX,
                (false, true) => device.details.max_segments.min(device.quirks.most_segments),
                (false, false) => 1,
            },
            pool: pool.slot(),
            inserts,
            filter,
            spread,
        };
        let has_work = !egress.only_limits || egress.needs_sole_owner || config.mtu.is_some();
        (!imaginary || has_work).then_some(egress)
    }
}

/// The size nearest to `wanted` that a receive ring (0) or a transmit ring (1) can have.
fn ring_size(device: &Device, direction: usize, wanted: usize) -> u16 {
    let limits = device.details.descriptors[direction];
    let nearest = capability::ring_sizes(device, limits).min_by_key(|size| size.abs_diff(wanted));
    nearest.filter(|_| device.quirks.is_nic).unwrap_or(wanted.max(limits.least).min(limits.most))
        as u16
}

fn layout(device: &Device, config: &PktioConfig, can: &PktioCapability) -> Layout {
    let quirks = &device.quirks;
    let is_hosts = matches!(device.origin, Origin::Host);
    // Many drivers want a queue each way, used or not.
    let mut rx_queues = config.inputs.max(1).min(capability::most_queues(device)[0]);
    if quirks.rounds_queues && !is_hosts {
        rx_queues = rx_queues.next_power_of_two();
    }
    let is_paired = matches!(device.origin, Origin::Loop) || quirks.pairs_queues && !is_hosts;
    let tx_queues =
        if is_paired { rx_queues } else { config.outputs.max(1).min(can.parallel_outputs) };
    let has_no_ring = allocates_on_demand(device) || device.details.driver == "net_tap";
    let rx_default = match has_no_ring {
        true => hook::MAX_BURST.into(),
        false if device.is_xdp() => XDP_DESCRIPTORS.into(),
        false => DESCRIPTORS,
    };
    Layout {
        rx_queues: rx_queues as u16,
        tx_queues: tx_queues as u16,
        rx_descriptors: ring_size(device, 0, config.input_descriptors.unwrap_or(rx_default)),
        tx_descriptors: ring_size(device, 1, config.output_descriptors.unwrap_or(DESCRIPTORS)),
        node: config.node.or_else(|| device.node().filter(|&node| numa::has_room(node, NODE_ROOM))),
    }
}

/// An offload is asked for only when it is needed, since most rule out a driver's vector path.
fn features(
    device: &Device,
    config: &PktioConfig,
    can: &PktioCapability,
    mtu: usize,
    segment: usize,
) -> Features {
    let has_wire = matches!(device.origin, Origin::Found) && !device.is_imaginary();
    let needs_segments = mtu + device.quirks.overhead > capability::usable_segment(device, segment);
    let by_addresses = HashFields::IPV4 | HashFields::IPV6;
    let default_fields = if config.hash_ports { HashFields::all() } else { by_addresses };
    let pauses = config.flow_control.is_some_and(|mode| mode.contains(FlowControl::SEND));
    let has_key = config.symmetric_hash && device.is_own_nic();
    let is_tcp = |profile| matches!(profile, &LsoProfile::TcpIpv4 | &LsoProfile::TcpIpv6);
    let segments_tcp = can.hardware_tso && config.lso_profiles.iter().any(is_tcp);
    Features {
        mtu: if has_wire { mtu as u32 } else { 0 },
        scatter: has_wire && device.details.scatters && needs_segments,
        hash_fields: config.hash_fields.unwrap_or(default_fields),
        symmetric_key_len: if has_key { capability::key_len(device) } else { 0 },
        checks: config.check_checksums & can.hardware_checks,
        inserts: config.insert_checksums.unwrap_or(Checksums::empty()) & can.hardware_inserts,
        sends_segments: !device.quirks.is_nic
            || needs_segments
            || config.segmented_output
            || segments_tcp,
        segments_tcp,
        filters_vlans: config.vlans.is_some(),
        strips_vlans: config.strip_vlan,
        drops_by_queue: device.quirks.blocks_when_full && config.inputs > 1 && !pauses,
        speed: config.speed,
    }
}
