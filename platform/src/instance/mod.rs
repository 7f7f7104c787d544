//! The instance: starting and ending, threads, and the way in to every other storey.

mod abnormal;
mod chapters;
mod classifier;
mod devices;
mod forks;
mod host;
mod lcores;
mod options;
mod runtime;
mod start;
mod system;
mod telemetry;
mod thread;
mod thread_table;
mod workers;

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use odp_api::crypto::{CryptoCapability, CryptoSessionParams, SessionError};
use odp_api::implementor::Sealed;
use odp_api::ipsec::{IpsecCapability, IpsecConfig};
use odp_api::{
    CpuMask, Error, InitParams, InstanceId, PoolCapability, PoolParams, Refused, Result, Snapshot,
    ThreadKind, ThreadMask,
};
pub use system::SystemInfo;
pub use thread::Thread;
pub use thread_table::{count as thread_count, of_kind as threads};

use self::start::Running;
use crate::crypto::{self, CryptoSession};
use crate::dma::{self, DmaParams, DmaSession};
use crate::event::pool;
use crate::event::transfer::DmaPool;
use crate::ipsec::Ipsec;
use crate::memory::{InstanceShare, process, shm};
use crate::pktio::requests::ProtoStats;
use crate::queue::directory;
use crate::route::{self, RouteTable, RouteTableParams};
use crate::sink::requests::proto_stats;
use crate::source::completions;
use crate::stash::ring::STASHES;
use crate::stash::{Stash, StashObject};
use crate::{BufferPool, Dpdk, PacketPool, Pktio, TimeoutPool, VectorPool, pktio, timer};

/// How many living objects a failed `term` names.
const LISTED: usize = 20;

/// A running ODP instance. See [`odp_api::Instance`].
pub struct Instance(Arc<Running>);

impl Instance {
    fn new(running: Arc<Running>) -> Self {
        running.handles.fetch_add(1, Ordering::Relaxed);
        Self(running)
    }

    /// Creates an empty table of IP routes.
    pub fn create_route_table(&self, params: &RouteTableParams) -> Result<RouteTable> {
        RouteTable::create(params, self.share())
    }

    /// What the crypto devices can do. The first call of this chapter opens them.
    pub fn crypto_capability(&self) -> Result<CryptoCapability> {
        crypto::engine::capability()
    }

    /// Creates a session on the first crypto device that has its algorithms.
    pub fn create_crypto_session(
        &self,
        params: &CryptoSessionParams,
    ) -> Result<CryptoSession, SessionError> {
        CryptoSession::create(params, self.share())
    }

    /// The algorithms and limits of IPsec. It opens the crypto devices.
    pub fn ipsec_capability(&self) -> Result<IpsecCapability> {
        Ipsec::capability()
    }

    /// A handle for creating SAs and for processing packets, with these settings.
    pub fn ipsec(&self, config: &IpsecConfig) -> Result<Ipsec> {
        Ipsec::new(config)
    }

    /// Creates counters for packets to name in their [requests](crate::TransmitRequest).
    pub fn create_proto_stats(&self, name: Option<&str>) -> Result<ProtoStats> {
        ProtoStats::create(name)
    }

    /// The protocol statistics with this name.
    pub fn lookup_proto_stats(&self, name: &str) -> Option<ProtoStats> {
        ProtoStats::lookup(name)
    }

    /// Creates a session on a DMA device that no other session has, or else on the CPU.
    pub fn create_dma_session(&self, params: &DmaParams) -> Result<DmaSession> {
        DmaSession::create(params, self.share())
    }

    /// Creates a pool of DMA transfers. The parameters' size is ignored.
    pub fn create_dma_pool(&self, params: &PoolParams) -> Result<DmaPool> {
        DmaPool::create(params)
    }

    /// Creates an empty stash with room for at least `count` objects.
    pub fn create_stash<T: StashObject>(
        &self,
        name: Option<&str>,
        count: usize,
    ) -> Result<Stash<T>> {
        Stash::create(name, count)
    }

    /// A stash that has this name, and objects of `T`'s size.
    pub fn lookup_stash<T: StashObject>(&self, name: &str) -> Option<Stash<T>> {
        Stash::lookup(name)
    }

    pub(crate) fn share(&self) -> InstanceShare {
        self.0.clone()
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.0.handles.fetch_sub(1, Ordering::Relaxed);
    }
}

