//! What a port's handle points to, and how that changes.

use std::ffi::CString;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, Ordering::SeqCst};

use odp::api::{FlowControl, PktioCapability, PktioStats};
use odp::sync::{ReadGuard, RwLock, SpinLock};

use super::ends::Ends;
use super::inline::InlineOutputs;
use crate::config::PortConfig;
use crate::limits::MAX_PACKET_LEN;
use crate::prelude::*;

/// What ODP counts in a frame's length besides the MTU.
pub const ETHERNET_HEADER: usize = 14;
const MAX_PORTS: usize = ODP_PKTIO_MAX_INDEX as usize + 1;

/// The longest frame at this MTU, as C is told. Programs keep it in 16 bits, and no packet is longer.
pub fn frame_len(mtu: usize) -> u32 {
    narrow(mtu + ETHERNET_HEADER).min(MAX_PACKET_LEN)
}

pub static PORTS: Table<Ports> = Table::new();

/// Counts the changes to ports. A forked process keeps the count at which it was forked.
static GENERATION: AtomicU64 = AtomicU64::new(0);

fn next_generation() -> u64 {
    GENERATION.fetch_add(1, SeqCst) + 1
}

/// By the platform's index.
pub struct Ports {
    pub slots: Slots<PktioKind, MAX_PORTS>,
    /// The same ports, as the header's inline functions read them.
    pub handles: [AtomicPtr<Port>; MAX_PORTS],
}

/// Whether a started port's packets go through the classifier, as far as this process can see.
pub fn is_any_classifying() -> bool {
    let mut ports = (0..MAX_PORTS).map(|index| PORTS.slots.at(index)).filter(Entry::is_valid);
    ports.any(|port| port.read().map_or(true, |state| state.started && state.config.classify))
}

/// Forked processes share it, but not the heap that its strings and state point into.
pub struct Port {
    /// Before the state, which they borrow. Receive and send need nothing else.
    pub ends: Ends,
    pub inline_outputs: InlineOutputs,
    /// It is written only to configure, start or stop the port.
    state: RwLock<State>,
    /// The [`GENERATION`] of its last change.
    generation: AtomicU64,
    /// The counters when they were last reset.
    pub stats_baseline: SpinLock<PktioStats>,
    pub name: CString,
    pub driver: CString,
    pub pool: odp_pool_t,
    pub param: odp_pktio_param_t,
    /// What the configuration file has for its driver.
    pub defaults: PortConfig,
    /// Whether it opened with its address filter on, which ODP expects of a port that can switch it.
    pub filters_addresses: bool,
    pub allows_lso: AtomicBool,
    /// Which of the configuration's LSO profiles C has, one bit each. It changes with the configuration.
    pub lso_profiles: AtomicU32,
}

impl Kind for PktioKind {
    type Object = Port;
}

pub struct State {
    pub port: Pktio,
    pub config: PktioConfig,
    started: bool,
}

impl State {
    pub fn require_stopped(&self) -> Outcome<()> {
        require(!self.started, "the port is started: stop it first")
    }
}

/// C may ask for inline IPsec before it configures the outputs, which the platform wants together.
fn for_platform(config: &PktioConfig) -> PktioConfig {
    config.clone().inline_outbound(config.inline_outbound && config.outputs != 0)
}

impl Port {
    pub fn new(port: Pktio, name: CString, pool: odp_pool_t, param: odp_pktio_param_t) -> Self {
        let info = port.info();
        let mut config = PktioConfig::new().inputs(0).outputs(0);
        let can = port.capability();
        if can.flow_control {
            config.flow_control = Some(FlowControl::empty());
        }
        let defaults = crate::config::get().port(&info.driver);
        if defaults.receives_multicast == Some(false) && can.max_multicast != 0 {
            config.multicast = Some(Vec::new());
        }
        config.segmented_output = defaults.sends_segments == Some(true);
        Self {
            ends: Ends::new(),
            inline_outputs: InlineOutputs::new(),
            state: RwLock::new(State { port, config, started: false }),
            generation: next_generation().into(),
            stats_baseline: SpinLock::new(PktioStats::default()),
            name,
            driver: CString::new(info.driver).unwrap_or_default(),
            pool,
            param,
            defaults,
            filters_addresses: !info.promiscuous,
            allows_lso: AtomicBool::new(false),
            lso_profiles: AtomicU32::new(0),
        }
    }

