//! A security association's parameters, id and state.

use std::net::IpAddr;
use std::num::NonZeroU32;

use super::OuterFields;
use crate::Class;
use crate::crypto::{Auth, Cipher, Key};

/// An SA's id, which can be copied anywhere. Once the SA is disabled, packets that name it fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct IpsecSaId(NonZeroU32);

impl IpsecSaId {
    /// The low bits of an id that are its index.
    #[doc(hidden)]
    pub const INDEX_BITS: u32 = 17;

    /// A number below [`max_sas`](super::IpsecCapability::max_sas) that no other SA has while this one
    /// exists.
    #[inline]
    pub fn index(self) -> usize {
        (self.0.get() % (1 << Self::INDEX_BITS)) as usize
    }

    /// A number for logs. It comes again only after 32,767 other SAs have had the same index.
    #[inline]
    pub fn to_u32(self) -> u32 {
        self.0.get()
    }

    #[doc(hidden)]
    #[inline]
    pub fn from_u32(bits: u32) -> Option<Self> {
        NonZeroU32::new(bits).map(Self)
    }
}

/// Which way an SA works.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum IpsecDirection {
    /// It checks and removes the protection.
    #[default]
    Inbound,
    /// It adds the protection.
    Outbound,
}

/// How an SA protects packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IpsecProtocol {
    /// The encapsulating security payload (RFC 4303).
    #[default]
    Esp,
    /// The authentication header (RFC 4302).
    Ah,
}

/// What an SA protects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IpsecMode {
    /// A whole IP packet of either version, under a new header.
    #[default]
    Tunnel,
    /// An IP packet's payload, under its own header.
    Transport,
}

/// By what a look-up finds an inbound SA, besides its protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IpsecLookup {
    /// It is never found, and has to be named.
    Disabled,
    /// By the SPI.
    #[default]
    Spi,
    /// By the SPI and this outer destination. Such an SA is found before one with the SPI alone.
    SpiAndDestination(IpAddr),
}

/// How much an SA may process, with 0 for no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecLimit {
    /// Counted as in [`IpsecStats::bytes`](super::IpsecStats::bytes).
    pub bytes: u64,
    /// Only packets that are sent, or found authentic and new, count.
    pub packets: u64,
}

impl IpsecLimit {
    /// No limit.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(bytes: u64, packets: u64);
}

/// An SA's parameters. `Q` is the platform's queue.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IpsecSaParams<Q> {
    /// Which way it works.
    pub direction: IpsecDirection,
    /// The security parameters index.
    pub spi: u32,
    /// ESP by default.
    pub protocol: IpsecProtocol,
    /// A tunnel by default.
    pub mode: IpsecMode,

    /// The cipher or AEAD. AH has none.
    pub cipher: Cipher,
    /// Its key.
    pub cipher_key: Key,
    /// The authentication.
    pub auth: Auth,
    /// Its key, unless it belongs to an AEAD.
    pub auth_key: Key,
    /// The 4 bytes that AES-CTR, AES-GCM, AES-GMAC and ChaCha20-Poly1305 take besides their key, or the
    /// 3 of AES-CCM.
    pub salt: Key,
    /// The length of the integrity check value; 0 for the algorithm's usual one.
    pub icv_len: usize,

    /// Whether sequence numbers have 64 bits.
    pub esn: bool,
    /// For NAT traversal (RFC 3948): the source and destination ports of the UDP header before ESP. An
    /// inbound SA takes any ports, but a look-up tries only packets that have port 4500 at one end.
    pub udp_ports: Option<(u16, u16)>,
    /// Whether a tunnel copies the DSCP outwards, or inwards.
    pub copy_dscp: bool,
    /// Whether a tunnel copies IPv6's flow label outwards.
    pub copy_flow_label: bool,
    /// Whether a tunnel copies IPv4's "don't fragment" bit outwards.
    pub copy_dont_fragment: bool,
    /// Whether a tunnel decrements the inner TTL or hop limit.
    pub decrement_ttl: bool,
    /// Beyond this, packets have a warning.
    pub soft_limit: IpsecLimit,
    /// Beyond this, packets fail.
    pub hard_limit: IpsecLimit,

    /// Inbound: how a look-up finds it; by default, by its SPI.
    pub lookup: IpsecLookup,
    /// Inbound: the size of the anti-replay window, with 0 for none. It is 64 by default, and is
    /// ignored without authentication.
    pub replay_window: u32,

    /// Outbound: a tunnel's source and destination, of one IP version.
    pub tunnel: Option<(IpAddr, IpAddr)>,
    /// Outbound: the other fields of a tunnel's header.
    pub outer: OuterFields,
    /// Outbound: the greatest IP length of a result.
    pub mtu: u32,
    /// Outbound: whether a packet that would exceed the MTU fails. Packets are never fragmented.
    pub check_mtu: bool,

    /// Where asynchronous and inline operations put their results, and the SA its status events.
    pub queue: Option<Q>,
    /// Inbound: the class that takes the successes of those operations instead.
    pub class: Option<Class>,
    /// A number of the application's.
    pub user_value: u64,
}

