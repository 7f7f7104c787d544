//! Packet I/O: a port's life from open to close.

mod capture;
mod device;
mod ends;
mod kernel;
pub mod meter;
mod name;
pub mod nics;
mod plan;
mod queues;

use std::ffi::OsStr;
use std::fmt;
use std::sync::atomic::Ordering;

pub use device::alive;
pub use ends::{Input, Output};
use odp_api::implementor::Sealed;
use odp_api::{
    Burst, Link, Pktio as _, PktioCapability, PktioConfig, PktioInfo, PktioQueueStats, PktioStats,
    Result,
};

use self::capture::Capture;
use self::device::{Device, Origin};
use self::ends::Lanes;
use self::meter::{Meter, Watch};
use self::name::PortName;
use self::plan::Plan;
use self::queues::PortQueues;
use crate::memory::{InstanceShare, family};
use crate::queue::tally::TALLY;
use crate::rte::Mbuf;
use crate::rte::hook::{self, Hooks};
use crate::{Dpdk, PacketPool, Queue};

/// An open port. See [`odp_api::Pktio`].
pub struct Pktio {
    run: Option<Run>,
    plan: Option<Plan>,
    queues: PortQueues,
    /// The counters of earlier runs, and the device's own when this run began.
    past: PktioStats,
    base: PktioStats,
    // In this order: the device gives its packets back to the pool, which is the instance's.
    device: Device,
    pool: PacketPool,
    _instance: InstanceShare,
}

/// What exists between start and stop.
struct Run {
    lanes: Lanes,
    queue_base: [Vec<PktioQueueStats>; 2],
    _watch: Watch,
    _hooks: Option<Hooks>,
}

impl Pktio {
    pub(crate) fn open(name: &OsStr, pool: &PacketPool, instance: InstanceShare) -> Result<Self> {
        let wanted = PortName::parse(name)?;
        let device = Device::open(name.to_string_lossy().into_owned(), wanted, pool)?;
        let (queues, past, base) = Default::default();
        Ok(Self {
            run: None,
            plan: None,
            queues,
            past,
            base,
            device,
            pool: pool.clone(),
            _instance: instance,
        })
    }

    /// # Safety
    /// As for [`Instance::wrap_port`](crate::Instance::wrap_port).
    pub(crate) unsafe fn wrap(
        number: u16,
        pool: &PacketPool,
        instance: InstanceShare,
    ) -> Result<Self> {
        let mut port = Self::open(number.to_string().as_ref(), pool, instance)?;
        ensure!(
            port.device.details.queues != (0, 0),
            Invalid,
            "the host has not configured port {number}"
        );
        port.device.origin = Origin::Host;
        Ok(port)
    }

    fn is_hosts(&self) -> bool {
        matches!(self.device.origin, Origin::Host)
    }

    fn lanes(&self) -> Result<&Lanes> {
        let run = self.run.as_ref();
        run.map(|run| &run.lanes)
            .ok_or_else(|| error!(Busy, "port '{}' is not started", self.device.name))
    }

    fn committed(&self) -> usize {
        self.plan.as_ref().map_or(0, |plan| plan.packets)
    }

    fn replan(&mut self, config: &PktioConfig) -> Result<Plan> {
        let plan = Plan::new(&self.device, config, self.pool.handle(), self.committed())?;
        let old = self.plan.as_ref().map(|plan| &plan.config);
        let replaced = self.queues.renew(&self.device.name, old, config).inspect_err(|_| {
            let _ = self.pool.handle().commit(plan.packets, self.committed());
        })?;
        let [inward, outward] = replaced.empty();
        self.past.in_discards += inward;
        self.past.out_discards += outward;
        Ok(self.plan.insert(plan).clone())
    }

    /// Promiscuous mode belongs to a kernel interface, so one that had it keeps it.
    fn set_promiscuous(&mut self, on: bool) -> Result<(), String> {
        let had =
            matches!(&self.device.origin, Origin::Kernel(interface) if interface.was_promiscuous);
        // SAFETY: the device is ours, and `&mut self` keeps other threads out.
        unsafe { self.device.port().set_promiscuous(on || had) }
    }

