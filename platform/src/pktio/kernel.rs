//! The kernel's network interfaces, as `net_af_packet` and `net_tap` need to know them.

use std::io::Error as OsError;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU64, Ordering};

use odp_api::{Batch, Result};

use crate::rte::Mbuf;
use crate::rte::hook::Hook;

/// The least and the most that the kernel puts before a frame in a slot of its receive ring.
pub const SLOT_HEADER: (usize, usize) = (52, 80);

fn socket(domain: i32, kind: i32) -> Result<OwnedFd, OsError> {
    // SAFETY: a descriptor that the call returns is ours. With protocol 0 it receives nothing.
    match unsafe { libc::socket(domain, kind | libc::SOCK_CLOEXEC, 0) } {
        ..0 => Err(OsError::last_os_error()),
        // SAFETY: as above.
        socket => Ok(unsafe { OwnedFd::from_raw_fd(socket) }),
    }
}

/// The names of the interfaces in the calling thread's network namespace.
pub fn interface_names() -> Vec<String> {
    let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap_or_default();
    table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().to_owned())).collect()
}

/// Refuses a name that the kernel would not take or would alter, or that DPDK's argument parser
/// would split.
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

/// An interface, and the ring that `net_af_packet` is to share with it. As a hook it drops the
/// frames that did not fit a slot, which the driver would pass on shortened.
pub struct Interface {
    name: String,
    pub mtu: usize,
    pub was_promiscuous: bool,
    slot: usize,
    pub too_long: AtomicU64,
}

impl Interface {
    /// `segment` is the pool's segment size, which the driver fills without checking.
    pub fn inspect(name: &str, segment: usize) -> Result<Self> {
        check_name(name)?;
        let socket = socket(libc::AF_PACKET, libc::SOCK_RAW).map_err(|cause| {
            error!(
                System,
                "interface '{name}' needs root or CAP_NET_RAW for a packet socket: {cause}"
            )
        })?;
        // SAFETY: an all-zero request is valid, and keeps a NUL behind the name, which was checked
        // to fit. Each of these ioctls writes just the union member that is read after it.
        let (mtu, hardware, flags) = unsafe {
            let mut request: libc::ifreq = std::mem::zeroed();
            request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(to, byte)| *to = byte as _);
            let mut ask = |what| match libc::ioctl(socket.as_raw_fd(), what as _, &raw mut request)
            {
                0 => Ok(request.ifr_ifru),
                _ => Err(error!(System, "interface '{name}': {}", OsError::last_os_error())),
            };
            (
                ask(libc::SIOCGIFMTU)?.ifru_mtu as usize,
                ask(libc::SIOCGIFHWADDR)?.ifru_hwaddr.sa_family,
                i32::from(ask(libc::SIOCGIFFLAGS)?.ifru_flags),
            )
        };
        let ethernet = matches!(hardware, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK);
        ensure!(ethernet, Unsupported, "interface '{name}' is not Ethernet");
        if flags & libc::IFF_UP == 0 {
            say!(Warn, "interface '{name}' is down: ip link set {name} up");
        }
        let wanted = (mtu + 18 + SLOT_HEADER.1 + 1).next_multiple_of(256);
        let slot = wanted.min((segment + SLOT_HEADER.0) / 256 * 256);
        if slot < wanted {
            say!(
                Warn,
                "interface '{name}' has an MTU of {mtu}, but the pool's segments limit its frames to {} bytes; \
                 longer ones are dropped and counted. Segments of {wanted} bytes would do",
                slot - SLOT_HEADER.1 - 1
            );
        }
        let was_promiscuous = flags & libc::IFF_PROMISC != 0;
        Ok(Self { name: name.into(), mtu, was_promiscuous, slot, too_long: AtomicU64::new(0) })
    }

    /// `net_af_packet`'s arguments. A block must be whole pages, and the driver wants whole slots.
    pub fn device_args(&self, queues: u16) -> String {
        // SAFETY: it only reads a constant of the system.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let (Self { name, slot, .. }, block) = (self, self.slot * (page / 256));
        format!("iface={name},qpairs={queues},framesz={slot},blocksz={block},framecnt=1024")
    }
}

impl Hook for Interface {
    fn received(&self, packets: &mut Batch<Mbuf>) {
        let before = packets.len();
        packets.retain(|packet| packet.len() < self.slot - SLOT_HEADER.1);
        if packets.len() != before {
            self.too_long.fetch_add((before - packets.len()) as u64, Ordering::Relaxed);
        }
    }
}
