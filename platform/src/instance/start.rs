//! Brings up the EAL, once a process, and the tables of an instance, once an instance.

use std::sync::{Mutex, MutexGuard, PoisonError};

use odp_api::{CpuMask, Error, InitParams, Result, SchedulerKind, ThreadMask};

use super::host::Host;
use super::options::Options;
use super::{host, thread};
use crate::event::pool;
use crate::rte::eal;
use crate::{queue, scheduler, timer};

static PROCESS: Mutex<Process> = Mutex::new(Process { eal: None, running: false });

struct Process {
    /// The user's options that the EAL started with, or why it failed to.
    eal: Option<Result<Options, Error>>,
    running: bool,
}

fn process() -> MutexGuard<'static, Process> {
    PROCESS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The instance's life: its handle, threads and ports each hold a share of this.
pub struct Running {
    pub cpus: CpuMask,
    pub max_threads: usize,
}

impl Running {
    pub fn start(params: &InitParams) -> Result<Self> {
        let options = Options::choose(params)?;
        let wanted =
            params.scheduler.map_or_else(scheduler_from_environment, |kind| Ok(Some(kind)))?;
        let mut process = process();
        ensure!(
            !process.running,
            Busy,
            "ODP is already running in this process: share that instance, or first drop it with its threads and ports"
        );
        let cpus = host::allowed_cpus()?;
        let first = match &process.eal {
            Some(Err(error)) => {
                return Err(error!(System, "DPDK starts once a process, and failed: {error}"));
            }
            Some(Ok(first)) => first.clone(),
            None => process.eal.insert(start_eal(&options, cpus)).clone()?,
        };
        ensure!(
            options.is_empty() || options == first,
            Invalid,
            "DPDK starts once a process, and runs with the options '{first}', not '{options}'"
        );
        pool::prepare()?;
        let cpus = if first.names_cpus() { eal::lcore_cpus() } else { cpus };
        queue::prepare(scheduler::choose_device(wanted, cpus.len())?)?;
        timer::prepare()?;
        scheduler::prepare()?;
        thread::prepare()?;
        process.running = true;
        Ok(Self { cpus, max_threads: eal::free_lcores().min(ThreadMask::CAPACITY) })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        queue::directory::clear();
        pool::tidy();
        process().running = false;
    }
}

fn scheduler_from_environment() -> Result<Option<SchedulerKind>> {
    let text = std::env::var_os("ODP_SCHEDULER").unwrap_or_default();
    let kind = Some(text.to_string_lossy())
        .filter(|text| !text.trim().is_empty())
        .map(|text| text.parse());
    kind.transpose().map_err(|error: Error| error!(Invalid, "ODP_SCHEDULER: {error}"))
}

fn start_eal(options: &Options, cpus: CpuMask) -> Result<Options> {
    let words = options.complete(&Host::survey(cpus));
    let stray = eal::start(&words, !options.is_empty())?;
    ensure!(stray.is_empty(), Invalid, "'{}' is not an EAL option", stray.join(" "));
    let memory = if eal::has_hugepages() { "hugepages" } else { "ordinary memory" };
    say!(Info, "{} runs on {memory}, with the options {}", eal::version(), words.join(" "));
    Ok(options.clone())
}
