//! Fits a configuration to a device: its queues, and the packets that they need of the pool.

use odp_api::{Checksums, PktioCapability, PktioConfig, Result};

use super::device::{Device, Origin};
use crate::event::MAX_PACKET_LEN;
use crate::event::pool::Handle;
use crate::queue::offload::{Egress, Intake};
use crate::rte::ethdev::{Features, Layout, OVERHEAD};
use crate::rte::hook;

/// One for each thread that there can be.
const MAX_OUTPUTS: usize = odp_api::ThreadMask::CAPACITY;
/// `net_af_packet` reports only the queues that it was created with.
const MAX_KERNEL_QUEUES: usize = 16;
const DESCRIPTORS: u16 = 1024;

/// Whether a driver with no wire behind it runs the port, which then takes frames of any length.
fn is_imaginary(device: &Device) -> bool {
    matches!(device.details.driver.as_str(), "net_null" | "net_ring" | "net_pcap")
}

/// The least MTU, the default, and the largest, with segments of `segment` bytes.
pub fn mtus(device: &Device, segment: usize) -> [usize; 3] {
    let [least, now, most] = device.details.mtus;
    match &device.origin {
        Origin::Kernel(interface) => [interface.mtu; 3],
        _ if is_imaginary(device) => [68, MAX_PACKET_LEN - 14, MAX_PACKET_LEN - 14],
        Origin::Host => [now; 3],
        _ if device.details.driver == "net_tap" => [1500; 3],
        _ => {
            let most = if device.details.scatters { most } else { most.min(segment - OVERHEAD) };
            [least.max(68).min(most), most.min(1500), most]
        }
    }
}

pub fn capability(device: &Device, segment: usize) -> PktioCapability {
    let (rx, tx) = match device.origin {
        Origin::Capture(_) => (1, 1),
        Origin::Host => (device.details.queues.0.into(), device.details.queues.1.into()),
        Origin::Kernel(_) => (MAX_KERNEL_QUEUES, MAX_KERNEL_QUEUES),
        _ => (device.details.max_rx_queues.into(), device.details.max_tx_queues.into()),
    };
    let (mut capability, is_loop) =
        (PktioCapability::default(), matches!(device.origin, Origin::Loop));
    capability.max_inputs = rx.min(MAX_OUTPUTS);
    capability.max_outputs = MAX_OUTPUTS;
    capability.parallel_outputs = if is_loop { 1 } else { tx.min(MAX_OUTPUTS) };
    [capability.min_mtu, _, capability.max_mtu] = mtus(device, segment);
    capability.flow_hash = is_loop || device.details.hashes && !is_imaginary(device);
    // A host has chosen its port's offloads, and the drivers of kernel interfaces only imitate them.
    if matches!(device.origin, Origin::Found) && device.details.driver != "net_tap" {
        (capability.hardware_checks, capability.hardware_inserts) =
            (device.details.checks, device.details.inserts);
    }
    capability
}

/// A configuration that the device and the pool can serve.
#[derive(Clone)]
pub struct Plan {
    pub config: PktioConfig,
    pub layout: Layout,
    /// The least and the most packets to ask the driver for in one call.
    pub bursts: (u16, u16),
    pub features: Features,
    /// How many of the transmit queues have an output.
    pub transmitters: usize,
    pub mtu: usize,
    pub promiscuous: bool,
    pub intake: Option<Intake>,
    pub egress: Option<Egress>,
    /// Packets of the pool that the receive queues need.
    pub packets: usize,
}

