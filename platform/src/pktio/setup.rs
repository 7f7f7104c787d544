//! Puts a plan into a device, and takes it out again. A reset clears the device, so all of it can be repeated.

use odp_api::{Error, FlowControl, MacAddr, Result};

use super::capability;
use super::device::{Device, Origin};
use super::plan::Plan;
use super::quirks::{MtuCall, Multicast, Quirks};
use crate::PacketPool;
use crate::rte::ethcontrol::Control;
use crate::rte::ethdev::Port;
use crate::rte::ethsignal::Signal;

/// All that it takes to start a device, on any thread.
pub struct Setup {
    pub name: String,
    pub port: Port,
    pub plan: Plan,
    pub quirks: Quirks,
    pool: PacketPool,
    /// Whether the platform filters and spreads in the device's place.
    is_loop: bool,
    /// Whether a kernel interface filters in the device's place.
    has_interface: bool,
    hash_table_size: usize,
}

/// What a started device had before, and what it does now.
#[derive(Clone, Copy, Default)]
pub struct Applied {
    old_mac: Option<MacAddr>,
    old_flow_control: Option<FlowControl>,
    had_all_multicast: bool,
    pub lacks_promiscuous: bool,
    /// A NIC's own address, which a reset may have changed.
    pub mac: Option<MacAddr>,
}

impl Setup {
    pub fn new(device: &Device, plan: Plan, pool: &PacketPool) -> Self {
        Self {
            name: device.name.clone(),
            port: device.port(),
            plan,
            quirks: device.quirks,
            pool: pool.clone(),
            is_loop: matches!(device.origin, Origin::Loop),
            has_interface: device.interface().is_some(),
            hash_table_size: capability::hash_table_size(device),
        }
    }

    pub fn failed(&self, action: &str) -> impl Fn(String) -> Error {
        move |cause| error!(System, "port '{}' failed to {action}: {cause}", self.name)
    }

    /// Resets the device if it has asked for that, and sets up its queues.
    ///
    /// # Safety
    /// The device is the caller's alone, and is stopped unless it has asked for a reset. It stops
    /// before this is dropped.
    pub unsafe fn configure(&self) -> Result<()> {
        let (port, Plan { layout, features, config, .. }) = (self.port, &self.plan);
        // SAFETY: the caller's promise, and `self` keeps the pool alive.
        unsafe {
            if self.quirks.is_nic && port.take(Signal::NeedsReset) {
                let again = |_: &_| port.raise(Signal::NeedsReset);
                port.reset().inspect_err(again).map_err(self.failed("reset"))?;
            }
            let pool = self.pool.handle().mempool();
            port.configure(*layout, *features, pool).map_err(self.failed("configure"))?;
            let needs_call = match self.quirks.mtu_call {
                MtuCall::IfChosen => config.mtu.is_some(),
                call => call == MtuCall::Always,
            };
            // Without the right to change it, a kernel interface may still have this MTU.
            if needs_call && let Err(cause) = port.control().set_mtu(self.plan.mtu as u16) {
                say!(Warn, "{}", self.failed("set its mtu")(cause));
            }
        }
        Ok(())
    }

    /// Starts the device with all its settings, or leaves it stopped.
    ///
    /// # Safety
    /// The device is the caller's alone, and [`configure`](Self::configure) has set it up.
    pub unsafe fn start(&self) -> Result<Applied> {
        let mut applied = Applied::default();
        // SAFETY: the caller's promise.
        unsafe {
            self.port.start().map_err(self.failed("start"))?;
            if self.quirks.resets_itself {
                self.port.take(Signal::NeedsReset);
            }
            // Some drivers take settings only while they run, and others forget them when they start.
            let result = self.apply(self.port.control(), &mut applied);
            result.map(|()| applied).inspect_err(|_| _ = self.stop(applied))
        }
    }

