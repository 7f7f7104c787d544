//! The DPDK device behind a port: found or created by name, and what its driver needs of us.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use odp_api::{Error, MacAddr, Result};

use super::capture::Capture;
use super::kernel::{self, Interface};
use super::name::PortName;
use super::nics::{Nic, Obstacle};
use super::quirks::{self, Quirks};
use super::vdev::{self, Driver, Listed, Vdev};
use crate::PacketPool;
use crate::memory::process;
use crate::rte::ethdev::{Details, Port};
use crate::rte::ethsignal::Listener;

/// The ports that are open, and the names that they go by. DPDK leaves it to its callers to keep
/// threads from adding and removing devices at once, so this lock covers that too.
static OPEN: Mutex<Vec<Open>> = Mutex::new(Vec::new());

/// A port, the name that it goes by, and its index.
type Open = (Port, String, u16);

/// Whether a port's index is the lowest free one, and not DPDK's number for it.
static HAS_DENSE_INDICES: AtomicBool = AtomicBool::new(false);

/// No port is open.
pub fn use_dense_indices(is_dense: bool) {
    HAS_DENSE_INDICES.store(is_dense, Relaxed);
}

fn choose_index(port: Port, driver: Option<Driver>, open: &[Open]) -> u16 {
    let first = match driver {
        _ if HAS_DENSE_INDICES.load(Relaxed) => 0,
        // An AF_XDP device gets a new DPDK port at each stop, so its index is from above theirs.
        Some(Driver::AfXdp) => 32,
        _ => return port.number(),
    };
    let is_free = |index: &u16| open.iter().all(|other| other.2 != *index);
    (first..64).find(is_free).unwrap_or(port.number())
}

/// Runs a call that drivers do not expect two threads to make at once.
pub fn alone<R>(call: impl FnOnce() -> R) -> R {
    let _alone = open_ports();
    call()
}

fn open_ports() -> MutexGuard<'static, Vec<Open>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The open ports, for an error message.
pub fn alive() -> Vec<String> {
    open_ports().iter().map(|(_, name, _)| format!("port '{name}'")).collect()
}

/// Where a device comes from. All but the first two are created for the port, and removed with it.
pub enum Origin {
    Found,
    /// The host has configured and started it, and will stop it.
    Host,
    Null,
    Loop,
    Tap(String),
    Capture(Arc<Capture>),
    Kernel(Arc<Interface>),
}

impl Origin {
    fn create(&self) -> Result<Port, String> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let (driver, args) = match self {
            Self::Found | Self::Host => return Err("it cannot be created".into()),
            Self::Null => ("net_null", String::new()),
            Self::Loop => ("net_ring", String::new()),
            Self::Tap(name) => ("net_tap", format!("iface={name}")),
            Self::Capture(_) | Self::Kernel(_) => ("net_null", "no-rx=1".into()),
        };
        let name = format!("{driver}_o{:x}", SERIAL.fetch_add(1, Ordering::Relaxed) & 0xff_ffff);
        Port::plug("vdev", &name, &args).map_err(|cause| match self {
            Self::Tap(_) => {
                format!("{cause}; a TAP interface needs /dev/net/tun, and root or CAP_NET_ADMIN")
            }
            _ => format!("DPDK's driver {driver} failed or is not installed: {cause}"),
        })
    }
}

/// A device that is ours alone until this is dropped.
pub struct Device {
    /// The name that it was opened by.
    pub name: String,
    pub origin: Origin,
    pub details: Details,
    pub quirks: Quirks,
    pub index: u16,
    /// Whether the driver says how it controls flow.
    pub has_flow_control: bool,
    /// Its address when it was opened, or last ran.
    pub own_mac: MacAddr,
    /// For a device of one of the virtual drivers that we know.
    pub vdev: Option<Vdev>,
    port: Port,
    listener: Option<Listener>,
}

