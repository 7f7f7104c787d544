//! A configured port's filters, redirection table and link.

use std::ffi::c_int;

use dpdk_sys as sys;
use odp_api::{FlowControl, MacAddr};

use super::chatter::attempt;
use super::ethdev::{Port, Result};

const PAUSE_MODES: [(FlowControl, sys::rte_eth_fc_mode); 4] = [
    (FlowControl::empty(), sys::RTE_ETH_FC_NONE),
    (FlowControl::RECEIVE, sys::RTE_ETH_FC_RX_PAUSE),
    (FlowControl::SEND, sys::RTE_ETH_FC_TX_PAUSE),
    (FlowControl::all(), sys::RTE_ETH_FC_FULL),
];
/// The entries in each part of a redirection table.
const GROUP: usize = 64;

/// Makes a call that a driver may lack, and returns whether it has it.
fn if_supported(call: impl FnOnce() -> c_int) -> Result<bool> {
    let status = attempt(|| match call() {
        status if status == -libc::ENOTSUP => 1,
        status => status.min(0),
    });
    status.map(|status| status == 0)
}

fn raw(mac: MacAddr) -> sys::rte_ether_addr {
    sys::rte_ether_addr { addr_bytes: mac.0 }
}

/// The right to change a port's settings.
#[derive(Clone, Copy)]
pub struct Control(Port);

impl Port {
    /// # Safety
    /// The port is configured, and no other thread makes a control call on it while the result is used.
    pub unsafe fn control(self) -> Control {
        Control(self)
    }

    fn pause_settings(self) -> Result<sys::rte_eth_fc_conf> {
        let mut settings = sys::rte_eth_fc_conf::default();
        // SAFETY: `settings` is valid for writing.
        attempt(|| unsafe { sys::rte_eth_dev_flow_ctrl_get(self.0, &mut settings) })?;
        Ok(settings)
    }

    pub fn is_promiscuous(self) -> bool {
        // SAFETY: it reads DPDK's port table, and checks the number.
        unsafe { sys::rte_eth_promiscuous_get(self.0) == 1 }
    }

    /// `None` if the driver does not say.
    pub fn flow_control(self) -> Option<FlowControl> {
        let mode = self.pause_settings().ok()?.mode;
        PAUSE_MODES.iter().find(|known| known.1 == mode).map(|known| known.0)
    }
}

impl Control {
    fn id(self) -> u16 {
        self.0.0
    }

    /// Tells the device, for the drivers that do not do so when they are configured.
    pub fn set_mtu(self, mtu: u16) -> Result<()> {
        // SAFETY: by `Control`.
        if_supported(|| unsafe { sys::rte_eth_dev_set_mtu(self.id(), mtu) }).map(drop)
    }

    pub fn set_mac(self, mac: MacAddr) -> Result<()> {
        // SAFETY: by `Control`; DPDK copies the address.
        attempt(|| unsafe { sys::rte_eth_dev_default_mac_addr_set(self.id(), &mut raw(mac)) })
            .map(drop)
    }

    /// Returns whether the driver has such a mode.
    pub fn set_promiscuous(self, on: bool) -> Result<bool> {
        let set =
            if on { sys::rte_eth_promiscuous_enable } else { sys::rte_eth_promiscuous_disable };
        // SAFETY: by `Control`.
        if_supported(|| unsafe { set(self.id()) })
    }

    pub fn receives_all_multicast(self) -> bool {
        // SAFETY: by `Control`.
        unsafe { sys::rte_eth_allmulticast_get(self.id()) == 1 }
    }

    /// A driver that has no filter to switch counts as success.
    pub fn set_all_multicast(self, on: bool) -> Result<()> {
        let set =
            if on { sys::rte_eth_allmulticast_enable } else { sys::rte_eth_allmulticast_disable };
        // SAFETY: by `Control`.
        if_supported(|| unsafe { set(self.id()) }).map(drop)
    }

    pub fn set_multicast_list(self, groups: &[MacAddr]) -> Result<()> {
        let mut list: Vec<_> = groups.iter().copied().map(raw).collect();
        let first = if list.is_empty() { std::ptr::null_mut() } else { list.as_mut_ptr() };
        // SAFETY: by `Control`; DPDK copies the addresses, of which there are that many.
        attempt(|| unsafe {
            sys::rte_eth_dev_set_mc_addr_list(self.id(), first, list.len() as u32)
        })
        .map(drop)
    }

    /// Adds or removes an address besides the port's own.
    pub fn accept_address(self, mac: MacAddr, on: bool) -> Result<()> {
        // SAFETY: by `Control`; DPDK copies the address.
        attempt(|| unsafe {
            match on {
                true => sys::rte_eth_dev_mac_addr_add(self.id(), &mut raw(mac), 0),
                false => sys::rte_eth_dev_mac_addr_remove(self.id(), &mut raw(mac)),
            }
        })
        .map(drop)
    }

    pub fn accept_vlan(self, vlan: u16, on: bool) -> Result<()> {
        // SAFETY: by `Control`.
        attempt(|| unsafe { sys::rte_eth_dev_vlan_filter(self.id(), vlan, on.into()) }).map(drop)
    }

    /// Fills a table of `size` entries with the queues, over and over.
    pub fn set_hash_table(self, size: usize, queues: &[usize]) -> Result<()> {
        let mut groups = vec![sys::rte_eth_rss_reta_entry64::default(); size.div_ceil(GROUP)];
        for (entry, &queue) in (0..size).zip(queues.iter().cycle()) {
            let group = &mut groups[entry / GROUP];
            group.mask |= 1 << (entry % GROUP);
            group.reta[entry % GROUP] = queue as u16;
        }
        let (groups, size) = (groups.as_mut_ptr(), size as u16);
        // SAFETY: by `Control`; the groups have that many entries.
        attempt(|| unsafe { sys::rte_eth_dev_rss_reta_update(self.id(), groups, size) }).map(drop)
    }

    pub fn set_flow_control(self, wanted: FlowControl) -> Result<()> {
        let mut settings = self.0.pause_settings()?;
        let mode = PAUSE_MODES.iter().find(|known| known.0 == wanted & FlowControl::all());
        settings.mode = mode.map_or(sys::RTE_ETH_FC_NONE, |known| known.1);
        // SAFETY: by `Control`; DPDK copies the settings.
        attempt(|| unsafe { sys::rte_eth_dev_flow_ctrl_set(self.id(), &mut settings) }).map(drop)
    }

    pub fn set_link_up(self, up: bool) -> Result<()> {
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        // SAFETY: by `Control`.
        attempt(|| unsafe { set(self.id()) }).map(drop)
    }
}