    fn apply(&self, control: Control, applied: &mut Applied) -> Result<()> {
        let Plan { config, features, layout, .. } = &self.plan;
        applied.had_all_multicast = control.receives_all_multicast();
        if self.is_loop || self.has_interface {
            return Ok(());
        }
        applied.mac = self.quirks.is_nic.then(|| self.port.mac());
        if let Some(mac) = config.mac {
            let old = self.port.mac();
            control.set_mac(mac).map_err(self.failed("set its mac"))?;
            applied.old_mac = Some(old);
        }
        if config.multicast.is_some() {
            control
                .set_all_multicast(false)
                .and_then(|()| self.set_multicast_list(control, true))
                .map_err(self.failed("set its multicast list"))?;
        } else if let Err(cause) = control.set_all_multicast(true) {
            // The host of a virtual function may forbid it.
            say!(Warn, "{}", self.failed("receive all multicast")(cause));
        }
        let promiscuous = self.plan.promiscuous;
        let has_mode =
            control.set_promiscuous(promiscuous).map_err(self.failed("set promiscuous mode"))?;
        // A driver in software has no such mode because it has no filter.
        applied.lacks_promiscuous = promiscuous && !has_mode && self.quirks.is_nic;
        if applied.lacks_promiscuous {
            say!(
                Warn,
                "port '{}' has no promiscuous mode, and receives only its own frames",
                self.name
            );
        }
        self.set_vlans(control, true).map_err(self.failed("set its vlans"))?;

        self.set_hash_table(control)?;
        if layout.rx_queues > 1 && config.symmetric_hash && self.quirks.may_ignore_key {
            ensure!(
                self.port.has_symmetric_key(features.symmetric_key_len),
                Unsupported,
                "port '{}' lacks the setting symmetric_hash: its device keeps a key of its own",
                self.name
            );
        }
        if let Some(mode) = config.flow_control {
            let old = self.port.flow_control();
            control.set_flow_control(mode).map_err(self.failed("set its flow_control"))?;
            applied.old_flow_control = old;
        }
        Ok(())
    }

    pub fn set_hash_table(&self, control: Control) -> Result<()> {
        let table = &self.plan.config.hash_table;
        if self.plan.layout.rx_queues == 1 || table.is_empty() {
            return Ok(());
        }
        control
            .set_hash_table(self.hash_table_size, table)
            .map_err(self.failed("set its hash_table"))
    }

    fn set_multicast_list(&self, control: Control, on: bool) -> Result<(), String> {
        let Some(groups) = &self.plan.config.multicast else { return Ok(()) };
        match self.quirks.multicast {
            Multicast::Addresses => {
                groups.iter().try_for_each(|&group| control.accept_address(group, on))
            }
            _ => control.set_multicast_list(if on { groups } else { &[] }),
        }
    }

    fn set_vlans(&self, control: Control, on: bool) -> Result<(), String> {
        let mut vlans = self.plan.config.vlans.clone().unwrap_or_default();
        vlans.sort_unstable();
        vlans.dedup();
        vlans.into_iter().try_for_each(|vlan| control.accept_vlan(vlan, on))
    }

    /// Takes the settings back, since a driver would keep them for the next start, and stops the device.
    ///
    /// # Safety
    /// The device is the caller's alone, and nobody receives or transmits until it starts again.
    pub unsafe fn stop(&self, applied: Applied) -> Result<()> {
        if self.has_interface {
            // SAFETY: the caller's promise.
            return unsafe { self.port.stop() }.map_err(self.failed("stop"));
        }
        // SAFETY: the caller's promise.
        let control = unsafe { self.port.control() };
        let restored = [
            applied.old_flow_control.map_or(Ok(()), |mode| control.set_flow_control(mode)),
            self.set_vlans(control, false),
            control.set_promiscuous(false).map(drop),
            if self.is_loop { Ok(()) } else { self.set_multicast_list(control, false) },
            control.set_all_multicast(applied.had_all_multicast),
            applied.old_mac.map_or(Ok(()), |mac| control.set_mac(mac)),
        ];
        // SAFETY: the caller's promise.
        let stopped = unsafe { self.port.stop() };
        restored.into_iter().fold(stopped, Result::and).map_err(self.failed("stop"))
    }
}
