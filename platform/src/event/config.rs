//! A pool's parameters, and their limits.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering};

use odp_api::{EventType, PoolCapability, PoolId, PoolParams, Result};

use crate::memory::{Name, Table};
use crate::rte::{self, Shared};

/// Pools of all types at once.
pub const MAX_POOLS: usize = 256;
const MAX_COUNT: usize = 1 << 30;
const MAX_ALIGN: usize = 4096;
const MAX_USER_AREA: usize = 4096;
pub const MAX_BUFFER_SIZE: usize = 16 << 20;
/// The longest frame that capture tools write.
pub const MAX_PACKET_LEN: usize = 256 * 1024;
pub const MAX_VECTOR_SIZE: usize = 16 * 1024;
pub const SEGMENT_SIZES: RangeInclusive<usize> = 256..=(u16::MAX - rte::HEADROOM) as usize & !63;

/// Counts the pools that there have been.
static SERIAL: Table<AtomicU64> = Table::new();

pub fn prepare() -> Result<()> {
    SERIAL.prepare(|| Shared::new(AtomicU64::new(1), "the pool table"))
}

/// A pool's parameters, checked.
#[derive(Clone, Copy)]
pub struct Config {
    pub id: PoolId,
    pub name: Name,
    pub event_type: EventType,
    pub count: u32,
    pub size: u32,
    pub align: u32,
    pub cache: u32,
    /// Whether the caches together are held to half of the pool. A size that the user gives is not.
    pub limits_caches: bool,
    pub user_area: u32,
    pub node: Option<u16>,
    /// Whether it is a host's, which frees it and may have any of its packets out.
    pub is_foreign: bool,
    pub counts_operations: bool,
}

impl Config {
    /// A size below `sizes` is rounded up, and one above is refused.
    pub fn new(
        event_type: EventType,
        params: &PoolParams,
        sizes: RangeInclusive<usize>,
    ) -> Result<Self> {
        let name = Name::new(params.name.as_deref())?;
        let &PoolParams { count, size, align, user_area, .. } = params;
        let (counts, largest) = (1..=MAX_COUNT, *sizes.end());
        ensure!(
            counts.contains(&count),
            Invalid,
            "pool {name}: the count is {count}, not in {counts:?}"
        );
        ensure!(
            size <= largest,
            Invalid,
            "pool {name}: the size is {size}; the limit is {largest}"
        );
        ensure!(
            align.is_power_of_two() && align <= MAX_ALIGN,
            Invalid,
            "pool {name}: the alignment is {align}, not a power of two up to {MAX_ALIGN}"
        );
        ensure!(
            user_area <= MAX_USER_AREA,
            Invalid,
            "pool {name}: the user area has {user_area} bytes; the limit is {MAX_USER_AREA}"
        );
        rte::numa::check(params.node, &format!("pool {name}"))?;
        // DPDK lets a cache grow to one and a half times its size.
        let most = rte::MAX_CACHE.min(count * 2 / 3);
        let threads = std::thread::available_parallelism().map_or(8, |cpus| cpus.get().max(8));
        let cache = params.cache.unwrap_or((count / (3 * threads)).min(256));
        ensure!(
            cache <= most,
            Invalid,
            "pool {name}: the cache is {cache}, but with {count} events the limit is {most}"
        );
        let (size, align) = (size.max(*sizes.start()) as u32, align.max(64) as u32);
        let [count, cache, user_area] = [count, cache, user_area].map(|number| number as u32);
        let id = PoolId(SERIAL.fetch_add(1, Ordering::Relaxed));
        let node = params.node.map(|node| node as u16);
        Ok(Self {
            id,
            name,
            event_type,
            count,
            size,
            align,
            cache,
            limits_caches: params.cache.is_none(),
            user_area,
            node,
            is_foreign: false,
            counts_operations: params.count_operations,
        })
    }

    pub fn mempool(
        &self,
        key: usize,
        spare_caches: Option<rte::SpareCaches>,
    ) -> rte::MempoolParams {
        rte::MempoolParams {
            serial: self.id.0,
            key,
            count: self.count,
            cache: self.cache,
            cache_budget: if self.limits_caches { self.count / 2 } else { u32::MAX },
            spare_caches,
            node: self.node.map(usize::from),
            counts_operations: self.counts_operations,
        }
    }
}

pub fn capability() -> PoolCapability {
    let mut capability = PoolCapability::default();
    capability.max_pools = MAX_POOLS;
    capability.max_cache = rte::MAX_CACHE;
    capability.max_buffer_size = MAX_BUFFER_SIZE;
    capability.max_buffer_align = MAX_ALIGN;
    capability.min_segment_size = *SEGMENT_SIZES.start();
    capability.max_segment_size = *SEGMENT_SIZES.end();
    capability.max_vector_size = MAX_VECTOR_SIZE;
    capability.max_user_area = MAX_USER_AREA;
    capability.max_packet_len = MAX_PACKET_LEN;
    capability.counts_operations = rte::has_mempool_driver();
    capability
}
