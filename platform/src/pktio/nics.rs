//! The machine's PCI network devices, and what keeps this process from using each. It only reads.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use crate::rte::{eal, memzone};

/// Kernel drivers that share their device with DPDK.
const BIFURCATED: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];
const CAP_IPC_LOCK: u32 = 14;

/// A PCI network device.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Nic {
    /// Its PCI address.
    pub address: String,
    /// Its vendor and device ids, as in `8086:10d3`.
    pub ids: String,
    /// The kernel driver that it is bound to.
    pub driver: Option<String>,
    /// The first thing that keeps this process from using it.
    pub obstacle: Option<Obstacle>,
}

/// Why a NIC is not usable. It prints as both of its parts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Obstacle {
    /// What is wrong.
    pub cause: String,
    /// The shell command that mends it, for root.
    pub remedy: String,
}

impl Obstacle {
    fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }

    pub(crate) fn no_driver() -> Self {
        Self::new(
            "DPDK's driver for it is not installed or failed, another process has it, or the EAL options leave it out",
            "apt-get install librte-meta-allpmds",
        )
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}. To mend it, as root: {}", self.cause, self.remedy)
    }
}

/// What a survey looks at.
struct Machine {
    root: PathBuf,
    /// The bytes that the process may lock, unless there is no limit, and those that DPDK maps for devices.
    lockable: Option<u64>,
    mapped: u64,
    hugepages: bool,
    /// Whether the EAL gives devices virtual addresses.
    virtual_addresses: bool,
}

impl Nic {
    pub(crate) fn all() -> Vec<Self> {
        let machine = Machine::this();
        let devices =
            fs::read_dir(machine.root.join("sys/bus/pci/devices")).into_iter().flatten().flatten();
        let mut nics: Vec<_> =
            devices.filter_map(|device| machine.nic(device.file_name().to_str()?)).collect();
        nics.sort_by(|one, other| one.address.cmp(&other.address));
        nics
    }

    pub(super) fn at(address: &str) -> Option<Self> {
        Machine::this().nic(address)
    }
}

fn link_name(path: &Path) -> Option<String> {
    Some(fs::read_link(path).ok()?.file_name()?.to_str()?.into())
}