/// The first `count` of `cpus` in the order given, or all for 0.
fn choose(
    cpus: CpuMask,
    order: impl Iterator<Item = usize>,
    count: usize,
    what: &str,
) -> Result<CpuMask> {
    let there = cpus.len();
    ensure!(
        count <= there,
        Invalid,
        "{count} {what} need {count} CPUs, but they may use {there} (CPUs {cpus})"
    );
    CpuMask::of(order.take(if count == 0 { there } else { count }))
}

impl Sealed for Instance {}

impl odp_api::Instance<Dpdk> for Instance {
    fn init(params: &InitParams) -> Result<Self> {
        Running::start(params).map(Self::new)
    }

    fn current() -> Option<Self> {
        start::current().map(Self::new)
    }

    fn id(&self) -> InstanceId {
        self.0.id
    }

    unsafe fn term_abnormal(from_signal: bool) -> bool {
        // SAFETY: the caller's promise.
        unsafe { abnormal::terminate(from_signal) }
    }

    fn term(self) -> Result<(), Refused<Self, Error>> {
        if let Err(reason) = process::parent_only("end ODP") {
            return Err(Refused { item: self, reason });
        }
        completions::sweep();
        let mut alive = [
            thread_table::alive(),
            pktio::alive(),
            route::alive(),
            STASHES.alive(),
            crypto::alive(),
            dma::alive(),
            crate::classifier::inspect::alive(),
            proto_stats::alive(),
            timer::alive(),
            directory::alive(),
            pool::alive(),
            shm::alive(),
        ]
        .concat();
        if let others @ 1.. = self.0.handles.load(Ordering::Relaxed) - 1 {
            alive.push(format!("{others} more handles of the instance"));
        }
        if alive.is_empty() {
            return Ok(());
        }
        if let more @ 1.. = alive.len().saturating_sub(LISTED) {
            alive.splice(LISTED.., [format!("and {more} more")]);
        }
        let reason = error!(Busy, "ODP cannot end while these are alive: {}", alive.join(", "));
        Err(Refused { item: self, reason })
    }

    fn cpus(&self) -> CpuMask {
        self.0.cpus
    }

    fn worker_cpus(&self, count: usize) -> Result<CpuMask> {
        // From the top, since the kernel does its own work on the first CPUs.
        choose(self.0.worker_cpus, self.0.worker_cpus.iter().rev(), count, "workers")
    }

    fn control_cpus(&self, count: usize) -> Result<CpuMask> {
        choose(self.0.control_cpus, self.0.control_cpus.iter(), count, "control threads")
    }

    unsafe fn fork_workers(&self, cpus: &CpuMask, work: impl Fn(usize, &mut Thread)) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe { forks::run(&self.0, cpus, work) }
    }

    fn enter(&self, kind: ThreadKind) -> Result<Thread> {
        Thread::enter(&self.0, kind)
    }

    fn run_workers<T: Send>(
        &self,
        cpus: &CpuMask,
        work: impl Fn(usize, &mut Thread) -> T + Sync,
    ) -> Result<Vec<T>> {
        workers::run(&self.0, cpus, work)
    }

    fn threads(&self, kind: ThreadKind) -> ThreadMask {
        thread_table::of_kind(kind)
    }

    fn max_threads(&self) -> usize {
        self.0.max_threads
    }

    fn snapshot(&self) -> Snapshot {
        telemetry::snapshot()
    }

    fn pool_capability(&self) -> PoolCapability {
        pool::capability()
    }

    fn create_packet_pool(&self, params: &PoolParams) -> Result<PacketPool> {
        PacketPool::create(params)
    }

    fn create_buffer_pool(&self, params: &PoolParams) -> Result<BufferPool> {
        BufferPool::create(params)
    }

    fn create_vector_pool(&self, params: &PoolParams) -> Result<VectorPool> {
        VectorPool::create(params)
    }

    fn create_timeout_pool(&self, params: &PoolParams) -> Result<TimeoutPool> {
        TimeoutPool::create(params)
    }

    fn open(&self, name: impl AsRef<OsStr>, pool: &PacketPool) -> Result<Pktio> {
        Pktio::open(name.as_ref(), pool, self.share())
    }
}

impl fmt::Debug for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Instance").field("cpus", &self.0.cpus).finish_non_exhaustive()
    }
}
