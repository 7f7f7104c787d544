//! Packet I/O: a port's life from open to close.

mod access;
mod adapters;
mod capability;
mod capture;
mod check;
mod device;
mod ends;
mod error_filter;
mod kernel;
pub mod meter;
mod monitor;
mod name;
pub mod nics;
mod plan;
mod queues;
mod quirks;
mod reassembly;
mod receiver;
pub mod requests;
mod run;
mod setup;
mod supervisor;
pub mod vdev;

use std::ffi::OsStr;
use std::fmt;

pub use self::ends::{Input, Output};
pub use device::{alive, use_dense_indices};
use odp_api::implementor::Sealed;
use odp_api::{
    Class, ClassifiedPktio, Link, Pktio as _, PktioCapability, PktioConfig, PktioEvent, PktioInfo,
    PktioQueueStats, PktioStats, ReassemblyStats, Result, Time, TransmitFeatures,
};
pub use reassembly::limit_datagram_frames;

use self::capture::Capture;
use self::device::{Device, Origin};
use self::monitor::Health;
use self::name::PortName;
use self::plan::Plan;
use self::queues::PortQueues;
use self::reassembly::Reassembly;
use self::run::Run;
use crate::classifier::{self, Attached};
use crate::ipsec::IpsecOutput;
use crate::memory::{InstanceShare, process};
use crate::rte::ethdev::Port;
use crate::rte::hook;
use crate::sink::event_device::transmit::{self, Way};
use crate::sink::requests::reporter;
use crate::source::completions;
use crate::{Dpdk, PacketPool, Queue};

pub fn register_sources() {
    ends::register_source();
    adapters::register_source();
}

/// An open port. See [`odp_api::Pktio`].
pub struct Pktio {
    /// The inputs that the classifier polls, while the port is started.
    classified_inputs: Option<Attached>,
    run: Option<Run>,
    plan: Option<Plan>,
    queues: PortQueues,
    /// The counters of earlier runs.
    past: PktioStats,
    past_reassembly: ReassemblyStats,
    /// What its transmit rings may keep of the pool, beyond the plan's packets.
    kept: usize,
    has_run: bool,
    // In this order: the device gives its packets back to the pool, which is the instance's.
    device: Device,
    pool: PacketPool,
    _instance: InstanceShare,
}

impl Pktio {
    pub(crate) fn open(name: &OsStr, pool: &PacketPool, instance: InstanceShare) -> Result<Self> {
        Self::open_as(name.to_string_lossy().into_owned(), PortName::parse(name)?, pool, instance)
    }

