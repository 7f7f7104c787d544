//! `rte_ethdev`: finding, creating and running ports.

use std::ffi::{CString, c_char};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};

use dpdk_sys as sys;
use odp_api::{Batch, Checksums, MacAddr};

use super::chatter::attempt;
use super::meta::offloads;
use super::{Mbuf, Mempool, Word};

/// DPDK's words for what went wrong.
type Result<T> = std::result::Result<T, String>;

static STARTED: [AtomicBool; sys::RTE_MAX_ETHPORTS as usize] =
    [const { AtomicBool::new(false) }; _];

/// A port's number. DPDK checks it in every call but receive and transmit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Port(pub(super) u16);

/// What a driver says of its port.
pub struct Details {
    pub driver: String,
    /// The device arguments that it was created with.
    pub args: String,
    pub max_rx_queues: u16,
    pub max_tx_queues: u16,
    /// The queues that it is configured with now.
    pub queues: (u16, u16),
    /// The least MTU, the one that it has now, and the largest.
    pub mtus: [usize; 3],
    pub scatters: bool,
    pub hashes: bool,
    /// The most segments in a packet that it sends.
    pub max_segments: usize,
    pub checks: Checksums,
    pub inserts: Checksums,
}

/// What a frame has besides its MTU: the header, two VLAN tags and the CRC.
pub const OVERHEAD: usize = 26;

const RX_CHECKSUMS: [u64; 4] =
    [sys::SHIM_RX_IPV4, sys::SHIM_RX_UDP, sys::SHIM_RX_TCP, sys::SHIM_RX_SCTP];
const TX_CHECKSUMS: [u64; 4] =
    [sys::SHIM_TX_IPV4, sys::SHIM_TX_UDP, sys::SHIM_TX_TCP, sys::SHIM_TX_SCTP];

fn checksums(offloads: u64, flags: [u64; 4]) -> Checksums {
    Checksums::all()
        .iter()
        .zip(flags)
        .filter(|(_, flag)| offloads & flag != 0)
        .map(|(kind, _)| kind)
        .collect()
}

/// What to ask of a driver. All of it is among what the driver reports.
#[derive(Clone, Copy, Default)]
pub struct Features {
    /// 0 for the driver's default.
    pub mtu: u32,
    pub scatter: bool,
    pub hash_ports: bool,
    pub checks: Checksums,
    pub inserts: Checksums,
}

/// The queues to give a port.
#[derive(Clone, Copy)]
pub struct Layout {
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub rx_descriptors: u16,
    pub tx_descriptors: u16,
}

fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| "the name contains a NUL character".into())
}

