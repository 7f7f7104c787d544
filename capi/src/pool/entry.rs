//! What a pool's handle points to.

use odp::api::PoolStatistics;
use skin::{AnyPool, Population};

use crate::prelude::*;

/// By the platform's index.
pub type Pools = Slots<PoolKind, { skin::MAX_POOLS }>;

pub static POOLS: Table<Pools> = Table::new();

pub enum Pool {
    Buffer(BufferPool),
    Dma(DmaPool),
    Packet(PacketPool),
    Timeout(TimeoutPool),
    Vector(VectorPool),
}

/// Evaluates the expression on the pool, whatever its type.
macro_rules! with_any {
    ($value:expr, $pool:ident => $work:expr) => {
        match $value {
            Pool::Buffer($pool) => $work,
            Pool::Dma($pool) => $work,
            Pool::Packet($pool) => $work,
            Pool::Timeout($pool) => $work,
            Pool::Vector($pool) => $work,
        }
    };
}

impl Pool {
    pub fn any(&self) -> &dyn AnyPool {
        with_any!(self, pool => pool)
    }

    pub fn params(&self) -> PoolParams {
        with_any!(self, pool => pool.info().params)
    }

    pub fn statistics(&self) -> &dyn PoolStatistics {
        with_any!(self, pool => pool)
    }

    pub fn describe(&self) -> String {
        with_any!(self, pool => format!("{pool:?}: {:?}", self.params()))
    }
}

pub struct PoolEntry {
    pub pool: Pool,
    pub param: odp_pool_param_t,
    pub name: Option<[c_char; 32]>,
    pub external: Option<External>,
}

/// What only an external memory pool has.
pub struct External {
    pub population: Population,
    pub param: odp_pool_ext_param_t,
}

impl Kind for PoolKind {
    type Object = PoolEntry;
}

const OTHER_TYPE: &str = "the pool is of another type";

impl PoolEntry {
    #[inline]
    pub fn external(&self) -> Outcome<&External> {
        self.external.as_ref().ok_or_else(|| invalid("the pool is no external memory pool"))
    }

    #[inline]
    pub fn buffers(&self) -> Outcome<&BufferPool> {
        let Pool::Buffer(pool) = &self.pool else { return Err(invalid(OTHER_TYPE)) };
        Ok(pool)
    }

    #[inline]
    pub fn packets(&self) -> Outcome<&PacketPool> {
        let Pool::Packet(pool) = &self.pool else { return Err(invalid(OTHER_TYPE)) };
        Ok(pool)
    }

    #[inline]
    pub fn timeouts(&self) -> Outcome<&TimeoutPool> {
        let Pool::Timeout(pool) = &self.pool else { return Err(invalid(OTHER_TYPE)) };
        Ok(pool)
    }

    #[inline]
    pub fn vectors(&self) -> Outcome<&VectorPool> {
        let Pool::Vector(pool) = &self.pool else { return Err(invalid(OTHER_TYPE)) };
        Ok(pool)
    }
}