    /// Configures and starts the device.
    ///
    /// # Safety
    /// The device is stopped, and the hooks are dropped before it changes again.
    unsafe fn bring_up(&mut self, plan: &Plan) -> Result<Option<Hooks>> {
        let queues = plan.layout.rx_queues;
        // SAFETY: the caller's promise; the device is ours, and the pool outlives it.
        unsafe {
            if matches!(self.device.origin, Origin::Kernel(_)) {
                self.device.renew(queues)?;
            }
            let port = self.device.port();
            let mut set_up = || {
                port.configure(plan.layout, plan.features, self.pool.handle().mempool())?;
                self.set_promiscuous(plan.promiscuous)?;
                match &self.device.origin {
                    Origin::Capture(capture) => {
                        Hooks::install(port, queues, capture.clone()).map(Some)
                    }
                    Origin::Kernel(interface) => {
                        Hooks::install(port, queues, interface.clone()).map(Some)
                    }
                    _ => Ok(None),
                }
            };
            let hooks = set_up().map_err(|cause| self.device.failed("configure", cause))?;
            self.device.capture().map_or(Ok(()), Capture::begin)?;
            port.start().map_err(|cause| self.device.failed("start", cause)).map(|()| hooks)
        }
    }

    fn queue_stats(&self) -> [Vec<PktioQueueStats>; 2] {
        let (Some(run), Some(Plan { layout, .. })) = (&self.run, &self.plan) else {
            return Default::default();
        };
        let (mut all, (now, base)) = (
            device::alone(|| self.device.port().queue_stats()),
            (Meter::of(&self.device).read(), &self.base),
        );
        let totals = |stats: &PktioStats| {
            [(stats.in_packets, stats.in_bytes), (stats.out_packets, stats.out_bytes)]
        };
        for (way, count) in [layout.rx_queues, layout.tx_queues].into_iter().enumerate() {
            all[way].truncate(count.into());
            for (queue, first) in all[way].iter_mut().zip(&run.queue_base[way]) {
                // Many drivers count nothing by queue, but one queue has what the port has.
                let (now, base) = match count {
                    1 => (totals(&now)[way], totals(base)[way]),
                    _ => ((queue.packets, queue.bytes), (first.packets, first.bytes)),
                };
                (queue.packets, queue.bytes) =
                    (now.0.saturating_sub(base.0), now.1.saturating_sub(base.1));
            }
        }
        all
    }

    /// Frees the packets that still wait in a `loop` port's rings, and returns how many.
    fn empty_loop(&mut self) -> u64 {
        let (Origin::Loop, Some(plan), Some(_)) = (&self.device.origin, &self.plan, &self.run)
        else {
            return 0;
        };
        // SAFETY: the port is started with this queue, and `&mut self` shows that no end is in use.
        let take = |queue| unsafe {
            self.device.port().receive(queue, &mut Burst::<Mbuf>::new(), u16::MAX)
        };
        let drain = |queue| {
            std::iter::repeat_with(move || take(queue) as u64).take_while(|&count| count != 0)
        };
        (0..plan.layout.rx_queues).flat_map(drain).sum()
    }
}

impl Sealed for Pktio {}

impl odp_api::Pktio<Dpdk> for Pktio {
    fn info(&self) -> PktioInfo {
        let capture = self.device.capture();
        let mut info = PktioInfo::default();
        info.name = self.device.name.clone();
        info.driver = capture.map_or(self.device.details.driver.as_str(), |_| "pcap").into();
        (info.index, info.mac) = (self.device.index, self.device.mac());
        let default = || {
            (
                plan::mtus(&self.device, self.pool.handle().size())[1],
                matches!(self.device.origin, Origin::Loop),
            )
        };
        (info.mtu, info.promiscuous) =
            self.plan.as_ref().map_or_else(default, |plan| (plan.mtu, plan.promiscuous));
        info.finite = capture.is_some_and(|capture| capture.finite);
        info
    }

    fn capability(&self) -> PktioCapability {
        plan::capability(&self.device, self.pool.handle().size())
    }

    fn configure(&mut self, config: &PktioConfig) -> Result<()> {
        ensure!(
            self.run.is_none(),
            Busy,
            "port '{}' is started: stop it before configuring it",
            self.device.name
        );
        self.replan(config).map(drop)
    }

    fn start(&mut self) -> Result<()> {
        ensure!(self.run.is_none(), Busy, "port '{}' is already started", self.device.name);
        let plan = self.plan.clone().map_or_else(|| self.replan(&PktioConfig::new()), Ok)?;
        let (pool, fills) = (self.pool.handle(), plan.layout.rx_descriptors > hook::MAX_BURST);
        if let lack @ 1.. = plan.packets.saturating_sub(pool.available())
            && fills
        {
            let (name, need) = (&self.device.name, plan.packets);
            return Err(error!(
                Exhausted,
                "port '{name}' needs {need} free packets to start, and pool {} lacks {lack} of them",
                pool.name()
            ));
        }
        family::start_port(&self.device.name)?;
        // SAFETY: the device is stopped, unless it is the host's and set up as the plan says. `stop`
        // drops the run when no end is in use, and before the device changes again.
        unsafe {
            let hooks = if self.is_hosts() { None } else { self.bring_up(&plan)? };
            let port = self.device.port();
            let lanes = Lanes::new(port, &plan)
                .inspect_err(|_| _ = self.is_hosts() || port.stop().is_ok())?;
            self.base = Meter::of(&self.device).read();
            let queue_base = device::alone(|| port.queue_stats());
            self.run
                .insert(Run {
                    lanes,
                    queue_base,
                    _watch: Meter::of(&self.device).watch(),
                    _hooks: hooks,
                })
                .lanes
                .attach(&self.queues)
        }
    }

