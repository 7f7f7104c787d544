//! The settings of odp-dpdk's configuration file that have a meaning here.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::file::{Setting, Value};

const MAX_QUEUE_SIZE: u32 = 1 << 20;
const POSITIVE: RangeInclusive<u32> = 1..=i32::MAX as u32;

/// `None` leaves the platform's choice.
#[derive(Default)]
pub struct Config {
    pub max_threads: Option<u32>,
    pub max_packets: Option<u32>,
    pub max_queue_size: Option<u32>,
    pub default_queue_size: Option<u32>,
    /// Of the predefined groups: all, workers, control threads.
    pub disabled_groups: [bool; 3],
    process_memory_mib: Option<u32>,
    allowed_devices: Vec<String>,
    blocked_devices: Vec<String>,
    eal_options: String,
    /// By their driver's name. The empty one is for every driver.
    ports: BTreeMap<String, PortConfig>,
    /// The settings that were applied, as `path = value`.
    pub applied: Vec<String>,
    /// The paths of the others.
    pub ignored: Vec<String>,
}

#[derive(Clone, Copy, Default)]
pub struct PortConfig {
    pub input_descriptors: Option<u32>,
    pub output_descriptors: Option<u32>,
    pub receives_multicast: Option<bool>,
    pub sends_segments: Option<bool>,
}

/// The groups that hold settings with a meaning.
const GROUPS: [&str; 8] = [
    "system",
    "dpdk",
    "pool",
    "pool.pkt",
    "pktio_dpdk",
    "queue_basic",
    "sched_basic",
    "sched_basic.group_enable",
];

/// What a value should have been.
type Wanted = String;

fn number(value: &Value, range: RangeInclusive<u32>) -> Result<Option<u32>, Wanted> {
    let number = if let Value::Number(number) = value { u32::try_from(*number).ok() } else { None };
    match number {
        Some(number) if range.contains(&number) => Ok(Some(number)),
        _ => Err(format!("a whole number from {} to {}", range.start(), range.end())),
    }
}

fn flag(value: &Value) -> Result<bool, Wanted> {
    match value {
        Value::Number(0) | Value::Bool(false) => Ok(false),
        Value::Number(1) | Value::Bool(true) => Ok(true),
        _ => Err("0 or 1".into()),
    }
}

fn string(value: &Value) -> Result<String, Wanted> {
    if let Value::Text(text) = value { Ok(text.clone()) } else { Err("a string".into()) }
}

fn strings(value: &Value) -> Result<Vec<String>, Wanted> {
    let wanted = || "a list of strings".into();
    let Value::List(items) = value else { return Err(wanted()) };
    items.iter().map(|item| string(item).map_err(|_| wanted())).collect()
}

/// One word, as a shell reads it.
fn quote(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

impl Config {
    /// An error names the setting and its place.
    pub fn new(settings: &[Setting]) -> Result<Self, String> {
        let mut config = Self::default();
        for Setting { path, place, value } in settings {
            let refuse = |wanted| format!("{place}: {path} must be {wanted}, and is {value}");
            if config.apply(path, value).map_err(refuse)? {
                config.applied.push(format!("{path} = {value}"));
            } else if !matches!(value, Value::Group) {
                config.ignored.push(path.clone());
            }
            config.check_agreement().map_err(|cause| format!("{place}: {cause}"))?;
        }
        Ok(config)
    }

    /// Returns whether the setting has a meaning.
    fn apply(&mut self, path: &str, value: &Value) -> Result<bool, Wanted> {
        match path {
            // Any implementation's file will do.
            "odp_implementation" | "config_file_version" => drop(string(value)?),
            "system.thread_count_max" => self.max_threads = number(value, POSITIVE)?,
            "dpdk.process_mode_memory_mb" => self.process_memory_mib = number(value, POSITIVE)?,
            "dpdk.pci_whitelist" => self.allowed_devices = strings(value)?,
            "dpdk.pci_blacklist" => self.blocked_devices = strings(value)?,
            "dpdk.eal_params" => self.eal_options = string(value)?,
            "pool.pkt.max_num" => self.max_packets = number(value, 1..=1 << 30)?,
            "queue_basic.max_queue_size" => {
                self.max_queue_size = number(value, 1..=MAX_QUEUE_SIZE)?
            }
            "queue_basic.default_queue_size" => {
                self.default_queue_size = number(value, 1..=MAX_QUEUE_SIZE)?;
            }
            "sched_basic.group_enable.all" => self.disabled_groups[0] = !flag(value)?,
            "sched_basic.group_enable.worker" => self.disabled_groups[1] = !flag(value)?,
            "sched_basic.group_enable.control" => self.disabled_groups[2] = !flag(value)?,
            _ if GROUPS.contains(&path) && !matches!(value, Value::Group) => {
                return Err("a group".into());
            }
            _ => return self.apply_to_ports(path, value),
        }
        Ok(true)
    }

    fn apply_to_ports(&mut self, path: &str, value: &Value) -> Result<bool, Wanted> {
        let Some(path) = path.strip_prefix("pktio_dpdk.") else { return Ok(false) };
        let (driver, name) = path.split_once('.').unwrap_or(("", path));
        let port = self.ports.entry(driver.into()).or_default();
        match name {
            "num_rx_desc" => port.input_descriptors = number(value, 1..=u16::MAX.into())?,
            "num_tx_desc" => port.output_descriptors = number(value, 1..=u16::MAX.into())?,
            "multicast_en" => port.receives_multicast = Some(flag(value)?),
            "tx_offload_multi_segs" => port.sends_segments = Some(flag(value)?),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn check_agreement(&self) -> Result<(), &'static str> {
        if !self.allowed_devices.is_empty() && !self.blocked_devices.is_empty() {
            return Err("dpdk.pci_whitelist and dpdk.pci_blacklist cannot both name devices");
        }
        if self.max_queue_size.is_some() && self.default_queue_size > self.max_queue_size {
            return Err("queue_basic.default_queue_size is above queue_basic.max_queue_size");
        }
        Ok(())
    }

    /// The driver's own settings, and else those for every driver.
    pub fn port(&self, driver: &str) -> PortConfig {
        let [own, common] =
            [driver, ""].map(|key| self.ports.get(key).copied().unwrap_or_default());
        PortConfig {
            input_descriptors: own.input_descriptors.or(common.input_descriptors),
            output_descriptors: own.output_descriptors.or(common.output_descriptors),
            receives_multicast: own.receives_multicast.or(common.receives_multicast),
            sends_segments: own.sends_segments.or(common.sends_segments),
        }
    }

    /// The EAL options `given` among the file's, or `None` if it has none. Of two, the later counts.
    pub fn eal_options(&self, given: &str, forks: bool) -> Option<String> {
        let mut lines = Vec::new();
        // DPDK refuses `-m` beside an amount for each node.
        let names_nodes = |text: &str| text.contains("--socket-mem") || text.contains("--numa-mem");
        if let Some(mib) = self.process_memory_mib
            && forks
            && !names_nodes(given)
            && !names_nodes(&self.eal_options)
        {
            lines.push(format!("-m {mib}"));
        }
        lines.extend(self.allowed_devices.iter().map(|device| format!("-a {}", quote(device))));
        lines.extend(self.blocked_devices.iter().map(|device| format!("-b {}", quote(device))));
        if lines.is_empty() && self.eal_options.is_empty() {
            return None;
        }
        lines.extend([given.into(), self.eal_options.clone()]);
        // On lines of their own, since each may end in a comment.
        Some(lines.join("\n"))
    }
}