impl Plan {
    /// On success the plan's packets replace the `committed` ones in the pool's account.
    pub fn new(
        device: &Device,
        config: &PktioConfig,
        pool: &Handle,
        committed: usize,
    ) -> Result<Self> {
        let (name, limits, driver) =
            (&device.name, capability(device, pool.size()), device.details.driver.as_str());
        let (inputs, outputs) = (config.inputs, config.outputs);
        ensure!(
            inputs <= limits.max_inputs,
            Invalid,
            "port '{name}' has at most {} inputs, not {inputs}",
            limits.max_inputs
        );
        ensure!(
            outputs <= MAX_OUTPUTS,
            Invalid,
            "port '{name}' has at most {MAX_OUTPUTS} outputs, not {outputs}"
        );

        ensure!(
            outputs == 0 || limits.parallel_outputs != 0,
            Unsupported,
            "port '{name}' cannot send: configure it with no outputs"
        );

        let mtu = config.mtu.unwrap_or(mtus(device, pool.size())[1]);
        let cause = match &device.origin {
            Origin::Kernel(_) => {
                "; a kernel interface's is set with: ip link set NAME mtu N".into()
            }
            _ if mtu > limits.max_mtu
                && mtu <= device.details.mtus[2]
                && !device.details.scatters =>
            {
                format!(
                    "; it cannot scatter, so give the pool segments of {} bytes",
                    mtu + OVERHEAD
                )
            }
            _ => String::new(),
        };
        let range = limits.min_mtu..=limits.max_mtu;
        ensure!(
            range.contains(&mtu),
            Invalid,
            "port '{name}' takes an MTU in {range:?}, not {mtu}{cause}"
        );

        // Many drivers want a queue each way, used or not. These want the same number each way.
        let rx_queues = inputs.max(1).min(limits.max_inputs);
        let hosts = matches!(device.origin, Origin::Host);
        let paired = matches!(device.origin, Origin::Loop)
            || matches!(driver, "net_tap" | "net_af_packet") && !hosts;
        let tx_queues =
            if paired { rx_queues } else { outputs.max(1).min(limits.parallel_outputs) };
        // These hold no packets, and allocate a burst when they are asked for one.
        let on_demand = matches!(driver, "net_null" | "net_af_packet" | "net_pcap");
        let descriptors =
            if on_demand || driver == "net_tap" { hook::MAX_BURST } else { DESCRIPTORS };
        let layout = Layout {
            rx_queues: rx_queues as u16,
            tx_queues: tx_queues as u16,
            rx_descriptors: descriptors,
            tx_descriptors: DESCRIPTORS,
        };
        let layout =
            device.port().fit(layout).map_err(|cause| device.failed("configure", cause))?;

        let each = match device.capture() {
            Some(capture) if !capture.has_input() => 0,
            Some(capture) => capture.longest.div_ceil(pool.size()).max(descriptors.into()),
            None if driver == "net_ring" || hosts => 0,
            None => layout.rx_descriptors.into(),
        };
        let packets = rx_queues * each;
        pool.commit(committed, packets).map_err(|others| {
            let (pool_name, count, need) = (pool.name(), pool.count(), others + packets);
            error!(
                Exhausted,
                "pool {pool_name} is too small: it has {count} packets, but port '{name}' needs {packets} \
                 ({rx_queues} queues × {each} descriptors) and other ports {others}; give it at least {need}, \
                 and more for each further port"
            )
        })?;

        let is_nic = matches!(device.origin, Origin::Found) && !is_imaginary(device);
        let inserts =
            config.insert_checksums.map_or(Checksums::empty(), |_| limits.hardware_inserts);
        let features = Features {
            mtu: if is_nic { mtu as u32 } else { 0 },
            scatter: is_nic && device.details.scatters && mtu + OVERHEAD > pool.size(),
            hash_ports: config.hash_ports,
            checks: config.check_checksums & limits.hardware_checks,
            inserts,
        };
        let is_loop = matches!(device.origin, Origin::Loop);
        let promiscuous = config.promiscuous.unwrap_or(is_loop);
        let (intake, egress) = helping_hands(device, config, (mtu, promiscuous), inserts);
        // NICs' vector paths return nothing to a call for fewer than 4 or 8 packets.
        let exact = on_demand || matches!(driver, "net_ring" | "net_tap");
        let bursts =
            (if exact { 1 } else { 8 }, if on_demand { hook::MAX_BURST } else { u16::MAX });
        // Any of `loop`'s outputs may send to any of its rings.
        let transmitters = if is_loop { 1 } else { tx_queues };
        Ok(Self {
            config: config.clone(),
            layout,
            bursts,
            features,
            transmitters,
            mtu,
            promiscuous,
            intake,
            egress,
            packets,
        })
    }
}

/// What the platform must do for the device, if anything. `inserts` is what the device will insert.
fn helping_hands(
    device: &Device,
    config: &PktioConfig,
    (mtu, promiscuous): (usize, bool),
    inserts: Checksums,
) -> (Option<Intake>, Option<Egress>) {
    let (is_loop, imaginary) = (matches!(device.origin, Origin::Loop), is_imaginary(device));
    let spreads = is_loop && config.inputs > 1;
    let stamps = matches!(device.origin, Origin::Capture(_) | Origin::Kernel(_))
        || device.details.driver == "net_ring";
    let intake = Intake {
        stamp: stamps.then_some(device.index),
        hash: spreads.then_some(config.hash_ports),
        timestamps: config.timestamps,
        checks: config.check_checksums,
    };
    let egress = Egress {
        shortest: if imaginary { 0 } else { 14 },
        mtu,
        max_segments: if imaginary { usize::MAX } else { device.details.max_segments },
        inserts: config.insert_checksums.map(|wanted| (wanted, inserts)),
        filter: (is_loop && !promiscuous).then(|| device.mac()),
        spread: spreads.then_some((config.inputs as u16, config.hash_ports)),
    };
    let needed = !imaginary
        || config.mtu.is_some()
        || egress.inserts.is_some()
        || egress.filter.is_some()
        || spreads;
    (Some(intake).filter(|intake| *intake != Intake::default()), needed.then_some(egress))
}
