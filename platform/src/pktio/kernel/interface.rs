//! A kernel interface: finding it, and what the kernel says of it now.

use std::ffi::CStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use odp_api::{Error, Link, MacAddr, Result};

use super::socket::{Socket, check};

const NAMESPACE: &str = "/proc/thread-self/ns/net";
const COUNTERS: &str = "/proc/thread-self/net/dev";
const ETHTOOL_GSET: u32 = 1;
const ETHTOOL_GLINK: u32 = 10;

/// The names of the interfaces in the calling thread's network namespace.
pub fn interface_names() -> Vec<String> {
    let table = fs::read(COUNTERS).unwrap_or_default();
    let table = String::from_utf8_lossy(&table);
    table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().to_owned())).collect()
}

/// Refuses a name for a new interface that the kernel would not take or would alter, or that DPDK's
/// argument parser would split.
pub fn check_name(name: &str) -> Result<()> {
    let most = libc::IFNAMSIZ - 1;
    ensure!(
        (1..=most).contains(&name.len()),
        Invalid,
        "the interface name '{name}' must have 1 to {most} bytes"
    );
    match name.chars().find(|&c| ",=[]%/:".contains(c) || c.is_whitespace()) {
        Some(c) => Err(error!(
            Invalid,
            "the interface name '{name}' contains {c:?}, which DPDK cannot take"
        )),
        None => Ok(()),
    }
}

/// The kernel's `struct ethtool_cmd`.
#[repr(C)]
#[derive(Default)]
struct LinkSettings {
    command: u32,
    _modes: [u32; 2],
    speed_low: u16,
    duplex: u8,
    _connector: [u8; 3],
    autonegotiation: u8,
    _unused: [u8; 9],
    speed_high: u16,
    _rest: [u8; 14],
}

const _: () = assert!(size_of::<LinkSettings>() == 44);

/// An Ethernet interface. It is known by its index, so that it may be renamed.
pub struct Interface {
    name: String,
    index: AtomicI32,
    /// Questions go to this socket's namespace, whichever thread asks.
    socket: UnixDatagram,
    namespace: File,
    /// The counters of that namespace's interfaces.
    counters: File,
    /// The answers for when the interface has been deleted.
    first_mtu: usize,
    first_mac: MacAddr,
}

fn blank_request() -> libc::ifreq {
    // SAFETY: all zeros are a valid request.
    unsafe { std::mem::zeroed() }
}

impl Interface {
    /// An interface for packet sockets.
    pub fn open(name: &str) -> Result<Self> {
        Socket::new().map_err(|cause| {
            error!(System, "interface '{name}' needs root or CAP_NET_RAW for a packet {cause}")
        })?;
        let interface = Self::find(name, 0)?;
        if interface.flags() & libc::IFF_UP == 0 {
            say!(Warn, "interface '{name}' is down: ip link set {name} up");
        }
        Ok(interface)
    }

    /// The interface with this index, or else with this name. It takes no privilege.
    pub fn find(name: &str, index: i32) -> Result<Self> {
        let failed = |what, cause| error!(System, "interface '{name}': {what}: {cause}");
        let mut interface = Self {
            name: name.into(),
            index: AtomicI32::new(index),
            socket: UnixDatagram::unbound().map_err(|cause| failed("socket", cause))?,
            namespace: File::open(NAMESPACE).map_err(|cause| failed(NAMESPACE, cause))?,
            counters: File::open(COUNTERS).map_err(|cause| failed(COUNTERS, cause))?,
            first_mtu: 0,
            first_mac: MacAddr([0; 6]),
        };
        interface.find_again()?;
        interface.first_mtu = interface.mtu();
        interface.first_mac = interface.mac();
        Ok(interface)
    }

    /// The interface's index. One that has been deleted is sought by its name.
    pub(super) fn find_again(&self) -> Result<i32> {
        let name = &self.name;
        if self.request().is_err() {
            let mut request = blank_request();
            let room = &mut request.ifr_name[..libc::IFNAMSIZ - 1];
            room.iter_mut().zip(name.bytes()).for_each(|(to, byte)| *to = byte as _);
            // SAFETY: this call follows no pointer, and writes the member that is read.
            let index = unsafe {
                self.call(libc::SIOCGIFINDEX as _, request).map(|got| got.ifr_ifru.ifru_ifindex)
            };
            let index = index.map_err(|_| error!(NotFound, "interface '{name}' has gone"))?;
            self.index.store(index, Relaxed);
        }
        let family = self.address().map_err(|cause| self.failed(cause))?.sa_family;
        let is_ethernet = matches!(family, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK);
        ensure!(is_ethernet, Unsupported, "interface '{name}' is not Ethernet");
        Ok(self.index.load(Relaxed))
    }

