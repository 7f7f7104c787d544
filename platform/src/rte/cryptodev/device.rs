//! A crypto device: finding or making it, and starting it. None is ever stopped or removed.

use std::ffi::CString;

use dpdk_sys as sys;

use super::algorithm::Offered;
use crate::rte::chatter::attempt;
use crate::rte::string;

#[derive(Clone, Copy)]
pub struct Cryptodev(pub(super) u8);

pub struct Info {
    pub name: String,
    pub driver: String,
    pub max_queue_pairs: usize,
    /// The room that the driver may write before and behind an operation's data.
    pub headroom: usize,
    pub tailroom: usize,
    /// Whether one session can have a cipher and a MAC.
    pub chains: bool,
    pub accelerated: bool,
    pub cpu_calls: bool,
    pub offered: Vec<Offered>,
}

impl Cryptodev {
    /// Every device that has symmetric algorithms.
    pub fn all() -> impl Iterator<Item = (Self, Info)> {
        let ids = (0..sys::RTE_CRYPTO_MAX_DEVS).map(|id| Self(id as u8));
        ids.filter_map(|device| Some((device, device.info()?)))
    }

    /// Makes a virtual device, whose name begins with its driver's.
    pub fn plug(name: &str, args: &str) -> Result<(Self, Info), String> {
        let c_string = |text| CString::new(text).map_err(|error| error.to_string());
        let (name, args) = (c_string(name)?, c_string(args)?);
        // SAFETY: all are C strings, which DPDK copies or only reads.
        let device = unsafe {
            attempt(|| sys::rte_eal_hotplug_add(c"vdev".as_ptr(), name.as_ptr(), args.as_ptr()))?;
            Self(attempt(|| sys::rte_cryptodev_get_dev_id(name.as_ptr()))? as u8)
        };
        Ok((device, device.info().ok_or("it has no symmetric algorithms")?))
    }

    fn info(self) -> Option<Info> {
        let mut raw = sys::shim_cryptodev_info::default();
        // SAFETY: the call checks the id, and only writes `raw`.
        if !unsafe { sys::shim_cryptodev_info(self.0, &mut raw) } || !raw.symmetric {
            return None;
        }
        let offered = |index| {
            let mut raw = sys::shim_crypto_capability::default();
            // SAFETY: the device exists, and the call checks the index.
            unsafe { sys::shim_cryptodev_capability(self.0, index, &mut raw) }.then(|| raw.into())
        };
        // SAFETY: both are null or C strings of the device's.
        let (name, driver) =
            unsafe { (string(sys::rte_cryptodev_name_get(self.0)), string(raw.driver)) };
        Some(Info {
            name,
            driver,
            max_queue_pairs: raw.max_queue_pairs as usize,
            headroom: raw.headroom.into(),
            tailroom: raw.tailroom.into(),
            chains: raw.chains,
            accelerated: raw.accelerated,
            cpu_calls: raw.cpu_calls,
            offered: (0..).map_while(offered).collect(),
        })
    }

    /// DPDK keeps its entry points in each process's own memory, so this comes before any fork.
    pub fn start(self, queue_pairs: u16, descriptors: u32) -> Result<(), String> {
        // SAFETY: DPDK checks the numbers, and refuses a device that has been started.
        attempt(|| unsafe { sys::shim_cryptodev_start(self.0, queue_pairs, descriptors) }).map(drop)
    }
}
