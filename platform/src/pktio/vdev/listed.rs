//! The devices that the EAL's `--vdev` options list.
//!
//! The EAL makes them once and never cleans up, and only closing one removes its socket, interface or
//! XDP program, or frees its packets. So we remove a device when its port closes or the instance ends,
//! and make it again when it is next opened. It keeps its name and number for that.

use std::sync::{Mutex, MutexGuard, PoisonError};

use odp_api::Result;

use super::driver::{Driver, values};
use super::leftovers;
use crate::pktio::name::PortName;
use crate::rte::ethdev::Port;

/// It is locked after the list of open ports.
static LISTED: Mutex<Vec<Listed>> = Mutex::new(Vec::new());

#[derive(Clone)]
pub struct Listed {
    pub name: String,
    pub driver: Driver,
    pub args: String,
    number: u16,
    /// `None` while it is removed.
    port: Option<Port>,
    /// Whether an `AF_XDP` device has been given queues.
    is_used: bool,
}

fn listed() -> MutexGuard<'static, Vec<Listed>> {
    LISTED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Notes the devices of an EAL that we have just started.
pub fn note_all() {
    let note = |port: Port| {
        let details = port.details().ok()?;
        Some(Listed {
            name: port.name(),
            driver: Driver::of(&details)?,
            args: details.args,
            number: port.number(),
            port: Some(port),
            is_used: false,
        })
    };
    *listed() = Port::all().filter_map(note).collect();
}

/// Leaves a device to the application, which runs it through DPDK.
pub fn disown(number: u16) {
    listed().retain(|device| device.port.map_or(device.number, Port::number) != number);
}

/// Removes the devices that nobody has opened.
///
/// # Safety
/// No port is open.
pub unsafe fn remove_all() {
    let all = listed().clone();
    for device in all.iter().filter(|device| device.driver.needs_removal()) {
        // SAFETY: the caller's promise; DPDK refuses to close a device that somebody else has started.
        unsafe { device.remove() };
    }
}

/// The number and name by which each port is opened: the listed devices, removed or not, and then DPDK's
/// others.
pub fn known_ports() -> Vec<(u16, String, Option<Port>)> {
    let mut all: Vec<_> =
        listed().iter().map(|device| (device.number, device.name.clone(), device.port)).collect();
    for port in Port::all() {
        if all.iter().all(|other| other.0 != port.number() && other.2 != Some(port)) {
            all.push((port.number(), port.name(), Some(port)));
        }
    }
    all.sort_by_key(|known| known.0);
    all
}

/// The listed device that a name means, if any. For one that reaches a kernel interface through packet
/// sockets, the name becomes the interface's, since our own sockets alter and hide nothing.
pub fn resolve(wanted: PortName) -> (PortName, Option<Listed>) {
    let Some(device) = Listed::find(&wanted) else { return (wanted, None) };
    let uses_sockets = matches!(device.driver, Driver::AfPacket | Driver::Pcap);
    let Some(interface) = values(&device.args, "iface").next().filter(|_| uses_sockets) else {
        return (wanted, Some(device.clone()));
    };
    say!(Info, "port '{}' is opened as the kernel interface '{interface}'", device.name);
    // SAFETY: no port ever has such a device.
    unsafe { device.remove() };
    (PortName::Other(interface.into()), None)
}

impl Listed {
    fn find(wanted: &PortName) -> Option<Self> {
        let all = listed();
        let found = match wanted {
            PortName::Other(name) => all.iter().find(|device| device.name == *name),
            &PortName::Number(number) => {
                let is_it = |other: u16| u64::from(other) == number;
                let has_it_now = |device: &&Self| device.port.map(Port::number).is_some_and(is_it);
                all.iter().find(|device| is_it(device.number)).or(all.iter().find(has_it_now))
            }
            _ => None,
        };
        found.cloned()
    }

    /// The device's port, which is made again if it has been removed.
    pub fn take(&self) -> Result<Port> {
        let port = self.port().map_or_else(|| self.make(&self.name), Ok)?;
        self.update(|device| device.port = Some(port));
        Ok(port)
    }

    /// A fresh device like this one, which takes its place in the list.
    pub(super) fn replace(&self) -> Result<Port> {
        let mut name = self.name.clone();
        while Port::named(&name).is_some() {
            name.push('o');
        }
        let port = self.make(&name)?;
        self.update(|device| (device.port, device.is_used) = (Some(port), false));
        Ok(port)
    }

    /// The port on which to set up `AF_XDP` queues. A device on which that has failed keeps stale
    /// rings and a dangling pointer, so it is neither used again nor closed.
    pub(super) fn unused(&self, port: Port) -> Result<Port> {
        let is_used = self.update(|device| device.is_used) == Some(true);
        let port = if is_used { self.replace()? } else { port };
        self.update(|device| device.is_used = true);
        Ok(port)
    }

    fn make(&self, name: &str) -> Result<Port> {
        Port::plug("vdev", name, &self.args).map_err(|cause| {
            error!(System, "DPDK cannot make '{},{}' again: {cause}", self.name, self.args)
        })
    }

    /// Runs `change` on the list's own copy.
    fn update<R>(&self, change: impl FnOnce(&mut Self) -> R) -> Option<R> {
        listed().iter_mut().find(|device| device.name == self.name).map(change)
    }

    fn port(&self) -> Option<Port> {
        self.update(|device| device.port)?
    }

    /// Returns whether the device has gone.
    ///
    /// # Safety
    /// The device is stopped, and nobody uses its port again.
    pub unsafe fn remove(&self) -> bool {
        let Some(port) = self.port() else { return true };
        // SAFETY: the caller's promise.
        if let Err(cause) = unsafe { port.unplug() } {
            say!(Warn, "port '{}' failed to close: {cause}", self.name);
            return false;
        }
        self.update(|device| (device.port, device.is_used) = (None, false));
        if let Some(socket) = self.memif_socket() {
            let shares =
                |other: &Self| other.port.is_some() && other.memif_socket() == Some(socket);
            if !listed().iter().any(shares) {
                leftovers::close_listener(socket);
            }
        }
        true
    }

    /// Where a memif server listens.
    fn memif_socket(&self) -> Option<&str> {
        let serves = values(&self.args, "role").any(|role| role.contains("server"));
        let socket = values(&self.args, "socket").last().unwrap_or("/run/memif.sock");
        (self.driver == Driver::Memif && serves).then_some(socket)
    }
}
