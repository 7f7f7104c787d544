//! What parsing finds in a frame: where its layers start, their protocols, and what is wrong.
//!
//! ```
//! use odp_api::{Headers, PacketFlags, ParseParams};
//!
//! let frame = [[0xff; 12].as_slice(), &[0x08, 0x00, 0x45]].concat();
//! let headers = Headers::parse([&frame[..]], &ParseParams::new());
//! assert!(headers.flags.contains(PacketFlags::ETH_BROADCAST | PacketFlags::IPV4 | PacketFlags::L3_ERROR));
//! assert_eq!((headers.l3_offset, headers.l4_offset), (Some(14), None));
//! ```

bitflags::bitflags! {
    /// What a frame is. A protocol's flag says that the layer before names it; whether its header is
    /// whole and sound is for the error flags to say.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct PacketFlags: u32 {
        /// A known link layer.
        const L2 = 1;
        /// A known network layer.
        const L3 = 1 << 1;
        /// A known transport layer.
        const L4 = 1 << 2;
        /// Ethernet.
        const ETH = 1 << 3;
        /// For every station.
        const ETH_BROADCAST = 1 << 4;
        /// For a group of stations, or all.
        const ETH_MULTICAST = 1 << 5;
        /// Longer than 1,514 bytes.
        const JUMBO = 1 << 6;
        /// At least one VLAN tag.
        const VLAN = 1 << 7;
        /// At least two.
        const QINQ = 1 << 8;
        /// ARP.
        const ARP = 1 << 9;
        /// IPv4.
        const IPV4 = 1 << 10;
        /// IPv6.
        const IPV6 = 1 << 11;
        /// For 255.255.255.255.
        const IP_BROADCAST = 1 << 12;
        /// For a multicast group.
        const IP_MULTICAST = 1 << 13;
        /// A fragment. Only the first has the transport layer's header.
        const IP_FRAGMENT = 1 << 14;
        /// IPv4 options, or IPv6 extension headers.
        const IP_OPTIONS = 1 << 15;
        /// AH or ESP.
        const IPSEC = 1 << 16;
        /// UDP.
        const UDP = 1 << 17;
        /// TCP.
        const TCP = 1 << 18;
        /// SCTP.
        const SCTP = 1 << 19;
        /// ICMP, of either version.
        const ICMP = 1 << 20;
        /// The first fragment.
        const FIRST_FRAGMENT = 1 << 21;
        /// The last fragment.
        const LAST_FRAGMENT = 1 << 22;
        /// The IP destination is only the next stop of a route, so the transport checksum is not checked or inserted.
        const SOURCE_ROUTED = 1 << 23;
        /// The link layer is cut short or malformed.
        const L2_ERROR = 1 << 24;
        /// So is the network layer, or its checksum is bad.
        const L3_ERROR = 1 << 25;
        /// So is the transport layer, or its checksum is bad.
        const L4_ERROR = 1 << 26;
    }

    /// A choice of checksums.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Checksums: u8 {
        /// The IPv4 header's.
        const IPV4 = 1;
        /// UDP's.
        const UDP = 1 << 1;
        /// TCP's.
        const TCP = 1 << 2;
        /// SCTP's.
        const SCTP = 1 << 3;
    }
}

/// What a check of a checksum gave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum ChecksumStatus {
    /// It was not checked, or cannot be.
    #[default]
    Unknown,
    /// It is right, or UDP over IPv4 has none.
    Good,
    /// It is wrong.
    Bad,
}

/// A frame's layers. Offsets count from its first byte, and do not follow later changes to its head.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headers {
    /// What the frame is, and what is wrong with it.
    pub flags: PacketFlags,
    /// Where the link layer starts.
    pub l2_offset: Option<u16>,
    /// Where the network layer starts, known or not.
    pub l3_offset: Option<u16>,
    /// Where the transport layer starts, or a later fragment's data.
    pub l4_offset: Option<u16>,
    /// The network layer's EtherType.
    pub l3_type: Option<u16>,
    /// The transport layer's IP protocol number.
    pub l4_type: Option<u8>,
    /// The IPv4 header's checksum.
    pub l3_checksum: ChecksumStatus,
    /// The checksum of UDP, TCP or SCTP.
    pub l4_checksum: ChecksumStatus,
}

impl Headers {
    /// Whether any error flag is set.
    #[inline]
    pub fn has_error(&self) -> bool {
        self.flags.intersects(PacketFlags::L2_ERROR | PacketFlags::L3_ERROR | PacketFlags::L4_ERROR)
    }

    /// Records what checks gave, where they gave anything, with the error flags for bad ones.
    #[doc(hidden)]
    #[inline]
    pub fn note_checksums(&mut self, [l3, l4]: [ChecksumStatus; 2]) {
        if l3 != ChecksumStatus::Unknown {
            self.l3_checksum = l3;
        }
        if l4 != ChecksumStatus::Unknown {
            self.l4_checksum = l4;
        }
        if l3 == ChecksumStatus::Bad {
            self.flags |= PacketFlags::L3_ERROR;
        }
        if l4 == ChecksumStatus::Bad {
            self.flags |= PacketFlags::L4_ERROR;
        }
    }
}

/// The protocol that parsing starts with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// Ethernet.
    #[default]
    Ethernet,
    /// IPv4.
    Ipv4,
    /// IPv6.
    Ipv6,
}

/// The layer that parsing ends with. The next one still gets its offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Layer {
    /// The link layer.
    L2,
    /// The network layer.
    L3,
    /// The transport layer.
    #[default]
    L4,
}

/// What to parse. The default is all layers of an Ethernet frame, with no checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ParseParams {
    /// Where the first header starts.
    pub offset: usize,
    /// What it is.
    pub protocol: Protocol,
    /// Where to end.
    pub last_layer: Layer,
    /// The checksums to check.
    pub checksums: Checksums,
}

impl ParseParams {
    /// The defaults.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    setters!(offset: usize, protocol: Protocol, last_layer: Layer, checksums: Checksums);
}
