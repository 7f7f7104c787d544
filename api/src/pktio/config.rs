//! What can be asked of a port, and what it can do.

use std::ops::RangeInclusive;

use super::{LsoProfile, MacAddr, TransmitFeatures};
use crate::ipsec::IpsecConfig;
use crate::{Checksums, Group, PacketFlags, QueueParams, ReassemblyCapability, ReassemblyParams};

bitflags::bitflags! {
    /// The packets whose input a hash chooses, and what it covers. Other packets go to the first input.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct HashFields: u32 {
        /// The addresses of an IPv4 packet that no other flag covers.
        const IPV4 = 1;
        /// The addresses and ports of TCP over IPv4.
        const IPV4_TCP = 1 << 1;
        /// The addresses and ports of UDP over IPv4.
        const IPV4_UDP = 1 << 2;
        /// The addresses of an IPv6 packet that no other flag covers.
        const IPV6 = 1 << 3;
        /// The addresses and ports of TCP over IPv6.
        const IPV6_TCP = 1 << 4;
        /// The addresses and ports of UDP over IPv6.
        const IPV6_UDP = 1 << 5;
    }

    /// What a port does with pause frames.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct FlowControl: u8 {
        /// It stops sending when it receives one.
        const RECEIVE = 1;
        /// It sends one when it runs out of room.
        const SEND = 1 << 1;
    }
}

/// How a port is to work. The default is one input and one output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PktioConfig {
    /// The number of inputs, over which the port spreads flows. With 0 the port only sends.
    pub inputs: usize,
    /// The number of outputs. With 0 the port only receives.
    pub outputs: usize,
    /// Whether to receive frames for other addresses too. By default only `loop` does.
    pub promiscuous: Option<bool>,
    /// The most bytes behind a frame's Ethernet header and VLAN tag. A longer frame is discarded and
    /// counted. By default a NIC has 1,500, or less if a segment holds less and it cannot scatter.
    pub mtu: Option<usize>,
    /// Whether TCP's and UDP's ports help to choose a packet's input, besides its IP addresses. By default they do.
    pub hash_ports: bool,
    /// Whether received packets get a [timestamp](crate::Packet::timestamp).
    pub timestamps: bool,
    /// Has the port [reassemble](crate::reassembly) IP fragments, before it does anything else with them.
    pub reassembly: Option<ReassemblyParams>,
    /// The checksums to check on input, for [`Packet::headers`](crate::Packet::headers).
    pub check_checksums: Checksums,
    /// The protocols, of `IPV4`, `IPV6`, `UDP`, `TCP` and `SCTP`, in which an error has a packet dropped and
    /// counted in [`in_errors`](super::PktioStats::in_errors). A bad checksum is an error only if it is checked.
    pub drop_errors: PacketFlags,
    /// The checksums to insert on output. With `Some`, even of none, a packet may
    /// [choose otherwise](crate::Packet::override_checksum_insertion). A shared segment is sent as it is.
    pub insert_checksums: Option<Checksums>,
    /// Makes each input a queue, plain or scheduled, like this one; `None` for direct input. The
    /// port is polled when its queue is, so input that nobody has time for waits in the port.
    /// If the queue has aggregators, packets come through the first.
    pub input_queues: Option<QueueParams>,
    /// For the first scheduled inputs, a group each in the place of that queue's.
    pub input_groups: Vec<Group>,
    /// Makes each output a queue, which any thread may use and which keeps an ordered context's order.
    pub output_queues: bool,
    /// Whether output queues go through DPDK's software Tx adapter, if the scheduler has an event device.
    /// That drops what the port refuses, and sends a part of a burst only in a schedule call. An adapter in
    /// hardware does neither, and is used unasked.
    pub tx_adapter: bool,
    /// The port's own address while it is started. By default it keeps the one that it has.
    pub mac: Option<MacAddr>,
    /// The multicast addresses to receive, besides broadcast. By default it receives all.
    pub multicast: Option<Vec<MacAddr>>,
    /// The size of each receive ring: by default 1,024, or the nearest that the device takes.
    pub input_descriptors: Option<usize>,
    /// The size of each transmit ring. A ring may keep that many packets after it has sent them, so by
    /// default it has 1,024, or fewer if the pool could not spare them.
    pub output_descriptors: Option<usize>,
    /// What chooses a packet's input, in the place of [`hash_ports`](field@Self::hash_ports).
    pub hash_fields: Option<HashFields>,
    /// Whether both directions of a flow get the same hash, and so the same input.
    pub symmetric_hash: bool,
    /// The input for each value of the hash's low bits. The list is repeated to fill the
    /// [table](PktioCapability::hash_table_size). By default the inputs take turns.
    pub hash_table: Vec<usize>,
    /// The VLANs to receive, besides frames with no tag. By default it receives all. A promiscuous port
    /// may receive others too.
    pub vlans: Option<Vec<u16>>,
    /// Whether the port takes the VLAN tag out of a frame, for [`Packet::stripped_vlan`](crate::Packet::stripped_vlan).
    pub strip_vlan: bool,
    /// What to do with pause frames. By default the driver decides.
    pub flow_control: Option<FlowControl>,
    /// The only speed to offer the link's other end, in Mbit/s. By default the fastest is negotiated.
    pub speed: Option<u32>,
    /// The NUMA node of the descriptors and of the port's queues. By default it is [the port's](super::PktioInfo::node).
    pub node: Option<usize>,
    /// Whether a NIC is to take packets of several segments as they are, which rules out many drivers'
    /// fastest transmit path. By default such a packet is copied into one segment, unless the MTU
    /// needs several.
    pub segmented_output: bool,
    /// Whether the inputs go through [the classifier](crate::classifier). They are then neither direct
    /// nor queues. Schedule calls poll them, and so does a dequeue from a class's empty plain queue.
    pub classify: bool,
    /// Whether a classified input pauses while a class's queue is full or its pool empty, and so holds up
    /// the other classes, as suits a capture. By default that class's packets are discarded and counted.
    /// The same holds for an input of inline IPsec while an SA's queue is full.
    pub lossless: bool,
    /// Has the inputs give ESP and AH packets to IPsec, with these settings, if a look-up finds an SA that
    /// has a queue. The results go to that queue, and all other packets arrive as usual.
    pub inline_inbound: Option<IpsecConfig>,
    /// Whether IPsec may send on the outputs, besides the application.
    pub inline_outbound: bool,
    /// What packets may ask of the port when it sends them.
    pub transmit_features: TransmitFeatures,
    /// The ways in which packets may ask to be [cut into segments](crate::LargeSend).
    pub lso_profiles: Vec<LsoProfile>,
}

