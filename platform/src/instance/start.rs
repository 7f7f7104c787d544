//! Starting and ending an instance: checking its parameters, readying every storey, and clearing up.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use odp_api::{
    CpuMask, Error, InitParams, InstanceId, MemoryModel, Result, SchedulerKind, ThreadKind,
    ThreadMask,
};

use super::runtime::Runtime;
use super::{host, telemetry, thread_table};
use crate::event::pool;
use crate::memory::{self, mapping, process, shm};
use crate::pktio::{meter, vdev};
use crate::rte::{dynamic, eal, memzone};
use crate::{classifier, queue, report, scheduler, timer};

static PROCESS: Mutex<Process> =
    Mutex::new(Process { runtime: None, state: State::Idle, instances: 0 });
/// Apart from [`PROCESS`], so that the log function of a starting instance does not meet its lock.
static CURRENT: Mutex<Weak<Running>> = Mutex::new(Weak::new());

struct Process {
    /// Or why the EAL failed to start.
    runtime: Option<Result<Runtime, Error>>,
    state: State,
    instances: u32,
}

#[derive(PartialEq)]
enum State {
    Idle,
    Running,
    /// The last instance ended under a forked worker, which may have left anything locked.
    Abandoned,
}

fn process() -> MutexGuard<'static, Process> {
    PROCESS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn current() -> Option<Arc<Running>> {
    CURRENT.lock().unwrap_or_else(PoisonError::into_inner).upgrade()
}

/// A running instance: its handles, threads and ports each hold a share of this.
pub struct Running {
    pub id: InstanceId,
    pub handles: AtomicUsize,
    pub cpus: CpuMask,
    pub worker_cpus: CpuMask,
    pub control_cpus: CpuMask,
    pub max_threads: usize,
    /// The most workers and the most control threads.
    limits: (usize, usize),
    /// In the process memory model, the lcore id that goes with each thread id.
    pub lcores: Option<Vec<u32>>,
}

impl Running {
    /// The most threads of one kind.
    pub fn limit(&self, kind: ThreadKind) -> usize {
        if kind == ThreadKind::Worker { self.limits.0 } else { self.limits.1 }
    }

    pub fn start(params: &InitParams) -> Result<Arc<Self>> {
        process::parent_only("start ODP")?;
        let mut process = process();
        ensure!(
            process.state != State::Running,
            Busy,
            "ODP is already running in this process: share that instance, or first drop it with its threads and ports"
        );
        ensure!(
            process.state == State::Idle,
            System,
            "ODP cannot start again in this process: a forked worker did not leave the last instance"
        );
        report::install(Some(params));
        let running = Arc::new(process.start(params).inspect_err(|_| report::install(None))?);
        process.state = State::Running;
        *CURRENT.lock().unwrap_or_else(PoisonError::into_inner) = Arc::downgrade(&running);
        memory::announce_instance(&(running.clone() as _));
        Ok(running)
    }
}

