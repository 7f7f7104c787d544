//! What the host offers: CPUs, hugepages and NICs.

use std::fs;
use std::io::Error as OsError;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::Path;

use odp_api::{CpuMask, Result};

/// With less than this in hugepages, a usual pool and the NICs' rings would not fit.
const LEAST_HUGE_BYTES: u64 = 128 << 20;

pub struct Host {
    pub cpus: CpuMask,
    pub hugepages: bool,
    /// A mount of hugetlbfs that the process may write to.
    pub hugetlbfs: Option<String>,
    pub free_huge_bytes: usize,
    /// The PCI addresses of the network devices that are bound to vfio-pci, in order.
    pub vfio_nics: Vec<String>,
}

impl Host {
    pub fn survey(cpus: CpuMask) -> Self {
        let vfio_nics = vfio_nics(Path::new("/sys/bus/pci/drivers/vfio-pci"));
        Self {
            cpus,
            hugepages: hugepages_usable(),
            hugetlbfs: hugetlbfs(),
            free_huge_bytes: free_huge_bytes(),
            vfio_nics,
        }
    }
}

/// The CPUs that the calling thread may run on.
pub fn allowed_cpus() -> Result<CpuMask> {
    // SAFETY: an all-zero set is valid, the kernel writes within it, and `CPU_ISSET` is asked only
    // about the 1,024 CPUs that it holds.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        let known = libc::sched_getaffinity(0, size_of_val(&set), &mut set) == 0;
        ensure!(known, System, "the process's CPUs are unknown: {}", OsError::last_os_error());
        CpuMask::of((0..CpuMask::CAPACITY).filter(|&cpu| libc::CPU_ISSET(cpu, &set)))
    }
}

/// Keeps the calling thread on one CPU, a member of a [`CpuMask`].
pub fn pin(cpu: usize) -> Result<()> {
    // SAFETY: an all-zero set is valid, `CPU_SET` checks its index, and the kernel only reads it.
    let pinned = unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(cpu, &mut set);
        libc::sched_setaffinity(0, size_of_val(&set), &set) == 0
    };
    ensure!(pinned, System, "a worker cannot run on CPU {cpu}: {}", OsError::last_os_error());
    Ok(())
}

/// Whether enough hugepages are free, and this process may have one. A container can see the host's
/// free pages and yet be allowed none, so the only proof is to take one, as DPDK will.
fn hugepages_usable() -> bool {
    free_hugepages().any(|(size, free)| free * size >= LEAST_HUGE_BYTES && can_take_page(size))
}

/// Each size of hugepage in bytes, and how many are free.
fn free_hugepages() -> impl Iterator<Item = (u64, u64)> {
    let number = |path: &Path| fs::read_to_string(path).ok()?.trim().parse::<u64>().ok();
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    sizes.map(move |size| {
        let name = size.file_name().to_string_lossy().into_owned();
        let kib = name.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>().unwrap_or(0);
        let count = |file| number(&size.path().join(file)).unwrap_or(0);
        (kib * 1024, count("free_hugepages").saturating_sub(count("resv_hugepages")))
    })
}

pub fn free_huge_bytes() -> usize {
    free_hugepages().map(|(size, free)| (size * free) as usize).sum()
}

fn hugetlbfs() -> Option<String> {
    let writable = |path: &&str| {
        // SAFETY: the path is a C string.
        std::ffi::CString::new(*path)
            .is_ok_and(|path| unsafe { libc::access(path.as_ptr(), libc::W_OK) } == 0)
    };
    let mounts = fs::read_to_string("/proc/mounts").ok()?;
    let huge = mounts.lines().filter(|line| line.split(' ').nth(2) == Some("hugetlbfs"));
    huge.filter_map(|line| line.split(' ').nth(1)).find(writable).map(String::from)
}

fn can_take_page(bytes: u64) -> bool {
    let flags = libc::MFD_CLOEXEC | libc::MFD_HUGETLB | bytes.ilog2() << libc::MFD_HUGE_SHIFT;
    // SAFETY: the name is a C string, and a descriptor that the call returns is ours.
    unsafe {
        let file = libc::memfd_create(c"odp-probe".as_ptr(), flags);
        file >= 0 && libc::fallocate(OwnedFd::from_raw_fd(file).as_raw_fd(), 0, 0, bytes as _) == 0
    }
}

fn vfio_nics(driver: &Path) -> Vec<String> {
    let is_nic = |device: &fs::DirEntry| {
        fs::read_to_string(device.path().join("class")).is_ok_and(|class| class.starts_with("0x02"))
    };
    let devices = fs::read_dir(driver).into_iter().flatten().flatten();
    let mut nics: Vec<String> =
        devices.filter(is_nic).map(|nic| nic.file_name().to_string_lossy().into_owned()).collect();
    nics.sort();
    nics
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_network_devices_on_vfio_are_probed() {
        let driver = tempfile::tempdir().unwrap();
        for (device, class) in [
            ("0000:3b:00.1", "0x020000"),
            ("0000:01:00.0", "0x030000"),
            ("0000:3b:00.0", "0x020000"),
        ] {
            fs::create_dir(driver.path().join(device)).unwrap();
            fs::write(driver.path().join(device).join("class"), class).unwrap();
        }
        fs::write(driver.path().join("bind"), "").unwrap();
        assert_eq!(vfio_nics(driver.path()), ["0000:3b:00.0", "0000:3b:00.1"]);
        assert!(vfio_nics(&driver.path().join("absent")).is_empty());
    }
}
