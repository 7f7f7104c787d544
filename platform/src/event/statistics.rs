//! The statistics of pools.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use odp_api::{PoolStatistics, PoolStats, Result, ThreadMask};

use super::pool::Handle;
use super::transfer::DmaPool;
use super::{BufferPool, PacketPool, TimeoutPool, VectorPool};
use crate::memory::Table;
use crate::rte::Shared;

const NO_LCORE: usize = usize::MAX;

/// By a thread's id, its lcore id, which is what DPDK knows its caches by.
static LCORES: Table<[AtomicUsize; ThreadMask::CAPACITY]> = Table::new();

pub fn prepare() -> Result<()> {
    LCORES.prepare(|| Shared::new([const { AtomicUsize::new(NO_LCORE) }; _], "the pool table"))
}

/// Notes the lcore id of a thread that enters ODP, or that it has left.
pub fn note_lcore(thread: usize, lcore: Option<usize>) {
    LCORES[thread].store(lcore.unwrap_or(NO_LCORE), Relaxed);
}

impl Handle {
    fn stats(&self) -> PoolStats {
        // SAFETY: the handle keeps the pool alive.
        unsafe { self.mempool().stats() }
    }

    fn cached_by(&self, thread: usize) -> usize {
        let lcore = LCORES.as_slice().get(thread).map_or(NO_LCORE, |lcore| lcore.load(Relaxed));
        // SAFETY: the handle keeps the pool alive.
        unsafe { self.mempool().cached_by(lcore) }
    }

    fn reset_stats(&self) {
        if let Some(counters) = self.counters() {
            counters.reset();
        }
    }
}

macro_rules! with_statistics {
    ($($pool:ty),*) => {$(
        impl PoolStatistics for $pool {
            fn stats(&self) -> PoolStats {
                self.handle().stats()
            }

            fn cached_by(&self, thread: usize) -> usize {
                self.handle().cached_by(thread)
            }

            fn reset_stats(&self) {
                self.handle().reset_stats()
            }
        }
    )*};
}
with_statistics!(BufferPool, DmaPool, PacketPool, TimeoutPool, VectorPool);
