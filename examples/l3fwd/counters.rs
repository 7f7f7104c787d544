//! What each worker counts.

use crate::common::counter::Counter;

/// Why a packet was dropped.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// The frame is shorter than its headers, or than the length that they give.
    Truncated,
    /// It was sent to an Ethernet broadcast or multicast address.
    LinkMulticast,
    /// It has a VLAN tag. Routes name no VLANs, and routing it would join those networks.
    Vlan,
    NotIp,
    /// The version or a length is impossible.
    BadHeader,
    BadChecksum,
    /// One of its addresses must not cross a router.
    Martian,
    TtlExpired,
    NoRoute,
    OutputFull,
    /// The port took it and could not send it, as when it is longer than the MTU.
    OutputDiscarded,
}

impl Cause {
    /// In the order of the variants.
    pub const NAMES: [&str; Self::OutputDiscarded as usize + 1] = [
        "truncated",
        "link_multicast",
        "vlan",
        "not_ip",
        "bad_header",
        "bad_checksum",
        "martian",
        "ttl_expired",
        "no_route",
        "output_full",
        "output_discarded",
    ];
}

/// One worker's counts, on cache lines of their own.
#[derive(Default)]
#[repr(align(128))]
pub struct Counters {
    pub received: Counter,
    pub sent: Counter,
    pub dropped: [Counter; Cause::NAMES.len()],
}