impl<Q> IpsecSaParams<Q> {
    /// An ESP tunnel that protects nothing, until it is given algorithms.
    pub fn new(direction: IpsecDirection, spi: u32) -> Self {
        Self {
            direction,
            spi,
            protocol: IpsecProtocol::Esp,
            mode: IpsecMode::Tunnel,
            cipher: Cipher::Null,
            cipher_key: Key::default(),
            auth: Auth::Null,
            auth_key: Key::default(),
            salt: Key::default(),
            icv_len: 0,
            esn: false,
            udp_ports: None,
            copy_dscp: false,
            copy_flow_label: false,
            copy_dont_fragment: false,
            decrement_ttl: false,
            soft_limit: IpsecLimit::new(),
            hard_limit: IpsecLimit::new(),
            lookup: IpsecLookup::Spi,
            replay_window: 64,
            tunnel: None,
            outer: OuterFields::new(),
            mtu: u32::MAX,
            check_mtu: false,
            queue: None,
            class: None,
            user_value: 0,
        }
    }

    /// Sets the cipher with its key, and for an AEAD its authentication too.
    #[must_use]
    pub fn cipher(mut self, cipher: Cipher, key: Key) -> Self {
        self.cipher = cipher;
        self.cipher_key = key;
        self.auth = cipher.aead_auth().unwrap_or(self.auth);
        self
    }

    /// Sets a MAC with its key.
    #[must_use]
    pub fn auth(mut self, auth: Auth, key: Key) -> Self {
        self.auth = auth;
        self.auth_key = key;
        self
    }

    /// Sets the addresses of a [`tunnel`](field@Self::tunnel).
    #[must_use]
    pub fn tunnel(mut self, source: impl Into<IpAddr>, destination: impl Into<IpAddr>) -> Self {
        self.tunnel = Some((source.into(), destination.into()));
        self
    }

    /// Sets the [`udp_ports`](field@Self::udp_ports) for NAT traversal.
    #[must_use]
    pub fn udp_ports(mut self, source: u16, destination: u16) -> Self {
        self.udp_ports = Some((source, destination));
        self
    }

    setters! {
        direction: IpsecDirection,
        spi: u32,
        protocol: IpsecProtocol,
        mode: IpsecMode,
        salt: Key,
        icv_len: usize,
        esn: bool,
        copy_dscp: bool,
        copy_flow_label: bool,
        copy_dont_fragment: bool,
        decrement_ttl: bool,
        soft_limit: IpsecLimit,
        hard_limit: IpsecLimit,
        lookup: IpsecLookup,
        replay_window: u32,
        outer: OuterFields,
        mtu: u32,
        check_mtu: bool,
        queue: Q => Some(queue),
        class: Class => Some(class),
        user_value: u64,
    }
}

/// An SA's state at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecSaInfo {
    /// Which way it works.
    pub direction: IpsecDirection,
    /// The security parameters index.
    pub spi: u32,
    /// Whether it has not been disabled.
    pub enabled: bool,
    /// The last sequence number that it has dealt, or the highest in its window; at first 0.
    pub sequence: u64,
    /// The size of an inbound SA's anti-replay window.
    pub replay_window: u32,
    /// An outbound SA's MTU.
    pub mtu: u32,
}
