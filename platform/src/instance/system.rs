//! What the platform has found on the machine.

use super::{Instance, host};
use crate::pktio::nics::{Nic, Obstacle};
use crate::rte::ethdev::Port;
use crate::rte::eventdev::Candidate;
use crate::rte::{eal, memzone};

/// What [`Instance::system_info`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SystemInfo {
    /// For example "DPDK 22.11.11".
    pub dpdk_version: String,
    /// Whether DPDK's memory lies in hugepages.
    pub hugepages: bool,
    /// The bytes that DPDK can still hand out.
    pub free_bytes: usize,
    /// The names of DPDK's ports.
    pub ports: Vec<String>,
    /// The drivers of its event devices.
    pub event_devices: Vec<String>,
    /// The machine's PCI network devices, usable or not.
    pub nics: Vec<Nic>,
}

impl Instance {
    /// What DPDK has found, and why it cannot use a NIC. It changes nothing.
    pub fn system_info(&self) -> SystemInfo {
        let (ports, mut nics): (Vec<_>, _) = (Port::all().map(Port::name).collect(), Nic::all());
        for nic in nics.iter_mut().filter(|nic| nic.driver.as_deref() == Some("vfio-pci")) {
            let probed = ports.iter().any(|port| port.starts_with(&nic.address));
            nic.obstacle = nic.obstacle.take().or_else(|| (!probed).then(Obstacle::no_driver));
        }
        SystemInfo {
            dpdk_version: eal::version(),
            hugepages: eal::has_hugepages(),
            free_bytes: memzone::heap_bytes().1
                + if eal::has_hugepages() { host::free_huge_bytes() } else { 0 },
            ports,
            event_devices: Candidate::all().into_iter().map(Candidate::driver).collect(),
            nics,
        }
    }
}
