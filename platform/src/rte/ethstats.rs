//! What a driver says of a running port: its counters and its link. Drivers allow these calls beside
//! receive and transmit, but not beside each other.

use std::ptr;

use dpdk_sys as sys;
use odp_api::{Link, PktioStats};

use super::ethdev::Port;

impl Port {
    /// `None` if the driver keeps none, or cannot reach its device.
    pub fn stats(self) -> Option<PktioStats> {
        let (mut raw, mut stats) = (sys::rte_eth_stats::default(), PktioStats::default());
        // SAFETY: `raw` is valid for writing.
        if unsafe { sys::rte_eth_stats_get(self.0, &mut raw) } != 0 {
            return None;
        }
        (stats.in_packets, stats.in_bytes) = (raw.ipackets, raw.ibytes);
        (stats.in_discards, stats.in_errors) = (raw.imissed, raw.ierrors);
        (stats.out_packets, stats.out_bytes) = (raw.opackets, raw.obytes);
        (stats.out_errors, stats.in_no_buffers) = (raw.oerrors, raw.rx_nombuf);
        Some(stats)
    }

    pub fn extended_stats(self) -> Vec<(String, u64)> {
        // SAFETY: each array has as many places as its call is told; null only asks for that number.
        unsafe {
            let count = sys::rte_eth_xstats_get_names(self.0, ptr::null_mut(), 0).max(0);
            let mut names = vec![sys::rte_eth_xstat_name::default(); count as usize];
            let mut values = vec![sys::rte_eth_xstat::default(); count as usize];
            sys::rte_eth_xstats_get_names(self.0, names.as_mut_ptr(), count as u32);
            let got = sys::rte_eth_xstats_get(self.0, values.as_mut_ptr(), count as u32);
            values.truncate(if got > count { 0 } else { got.max(0) as usize });
            let named = |stat: &sys::rte_eth_xstat| {
                Some((super::string(names.get(stat.id as usize)?.name.as_ptr()), stat.value))
            };
            values.iter().filter_map(named).collect()
        }
    }

    pub fn link(self) -> Link {
        let (mut link, mut state) = (Link::default(), [false; 3]);
        // SAFETY: the shim writes three flags.
        let mbps = unsafe { sys::shim_eth_link(self.0, state.as_mut_ptr()) };
        [link.up, link.full_duplex, link.autonegotiated] = state;
        link.mbps = (link.up && mbps != 0).then_some(mbps);
        link
    }
}