    fn open_as(
        name: String,
        wanted: PortName,
        pool: &PacketPool,
        instance: InstanceShare,
    ) -> Result<Self> {
        let device = Device::open(name, wanted, pool)?;
        reporter::reset(device.index);
        Ok(Self {
            classified_inputs: None,
            run: None,
            plan: None,
            queues: PortQueues::default(),
            past: PktioStats::default(),
            past_reassembly: ReassemblyStats::default(),
            kept: 0,
            has_run: false,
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
        // The host's number is DPDK's present one, which a `--vdev` device may have had before.
        let found = Port::all().find(|port| port.number() == number);
        found.into_iter().for_each(vdev::disown);
        let wanted =
            found.map_or(PortName::Number(number.into()), |port| PortName::Other(port.name()));
        let mut port = Self::open_as(number.to_string(), wanted, pool, instance)?;
        ensure!(
            port.device.details.queues != (0, 0),
            Invalid,
            "the host has not configured port {number}"
        );
        port.device.leave_to_host();
        Ok(port)
    }

    /// Whether the last packet that asked for [`Completion::Poll`](crate::Completion::Poll) with this id
    /// has been sent or dropped. It is `false` from the port's start until then.
    #[inline]
    pub fn is_transmit_done(&self, id: u16) -> bool {
        reporter::is_done(self.device.index, id)
    }

    /// When the last packet that asked for a timestamp was given to the driver. Each is told once.
    pub fn take_transmit_timestamp(&self) -> Option<Time> {
        reporter::take_timestamp(self.device.index)
    }

    /// The way of [inline IPsec](crate::Ipsec::outbound_inline) to an output, for any thread. The port is
    /// configured with [`inline_outbound`](field@PktioConfig::inline_outbound).
    pub fn ipsec_output(&self, index: usize) -> Result<IpsecOutput> {
        let (name, queues) = (&self.device.name, self.queues.outward());
        ensure!(
            self.plan.as_ref().is_some_and(|plan| plan.config.inline_outbound),
            Invalid,
            "port '{name}' is not configured with inline_outbound"
        );
        let count = queues.len();
        let queue = queues.get(index).ok_or_else(|| {
            error!(NotFound, "port '{name}' has no output {index}: it is configured with {count}")
        })?;
        Ok(IpsecOutput::new(*queue))
    }

    fn run(&self) -> Result<&Run> {
        self.run.as_ref().ok_or_else(|| error!(Busy, "port '{}' is not started", self.device.name))
    }

    fn reassembly(&self) -> Option<&Reassembly> {
        self.run.as_ref()?.ends.reassembly()
    }

    fn driver_stats(&self) -> Vec<(String, u64)> {
        match (&self.device.origin, &self.run) {
            (Origin::Capture(_) | Origin::Kernel(_), _) => Vec::new(),
            (_, Some(run)) => {
                run.started.meter.access.with(Port::extended_stats).unwrap_or_default()
            }
            (_, None) => device::alone(|| self.device.port().extended_stats()),
        }
    }

    fn classified(&self) -> classifier::ports::Port {
        classifier::ports::Port(self.device.index)
    }

    fn committed(&self) -> usize {
        self.plan.as_ref().map_or(0, |plan| plan.committed)
    }

    fn keep(&mut self, packets: usize) {
        self.pool.handle().keep(std::mem::replace(&mut self.kept, packets), packets);
    }

    fn replan(&mut self, config: &PktioConfig) -> Result<Plan> {
        let plan = Plan::new(&self.device, config, self.pool.handle(), self.committed())?;
        let old = self.plan.as_ref().map(|plan| &plan.config);
        let replaced = self.queues.renew(&self.device.name, old, config, plan.layout.node);
        let replaced = replaced.inspect_err(|_| {
            let _ = self.pool.handle().commit(plan.committed, self.committed());
        })?;
        let [inward, outward] = replaced.empty();
        self.past.in_discards += inward;
        self.past.out_discards += outward;
        Ok(self.plan.insert(plan).clone())
    }

    /// Fails if the pool lacks the packets that the driver is about to put in its receive rings.
    fn check_free_packets(&self, plan: &Plan) -> Result<()> {
        let has_them = self.has_run && self.device.quirks.keeps_packets;
        let fills = plan.layout.rx_descriptors > hook::MAX_BURST || self.device.quirks.is_nic;
        let (pool, need) = (self.pool.handle(), plan.packets);
        let lack = need.saturating_sub(pool.available());
        ensure!(
            lack == 0 || !fills || has_them,
            Exhausted,
            "port '{}' needs {need} free packets to start, and pool {} lacks {lack} of them",
            self.device.name,
            pool.name()
        );
        Ok(())
    }
}

impl Sealed for Pktio {}

impl odp_api::Pktio<Dpdk> for Pktio {
    fn info(&self) -> PktioInfo {
        let capture = self.device.capture();
        let mut info = PktioInfo::default();
        info.name = self.device.name.clone();
        info.driver = match self.device.origin {
            Origin::Capture(_) => "pcap".into(),
            Origin::Kernel(_) => "net_af_packet".into(),
            _ => self.device.details.driver.clone(),
        };
        (info.index, info.node) = (self.device.index, self.device.node());
        let chosen = self.plan.as_ref().and_then(|plan| plan.config.mac);
        let applied = self.run.as_ref().map(|run| run.started.applied()).unwrap_or_default();
        info.mac = chosen.or(applied.mac).unwrap_or_else(|| self.device.mac());
        let default = || {
            (
                capability::mtus(&self.device, self.pool.handle().size())[1],
                matches!(self.device.origin, Origin::Loop),
            )
        };
        (info.mtu, info.promiscuous) =
            self.plan.as_ref().map_or_else(default, |plan| (plan.mtu, plan.promiscuous));
        if let Origin::Kernel(interface) = &self.device.origin {
            info.mtu = interface.mtu();
        }
        info.promiscuous = match self.device.origin {
            Origin::Host => self.device.port().is_promiscuous(),
            _ => info.promiscuous && !applied.lacks_promiscuous,
        };
        info.finite = capture.is_some_and(|capture| capture.finite);
        if let Some(run) = &self.run {
            info.rx_adapter_inputs = run.started.adapters.inputs();
            info.tx_adapter = transmit::way(self.device.port()) != Way::Direct;
        }
        info
    }

    fn capability(&self) -> PktioCapability {
        capability::capability(&self.device, self.pool.handle().size())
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
        let mut plan = self.plan.clone().map_or_else(|| self.replan(&PktioConfig::new()), Ok)?;
        if self.device.interface().is_some_and(|interface| interface.mtu() != plan.mtu) {
            plan.config.mtu = None;
            plan = self.replan(&plan.config)?;
        }
        self.check_free_packets(&plan)?;
        let PktioConfig { classify, lossless, inputs, .. } = plan.config;
        let attached = || Attached::new(self.device.index, &self.device.name, inputs);
        let classified = classify.then(attached).transpose()?;
        process::start_port(&self.device.name)?;
        let kept = plan.fit_transmit_rings(&self.device, self.pool.handle());
        // SAFETY: the device is stopped, unless it is the host's and set up as the plan says. `stop`
        // detaches the queues and the classifier, and ends the run when no end is in use.
        unsafe {
            let run = Run::start(&mut self.device, plan, &self.pool)?;
            self.keep(kept);
            self.has_run = true;
            let run = self.run.insert(run);
            run.attach(&self.device, &self.queues)?;
            self.classified_inputs = classified;
            let Some(classified) = &self.classified_inputs else { return Ok(()) };
            let attach = |at| classified.attach(run.ends.queue_input(at), lossless);
            let attached = (0..inputs).try_for_each(attach);
            attached.inspect_err(|_| _ = self.stop())
        }
    }

    fn stop(&mut self) -> Result<()> {
        let run = self.run()?;
        process::parent_only("stop a port")?;
        run.started.adapters.end();
        let features = run.started.setup.plan.config.transmit_features;
        self.classified_inputs = None;
        self.past.out_discards += self.queues.detach();
        if features.contains(TransmitFeatures::COMPLETION_EVENTS) {
            completions::sweep();
        }
        let Some(run) = self.run.take() else { return Ok(()) };
        if let Some(reassembly) = run.ends.reassembly() {
            self.past.in_discards += reassembly.clear();
            reassembly.counters.add_to(&mut self.past_reassembly);
        }
        self.device.own_mac = run.started.applied().mac.unwrap_or(self.device.own_mac);
        // SAFETY: `&mut self` shows that no end is in use, and the queues are detached.
        let (stats, stopped) = unsafe { run.stop(&self.device) };
        meter::add_change(&mut self.past, PktioStats::default(), stats);
        self.keep(0);
        // If this fails, as when the interface has gone, the next start or the close does it.
        // SAFETY: the device is stopped, and the run has gone with its copies of the port.
        let _ = self.device.change_vdev(|vdev, port| unsafe { vdev.release(port) });
        self.device.capture().and_then(Capture::failure).map_or(stopped, Err)
    }

    fn input(&self, index: usize) -> Result<Input<'_>> {
        ensure!(
            self.queues.inputs.is_empty(),
            Invalid,
            "port '{}' has input queues, not direct inputs",
            self.device.name
        );
        ensure!(
            !self.plan.as_ref().is_some_and(|plan| plan.config.classify),
            Invalid,
            "port '{}' is classified, and has no direct inputs",
            self.device.name
        );
        self.run()?.ends.input(&self.device.name, index)
    }

    fn output(&self, index: usize) -> Result<Output<'_>> {
        ensure!(
            self.queues.outputs.is_empty(),
            Invalid,
            "port '{}' has output queues, not direct outputs",
            self.device.name
        );
        self.run()?.ends.output(&self.device.name, index)
    }

