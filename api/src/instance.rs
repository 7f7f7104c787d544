//! Starting and ending ODP. The instance makes everything else: threads, pools and ports.

use std::ffi::OsStr;
use std::fmt::Debug;

use crate::implementor::Sealed;
use crate::{
    AbortFn, CpuMask, Error, LogFn, Platform, PoolCapability, PoolParams, Refused, Result,
    SchedulerKind, Snapshot, ThreadKind, ThreadMask,
};

/// What the instance's threads may be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MemoryModel {
    /// Threads of one process.
    #[default]
    Thread,
    /// Those, and threads of processes that are forked from it.
    Process,
}

/// Names an instance among all on the machine. Its number can be passed to another process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InstanceId(pub u64);

/// How to start. The default needs no root, hugepages or NIC.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InitParams {
    /// The platform's own options, split into words as a shell would: for DPDK, EAL options. With
    /// `None` they come from the environment variable `ODP_PLATFORM_PARAMS`.
    pub platform: Option<String>,
    /// The scheduler's back end. With `None` it comes from the environment variable
    /// `ODP_SCHEDULER`; without that, it is a suitable event device if there is one.
    pub scheduler: Option<SchedulerKind>,
    /// The most worker threads at once. If this and `max_control_threads` are 0, only the platform sets a limit.
    pub max_workers: usize,
    /// The most control threads at once.
    pub max_control_threads: usize,
    /// The CPUs for workers; by default all that the instance may use.
    pub worker_cpus: Option<CpuMask>,
    /// The CPUs for control threads; by default those that are not the workers', or else all.
    pub control_cpus: Option<CpuMask>,
    /// The bytes of shared memory that the application will have reserved at once, or 0.
    pub shm_bytes: usize,
    /// What the instance's threads may be.
    pub memory_model: MemoryModel,
    /// In the place of the default log function.
    pub log: Option<LogFn>,
    /// In the place of the default abort function.
    pub abort: Option<AbortFn>,
}

impl InitParams {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        platform: impl Into<String> => Some(platform.into()),
        scheduler: SchedulerKind => Some(scheduler),
        max_workers: usize,
        max_control_threads: usize,
        worker_cpus: CpuMask => Some(worker_cpus),
        control_cpus: CpuMask => Some(control_cpus),
        shm_bytes: usize,
        memory_model: MemoryModel,
        log: LogFn => Some(log),
        abort: AbortFn => Some(abort),
    }
}

/// A running ODP instance. A process has one at a time, and may start another after it.
///
/// Dropping it is safe at any time: the instance ends when its last thread, port and queue end
/// have gone, and then destroys the queues that are left.
pub trait Instance<P: Platform>: Sealed + Debug + Send + Sync + Sized + 'static {
    /// Starts ODP, or fails if it cannot meet the parameters. The calling thread keeps its CPU affinity.
    fn init(params: &InitParams) -> Result<Self>;

    /// Ends ODP, or lists what is still alive and gives the instance back.
    fn term(self) -> Result<(), Refused<Self, Error>>;

    /// Another handle of the running instance, if there is one.
    fn current() -> Option<Self>;

    /// The instance's name on this machine.
    fn id(&self) -> InstanceId;

    /// Stops the ports, and reports on the state of things and the caller's stack, after an error
    /// that leaves no way on. With `from_signal` it takes no lock or heap of its own, and writes to
    /// stderr instead of the log. Returns whether every step worked.
    ///
    /// # Safety
    /// No thread uses a port from now on, and the process ends soon without calling ODP again. A
    /// thread that is inside a driver meanwhile may crash.
    unsafe fn term_abnormal(from_signal: bool) -> bool;

    /// The CPUs that the instance may use.
    fn cpus(&self) -> CpuMask;

    /// The best `count` CPUs for workers, or all of them for 0. It fails if there are too few.
    fn worker_cpus(&self, count: usize) -> Result<CpuMask>;

    /// The same for control threads.
    fn control_cpus(&self, count: usize) -> Result<CpuMask>;

    /// Makes the calling thread an ODP thread until the result is dropped. Any thread may use pools
    /// and ports, but only ODP threads and the EAL's own have pool caches. A log function cannot enter.
    fn enter(&self, kind: ThreadKind) -> Result<P::Thread>;

    /// Runs `work` on one new worker thread for each of `cpus`, pinned to it, and returns their
    /// results in CPU order. `work` gets the worker's position in that order, and may borrow.
    ///
    /// No worker runs unless all could start. If one panics, so does this call, once all have ended.
    fn run_workers<T: Send>(
        &self,
        cpus: &CpuMask,
        work: impl Fn(usize, &mut P::Thread) -> T + Sync,
    ) -> Result<Vec<T>>;

    /// Like [`run_workers`](Self::run_workers), but each worker is a forked process. It needs
    /// [`MemoryModel::Process`], and fails if a worker panics. If one is killed, so are the others.
    ///
    /// # Safety
    /// - While the workers start, other threads call ODP only to allocate, free, move or schedule events.
    /// - `work` uses what it inherits only by shared reference. It must not, say, take an event or
    ///   a handle out of a captured `Mutex`, since each process has a copy of that.
    /// - A queue's or block's value that several processes use has no pointer into a process's heap.
    unsafe fn fork_workers(
        &self,
        cpus: &CpuMask,
        work: impl Fn(usize, &mut P::Thread),
    ) -> Result<()>;

    /// The ids of the ODP threads of one kind.
    fn threads(&self, kind: ThreadKind) -> ThreadMask;

    /// How many ODP threads there can be at once.
    fn max_threads(&self) -> usize;

    /// The state of every queue, aggregator, pool and thread, and the drops. Any thread may ask while
    /// traffic runs, but it is too slow for the data path.
    fn snapshot(&self) -> Snapshot;

    /// The limits on pools.
    fn pool_capability(&self) -> PoolCapability;

    /// Creates a pool of packets.
    fn create_packet_pool(&self, params: &PoolParams) -> Result<P::PacketPool>;

    /// Creates a pool of buffers.
    fn create_buffer_pool(&self, params: &PoolParams) -> Result<P::BufferPool>;

    /// Creates a pool of event vectors.
    fn create_vector_pool(&self, params: &PoolParams) -> Result<P::VectorPool>;

    /// Creates a pool of timeouts.
    fn create_timeout_pool(&self, params: &PoolParams) -> Result<P::TimeoutPool>;

    /// Opens a port, whose received packets come from `pool`. See [`pktio`](crate::pktio) for names.
    fn open(&self, name: impl AsRef<OsStr>, pool: &P::PacketPool) -> Result<P::Pktio>;
}
