//! The devices that the EAL's `--vdev` options list.
//!
//! The EAL makes them once and never cleans up, and only closing one removes its socket, interface or
//! XDP program, or frees its packets. So we remove a device when its port closes or the instance ends,
//! and make it again when it is next opened. It keeps its name and number for that.

use std::sync::{Mutex, MutexGuard, PoisonError};

use odp_api::Result;

use super::driver::{Driver, values};
use super::leftovers;
use crate::pktio::kernel::Interface;
use crate::pktio::name::PortName;
use crate::rte::ethdev::Port;

const MOST_ABANDONED: u32 = 8;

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
    /// The devices that have been given up, each of which keeps one of DPDK's few port numbers.
    abandoned: u32,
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
            abandoned: 0,
        })
    };
    // A bond keeps its members' port numbers, and does not mark them as its own.
    let all_args: Vec<_> = Port::all().filter_map(|port| Some(port.details().ok()?.args)).collect();
    let is_member = |device: &Listed| {
        let names = |args| values(args, "slave").chain(values(args, "member"));
        let mut members = all_args.iter().map(String::as_str).flat_map(names);
        members.any(|member| member == device.name || member.parse() == Ok(device.number))
    };
    *listed() = Port::all().filter_map(note).filter(|device| !is_member(device)).collect();
}

/// Leaves a device to the application, which runs it through DPDK.
pub fn disown(port: Port) {
    listed().retain(|device| device.port != Some(port));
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

impl Listed {
    /// The listed device that a name means, if any.
    pub fn find(wanted: &PortName) -> Option<Self> {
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

    /// Replaces a device that reaches a kernel interface through packet sockets by that interface, since
    /// our own sockets alter and hide nothing. `None` for any other device.
    pub fn give_way(&self) -> Result<Option<Interface>> {
        let uses_sockets = matches!(self.driver, Driver::AfPacket | Driver::Pcap);
        let Some(name) = values(&self.args, "iface").next().filter(|_| uses_sockets) else {
            return Ok(None);
        };
        let interface = Interface::open(name)?;
        say!(Info, "port '{}' is opened as the kernel interface '{name}'", self.name);
        // SAFETY: no port ever has such a device.
        unsafe { self.remove() };
        Ok(Some(interface))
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
        let abandoned = self.update(|device| device.abandoned).unwrap_or(0);
        ensure!(
            !is_used || abandoned < MOST_ABANDONED,
            Exhausted,
            "port '{}' has failed to start too often: each failure uses up one of DPDK's port numbers",
            self.name
        );
        if is_used {
            // So that a caller who tries again at once still gives the kernel time to free the queue.
            std::thread::sleep(std::time::Duration::from_millis(100) * abandoned);
        }
        let port = if is_used { self.replace()? } else { port };
        self.update(|device| {
            device.is_used = true;
            device.abandoned += u32::from(is_used);
        });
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
