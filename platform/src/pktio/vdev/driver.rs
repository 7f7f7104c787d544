//! The virtual drivers that we know.

use crate::rte::ethdev::Details;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    AfPacket,
    AfXdp,
    Memif,
    Pcap,
    /// With rings of its own, so that it receives what it is sent.
    Ring,
    Tap,
    Vhost,
    VirtioUser,
}

impl Driver {
    pub fn of(details: &Details) -> Option<Self> {
        Some(match details.driver.as_str() {
            "net_af_packet" => Self::AfPacket,
            "net_af_xdp" => Self::AfXdp,
            "net_memif" => Self::Memif,
            "net_pcap" => Self::Pcap,
            "net_ring" if details.args.is_empty() => Self::Ring,
            "net_tap" => Self::Tap,
            "net_vhost" => Self::Vhost,
            "net_virtio_user" => Self::VirtioUser,
            _ => return None,
        })
    }

    /// Whether a device that is not running holds anything. Closing an `AF_XDP` device that never ran
    /// would take another process's XDP program off the interface.
    pub fn needs_removal(self) -> bool {
        !matches!(self, Self::Ring | Self::AfXdp)
    }
}

/// The values of a key among a device's arguments.
pub fn values<'a>(args: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    args.split(',').filter_map(move |arg| arg.strip_prefix(key)?.strip_prefix('='))
}
