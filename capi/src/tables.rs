//! The shm block that holds every chapter's table.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::ipsec_config::{self, IPSEC};
use crate::pktio::{PORTS, Ports};
use crate::pool::{POOLS, Pools};
use crate::prelude::*;
use crate::queue_info::{QUEUES, Queues};
use crate::quick_clock;
use crate::schedule_group::{GROUP_NAMES, GroupNames};
use crate::shm::{BLOCKS, Blocks};
use crate::time::STARTUP;
use crate::timer::{TIMER_POOLS, TimerPools};

/// All zeros are empty tables.
struct Layout {
    pools: Pools,
    ports: Ports,
    queues: Queues,
    group_names: GroupNames,
    timer_pools: TimerPools,
    blocks: Blocks,
    ipsec: ipsec_config::State,
    startup: AtomicU64,
}

/// While it exists, the chapters' tables are open. There is at most one.
pub struct Tables {
    _block: Shm,
}

impl Tables {
    pub fn open(odp: &Instance) -> Outcome<Self> {
        crate::dma::SESSIONS.prepare()?;
        let params = ShmParams::new(size_of::<Layout>()).align(align_of::<Layout>());
        let block = odp.reserve_shm(&params)?;
        // SAFETY: the block has the layout's size and alignment, and starts as zeros.
        let layout = unsafe { block.as_ptr().cast::<Layout>().as_ref() };
        // SAFETY: `drop` closes them before the block goes.
        unsafe {
            POOLS.open(&layout.pools);
            PORTS.open(&layout.ports);
            QUEUES.open(&layout.queues);
            GROUP_NAMES.open(&layout.group_names);
            TIMER_POOLS.open(&layout.timer_pools);
            BLOCKS.open(&layout.blocks);
            IPSEC.open(&layout.ipsec);
            STARTUP.open(&layout.startup);
        }
        STARTUP.store(Dpdk::now().as_nanos(), Relaxed);
        quick_clock::start();
        publish_layout();
        Ok(Self { _block: block })
    }

    /// Whether C has no pool, port, timer pool or SA.
    pub fn are_empty(&self) -> bool {
        POOLS.is_empty()
            && PORTS.slots.is_empty()
            && TIMER_POOLS.slots.is_empty()
            && !IPSEC.has_sas()
    }
}

impl Drop for Tables {
    fn drop(&mut self) {
        POOLS.close();
        PORTS.close();
        QUEUES.close();
        GROUP_NAMES.close();
        TIMER_POOLS.close();
        BLOCKS.close();
        IPSEC.close();
        STARTUP.close();
    }
}

/// Tells the header's inline functions where things lie.
fn publish_layout() {
    let mbuf = &skin::MBUF_LAYOUT;
    let layout = odprs_layout_t {
        has_headers: mbuf.has_headers.bit(),
        has_state: mbuf.has_state.bit(),
        has_timestamp: mbuf.has_timestamp.bit(),
        offsets_stale: mbuf.offsets_stale.bit(),
        is_static_reference: mbuf.is_static_reference.bit(),
        headers: mbuf.headers.offset(),
        state: mbuf.state.offset(),
        timestamp: mbuf.timestamp.offset(),
        ports: PORTS.handles.as_ptr().cast(),
    };
    // SAFETY: no thread uses ODP while its tables are opened.
    unsafe { (odprs_layout, odprs_has_request) = (layout, mbuf.has_request.bit()) };
    // SAFETY: as above.
    unsafe { (odprs_is_crypto, odprs_has_result) = (mbuf.is_crypto.bit(), mbuf.has_result.bit()) };
}