impl Device {
    pub fn open(name: String, wanted: PortName, pool: &PacketPool) -> Result<Self> {
        let segment = pool.handle().size();
        process::parent_only("open a port")?;
        ensure!(
            !(process::shares() && matches!(wanted, PortName::Capture(_))),
            Unsupported,
            "port '{name}': a capture cannot be shared between processes, each of which would read all of it"
        );
        // Before the lock, since a capture is read through.
        let capture = match &wanted {
            PortName::Capture(files) => Some(Arc::new(Capture::open(files, pool)?)),
            _ => None,
        };
        let mut open = open_ports();
        let found = |port: Option<Port>| port.ok_or_else(|| unknown(&name, &open));
        let listed = Listed::find(&wanted);
        let (origin, port, key) = match wanted {
            _ if let Some(listed) = &listed => match listed.give_way()? {
                Some(interface) => (Origin::Kernel(Arc::new(interface)), None, listed.name.clone()),
                None => (Origin::Found, Some(listed.take()?), listed.name.clone()),
            },
            PortName::Null(index) => (Origin::Null, None, format!("null:{index}")),
            PortName::Loop(0) => (Origin::Loop, None, "loop".into()),
            PortName::Loop(index) => (Origin::Loop, None, format!("loop{index}")),
            PortName::Capture(_) => {
                (capture.map_or(Origin::Null, Origin::Capture), None, name.clone())
            }
            PortName::Tap(interface) => {
                kernel::check_name(&interface)?;
                (Origin::Tap(interface), None, name.clone())
            }
            PortName::Number(number) => {
                let port = found(Port::all().find(|port| u64::from(port.number()) == number))?;
                (Origin::Found, Some(port), port.name())
            }
            PortName::Pci(address) => {
                let port = Port::named(&address)
                    .map_or_else(|| probe(&address, || unknown(&name, &open)), Ok)?;
                (Origin::Found, Some(port), address)
            }
            PortName::Other(other) => match Port::named(&other) {
                None if kernel::interface_names().contains(&other) => {
                    (Origin::Kernel(Arc::new(Interface::open(&other)?)), None, other)
                }
                port => (Origin::Found, Some(found(port)?), other),
            },
        };
        port.map(|port| usable(&port.name())).transpose()?;
        // Several ports may read one capture; the files' claims keep writers apart.
        let by_name = !matches!(origin, Origin::Capture(_));
        if let Some((_, other, _)) =
            open.iter().find(|other| Some(other.0) == port || by_name && other.1 == key)
        {
            return Err(error!(Busy, "port '{name}' is already open, as '{other}'"));
        }
        let failed = |cause| error!(System, "port '{name}' cannot be opened: {cause}");
        let port = port.map_or_else(|| origin.create(), Ok).map_err(failed)?;
        let details = port.details().map_err(failed)?;
        let listed = listed.filter(|_| matches!(origin, Origin::Found));
        let is_vdev = listed.is_some() || matches!(origin, Origin::Tap(_));
        let vdev = is_vdev.then(|| Vdev::new(port, listed)).transpose()?;
        let driver = vdev.as_ref().map(|vdev| vdev.driver);
        let index = choose_index(port, driver, &open);
        let mut quirks = quirks::of(&details.driver);
        // What is sent on a ring that nobody reads would stay there.
        quirks.pairs_queues |= driver == Some(Driver::Ring);
        let listener = quirks.is_nic.then(|| Listener::new(port)).transpose().map_err(failed)?;
        let (has_flow_control, own_mac) = (port.flow_control().is_some(), port.mac());
        open.push((port, key, index));
        drop(open);
        let device = Self {
            name,
            origin,
            details,
            quirks,
            index,
            has_flow_control,
            own_mac,
            vdev,
            port,
            listener,
        };
        device.check_segment(segment).map(|()| device)
    }

    /// Two drivers write as many bytes as their arguments say, whatever an mbuf holds.
    fn check_segment(&self, segment: usize) -> Result<()> {
        let (key, default, header) = match self.details.driver.as_str() {
            "net_null" => ("size=", 64, 0),
            // The kernel puts at least that much before a frame.
            "net_af_packet" => ("framesz=", 2048, 52),
            _ => return Ok(()),
        };
        let values = self.details.args.split(',').filter_map(|arg| arg.strip_prefix(key));
        let size = values.map(|value| value.parse().unwrap_or(usize::MAX)).max().unwrap_or(default);
        ensure!(
            size.saturating_sub(header) <= segment,
            Invalid,
            "port '{}' needs a decimal {key} that fits the pool's segments of {segment} bytes; its arguments are '{}'",
            self.name,
            self.details.args
        );
        Ok(())
    }

    pub fn port(&self) -> Port {
        self.port
    }

    /// Leaves the device's settings and its signals to the host.
    pub fn leave_to_host(&mut self) {
        (self.origin, self.listener) = (Origin::Host, None);
    }

    /// Whether it is a NIC that is ours to set up, watch and reset.
    pub fn is_own_nic(&self) -> bool {
        self.quirks.is_nic && matches!(self.origin, Origin::Found)
    }

