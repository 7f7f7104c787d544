//! The instance: starting and ending, threads, and the way in to every other storey.

mod chapters;
mod host;
mod options;
mod start;
mod thread;
mod workers;

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;

use odp_api::implementor::Sealed;
use odp_api::{
    CpuMask, Error, InitParams, PoolCapability, PoolParams, Refused, Result, ThreadKind, ThreadMask,
};
pub use thread::Thread;

use self::start::Running;
use crate::event::pool;
use crate::queue::directory;
use crate::{BufferPool, Dpdk, PacketPool, Pktio, TimeoutPool, VectorPool, memory, pktio, timer};

/// How many living objects a failed `term` names.
const LISTED: usize = 20;

/// A running ODP instance. See [`odp_api::Instance`].
pub struct Instance(Arc<Running>);

impl Sealed for Instance {}

impl odp_api::Instance<Dpdk> for Instance {
    fn init(params: &InitParams) -> Result<Self> {
        let running = Arc::new(Running::start(params)?);
        memory::announce_instance(&(running.clone() as _));
        Ok(Self(running))
    }

    fn term(self) -> Result<(), Refused<Self, Error>> {
        let mut alive =
            [thread::alive(), pktio::alive(), timer::alive(), directory::alive(), pool::alive()]
                .concat();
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
        let (cpus, there) = (self.cpus(), self.cpus().len());
        ensure!(
            count <= there,
            Invalid,
            "{count} workers need {count} CPUs, but this process may use {there} (CPUs {cpus})"
        );
        // From the top, since the kernel does its own work on the first CPUs.
        CpuMask::of(cpus.iter().rev().take(if count == 0 { there } else { count }))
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
        thread::of_kind(kind)
    }

    fn max_threads(&self) -> usize {
        self.0.max_threads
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
        Pktio::open(name.as_ref(), pool, self.0.clone())
    }
}

impl fmt::Debug for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Instance").field("cpus", &self.0.cpus).finish_non_exhaustive()
    }
}