    pub fn is_loop(&self) -> bool {
        self.name.to_bytes().starts_with(b"loop") && *self.driver == *c"net_ring"
    }

    pub fn counts_bytes(&self) -> bool {
        ![c"net_null", c"net_ring"].contains(&self.driver.as_c_str())
    }

    pub fn warn(&self, text: &str) {
        Dpdk::log(LogLevel::Warning, &format!("port '{}' {text}", self.name.to_string_lossy()));
    }

    /// Whether this process's heap has what the port points to.
    pub fn is_visible(&self) -> bool {
        self.generation.load(SeqCst) <= GENERATION.load(SeqCst)
    }

    pub fn require_visible(&self) -> Outcome<()> {
        require(
            self.is_visible(),
            "the port was opened, configured or started after this process was forked",
        )
    }

    pub fn read(&self) -> Outcome<ReadGuard<'_, State>> {
        let state = self.state.read();
        self.require_visible()?;
        Ok(state)
    }

    pub fn capability(&self) -> Outcome<PktioCapability> {
        Ok(self.read()?.port.capability())
    }

    /// The same before a change, which a forked process is told that it cannot make.
    pub fn capability_for_change(&self) -> Outcome<PktioCapability> {
        skin::founder_only("configure a port")?;
        self.capability()
    }

    fn write(&self, what: &str, work: impl FnOnce(&mut State) -> Outcome<()>) -> Outcome<()> {
        skin::founder_only(what)?;
        let mut state = self.state.write();
        let outcome = work(&mut state);
        self.generation.store(next_generation(), SeqCst);
        outcome
    }

    /// Changes the configuration of a stopped port and calls `then`, or leaves it as it was.
    pub fn configure_then(
        &self,
        edit: impl FnOnce(&mut PktioConfig),
        then: impl FnOnce(&Pktio) -> Outcome<()>,
    ) -> Outcome<()> {
        self.write("configure a port", |state| {
            state.require_stopped()?;
            let mut config = state.config.clone();
            edit(&mut config);
            state.port.configure(&for_platform(&config))?;
            state.config = config;
            then(&state.port)
        })
    }

    pub fn configure(&self, edit: impl FnOnce(&mut PktioConfig)) -> Outcome<()> {
        self.configure_then(edit, |_| Ok(()))
    }

    pub fn start(&self) -> Outcome<()> {
        self.write("start a port", |state| {
            self.start_device(state)?;
            state.started = true;
            self.inline_outputs.take(&state.port, &state.config)?;
            // SAFETY: `stop` gives them back, and only a stopped port leaves its slot.
            unsafe { self.ends.take(&state.port, &state.config, self.counts_bytes()) }
        })
    }

    /// Pause frames are off by ODP's default, so a device that reports them and refuses to change
    /// them, as some virtual functions do, starts with its own.
    fn start_device(&self, state: &mut State) -> Outcome<()> {
        let Err(error) = state.port.start() else { return Ok(()) };
        let is_default = state.config.flow_control == Some(FlowControl::empty());
        if !(is_default && error.to_string().contains("flow_control")) {
            return Err(error.into());
        }
        state.config.flow_control = None;
        state.port.configure(&for_platform(&state.config))?;
        state.port.start()?;
        self.warn(&format!("keeps its own flow control, since {error}"));
        Ok(())
    }

    /// It leaves no new pointer and so no new generation: forked processes go on reading the counters.
    pub fn stop(&self) -> Outcome<()> {
        skin::founder_only("stop a port")?;
        let mut state = self.state.write();
        self.ends.give_back();
        state.started = false;
        state.port.stop()?;
        Ok(())
    }
}
