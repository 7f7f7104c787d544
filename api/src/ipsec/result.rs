//! What became of a packet, and how often.

use std::fmt;

use super::IpsecSaId;

/// Why a packet has failed. Each has its own counter in [`IpsecStats`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IpsecError {
    /// A header or a length is wrong, the packet is a fragment, or it or its options do not suit its SA.
    Protocol,
    /// No enabled SA of this direction has the id, or matches the packet. The packet is unchanged.
    NoSa,
    /// The integrity check value is wrong.
    Authentication,
    /// The sequence number has been seen, or lies before the window.
    Replay,
    /// The crypto device has failed.
    Algorithm,
    /// The result would exceed the MTU that is checked, or IP's own limit. The packet is unchanged.
    Mtu,
    /// The SA has reached its hard limit of bytes. An outbound packet is unchanged.
    HardBytes,
    /// The SA has reached its hard limit of packets. An outbound packet is unchanged.
    HardPackets,
    /// The SA has used its last sequence number. The packet is unchanged.
    SequenceEnd,
    /// The packet has to grow or be copied, and its pool is empty or has segments shorter than the headers.
    NoRoom,
    /// ESP's padding is not 1, 2, 3…, or is longer than the packet.
    Padding,
    /// The SA decrements the inner TTL or hop limit, and that has run out.
    TtlExpired,
    /// The outer header reports congestion, and the inner one cannot carry that (RFC 6040).
    Congestion,
    /// It is a NAT keep-alive (RFC 3948), which only needs dropping. The packet is unchanged.
    KeepAlive,
}

impl IpsecError {
    /// Every error. One's place here is its value as a number.
    pub const ALL: &[Self] = &[
        Self::Protocol,
        Self::NoSa,
        Self::Authentication,
        Self::Replay,
        Self::Algorithm,
        Self::Mtu,
        Self::HardBytes,
        Self::HardPackets,
        Self::SequenceEnd,
        Self::NoRoom,
        Self::Padding,
        Self::TtlExpired,
        Self::Congestion,
        Self::KeepAlive,
    ];
}

impl fmt::Display for IpsecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Protocol => "the packet is malformed, or does not suit its SA",
            Self::NoSa => "the packet has no enabled SA",
            Self::Authentication => "the packet is not authentic",
            Self::Replay => "the packet is a replay, or too old",
            Self::Algorithm => "the crypto device has failed",
            Self::Mtu => "the packet would be too long",
            Self::HardBytes => "the SA has reached its limit of bytes",
            Self::HardPackets => "the SA has reached its limit of packets",
            Self::SequenceEnd => "the SA has used its last sequence number",
            Self::NoRoom => "the packet's pool has no room for the result",
            Self::Padding => "the packet's padding is wrong",
            Self::TtlExpired => "the inner packet's TTL has run out",
            Self::Congestion => "the packet has met congestion, and cannot report it",
            Self::KeepAlive => "the packet is a NAT keep-alive",
        })
    }
}

impl std::error::Error for IpsecError {}

bitflags::bitflags! {
    /// What a packet that has succeeded warns of. Every packet beyond a soft limit does so.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct IpsecWarnings: u8 {
        /// The SA has passed its soft limit of bytes.
        const SOFT_BYTES = 1;
        /// The SA has passed its soft limit of packets.
        const SOFT_PACKETS = 1 << 1;
    }
}

/// What an IPsec operation has made of a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecResult {
    /// The SA that was given or found.
    pub sa: Option<IpsecSaId>,
    /// `None` for a success.
    pub error: Option<IpsecError>,
    /// The soft limits that the SA has passed.
    pub warnings: IpsecWarnings,
    /// Whether it came from a port, or was for one, with no call of the application's between.
    pub inline: bool,
    /// Whether an inbound packet has turned out to be a dummy, which only needs dropping.
    pub dummy: bool,
    /// The IP length that an inbound packet had before, or 0.
    pub original_len: u32,
}

/// What an SA has counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecStats {
    /// The packets that have succeeded.
    pub packets: u64,
    /// Their bytes, as lifetimes count them: for ESP the payload without its padding, and for AH the
    /// whole IP packet that is authenticated.
    pub bytes: u64,
    errors: [u64; IpsecError::ALL.len()],
}

impl IpsecStats {
    #[doc(hidden)]
    pub fn new(packets: u64, bytes: u64, errors: [u64; IpsecError::ALL.len()]) -> Self {
        Self { packets, bytes, errors }
    }

    /// The packets that have failed in one way.
    pub fn errors(&self, error: IpsecError) -> u64 {
        self.errors[error as usize]
    }

    /// The packets that have failed in any way.
    pub fn total_errors(&self) -> u64 {
        self.errors.iter().sum()
    }
}