impl Port {
    /// Every port that no other library owns.
    pub fn all() -> impl Iterator<Item = Self> {
        // SAFETY: it reads DPDK's port table, and checks the number. Owner 0 means none.
        let free = |&id: &u16| unsafe { sys::rte_eth_find_next_owned_by(id, 0) } == u64::from(id);
        (0..sys::RTE_MAX_ETHPORTS as u16).filter(free).map(Self)
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|port| port.name() == name)
    }

    /// Creates or probes a device on `bus`, and returns its port.
    pub fn plug(bus: &str, name: &str, args: &str) -> Result<Self> {
        let words = [c_string(bus)?, c_string(name)?, c_string(args)?];
        let [bus, device, args] = words.each_ref().map(|word| word.as_ptr());
        // SAFETY: all three are C strings, which DPDK copies.
        attempt(|| unsafe { sys::rte_eal_hotplug_add(bus, device, args) })?;
        Self::named(name).ok_or_else(|| "the device has no Ethernet port".into())
    }

    /// Closes and removes a virtual device.
    ///
    /// # Safety
    /// Nobody uses the port, now or later.
    pub unsafe fn unplug(self) -> Result<()> {
        let name = c_string(&self.name())?;
        // SAFETY: the caller's promise.
        unsafe {
            attempt(|| sys::rte_eth_dev_close(self.0))?;
            attempt(|| sys::rte_eal_hotplug_remove(c"vdev".as_ptr(), name.as_ptr()))?;
        }
        // `net_ring` makes 16 rings, and frees only those of the queues that were set up.
        for ring in (0..16)
            .flat_map(|ring| CString::new(format!("ETH_RXTX{ring}_{}", name.to_string_lossy())))
        {
            // SAFETY: a ring of this name is the device's, which has gone; null is accepted.
            unsafe { sys::rte_ring_free(sys::rte_ring_lookup(ring.as_ptr())) };
        }
        Ok(())
    }

    pub fn number(self) -> u16 {
        self.0
    }

    pub fn name(self) -> String {
        let mut name = [0 as c_char; 128];
        // SAFETY: DPDK writes at most `RTE_ETH_NAME_MAX_LEN`, 64, bytes, so a NUL remains.
        unsafe {
            sys::rte_eth_dev_get_name_by_port(self.0, name.as_mut_ptr());
            super::string(name.as_ptr())
        }
    }

    fn info(self) -> Result<sys::rte_eth_dev_info> {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: `info` is valid for writing.
        attempt(|| unsafe { sys::rte_eth_dev_info_get(self.0, &mut info) }).map(|_| info)
    }

    pub fn details(self) -> Result<Details> {
        let info = self.info()?;
        // SAFETY: the strings and the device belong to the port, which exists.
        let (driver, args) = unsafe {
            (super::string(info.driver_name), super::string(sys::shim_device_args(info.device)))
        };
        let (max_rx_queues, max_tx_queues, mut mtu) = (info.max_rx_queues, info.max_tx_queues, 0);
        // SAFETY: `mtu` is valid for writing.
        unsafe { sys::rte_eth_dev_get_mtu(self.0, &mut mtu) };
        Ok(Details {
            driver,
            args,
            max_rx_queues,
            max_tx_queues,
            queues: (info.nb_rx_queues, info.nb_tx_queues),
            mtus: [
                info.min_mtu.into(),
                mtu.into(),
                usize::from(info.max_mtu).min((info.max_rx_pktlen as usize).saturating_sub(18)),
            ],
            scatters: info.rx_offload_capa & sys::SHIM_RX_SCATTER != 0,
            hashes: info.flow_type_rss_offloads & sys::SHIM_RSS_FLOWS != 0,
            max_segments: match info.tx_offload_capa & sys::SHIM_TX_MULTI_SEGS {
                0 => 1,
                _ => Some(info.tx_desc_lim.nb_mtu_seg_max)
                    .filter(|&most| most != 0)
                    .unwrap_or(u16::MAX)
                    .into(),
            },
            checks: checksums(info.rx_offload_capa, RX_CHECKSUMS),
            inserts: checksums(info.tx_offload_capa, TX_CHECKSUMS),
        })
    }

    pub fn mac(self) -> MacAddr {
        let mut mac = sys::rte_ether_addr::default();
        // SAFETY: `mac` is valid for writing.
        unsafe { sys::rte_eth_macaddr_get(self.0, &mut mac) };
        MacAddr(mac.addr_bytes)
    }

    /// The nearest descriptor counts that the driver takes.
    pub fn fit(self, mut layout: Layout) -> Result<Layout> {
        let Layout { rx_descriptors: rx, tx_descriptors: tx, .. } = &mut layout;
        // SAFETY: both counts are valid for reading and writing.
        attempt(|| unsafe { sys::rte_eth_dev_adjust_nb_rx_tx_desc(self.0, rx, tx) })?;
        Ok(layout)
    }

    /// Sets up all the queues, asking only for features that the driver reports.
    ///
    /// # Safety
    /// The port is stopped and the caller's alone. The pool holds mbufs, and outlives the port's
    /// next run.
    pub unsafe fn configure(self, layout: Layout, features: Features, pool: Mempool) -> Result<()> {
        let info = self.info()?;
        let mut conf = sys::rte_eth_conf::default();
        let hashes = info.flow_type_rss_offloads
            & if features.hash_ports { sys::SHIM_RSS_FLOWS } else { sys::SHIM_RSS_ADDRESSES };
        conf.rxmode.mtu = features.mtu;
        conf.rxmode.offloads = offloads(features.checks, RX_CHECKSUMS)
            | if features.scatter { sys::SHIM_RX_SCATTER } else { 0 };
        if layout.rx_queues > 1 && hashes != 0 {
            conf.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            conf.rx_adv_conf.rss_conf.rss_hf = hashes;
            conf.rxmode.offloads |= info.rx_offload_capa & sys::SHIM_RX_HASH;
        }
        conf.txmode.offloads = info.tx_offload_capa & sys::SHIM_TX_MULTI_SEGS
            | offloads(features.inserts, TX_CHECKSUMS);
        let Layout { rx_queues, tx_queues, rx_descriptors: rx, tx_descriptors: tx } = layout;
        // SAFETY: the caller's promise; null selects the driver's default queue settings.
        unsafe {
            attempt(|| sys::rte_eth_dev_configure(self.0, rx_queues, tx_queues, &conf))?;
            // Any socket: without hugepages all memory counts as socket 0, wherever the NIC is.
            let socket = match super::eal::has_hugepages() {
                true => sys::rte_eth_dev_socket_id(self.0) as u32,
                false => u32::MAX,
            };
            for queue in 0..rx_queues {
                let pool = pool.raw();
                attempt(|| {
                    sys::rte_eth_rx_queue_setup(self.0, queue, rx, socket, ptr::null(), pool)
                })?;
            }
            for queue in 0..tx_queues {
                attempt(|| sys::rte_eth_tx_queue_setup(self.0, queue, tx, socket, ptr::null()))?;
            }
        }
        Ok(())
    }

    /// A driver that has no filter to switch off counts as success.
    ///
    /// # Safety
    /// The port is the caller's alone.
    pub unsafe fn set_promiscuous(self, on: bool) -> Result<()> {
        let set =
            if on { sys::rte_eth_promiscuous_enable } else { sys::rte_eth_promiscuous_disable };
        // SAFETY: the caller's promise.
        let status = || unsafe { set(self.0) };
        attempt(|| Some(status()).filter(|&status| status != -libc::ENOTSUP).unwrap_or(0)).map(drop)
    }

    /// # Safety
    /// The port is configured, and the caller's alone.
    pub unsafe fn start(self) -> Result<()> {
        // SAFETY: the caller's promise.
        attempt(|| unsafe { sys::rte_eth_dev_start(self.0) })?;
        STARTED[usize::from(self.0)].store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Stops each port that we have started, with no lock or heap of ours, and reports its number
    /// and whether that worked.
    ///
    /// # Safety
    /// Nobody uses a port from now on.
    pub unsafe fn stop_all(mut report: impl FnMut(u16, bool)) {
        for (port, _) in
            (0..).zip(&STARTED).filter(|(_, started)| started.swap(false, Ordering::Relaxed))
        {
            // SAFETY: the caller's promise.
            report(port, unsafe { sys::rte_eth_dev_stop(port) } == 0);
        }
    }

    /// # Safety
    /// The port is the caller's alone, and nobody receives or transmits until it starts again.
    pub unsafe fn stop(self) -> Result<()> {
        STARTED[usize::from(self.0)].store(false, Ordering::Relaxed);
        // SAFETY: the caller's promise.
        attempt(|| unsafe { sys::rte_eth_dev_stop(self.0) }).map(drop)
    }

    /// Adds up to `most` packets to the burst, and returns how many.
    ///
    /// # Safety
    /// The port is started and has this queue, and no other thread receives from it.
    #[inline]
    pub unsafe fn receive(self, queue: u16, into: &mut Batch<Mbuf>, most: u16) -> usize {
        let most = into.room().min(most.into()) as u16;
        // SAFETY: the caller's promise; the driver writes at most `most` mbufs, which are then ours.
        unsafe {
            let count = sys::shim_eth_rx(self.0, queue, into.spare().cast(), most).into();
            into.adopt(count);
            count
        }
    }

    /// Takes over the first of `mbufs`, and returns how many.
    ///
    /// # Safety
    /// The port is started and has this queue, and no other thread transmits on it. The words are
    /// mbufs that the caller owns.
    #[inline]
    pub unsafe fn transmit(self, queue: u16, mbufs: &mut [Word]) -> usize {
        let count = mbufs.len().min(u16::MAX.into()) as u16;
        // SAFETY: the caller's promise.
        unsafe { sys::shim_eth_tx(self.0, queue, mbufs.as_mut_ptr().cast(), count) }.into()
    }
}