impl PktioConfig {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            inputs: 1,
            outputs: 1,
            promiscuous: None,
            mtu: None,
            hash_ports: true,
            timestamps: false,
            reassembly: None,
            check_checksums: Checksums::empty(),
            drop_errors: PacketFlags::empty(),
            insert_checksums: None,
            input_queues: None,
            input_groups: Vec::new(),
            output_queues: false,
            tx_adapter: false,
            mac: None,
            multicast: None,
            input_descriptors: None,
            output_descriptors: None,
            hash_fields: None,
            symmetric_hash: false,
            hash_table: Vec::new(),
            vlans: None,
            strip_vlan: false,
            flow_control: None,
            speed: None,
            node: None,
            segmented_output: false,
            classify: false,
            lossless: false,
            inline_inbound: None,
            inline_outbound: false,
            transmit_features: TransmitFeatures::empty(),
            lso_profiles: Vec::new(),
        }
    }

    setters! {
        inputs: usize,
        outputs: usize,
        promiscuous: bool => Some(promiscuous),
        mtu: usize => Some(mtu),
        hash_ports: bool,
        timestamps: bool,
        reassembly: ReassemblyParams => Some(reassembly),
        check_checksums: Checksums,
        drop_errors: PacketFlags,
        insert_checksums: Checksums => Some(insert_checksums),
        input_queues: QueueParams => Some(input_queues),
        input_groups: impl Into<Vec<Group>> => input_groups.into(),
        output_queues: bool,
        tx_adapter: bool,
        mac: MacAddr => Some(mac),
        multicast: impl Into<Vec<MacAddr>> => Some(multicast.into()),
        input_descriptors: usize => Some(input_descriptors),
        output_descriptors: usize => Some(output_descriptors),
        hash_fields: HashFields => Some(hash_fields),
        symmetric_hash: bool,
        hash_table: impl Into<Vec<usize>> => hash_table.into(),
        vlans: impl Into<Vec<u16>> => Some(vlans.into()),
        strip_vlan: bool,
        flow_control: FlowControl => Some(flow_control),
        speed: u32 => Some(speed),
        node: usize => Some(node),
        segmented_output: bool,
        classify: bool,
        lossless: bool,
        inline_inbound: IpsecConfig => Some(inline_inbound),
        inline_outbound: bool,
        transmit_features: TransmitFeatures,
        lso_profiles: impl Into<Vec<LsoProfile>> => lso_profiles.into(),
    }
}

impl Default for PktioConfig {
    fn default() -> Self {
        Self::new()
    }
}

/// What a port can do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PktioCapability {
    /// The most inputs.
    pub max_inputs: usize,
    /// The most outputs.
    pub max_outputs: usize,
    /// The most outputs that work side by side. Beyond that they take turns on the device's queues.
    pub parallel_outputs: usize,
    /// The least MTU.
    pub min_mtu: usize,
    /// The largest MTU, with the port's pool.
    pub max_mtu: usize,
    /// Whether it spreads flows over its inputs by a hash.
    pub flow_hash: bool,
    /// The limits of its reassembly.
    pub reassembly: ReassemblyCapability,
    /// Whether it can work with IPsec inline, in both directions.
    pub inline_ipsec: bool,
    /// The checksums that the device checks. The platform checks the others.
    pub hardware_checks: Checksums,
    /// The checksums that the device inserts. The platform inserts the others.
    pub hardware_inserts: Checksums,
    /// Whether the device cuts large TCP packets into segments. The platform cuts all others.
    pub hardware_tso: bool,
    /// Whether its address can be set.
    pub set_mac: bool,
    /// The longest list of multicast addresses; 0 if it takes no list.
    pub max_multicast: usize,
    /// The least and the most descriptors of a receive ring, if their number can be chosen.
    pub input_descriptors: Option<RangeInclusive<usize>>,
    /// The same for a transmit ring.
    pub output_descriptors: Option<RangeInclusive<usize>>,
    /// What its hash can cover.
    pub hash_fields: HashFields,
    /// Whether it hashes TCP and UDP only with their ports, so that addresses alone cannot spread them.
    pub hash_needs_ports: bool,
    /// Whether its hash can be symmetric.
    pub symmetric_hash: bool,
    /// The entries of its redirection table; 0 if that cannot be set.
    pub hash_table_size: usize,
    /// Whether it can filter by VLAN.
    pub vlan_filter: bool,
    /// Whether it can strip VLAN tags.
    pub vlan_strip: bool,
    /// Whether its flow control can be set.
    pub flow_control: bool,
    /// The speeds that can be chosen, in Mbit/s.
    pub speeds: Vec<u32>,
    /// Whether its link can be [set down and up](super::Pktio::set_link_up).
    pub link_control: bool,
}