    /// Whether a driver with no wire behind it runs the port, which then takes frames of any length.
    pub fn is_imaginary(&self) -> bool {
        matches!(self.details.driver.as_str(), "net_null" | "net_ring" | "net_pcap")
    }

    pub fn node(&self) -> Option<usize> {
        self.port.node().filter(|_| self.quirks.is_nic)
    }

    pub fn mac(&self) -> MacAddr {
        match self.origin {
            _ if let Some(interface) = self.interface() => interface.mac(),
            // A reset frees the driver's list of addresses.
            Origin::Found if self.quirks.is_nic => self.own_mac,
            // `net_ring` has no address, so this is a locally administered one of ours.
            Origin::Loop => MacAddr([2, b'o', b'd', b'p', 0, self.port.number() as u8]),
            _ => self.port.mac(),
        }
    }

    pub fn failed(&self, action: &str, cause: String) -> Error {
        error!(System, "port '{}' failed to {action}: {cause}", self.name)
    }

    pub fn capture(&self) -> Option<&Capture> {
        match &self.origin {
            Origin::Capture(capture) => Some(capture),
            _ => None,
        }
    }

    /// The kernel interface whose link, MTU and address filter are the port's.
    pub fn interface(&self) -> Option<&Arc<Interface>> {
        match &self.origin {
            Origin::Kernel(interface) => Some(interface),
            _ => self.vdev.as_ref()?.interface(),
        }
    }

    pub fn is_xdp(&self) -> bool {
        self.vdev.as_ref().is_some_and(|vdev| vdev.driver == Driver::AfXdp)
    }

    /// Runs `change` on a virtual driver's device, which it may replace by another.
    pub fn change_vdev(
        &mut self,
        change: impl FnOnce(&mut Vdev, &mut Port) -> Result<()>,
    ) -> Result<()> {
        let Some(vdev) = &mut self.vdev else { return Ok(()) };
        let (mut open, old) = (open_ports(), self.port);
        let result = change(vdev, &mut self.port);
        open.iter_mut().filter(|entry| entry.0 == old).for_each(|entry| entry.0 = self.port);
        result
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let mut open = open_ports();
        open.retain(|entry| entry.0 != self.port);
        self.listener = None;
        if let Some(vdev) = self.vdev.take() {
            // SAFETY: the port was ours alone, and its owner has stopped it.
            unsafe { vdev.close() };
        }
        if matches!(self.origin, Origin::Found | Origin::Host) {
            return;
        }
        // SAFETY: the port was ours alone, and its owner has stopped it.
        if let Err(cause) = unsafe { self.port.unplug() } {
            say!(Warn, "{}", self.failed("close", cause));
        }
    }
}

/// The NIC of this name, if it is one, unless something stands in its way. DPDK may have probed it all
/// the same: it ignores a failure to map memory for a device, which then just receives nothing.
fn usable(address: &str) -> Result<Option<Nic>> {
    let nic = Nic::at(address);
    match nic.as_ref().and_then(|nic| nic.obstacle.as_ref()) {
        Some(obstacle) => Err(error!(Unsupported, "NIC {address} is not usable: {obstacle}")),
        None => Ok(nic),
    }
}

/// Probes a PCI device that nothing stands in the way of. One that the kernel drives is never touched.
fn probe(address: &str, unknown: impl Fn() -> Error) -> Result<Port> {
    let nic = usable(address)?;
    Port::plug("pci", address, "").map_err(|cause| match nic {
        Some(_) => error!(
            Unsupported,
            "NIC {address} is not usable: {}. DPDK says: {cause}",
            Obstacle::no_driver()
        ),
        None => error!(NotFound, "{}. Probing it failed: {cause}", unknown()),
    })
}

/// The error for a name that fits nothing. It lists what there is.
fn unknown(name: &str, open: &[Open]) -> Error {
    let describe = |(number, name, port): (u16, String, Option<Port>)| {
        let known_as = open.iter().find(|entry| Some(entry.0) == port);
        format!("{number} ({})", known_as.map_or(&name, |entry| &entry.1))
    };
    let list = |items: Vec<String>| if items.is_empty() { "none".into() } else { items.join(", ") };
    error!(
        NotFound,
        "unknown port '{name}'. DPDK ports: {}. Kernel interfaces: {}. \
         Virtual ports: null:N, loop, pcap:in=FILE:out=FILE, tap:NAME",
        list(vdev::known_ports().into_iter().map(describe).collect()),
        list(kernel::interface_names())
    )
}
