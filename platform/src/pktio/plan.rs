//! Fits a configuration to a device: its queues, and the packets that they need of the pool.

use odp_api::{PktioCapability, PktioConfig, Result};

use super::device::{Device, Origin};
use crate::event::pool::Handle;
use crate::rte::ethdev::Layout;
use crate::rte::hook;

/// One for each thread that there can be.
const MAX_OUTPUTS: usize = odp_api::ThreadMask::CAPACITY;
/// `net_af_packet` reports only the queues that it was created with.
const MAX_KERNEL_QUEUES: usize = 16;
const DESCRIPTORS: u16 = 1024;

pub fn capability(device: &Device) -> PktioCapability {
    let (rx, tx) = match device.origin {
        Origin::Capture(_) => (1, 1),
        Origin::Host => (device.details.queues.0.into(), device.details.queues.1.into()),
        Origin::Kernel(_) => (MAX_KERNEL_QUEUES, MAX_KERNEL_QUEUES),
        _ => (device.details.max_rx_queues.into(), device.details.max_tx_queues.into()),
    };
    let mut capability = PktioCapability::default();
    capability.max_inputs = rx.min(MAX_OUTPUTS);
    capability.max_outputs = MAX_OUTPUTS;
    capability.parallel_outputs = tx.min(MAX_OUTPUTS);
    capability
}

/// A configuration that the device and the pool can serve.
#[derive(Clone)]
pub struct Plan {
    pub config: PktioConfig,
    pub layout: Layout,
    /// The least and the most packets to ask the driver for in one call.
    pub bursts: (u16, u16),
    /// The kernel's MTU, if a kernel interface is behind the port.
    pub kernel_mtu: Option<usize>,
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
            (&device.name, capability(device), device.details.driver.as_str());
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

        let kernel_mtu = match &device.origin {
            Origin::Kernel(interface) => Some(interface.mtu),
            _ => (driver == "net_tap").then_some(1500),
        };
        // NICs' vector paths return nothing to a call for fewer than 4 or 8 packets.
        let exact = on_demand || matches!(driver, "net_ring" | "net_tap");
        let bursts =
            (if exact { 1 } else { 8 }, if on_demand { hook::MAX_BURST } else { u16::MAX });
        Ok(Self { config: config.clone(), layout, bursts, kernel_mtu, packets })
    }
}