    fn input_queues(&self) -> &[Queue] {
        &self.queues.inputs
    }

    fn output_queues(&self) -> &[Queue] {
        &self.queues.outputs
    }

    fn input_ended(&self) -> bool {
        let ipsec = self.run.as_ref().and_then(|run| run.ends.inline_ipsec());
        self.device.capture().is_some_and(|capture| match self.reassembly() {
            _ if ipsec.is_some_and(|counters| counters.waiting() != 0) => false,
            None if ipsec.is_some() => capture.polled_after_end(),
            None => capture.ended(),
            Some(reassembly) => capture.polled_after_end() && reassembly.counters.waiting() == 0,
        }) && !self.classified_inputs.as_ref().is_some_and(Attached::has_waiting)
    }

    fn failed(&self) -> bool {
        self.device.capture().and_then(Capture::failure).is_some()
            || self.run.as_ref().is_some_and(|run| run.health(&self.device) == Health::Removed)
    }

    fn stats(&self) -> PktioStats {
        let mut stats = self.past.clone();
        stats.in_discards += self.classified().discards();
        if let Some(run) = &self.run {
            meter::add_change(&mut stats, PktioStats::default(), run.stats());
        }
        stats
    }

    fn input_stats(&self) -> Vec<PktioQueueStats> {
        self.run.as_ref().map_or_else(Vec::new, |run| run.started.meter.queue_stats(0))
    }

