//! What each worker counts.

use crate::common::counter::Counter;

/// Why a packet was dropped. docs/ipsec-gateway.md says what each means.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Truncated,
    LinkMulticast,
    Vlan,
    NotIp,
    BadHeader,
    BadChecksum,
    Martian,
    TtlExpired,
    Local,
    NoPolicy,
    Policy,
    Fragment,
    Unprotected,
    WrongSa,
    UnknownSpi,
    Replayed,
    AuthFailed,
    BadIpsec,
    Dummy,
    SaExhausted,
    CryptoFailed,
    TooBig,
    NoNextHop,
    NoBuffers,
    OutputFull,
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
        "local",
        "no_policy",
        "policy",
        "fragment",
        "unprotected",
        "wrong_sa",
        "unknown_spi",
        "replayed",
        "auth_failed",
        "bad_ipsec",
        "dummy",
        "sa_exhausted",
        "crypto_failed",
        "too_big",
        "no_next_hop",
        "no_buffers",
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
    /// Packets put into a tunnel.
    pub encapsulated: Counter,
    /// Packets taken out of one, which their policy allows.
    pub decapsulated: Counter,
    pub bypassed: Counter,
    /// ARP requests and neighbour solicitations.
    pub answered: Counter,
    pub dropped: [Counter; Cause::NAMES.len()],
}

impl Counters {
    #[cold]
    pub fn count_drop(&self, cause: Cause) {
        self.dropped[cause as usize].add(1);
    }
}
