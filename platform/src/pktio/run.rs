//! What exists of a port between start and stop.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use odp_api::{Burst, PktioEvent, PktioStats, Result};

use super::capture::Capture;
use super::device::{Device, Origin};
use super::ends::Ends;
use super::kernel::Sockets;
use super::meter::{Meter, Watch};
use super::monitor::Health;
use super::plan::Plan;
use super::queues::PortQueues;
use super::setup::Setup;
use super::supervisor::{Started, Supervisor};
use super::vdev::Vdev;
use crate::PacketPool;
use crate::memory::process;
use crate::rte::PATIENCE;
use crate::rte::ethdev::Port;
use crate::rte::ethsignal::Signal;
use crate::rte::hook::Hooks;
use crate::rte::{self, Mbuf};
use crate::sink::drops::DROPS;

/// How long a stop waits for a driver that is resetting its device by itself.
const LONGEST_RECOVERY: Duration = Duration::from_secs(15);

pub struct Run {
    // In this order: the ends point into the meter.
    pub ends: Ends,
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
        // SAFETY: the caller's promise. The ends count through the meter's interlocks on a NIC, and
        // are dropped before it.
        unsafe {
            let sockets = open_sockets(device, &plan, pool)?;
            let meter = Arc::new(Meter::new(device, &plan, sockets)?);
            let mut ends = Ends::new(device, &plan, &meter, pool)?;
            ends.add_reassembly(&plan, pool)?;
            ends.add_inline_ipsec(&plan)?;
            let started = Arc::new(Started::new(Setup::new(device, plan, pool), meter.clone()));
            let (mut supervisor, mut hooks) = (None, None);
            if !matches!(device.origin, Origin::Host) {
                ensure!(
                    !device.is_own_nic() || !device.port().is_raised(Signal::Removed),
                    System,
                    "port '{}' has been removed",
                    device.name
                );
                if !device.is_xdp() {
                    started.setup.configure()?;
                }
                hooks = install_hooks(device, &started)?;
                device.capture().map_or(Ok(()), Capture::begin)?;
                // A reset changes the driver's entry points, which each process has its own copy of.
                match device.is_own_nic() && !process::shares() {
                    true => supervisor = Some(Supervisor::start(started.clone())?),
                    false => started.start_device()?,
                }
            }
            if supervisor.is_none() {
                meter.resume();
            }
            Ok(Self { ends, started, supervisor, watch: Watch::new(meter), hooks })
        }
    }

    /// Hands the ends to the port's queues.
    ///
    /// # Safety
    /// As for [`Ends::attach`]. The device is the run's, and the adapters are ended before the run.
    pub unsafe fn attach(&mut self, device: &Device, queues: &PortQueues) -> Result<()> {
        let Started { setup, meter, adapters, .. } = &*self.started;
        // SAFETY: the caller's promise.
        unsafe { adapters.attach((device, &setup.plan, meter), &mut self.ends, queues) }
    }

    pub fn stats(&self) -> PktioStats {
        let mut stats = self.started.meter.read();
        let [discarded, filtered] = self.ends.unsent();
        stats.out_discards += discarded;
        stats.out_packets += filtered;
        stats.in_discards += self.ends.inline_ipsec().map_or(0, |counters| counters.discards());
        stats
    }

    pub fn health(&self, device: &Device) -> Health {
        if self.supervisor.is_none() && device.is_own_nic() {
            self.started.monitor.set_health(self.started.signalled_health());
            if device.port().take(Signal::Recovered) {
                self.started.monitor.set_health(self.started.signalled_health());
            }
        }
        if device.interface().is_some_and(|interface| interface.is_deleted()) {
            self.started.monitor.set_health(Health::Removed);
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
        let (mut unsent, mut unread) = (0, self.ends.surplus());
        if works && device.is_own_nic() {
            unsent = self.wait_for_transmit_rings();
        }
        unread += self.started.meter.sockets.as_ref().map_or(0, |sockets| sockets.end_input());
        let mut stats = self.stats();
        self.hooks = None;
        let strands_input = device.vdev.as_ref().is_some_and(Vdev::strands_input);
        if works && (device.is_own_nic() || strands_input || matches!(device.origin, Origin::Loop))
        {
            // SAFETY: the caller's promise, and the device runs.
            unread += unsafe { self.empty_receive_rings(device) };
        }
        stats.out_discards += unsent;
        stats.in_discards += unread;
        DROPS.stranded.fetch_add(unsent + unread, Relaxed);

        let Self { ends, started, watch, .. } = self;
        drop((ends, watch));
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
        // SAFETY: the device is ours, and the ends and the supervisor have gone.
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
        rte::wait_while_shrinking(|| {
            let stats = meter.read();
            meter.own_total(1).packets.saturating_sub(stats.out_packets + stats.out_errors)
        })
    }

    /// Frees the packets that wait in the receive rings, and returns how many.
    ///
    /// # Safety
    /// The device is started, and nobody else receives from it.
    unsafe fn empty_receive_rings(&self, device: &Device) -> u64 {
        let layout = self.started.setup.plan.layout;
        // More may keep arriving. No virtual driver's ring is longer than memif's can be.
        let most = if device.is_own_nic() { layout.rx_descriptors.into() } else { 1 << 14 };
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

/// Opens a kernel port's sockets, and returns them. An `AF_XDP` device opens its own, with its queues.
///
/// # Safety
/// The device is stopped, and no copy of its port is used again.
unsafe fn open_sockets(
    device: &mut Device,
    plan: &Plan,
    pool: &PacketPool,
) -> Result<Option<Arc<Sockets>>> {
    if let Origin::Kernel(interface) = &device.origin {
        let sockets = Sockets::open(interface, &plan.config, plan.layout.tx_queues.into(), pool)?;
        return Ok(Some(Arc::new(sockets)));
    }
    let name = device.name.clone();
    let configure = |port: Port, mempool| {
        // SAFETY: the caller's promise, and the `Vdev` keeps the mempool until the device has closed.
        unsafe { port.configure(plan.layout, plan.features, mempool) }
            .map_err(|cause| error!(System, "port '{name}' failed to configure: {cause}"))
    };
    // SAFETY: the caller's promise.
    device.change_vdev(|vdev, port| unsafe { vdev.set_up(port, &plan.config, pool, configure) })?;
    Ok(None)
}

/// # Safety
/// The device is configured, and the hooks are dropped before it changes again.
unsafe fn install_hooks(device: &Device, started: &Started) -> Result<Option<Hooks>> {
    let Started { setup, meter, .. } = started;
    let (port, queues) = (setup.port, [setup.plan.layout.rx_queues, setup.plan.layout.tx_queues]);
    let xdp = device.vdev.as_ref().and_then(|vdev| vdev.xdp.as_ref());
    // SAFETY: the caller's promise.
    let hooks = unsafe {
        match (&device.origin, &meter.sockets, xdp) {
            (Origin::Capture(capture), ..) => Hooks::install(port, queues, capture.clone()),
            (_, Some(sockets), _) => Hooks::install(port, queues, sockets.clone()),
            (.., Some(xdp)) => Hooks::install(port, queues, xdp.clone()),
            _ => return Ok(None),
        }
    };
    hooks.map(Some).map_err(setup.failed("configure"))
}