    fn output_stats(&self) -> Vec<PktioQueueStats> {
        self.run.as_ref().map_or_else(Vec::new, |run| run.started.meter.queue_stats(1))
    }

    fn reassembly_stats(&self) -> ReassemblyStats {
        let mut stats = self.past_reassembly.clone();
        if let Some(reassembly) = self.reassembly() {
            reassembly.counters.add_to(&mut stats);
        }
        stats
    }

    fn extended_stats(&self) -> Vec<(String, u64)> {
        let mut stats = self.driver_stats();
        if self.plan.as_ref().is_some_and(|plan| plan.config.reassembly.is_some()) {
            stats.extend(reassembly::named(self.reassembly_stats()));
        }
        stats
    }

    fn link(&self) -> Link {
        let Some(run) = &self.run else { return Link::default() };
        let mut link = run.started.monitor.link();
        if self.device.has_flow_control {
            let mode = run.started.meter.access.with(Port::flow_control);
            link.flow_control = mode.flatten().unwrap_or_default();
        }
        link
    }

    fn set_link_up(&self, up: bool) -> Result<()> {
        let name = &self.device.name;
        ensure!(self.capability().link_control, Unsupported, "port '{name}' lacks link_control");
        process::parent_only("set a port's link")?;
        match self.run()?.started.monitor.set_link_up(up) {
            Some(result) => result.map_err(|cause| self.device.failed("set its link", cause)),
            None => Err(error!(Busy, "port '{name}' is being reset, or has been removed")),
        }
    }

    fn next_event(&self) -> Option<PktioEvent> {
        self.run.as_ref()?.next_event(&self.device)
    }
}

impl ClassifiedPktio for Pktio {
    fn set_default_class(&self, class: Option<Class>) -> Result<()> {
        self.classified().set_default_class(class)
    }

    fn set_error_class(&self, class: Option<Class>) -> Result<()> {
        self.classified().set_error_class(class)
    }

    fn set_skip(&self, bytes: usize) -> Result<()> {
        self.classified().set_skip(&self.device.name, bytes)
    }

    fn set_headroom(&self, bytes: usize) -> Result<()> {
        self.classified().set_headroom(&self.device.name, bytes)
    }
}

impl Drop for Pktio {
    fn drop(&mut self) {
        if self.run.is_some()
            && let Err(error) = self.stop()
        {
            say!(Error, "{error}");
        }
        match process::is_forked() {
            true => std::mem::forget(self.classified_inputs.take()),
            false => self.classified().close(),
        }
        if self.has_run
            && self.device.quirks.keeps_packets
            && self.device.is_own_nic()
            && !process::is_forked()
        {
            // SAFETY: the device is ours and is stopped, and each start configures it.
            unsafe { self.device.port().renegotiate() };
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