    /// Runs `work` in the interface's network namespace, and leaves the caller in its own.
    pub(super) fn in_namespace<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        let inode = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|found| found.ino());
        // A process that has lost sight of /proc is taken to have stayed.
        let own = inode(fs::metadata(NAMESPACE));
        if own.is_none() || own == inode(self.namespace.metadata()) {
            return work();
        }
        let visit = || {
            // SAFETY: it touches no memory, and moves only this short-lived thread.
            let status = unsafe { libc::setns(self.namespace.as_raw_fd(), libc::CLONE_NEWNET) };
            check(status, "entering its network namespace").map_err(|cause| self.failed(cause))?;
            work()
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().spawn_scoped(scope, visit);
            let thread = thread.map_err(|cause| self.failed(cause))?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    pub(super) fn failed(&self, cause: io::Error) -> Error {
        error!(System, "interface '{}': {cause}", self.name)
    }

    pub fn mtu(&self) -> usize {
        // SAFETY: this call follows no pointer, and writes the member that is read.
        let mtu = unsafe { self.ask(libc::SIOCGIFMTU as _).map(|got| got.ifr_ifru.ifru_mtu) };
        mtu.map_or(self.first_mtu, |mtu| mtu as usize)
    }

    pub fn mac(&self) -> MacAddr {
        let octets = |address: libc::sockaddr| std::array::from_fn(|at| address.sa_data[at] as _);
        self.address().map(octets).map_or(self.first_mac, MacAddr)
    }

    pub fn is_deleted(&self) -> bool {
        self.request().is_err()
    }

    /// Whether frames can leave. It waits for no lock, but follows the carrier up to a second late.
    pub fn is_running(&self) -> bool {
        self.flags() & libc::IFF_RUNNING != 0
    }

    /// Whether it has been set so, as with `ip link`. Sockets' requests do not count.
    pub fn is_promiscuous(&self) -> bool {
        self.flags() & libc::IFF_PROMISC != 0
    }

    /// The frames that the host gave the interface, and that it dropped.
    pub fn transmit_drops(&self) -> Option<u64> {
        let name = self.request().ok()?.ifr_name.map(|byte| byte as u8);
        let name = CStr::from_bytes_until_nul(&name).ok()?.to_string_lossy();
        let (mut table, mut part) = (Vec::new(), [0; 4096]);
        while let len @ 1.. = self.counters.read_at(&mut part, table.len() as u64).ok()? {
            table.extend(&part[..len]);
        }
        let table = String::from_utf8_lossy(&table);
        let mut rows = table.lines().filter_map(|line| line.split_once(':'));
        let (_, columns) = rows.find(|(other, _)| other.trim() == name)?;
        // Eight columns of input come first, then bytes, packets and errors.
        columns.split_whitespace().nth(11)?.parse().ok()
    }

    pub fn link(&self) -> Link {
        let mut link = Link::default();
        let mut carrier = [ETHTOOL_GLINK, 0];
        // SAFETY: these two words are the command's `struct ethtool_value`.
        link.up = match unsafe { self.ethtool(&mut carrier) } {
            Ok(()) => carrier[1] != 0,
            Err(_) => self.is_running(),
        };
        let mut settings = LinkSettings { command: ETHTOOL_GSET, ..Default::default() };
        // SAFETY: this is the command's structure.
        if link.up && unsafe { self.ethtool(&mut settings) }.is_ok() {
            let mbps = u32::from(settings.speed_high) << 16 | u32::from(settings.speed_low);
            link.mbps = Some(mbps).filter(|mbps| ![0, u32::MAX].contains(mbps));
            link.full_duplex = settings.duplex == 1;
            link.autonegotiated = settings.autonegotiation == 1;
        }
        link
    }

    fn flags(&self) -> i32 {
        // SAFETY: this call follows no pointer, and writes the member that is read.
        unsafe { self.ask(libc::SIOCGIFFLAGS as _).map_or(0, |got| got.ifr_ifru.ifru_flags.into()) }
    }

    fn address(&self) -> io::Result<libc::sockaddr> {
        // SAFETY: this call follows no pointer, and writes the member that is read.
        unsafe { self.ask(libc::SIOCGIFHWADDR as _).map(|got| got.ifr_ifru.ifru_hwaddr) }
    }

    /// A request that holds the interface's present name.
    fn request(&self) -> io::Result<libc::ifreq> {
        let mut request = blank_request();
        request.ifr_ifru.ifru_ifindex = self.index.load(Relaxed);
        // SAFETY: this call follows no pointer.
        unsafe { self.call(libc::SIOCGIFNAME as _, request) }
    }

    /// # Safety
    /// `data` is the structure of the command that it starts with.
    unsafe fn ethtool<T>(&self, data: &mut T) -> io::Result<()> {
        let mut request = self.request()?;
        request.ifr_ifru.ifru_data = std::ptr::from_mut(data).cast();
        // SAFETY: the caller's promise.
        unsafe { self.call(libc::SIOCETHTOOL as _, request) }.map(drop)
    }

    /// # Safety
    /// The call takes an `ifreq`, and follows no pointer in it.
    unsafe fn ask(&self, call: libc::Ioctl) -> io::Result<libc::ifreq> {
        // SAFETY: the caller's promise.
        unsafe { self.call(call, self.request()?) }
    }

    /// # Safety
    /// The call takes an `ifreq`, and any pointer that it follows is valid.
    unsafe fn call(&self, call: libc::Ioctl, mut request: libc::ifreq) -> io::Result<libc::ifreq> {
        // SAFETY: the caller's promise.
        let status = unsafe { libc::ioctl(self.socket.as_raw_fd(), call, &raw mut request) };
        check(status, "ioctl").map(|_| request)
    }
}
