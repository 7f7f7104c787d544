//! What one operation is told about its packets.

use super::IpsecSaId;

/// The SAs of an operation's packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IpsecSas<'a> {
    /// Each inbound packet's own headers say which. An outbound packet then has none.
    Lookup,
    /// One for all.
    One(IpsecSaId),
    /// One for each. A packet beyond the last has none.
    Each(&'a [IpsecSaId]),
}

impl IpsecSas<'_> {
    /// The SA that is named for one packet.
    #[inline]
    pub fn of(&self, index: usize) -> Option<IpsecSaId> {
        match *self {
            Self::Lookup => None,
            Self::One(sa) => Some(sa),
            Self::Each(sas) => sas.get(index).copied(),
        }
    }
}

impl From<IpsecSaId> for IpsecSas<'_> {
    #[inline]
    fn from(sa: IpsecSaId) -> Self {
        Self::One(sa)
    }
}

impl<'a> From<&'a [IpsecSaId]> for IpsecSas<'a> {
    #[inline]
    fn from(sas: &'a [IpsecSaId]) -> Self {
        Self::Each(sas)
    }
}

/// The fields of a tunnel's outer header, where they are not copied from the inner one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OuterFields {
    /// The differentiated services code point, of 6 bits.
    pub dscp: u8,
    /// The TTL or hop limit; 255 by default.
    pub ttl: u8,
    /// IPv4's "don't fragment" bit.
    pub dont_fragment: bool,
    /// IPv6's flow label, of 20 bits.
    pub flow_label: u32,
}

impl OuterFields {
    /// The defaults.
    pub const fn new() -> Self {
        Self { dscp: 0, ttl: 255, dont_fragment: false, flow_label: 0 }
    }

    setters!(dscp: u8, ttl: u8, dont_fragment: bool, flow_label: u32);
}

impl Default for OuterFields {
    fn default() -> Self {
        Self::new()
    }
}

/// What an outbound packet asks for beyond its SA's settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpsecOptions {
    /// Overrides the SA's [`check_mtu`](field@super::IpsecSaParams::check_mtu).
    pub check_mtu: Option<bool>,
    /// Zeros to add behind the payload, for traffic flow confidentiality. Only ESP can have them, and the
    /// payload must tell its own length, as a tunnel's does.
    pub tfc_padding: u32,
    /// In an ESP tunnel: ignores the packet's bytes, and makes a dummy packet of the padding alone.
    pub dummy: bool,
    /// Overrides the SA's [`outer`](field@super::IpsecSaParams::outer) fields, and any copying.
    pub outer: Option<OuterFields>,
}

impl IpsecOptions {
    /// No options.
    pub const fn new() -> Self {
        Self { check_mtu: None, tfc_padding: 0, dummy: false, outer: None }
    }

    setters! {
        check_mtu: bool => Some(check_mtu),
        tfc_padding: u32,
        dummy: bool,
        outer: OuterFields => Some(outer),
    }
}
