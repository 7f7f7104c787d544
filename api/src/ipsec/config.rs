//! The settings that hold for all of a handle's operations, and what the platform can do.

use crate::crypto::{Auth, Cipher};
use crate::{Checksums, Layer, PoolId};

/// How packets are treated before and after their transformation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecConfig {
    /// The layer up to which inbound packets are parsed afterwards. By default they are parsed on demand.
    pub parse: Option<Layer>,
    /// The checksums that this parsing checks.
    pub check_checksums: Checksums,
    /// The checksums that outbound packets get first, as far as a packet does not override that.
    pub insert_checksums: Checksums,
    /// The outer headers that an inline inbound packet keeps, unchanged, as its bytes before the network
    /// layer. Above [`Layer::L2`], in tunnel mode, they are all those before ESP or AH.
    pub retain_outer: Option<Layer>,
    /// Whether successes are counted, as by default. Errors always are.
    pub stats: bool,
    /// Whether a new inbound SA may have the look-up key of an enabled one. The newest is then found.
    pub spi_overlap: bool,
    /// A vector pool and a size: the results that one call or received burst has for a queue then come as
    /// vectors, while the pool has any. To fill vectors over time, give an SA an aggregator instead.
    pub vectors: Option<(PoolId, usize)>,
    /// For C, which asks each packet for its result.
    #[doc(hidden)]
    pub failures_as_packets: bool,
}

impl IpsecConfig {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            parse: None,
            check_checksums: Checksums::empty(),
            insert_checksums: Checksums::empty(),
            retain_outer: None,
            stats: true,
            spi_overlap: false,
            vectors: None,
            failures_as_packets: false,
        }
    }

    /// Sets the pool and the size of [`vectors`](field@Self::vectors).
    #[must_use]
    pub fn vectors(mut self, pool: PoolId, size: usize) -> Self {
        self.vectors = Some((pool, size));
        self
    }

    setters! {
        parse: Layer => Some(parse),
        check_checksums: Checksums,
        insert_checksums: Checksums,
        retain_outer: Layer => Some(retain_outer),
        stats: bool,
        spi_overlap: bool,
    }
}

impl Default for IpsecConfig {
    fn default() -> Self {
        Self::new()
    }
}

/// A cipher and a key length that an SA can have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecCipherCapability {
    /// The algorithm.
    pub cipher: Cipher,
    /// In bytes, without the salt.
    pub key_len: usize,
}

/// An authentication and lengths that an SA can have. An HMAC also takes keys of other lengths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecAuthCapability {
    /// The algorithm.
    pub auth: Auth,
    /// In bytes, without the salt; 0 for an AEAD, which uses its cipher's key.
    pub key_len: usize,
    /// The length of the integrity check value.
    pub icv_len: usize,
}

/// What SAs can be made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct IpsecCapability {
    /// The most SAs at a time, if memory allows.
    pub max_sas: usize,
    /// The largest anti-replay window.
    pub max_replay_window: u32,
    /// The ciphers that IPsec defines and a device has, each from its shortest key.
    pub ciphers: Vec<IpsecCipherCapability>,
    /// The same for authentication, each from its shortest ICV and then key.
    pub auths: Vec<IpsecAuthCapability>,
}
