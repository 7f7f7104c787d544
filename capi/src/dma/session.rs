//! Sessions, their transfer identifiers, and the capability.

use std::cell::UnsafeCell;

use odp::sync::SpinLock;
use skin::dma::{Engine, MAX_SEGMENTS, MAX_TRANSFERS, Report, StatusCell};
use skin::{Listed, Name, Registered, Registry};

use crate::pool::MAX_OBJECTS;
use crate::prelude::*;

/// Two for each thread that there can be.
const MAX_SESSIONS: usize = 256;
pub const MAX_SEGMENT_LEN: u32 = 1 << 20;
const ALL_MODES: u32 =
    ODP_DMA_COMPL_NONE | ODP_DMA_COMPL_SYNC | ODP_DMA_COMPL_EVENT | ODP_DMA_COMPL_POLL;

pub static SESSIONS: Registry<Session> = Registry::new();

pub type odp_dma_t = Word<Registered<Session>>;

/// What a transfer identifier stands for.
#[derive(Default)]
pub struct Polled {
    pub status: StatusCell,
    /// Only the identifier's holder uses it.
    pub report: UnsafeCell<Report>,
}

pub struct Session {
    /// It comes first, so that it is dropped while the statuses exist.
    pub engine: Engine,
    /// By identifier, less one.
    polled: [Polled; MAX_TRANSFERS],
    /// The identifiers that are out, one bit each.
    allocated: SpinLock<[u64; MAX_TRANSFERS / 64]>,
}

// SAFETY: each report has one user at a time, and its packets may go to any thread.
unsafe impl Send for Session {}
// SAFETY: as above.
unsafe impl Sync for Session {}

impl Listed for Session {
    const KIND: &str = "DMA session";
    const MAX: usize = MAX_SESSIONS;

    fn registry() -> &'static Registry<Self> {
        &SESSIONS
    }
}

impl Session {
    pub fn polled(&self, id: odp_dma_transfer_id_t) -> Outcome<&Polled> {
        let polled = self.polled.get((id as usize).wrapping_sub(1));
        polled.ok_or_else(|| invalid("the transfer identifier is not one that exists"))
    }

    /// The same, for an identifier that no running transfer has.
    pub fn unused(&self, id: odp_dma_transfer_id_t) -> Outcome<&Polled> {
        let polled = self.polled(id)?;
        let is_running = self.engine.status(&polled.status) == DmaStatus::Running;
        require(!is_running, "the identifier's transfer is still running")?;
        Ok(polled)
    }
}

/// Ends the sessions that the program has left.
///
/// # Safety
/// No handle of a session is used again.
pub unsafe fn destroy_all() {
    for session in SESSIONS.all() {
        // SAFETY: the caller's promise; C has one handle of each.
        drop(unsafe { Word::alias(&session).take() });
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_capability(mut capa: Out<odp_dma_capability_t>) -> c_int {
    run("odp_dma_capability", || {
        let pools = instance()?.pool_capability();
        let capa = capa.zeroed()?;
        capa.max_sessions = narrow(MAX_SESSIONS);
        capa.max_transfers = narrow(MAX_TRANSFERS);
        capa.max_src_segs = narrow(MAX_SEGMENTS);
        capa.max_dst_segs = narrow(MAX_SEGMENTS);
        capa.max_segs = narrow(2 * MAX_SEGMENTS);
        capa.max_seg_len = MAX_SEGMENT_LEN;
        capa.compl_mode_mask = ALL_MODES;
        (capa.queue_type_sched, capa.queue_type_plain) = (true, true);
        (capa.src_seg_free, capa.dst_seg_alloc) = (true, true);
        capa.pool.max_pools = narrow(pools.max_pools);
        capa.pool.max_num = MAX_OBJECTS / 16;
        capa.pool.max_uarea_size = narrow(pools.max_user_area);
        capa.pool.uarea_persistence = true;
        capa.pool.max_cache_size = narrow(pools.max_cache);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_param_init(mut param: Out<odp_dma_param_t>) {
    run("odp_dma_param_init", || {
        let param = param.zeroed()?;
        (param.direction, param.type_) = (ODP_DMA_MAIN_TO_MAIN, ODP_DMA_TYPE_COPY);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_create(
    name: *const c_char,
    param: Option<&odp_dma_param_t>,
) -> odp_dma_t {
    run("odp_dma_create", || {
        instance()?;
        let param = param.ok_or_else(|| invalid("the parameters are null"))?;
        require(param.direction == ODP_DMA_MAIN_TO_MAIN, "the direction is unknown")?;
        require(param.type_ == ODP_DMA_TYPE_COPY, "the transfer type is unknown")?;
        require(param.compl_mode_mask != 0, "compl_mode_mask has no mode")?;
        require(param.compl_mode_mask & !ALL_MODES == 0, "a completion mode is unknown")?;
        require(param.order <= ODP_DMA_ORDER_ALL, "the order is unknown")?;
        require(param.mt_mode <= ODP_DMA_MT_SERIAL, "mt_mode is unknown")?;
        // SAFETY: C passes null or a string.
        let name = Name::new(unsafe { text(name) }.as_deref())?;
        let session = Session {
            engine: Engine::new(param.order == ODP_DMA_ORDER_ALL)?,
            polled: std::array::from_fn(|_| Polled::default()),
            allocated: SpinLock::default(),
        };
        Ok(SESSIONS.insert(name, session)?.into())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_destroy(dma: odp_dma_t) -> c_int {
    run("odp_dma_destroy", || {
        // SAFETY: C gives the handle up.
        drop(unsafe { dma.valid()?.take() });
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_lookup(name: *const c_char) -> odp_dma_t {
    run("odp_dma_lookup", || {
        instance()?;
        // SAFETY: C passes null or a string.
        let found = unsafe { text(name) }.map_or(Vec::new(), |name| SESSIONS.named(&name));
        Ok(found.first().map_or(Word::INVALID, Word::alias))
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_print(dma: odp_dma_t) {
    run("odp_dma_print", || {
        let (name, device) = (dma.valid()?.name(), dma.engine.device());
        print(format!("DMA session {name}: on {}", device.as_deref().unwrap_or("the CPU")));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_transfer_id_alloc(dma: odp_dma_t) -> odp_dma_transfer_id_t {
    run("odp_dma_transfer_id_alloc", || {
        let dma = dma.valid()?;
        let mut allocated = dma.allocated.lock();
        let word = allocated.iter().position(|&bits| bits != u64::MAX).ok_or(Reason::Full)?;
        let bit = allocated[word].trailing_ones();
        allocated[word] |= 1 << bit;
        Ok(word as u32 * 64 + bit + 1)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_transfer_id_free(dma: odp_dma_t, transfer_id: odp_dma_transfer_id_t) {
    run("odp_dma_transfer_id_free", || {
        dma.valid()?.unused(transfer_id)?.status.set(DmaStatus::Idle);
        let index = transfer_id as usize - 1;
        dma.allocated.lock()[index / 64] &= !(1 << (index % 64));
        Ok(())
    })
}
