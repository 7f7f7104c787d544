//! What exists of a port between start and stop.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use odp_api::{Burst, PktioEvent, PktioStats, Result};

use super::capture::Capture;
use super::device::{Device, Origin};
use super::ends::Lanes;
use super::meter::{Meter, Watch};
use super::monitor::Health;
use super::plan::Plan;
use super::setup::Setup;
use super::supervisor::{Started, Supervisor};
use crate::PacketPool;
use crate::memory::family;
use crate::queue::nic::PATIENCE;
use crate::queue::tally::TALLY;
use crate::rte::ethsignal::Signal;
use crate::rte::hook::Hooks;
use crate::rte::{self, Mbuf};

/// How long a stop waits for a driver that is resetting its device by itself.
const LONGEST_RECOVERY: Duration = Duration::from_secs(15);

pub struct Run {
    // In this order: the lanes point into the meter.
    pub lanes: Lanes,
    pub started: Arc<Started>,
    supervisor: Option<Supervisor>,
    watch: Watch,
    hooks: Option<Hooks>,
}

impl Run {
    /// # Safety
    /// The device is stopped, unless it is the host's and set up as the plan says. The run is ended
    /// by `stop`, before the device changes again.
    pub unsafe fn start(device: &mut Device, plan: Plan, pool: &PacketPool) -> Result<Self> {
        // SAFETY: the caller's promise. The lanes count through the meter's interlocks on a NIC, and
        // are dropped before it.
        unsafe {
            if matches!(device.origin, Origin::Kernel(_)) {
                device.renew(plan.layout.rx_queues)?;
            }
            let meter = Arc::new(Meter::new(device, &plan)?);
            let lanes = Lanes::new(device, &plan, &meter)?;
            let started = Arc::new(Started::new(Setup::new(device, plan, pool), meter.clone()));
            let (mut supervisor, mut hooks) = (None, None);
            if !matches!(device.origin, Origin::Host) {
                ensure!(
                    !device.is_own_nic() || !device.port().is_raised(Signal::Removed),
                    System,
                    "port '{}' has been removed",
                    device.name
                );
                started.setup.configure()?;
                hooks = install_hooks(device, &started.setup)?;
                device.capture().map_or(Ok(()), Capture::begin)?;
                // A reset changes the driver's entry points, which each process has its own copy of.
                match device.is_own_nic() && !family::shares() {
                    true => supervisor = Some(Supervisor::start(started.clone())?),
                    false => started.start_device()?,
                }
            }
            if supervisor.is_none() {
                meter.resume();
            }
            Ok(Self { lanes, started, supervisor, watch: Watch::new(meter), hooks })
        }
    }

    pub fn stats(&self) -> PktioStats {
        let mut stats = self.started.meter.read();
        let [discarded, filtered] = self.lanes.unsent();
        stats.out_discards += discarded;
        stats.out_packets += filtered;
        stats
    }

    pub fn health(&self, device: &Device) -> Health {
        if self.supervisor.is_none() && device.is_own_nic() {
            self.started.monitor.set_health(self.started.signalled_health());
            if device.port().take(Signal::Recovered) {
                self.started.monitor.set_health(self.started.signalled_health());
            }
        }
        self.started.monitor.health()
    }

    pub fn next_event(&self, device: &Device) -> Option<PktioEvent> {
        self.health(device);
        self.started.monitor.link();
        self.started.monitor.next_event()
    }

    /// Stops the device, and returns the run's counters with all that was left in it.
    ///
    /// # Safety
    /// No end is in use, and no queue is attached.
    pub unsafe fn stop(mut self, device: &Device) -> (PktioStats, Result<()>) {
        self.supervisor = None;
        let (is_recovering, since) = (|| is_recovering(device), rte::now());
        while is_recovering() && rte::now() - since < LONGEST_RECOVERY {
            std::thread::sleep(PATIENCE);
        }
        let works = self.health(device) == Health::Working;
        let (mut unsent, mut unread) = (0, self.lanes.surplus());
        if works && device.is_own_nic() {
            unsent = self.wait_for_transmit_rings();
        }
        let mut stats = self.stats();
        if works && (device.is_own_nic() || matches!(device.origin, Origin::Loop)) {
            // SAFETY: the caller's promise, and the device runs.
            unread += unsafe { self.empty_receive_rings(device) };
        }
        stats.out_discards += unsent;
        stats.in_discards += unread;
        TALLY.stranded.fetch_add(unsent + unread, Relaxed);

        let Self { lanes, started, watch, hooks, .. } = self;
        drop((lanes, watch, hooks));
        started.meter.access.set_open(false);
        if matches!(device.origin, Origin::Host) {
            return (stats, Ok(()));
        }
        if is_recovering() {
            // The driver refuses to stop, and will fill its rings from the pool when it is done.
            let cause = "its driver is still recovering, and keeps the pool".into();
            std::mem::forget(started);
            return (stats, Err(device.failed("stop", cause)));
        }
        // SAFETY: the device is ours, and the lanes and the supervisor have gone.
        let stopped = unsafe {
            match works {
                true => started.setup.stop(started.applied()),
                // Such a device has lost its settings, and may well fail to stop.
                false => device.port().stop().or(Ok(())),
            }
        };
        (stats, stopped)
    }

    /// Lets a NIC send what it has taken, for as long as it gets on. Returns how many packets are left.
    fn wait_for_transmit_rings(&self) -> u64 {
        let meter = &self.started.meter;
        let unsent = || {
            let stats = meter.read();
            meter.own_total(1).packets.saturating_sub(stats.out_packets + stats.out_errors)
        };
        let (mut left, mut since) = (unsent(), rte::now());
        while left != 0 && rte::now() - since < PATIENCE {
            std::thread::sleep(PATIENCE / 20);
            let now = unsent();
            if now < left {
                (left, since) = (now, rte::now());
            }
        }
        left
    }

    /// Frees the packets that wait in the receive rings, and returns how many.
    ///
    /// # Safety
    /// The device is started, and nobody else receives from it.
    unsafe fn empty_receive_rings(&self, device: &Device) -> u64 {
        let layout = self.started.setup.plan.layout;
        // More may keep arriving at a NIC.
        let most = if device.is_own_nic() { layout.rx_descriptors.into() } else { usize::MAX };
        let mut freed = 0;
        for queue in 0..layout.rx_queues {
            let mut own = 0;
            while own < most {
                // SAFETY: the caller's promise.
                match unsafe { device.port().receive(queue, &mut Burst::<Mbuf>::new(), u16::MAX) } {
                    0 => break,
                    count => own += count,
                }
            }
            freed += own as u64;
        }
        freed
    }
}

fn is_recovering(device: &Device) -> bool {
    let port = device.port();
    device.is_own_nic() && port.is_raised(Signal::Recovering) && !port.is_raised(Signal::Removed)
}

/// # Safety
/// The device is configured, and the hooks are dropped before it changes again.
unsafe fn install_hooks(device: &Device, setup: &Setup) -> Result<Option<Hooks>> {
    let (port, queues) = (setup.port, setup.plan.layout.rx_queues);
    // SAFETY: the caller's promise.
    let hooks = unsafe {
        match &device.origin {
            Origin::Capture(capture) => Hooks::install(port, queues, capture.clone()),
            Origin::Kernel(interface) => Hooks::install(port, queues, interface.clone()),
            _ => return Ok(None),
        }
    };
    hooks.map(Some).map_err(setup.failed("configure"))
}