impl Process {
    fn start(&mut self, params: &InitParams) -> Result<Running> {
        let (scheduler, forks) =
            (wanted_scheduler(params)?, params.memory_model == MemoryModel::Process);
        check_shm(params.shm_bytes, mapping::machine_bytes(), "the machine has")?;
        let runtime = match &self.runtime {
            Some(Err(error)) => {
                return Err(error!(System, "DPDK starts once a process, and failed: {error}"));
            }
            Some(Ok(runtime)) => runtime.clone(),
            None => {
                Runtime::check_first(params)?;
                // Before DPDK starts threads, since the kernel is slow to register a process that has some.
                crate::parts::prepare_fences();
                self.runtime.insert(Runtime::start(params)).clone()?
            }
        };
        runtime.check(params)?;

        let (cpus, mut lcores) = (runtime.cpus()?, eal::free_lcores());
        // A host's own lcores can enter too.
        let most = if runtime.is_hosts() {
            ThreadMask::CAPACITY
        } else {
            lcores.len().min(ThreadMask::CAPACITY)
        };
        let (workers, controls) = (params.max_workers, params.max_control_threads);
        let asked = workers.saturating_add(controls);
        ensure!(
            asked <= most,
            Exhausted,
            "{workers} workers and {controls} control threads were asked for; the limit is {most} in all"
        );
        for (kind, mask) in [("worker", params.worker_cpus), ("control", params.control_cpus)] {
            let Some(mask) = mask else { continue };
            ensure!(
                !mask.is_empty() && (mask - cpus).is_empty(),
                Invalid,
                "the {kind} CPUs '{mask}' must be some of this process's, {cpus}"
            );
        }
        let rest = |taken: Option<CpuMask>| {
            taken.map(|taken| cpus - taken).filter(|rest| !rest.is_empty()).unwrap_or(cpus)
        };

        process::prepare(forks)?;
        shm::prepare()?;
        dynamic::prepare()?;
        pool::prepare()?;
        crate::event::statistics::prepare()?;
        crate::event::population::prepare()?;
        queue::prepare(scheduler::choose_device(scheduler, cpus.len())?)?;
        crate::source::prepare()?;
        crate::pktio::register_sources();
        timer::prepare()?;
        crate::dma::devices::prepare();
        crate::stash::ring::STASHES.prepare()?;
        classifier::prepare()?;
        crate::crypto::completions::prepare()?;
        crate::ipsec::prepare()?;
        scheduler::prepare()?;
        thread_table::prepare()?;
        crate::rte::ethdev::reserve_table()?;
        crate::crypto::engine::prepare(cpus.len())?;
        meter::prepare();
        telemetry::prepare();
        let growth = if eal::has_hugepages() && !forks { host::free_huge_bytes() } else { 0 };
        check_shm(params.shm_bytes, memzone::heap_bytes().1 + growth, "DPDK can have")?;
        self.instances += 1;
        // From the top, since DPDK deals its ids from the bottom.
        lcores.reverse();
        Ok(Running {
            id: InstanceId(u64::from(self.instances) << 32 | u64::from(std::process::id())),
            handles: AtomicUsize::new(0),
            cpus,
            worker_cpus: params.worker_cpus.unwrap_or(rest(params.control_cpus)),
            control_cpus: params.control_cpus.unwrap_or(rest(params.worker_cpus)),
            max_threads: if asked == 0 { most } else { asked },
            limits: if asked == 0 { (most, most) } else { (workers, controls) },
            lcores: forks.then_some(lcores),
        })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if process::is_forked() {
            return;
        }
        // Each thread of this process holds a share, so any that is left is another's.
        let has_threads = !thread_table::alive().is_empty();
        if !has_threads {
            crate::ipsec::clear();
            classifier::control::clear();
        }
        let abandoned = has_threads || !queue::directory::clear();
        if !abandoned {
            crate::source::completions::sweep();
            // SAFETY: each open port holds a share of the instance.
            unsafe { vdev::remove_all() };
            pool::free_retired();
        }
        report::install(None);
        process().state = if abandoned { State::Abandoned } else { State::Idle };
    }
}

fn check_shm(wanted: usize, there: usize, whose: &str) -> Result<()> {
    ensure!(
        wanted <= there,
        Exhausted,
        "{wanted} bytes of shared memory were asked for, but {whose} only {there}"
    );
    Ok(())
}

fn wanted_scheduler(params: &InitParams) -> Result<Option<SchedulerKind>> {
    let text = std::env::var_os("ODP_SCHEDULER").unwrap_or_default();
    let named = Some(text.to_string_lossy())
        .filter(|text| !text.trim().is_empty())
        .map(|text| text.parse());
    let kind = params
        .scheduler
        .map(Ok)
        .or(named)
        .transpose()
        .map_err(|error: Error| error!(Invalid, "ODP_SCHEDULER: {error}"))?;
    if params.memory_model != MemoryModel::Process {
        return Ok(kind);
    }
    ensure!(
        kind != Some(SchedulerKind::Eventdev),
        Unsupported,
        "the process memory model needs the software scheduler: an event device's service has a lock in each process"
    );
    Ok(Some(SchedulerKind::Software))
}