impl Machine {
    fn this() -> Self {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let powers = status
            .lines()
            .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: `limit` is valid for writing.
        unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit) };
        let lockable =
            Some(limit.rlim_cur).filter(|_| powers.unwrap_or(0) >> CAP_IPC_LOCK & 1 == 0);
        // On hugepages the heap grows as it is used, and a port with its pool needs about this much.
        let mapped = memzone::heap_bytes().0.max(64 << 20) as u64;
        Self {
            root: "/".into(),
            lockable,
            mapped,
            hugepages: eal::has_hugepages(),
            virtual_addresses: eal::gives_virtual_addresses(),
        }
    }

    fn nic(&self, address: &str) -> Option<Nic> {
        let device = self.root.join("sys/bus/pci/devices").join(address);
        let number = |file| {
            Some(
                fs::read_to_string(device.join(file))
                    .ok()?
                    .trim()
                    .trim_start_matches("0x")
                    .to_owned(),
            )
        };
        number("class").filter(|class| class.starts_with("02"))?;
        let (ids, driver) = (
            format!("{}:{}", number("vendor")?, number("device")?),
            link_name(&device.join("driver")),
        );
        let obstacle =
            self.obstacle(address, driver.as_deref(), link_name(&device.join("iommu_group")));
        Some(Nic { address: address.into(), ids, driver, obstacle })
    }

    fn obstacle(
        &self,
        address: &str,
        driver: Option<&str>,
        group: Option<String>,
    ) -> Option<Obstacle> {
        let unsafe_mode = fs::read_to_string(
            self.root.join("sys/module/vfio/parameters/enable_unsafe_noiommu_mode"),
        );
        let has_no_iommu = group.is_none() && !unsafe_mode.is_ok_and(|mode| mode.trim() == "Y");
        let bind = format!(
            "modprobe vfio-pci && echo vfio-pci > /sys/bus/pci/devices/{address}/driver_override && {}echo {address} > /sys/bus/pci/drivers_probe",
            driver.map_or(String::new(), |_| format!(
                "echo {address} > /sys/bus/pci/devices/{address}/driver/unbind && "
            ))
        );
        match driver {
            Some(driver) if BIFURCATED.contains(&driver) => return None,
            Some("igb_uio" | "uio_pci_generic") => {
                let rebind = group.is_some().then_some(bind);
                return self.physical_obstacle("it is bound to uio, which uses no IOMMU", rebind);
            }
            Some("vfio-pci") => {}
            _ if has_no_iommu => {
                return Some(Obstacle::new(
                    "it is not bound to vfio-pci, and cannot be while there is no IOMMU; switch that on in the firmware too",
                    r#"sed -i 's/^GRUB_CMDLINE_LINUX="/&intel_iommu=on iommu=pt /' /etc/default/grub && update-grub && reboot"#,
                ));
            }
            Some(driver) => {
                return Some(Obstacle::new(
                    format!("it is still bound to its kernel driver, {driver}"),
                    bind,
                ));
            }
            None => return Some(Obstacle::new("it is not bound to vfio-pci", bind)),
        }
        let group = group.unwrap_or_default();
        let unprotected =
            fs::read_to_string(self.root.join(format!("sys/kernel/iommu_groups/{group}/name")));
        let unprotected = unprotected.is_ok_and(|name| name.trim() == "vfio-noiommu");
        let node = format!("/dev/vfio/{}{group}", if unprotected { "noiommu-" } else { "" });
        let closed =
            ["/dev/vfio/vfio", &node].into_iter().find_map(|node| self.node_obstacle(node));
        let memlock = self.lockable.filter(|&bytes| bytes < self.mapped && !unprotected).map(|bytes| {
            let cause = format!("the memlock limit is {} KiB, but devices need DPDK's {} KiB locked", bytes / 1024, self.mapped / 1024);
            Obstacle::new(cause, "prlimit --memlock=unlimited --pid PID_OF_YOUR_SHELL (for a container: --ulimit memlock=-1)")
        });
        closed.or(memlock).or_else(|| {
            self.physical_obstacle("vfio runs with no IOMMU", None).filter(|_| unprotected)
        })
    }

    /// For a device that needs physical addresses. `rebind` puts it behind an IOMMU, if there is one.
    fn physical_obstacle(&self, why: &str, rebind: Option<String>) -> Option<Obstacle> {
        if !self.hugepages {
            return Some(Obstacle::new(
                format!("{why}, so it needs hugepages, and DPDK has none"),
                "echo 512 > /proc/sys/vm/nr_hugepages",
            ));
        }
        self.virtual_addresses.then(|| {
            let cause = format!(
                "{why}, so it needs physical addresses (--iova-mode=pa, as root), and the EAL has chosen virtual ones"
            );
            let option = r#"export ODP_PLATFORM_PARAMS="$ODP_PLATFORM_PARAMS --iova-mode=pa""#;
            Obstacle::new(cause, rebind.unwrap_or(option.into()))
        })
    }

    fn node_obstacle(&self, node: &str) -> Option<Obstacle> {
        let path = std::ffi::CString::new(
            self.root.join(&node[1..]).into_os_string().into_encoded_bytes(),
        )
        .ok()?;
        // SAFETY: the path is a C string. Opening the node would keep others from the device.
        let (allowed, user) =
            unsafe { (libc::access(path.as_ptr(), libc::R_OK | libc::W_OK) == 0, libc::geteuid()) };
        match (!allowed).then(io::Error::last_os_error)?.kind() {
            io::ErrorKind::NotFound => Some(Obstacle::new(
                format!("there is no {node} here"),
                format!("modprobe vfio-pci (for a container: --device {node})"),
            )),
            _ => Some(Obstacle::new(
                format!("this user has no permission on {node}"),
                format!("chown {user} {node}"),
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_obstacle_is_told_apart() {
        let root = tempfile::tempdir().unwrap();
        let mut machine = Machine {
            root: root.path().into(),
            lockable: Some(1024),
            mapped: 4096,
            hugepages: false,
            virtual_addresses: true,
        };
        let write = |path: &str, text: &str| {
            fs::create_dir_all(root.path().join(path).parent().unwrap())
                .and_then(|()| fs::write(root.path().join(path), text))
                .unwrap()
        };
        let says = |machine: &Machine, driver, group: Option<&str>, words: &str| {
            let text = machine
                .obstacle("0000:01:00.0", driver, group.map(String::from))
                .map(|obstacle| obstacle.to_string());
            assert!(text.as_deref().unwrap_or("usable").contains(words), "{text:?}");
        };
        says(&machine, Some("ixgbe"), None, "no IOMMU");
        says(&machine, Some("ixgbe"), Some("7"), "kernel driver, ixgbe");
        says(
            &machine,
            None,
            Some("7"),
            "driver_override && echo 0000:01:00.0 > /sys/bus/pci/drivers_probe",
        );
        says(&machine, Some("mlx5_core"), None, "usable");
        says(&machine, Some("vfio-pci"), Some("7"), "no /dev/vfio/vfio");
        write("dev/vfio/vfio", "");
        says(&machine, Some("vfio-pci"), Some("7"), "--device /dev/vfio/7");
        write("dev/vfio/7", "");
        says(&machine, Some("vfio-pci"), Some("7"), "memlock limit is 1 KiB");
        machine.lockable = None;
        says(&machine, Some("vfio-pci"), Some("7"), "usable");
        write("sys/kernel/iommu_groups/7/name", "vfio-noiommu\n");
        write("dev/vfio/noiommu-7", "");
        says(&machine, Some("vfio-pci"), Some("7"), "nr_hugepages");
        says(&machine, Some("igb_uio"), None, "nr_hugepages");
        machine.hugepages = true;
        says(&machine, Some("vfio-pci"), Some("7"), "has chosen virtual ones");
        says(&machine, Some("igb_uio"), None, "PARAMS --iova-mode=pa");
        says(&machine, Some("uio_pci_generic"), Some("8"), "as root: modprobe vfio-pci");
        machine.virtual_addresses = false;
        says(&machine, Some("vfio-pci"), Some("7"), "usable");
        says(&machine, Some("uio_pci_generic"), Some("8"), "usable");
    }
}