    fn stop(&mut self) -> Result<()> {
        self.lanes()?;
        family::founder_only("stop a port")?;
        let backlog: usize =
            self.queues.inputs.iter().chain(&self.queues.outputs).map(|queue| queue.detach()).sum();
        let mut stats = self.stats();
        stats.out_discards += backlog as u64;
        let unread = self.empty_loop() + self.run.take().map_or(0, |mut run| run.lanes.surplus());
        stats.in_discards += unread;
        TALLY.stranded.fetch_add(unread, Ordering::Relaxed);
        self.past = stats;
        if self.is_hosts() {
            return Ok(());
        }
        let restored = self.set_promiscuous(false);
        // SAFETY: the device is ours, and the lanes have gone.
        let stopped = unsafe { self.device.port().stop() };
        match self.device.capture().and_then(Capture::failure) {
            Some(failure) => Err(failure),
            None => stopped.and(restored).map_err(|cause| self.device.failed("stop", cause)),
        }
    }

    fn input(&self, index: usize) -> Result<Input<'_>> {
        ensure!(
            self.queues.inputs.is_empty(),
            Invalid,
            "port '{}' has input queues, not direct inputs",
            self.device.name
        );
        self.lanes()?.input(&self.device.name, index)
    }

    fn output(&self, index: usize) -> Result<Output<'_>> {
        ensure!(
            self.queues.outputs.is_empty(),
            Invalid,
            "port '{}' has output queues, not direct outputs",
            self.device.name
        );
        self.lanes()?.output(&self.device.name, index)
    }

    fn input_queues(&self) -> &[Queue] {
        &self.queues.inputs
    }

    fn output_queues(&self) -> &[Queue] {
        &self.queues.outputs
    }

    fn input_ended(&self) -> bool {
        self.device.capture().is_some_and(Capture::ended)
    }

    fn failed(&self) -> bool {
        self.device.capture().and_then(Capture::failure).is_some()
    }

    fn stats(&self) -> PktioStats {
        let mut stats = self.past.clone();
        if let Some(run) = &self.run {
            let (mut now, mut base) = (Meter::of(&self.device).read(), self.base.clone());
            let changes = counters(&mut now).into_iter().zip(counters(&mut base));
            for (total, (now, base)) in counters(&mut stats).into_iter().zip(changes) {
                *total += now.saturating_sub(*base);
            }
            let [discarded, filtered] = run.lanes.unsent();
            (stats.out_discards, stats.out_packets) =
                (stats.out_discards + discarded, stats.out_packets + filtered);
        }
        stats
    }

    fn input_stats(&self) -> Vec<PktioQueueStats> {
        let [inputs, _] = self.queue_stats();
        inputs
    }

    fn output_stats(&self) -> Vec<PktioQueueStats> {
        let [_, outputs] = self.queue_stats();
        outputs
    }

    fn extended_stats(&self) -> Vec<(String, u64)> {
        match self.device.capture() {
            Some(_) => Vec::new(),
            None => device::alone(|| self.device.port().extended_stats()),
        }
    }

    fn link(&self) -> Link {
        self.run
            .as_ref()
            .map_or_else(Link::default, |_| device::alone(|| self.device.port().link()))
    }
}

fn counters(stats: &mut PktioStats) -> [&mut u64; 8] {
    [
        &mut stats.in_packets,
        &mut stats.in_bytes,
        &mut stats.in_discards,
        &mut stats.in_errors,
        &mut stats.out_packets,
        &mut stats.out_bytes,
        &mut stats.out_discards,
        &mut stats.out_errors,
    ]
}

impl Drop for Pktio {
    fn drop(&mut self) {
        if self.run.is_some()
            && let Err(error) = self.stop()
        {
            say!(Error, "{error}");
        }
        let _ = self.pool.handle().commit(self.committed(), 0);
    }
}

impl fmt::Debug for Pktio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.run.is_some() { "started" } else { "stopped" };
        write!(f, "Pktio('{}', {state})", self.device.name)
    }
}
