//! Starting and ending ODP. The instance makes everything else: threads, pools and ports.

use std::ffi::OsStr;
use std::fmt::Debug;

use crate::implementor::Sealed;
use crate::{
    CpuMask, Error, Platform, PoolCapability, PoolParams, Refused, Result, SchedulerKind,
    ThreadKind, ThreadMask,
};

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
}

impl InitParams {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(platform: impl Into<String> => Some(platform.into()), scheduler: SchedulerKind => Some(scheduler));
}

/// A running ODP instance. A process has one at a time, and may start another after it.
///
/// Dropping it is safe at any time: the instance ends when its last thread, port and queue end
/// have gone, and then destroys the queues that are left.
pub trait Instance<P: Platform>: Sealed + Debug + Send + Sync + Sized + 'static {
    /// Starts ODP. The calling thread keeps its CPU affinity.
    fn init(params: &InitParams) -> Result<Self>;

    /// Ends ODP, or lists what is still alive and gives the instance back.
    fn term(self) -> Result<(), Refused<Self, Error>>;

    /// The CPUs that the instance may use.
    fn cpus(&self) -> CpuMask;

    /// The best `count` CPUs for workers, or all of them for 0. It fails if there are too few.
    fn worker_cpus(&self, count: usize) -> Result<CpuMask>;

    /// Makes the calling thread an ODP thread until the result is dropped. Any thread may use pools
    /// and ports, but only ODP threads have pool caches.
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

    /// The ids of the ODP threads of one kind.
    fn threads(&self, kind: ThreadKind) -> ThreadMask;

    /// How many ODP threads there can be at once.
    fn max_threads(&self) -> usize;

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
