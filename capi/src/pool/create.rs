//! Making, finding and destroying pools, and the capability that bounds them.

use odp::api::UserArea;

use super::entry::{External, POOLS, Pool, PoolEntry};
use super::stats;
use crate::config;
use crate::limits::{MAX_PACKET_LEN, MAX_SEGMENTS};
use crate::prelude::*;

/// What `odp_pool_param_init` asks for. It stands for the platform's choice.
pub const DEFAULT_CACHE: u32 = 256;
const MIN_SEGMENT_LEN: u32 = 2048;
const MAX_PACKET_ALIGN: u32 = 64;
// Programs size their pools by the capability, so these fit into the default memory. More is not refused.
pub const MAX_OBJECTS: u32 = 1 << 20;
const MAX_PACKETS: u32 = 1 << 18;
const MAX_BUFFER_SIZE: u32 = 1 << 20;

pub fn max_packets() -> u32 {
    config::get().max_packets.unwrap_or(MAX_PACKETS)
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_capability(mut capa: Out<odp_pool_capability_t>) -> c_int {
    run("odp_pool_capability", || {
        let can = instance()?.pool_capability();
        let capa = capa.zeroed()?;
        capa.max_pools = narrow(can.max_pools);

        // Each type of pool has these fields, in a struct of its own.
        macro_rules! set_common_fields {
            ($($limits:expr),*) => {$(
                $limits.max_pools = narrow(can.max_pools);
                $limits.max_num = MAX_OBJECTS;
                $limits.max_uarea_size = narrow(can.max_user_area);
                $limits.uarea_persistence = true;
                $limits.max_cache_size = narrow(can.max_cache);
                $limits.stats = stats::supported(&can);
            )*};
        }
        set_common_fields!(capa.buf, capa.pkt, capa.tmo, capa.vector, capa.event_vector);

        capa.buf.max_align = narrow(can.max_buffer_align);
        capa.buf.max_size = MAX_BUFFER_SIZE;
        capa.vector.max_size = narrow(can.max_vector_size);
        capa.event_vector.max_size = narrow(can.max_vector_size);
        capa.pkt.max_num = max_packets();
        capa.pkt.max_len = MAX_PACKET_LEN;
        capa.pkt.max_align = MAX_PACKET_ALIGN;
        capa.pkt.max_segs_per_pkt = MAX_SEGMENTS;
        capa.pkt.min_headroom = narrow(skin::HEADROOM);
        capa.pkt.max_headroom = narrow(skin::HEADROOM);
        capa.pkt.min_seg_len = MIN_SEGMENT_LEN;
        capa.pkt.max_seg_len = narrow(can.max_segment_size);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_param_init(mut param: Out<odp_pool_param_t>) {
    run("odp_pool_param_init", || {
        let param = param.zeroed()?;
        param.buf.cache_size = DEFAULT_CACHE;
        param.pkt.cache_size = DEFAULT_CACHE;
        param.tmo.cache_size = DEFAULT_CACHE;
        param.vector.cache_size = DEFAULT_CACHE;
        param.event_vector.cache_size = DEFAULT_CACHE;
        param.pkt.headroom = narrow(skin::HEADROOM);
        Ok(())
    })
}

pub fn common_params(count: u32, size: u32, user_area: u32, cache: u32) -> PoolParams {
    let count = count as usize;
    let mut params = PoolParams::new(count).size(size as usize).user_area(user_area as usize);
    if cache != DEFAULT_CACHE {
        params.cache = Some((cache as usize).min(count * 2 / 3));
    }
    params
}

/// C counts packets of a length, and the platform counts segments.
fn packet_params(odp: &Instance, param: &odp_pool_param_t) -> Outcome<PoolParams> {
    let given = &param.pkt;
    let can = odp.pool_capability();
    require(
        given.headroom as usize <= skin::HEADROOM && given.align <= MAX_PACKET_ALIGN,
        "the headroom or the alignment is above the capability",
    )?;
    require(
        given.len.max(given.max_len) as usize <= can.max_packet_len,
        "the length is above the capability",
    )?;
    require(given.num_subparam == 0, "there are more subparameters than the capability allows")?;

    let wanted_size = given.len.min(narrow(can.max_segment_size));
    let size = wanted_size.max(given.seg_len).max(MIN_SEGMENT_LEN);
    let segments_each = given.len.div_ceil(size).max(1);
    let for_all = given.num.saturating_mul(segments_each);
    let for_longest = given.max_len.div_ceil(size).min(given.num.saturating_mul(128));
    let count = for_all.max(for_longest);
    require(
        given.max_num == 0 || count <= given.max_num,
        "max_num is too low for that many packets of that length",
    )?;
    Ok(common_params(count, size, given.uarea_size, given.cache_size))
}

fn params_from_c(odp: &Instance, param: &odp_pool_param_t) -> Outcome<PoolParams> {
    let odp_pool_param_t { buf, tmo, .. } = param;
    let vector = match param.type_ {
        ODP_POOL_PACKET => return packet_params(odp, param),
        ODP_POOL_BUFFER => {
            let params = common_params(buf.num, buf.size, buf.uarea_size, buf.cache_size);
            return Ok(params.align(buf.align.max(1) as usize));
        }
        ODP_POOL_TIMEOUT => return Ok(common_params(tmo.num, 0, tmo.uarea_size, tmo.cache_size)),
        ODP_POOL_VECTOR => &param.vector,
        ODP_POOL_EVENT_VECTOR => &param.event_vector,
        _ => return absent("pools of that type"),
    };
    require(vector.max_size != 0, "a vector's size is 0")?;
    Ok(common_params(vector.num, vector.max_size, vector.uarea_size, vector.cache_size))
}

/// Hands each event's user area, of `size` bytes, to the application's function.
pub fn init_user_areas<E: UserArea>(
    param: &odp_pool_param_t,
    size: usize,
    alloc: impl Fn() -> Result<E, Reason>,
) {
    let Some(init) = param.uarea_init.init_fn else { return };
    if size == 0 {
        return;
    }
    let mut events: Vec<E> = std::iter::from_fn(|| alloc().ok()).collect();
    for (index, event) in (0..).zip(&mut events) {
        let area = event.user_area_mut().as_mut_ptr().cast();
        // SAFETY: the function and its arguments are the application's, and the area has that size.
        unsafe { init(area, narrow(size), param.uarea_init.args, index) };
    }
}

fn create(
    name: Option<String>,
    node: Option<usize>,
    param: &odp_pool_param_t,
) -> Outcome<odp_pool_t> {
    let odp = instance()?;
    let mut params = params_from_c(&odp, param)?;
    params.name = name;
    params.node = node;
    params.count_operations = stats::needs_counting(&param.stats)?;
    let pool = match param.type_ {
        ODP_POOL_PACKET => Pool::Packet(odp.create_packet_pool(&params)?),
        ODP_POOL_BUFFER => Pool::Buffer(odp.create_buffer_pool(&params)?),
        ODP_POOL_TIMEOUT => Pool::Timeout(odp.create_timeout_pool(&params)?),
        _ => Pool::Vector(odp.create_vector_pool(&params)?),
    };
    match &pool {
        Pool::Packet(pool) => init_user_areas(param, params.user_area, || pool.alloc(1)),
        Pool::Buffer(pool) => init_user_areas(param, params.user_area, || pool.alloc()),
        Pool::Dma(pool) => init_user_areas(param, params.user_area, || pool.alloc()),
        Pool::Timeout(pool) => init_user_areas(param, params.user_area, || pool.alloc()),
        Pool::Vector(pool) => init_user_areas(param, params.user_area, || pool.alloc()),
    }
    pool.statistics().reset_stats();
    insert(pool, *param, None)
}

pub fn insert(
    pool: Pool,
    param: odp_pool_param_t,
    external: Option<External>,
) -> Outcome<odp_pool_t> {
    let index = pool.any().index();
    let name = pool.params().name.as_deref().map(c_text);
    let handle = POOLS.insert([index], PoolEntry { pool, param, name, external })?;
    if let Pool::Packet(pool) = &handle.pool {
        skin::name_packet_pool(pool, handle.as_ptr().cast(), param.pkt.uarea_size);
    }
    Ok(handle)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pool_create(name: *const c_char, param: &odp_pool_param_t) -> odp_pool_t {
    run("odp_pool_create", || {
        // SAFETY: C passes null or a string.
        let name = unsafe { text(name) };
        create(name, None, param)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odprs_pool_create_on_node(
    name: *const c_char,
    param: Option<&odp_pool_param_t>,
    node: c_int,
) -> odp_pool_t {
    run("odprs_pool_create_on_node", || {
        let param = param.ok_or_else(|| invalid("the parameters are null"))?;
        // SAFETY: C passes null or a string.
        let name = unsafe { text(name) };
        create(name, numa_node(node)?, param)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odprs_pool_from_mempool(mempool: *mut c_void) -> odp_pool_t {
    run("odprs_pool_from_mempool", || {
        let odp = instance()?;
        // SAFETY: C passes a mempool of mbufs that outlives the handle and its packets.
        let pool = Pool::Packet(unsafe { PacketPool::from_raw(&odp, mempool) }?);
        let existing = POOLS.at(pool.any().index());
        if existing.is_valid() {
            return Ok(existing);
        }
        let params = pool.params();
        let mut param = odp_pool_param_t { type_: ODP_POOL_PACKET, ..Default::default() };
        param.pkt.num = narrow(params.count);
        param.pkt.len = narrow(params.size);
        insert(pool, param, None)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pool_destroy(pool: odp_pool_t) -> c_int {
    run("odp_pool_destroy", || {
        if let Some(External { population, .. }) = &pool.valid()?.external {
            // SAFETY: C does not populate a pool while it destroys it.
            unsafe { population.check_unused() }?;
        }
        // Its memory goes when its last event is back, and a queue with an aggregator lets go of it.
        pool.pool.any().write_off();
        if let Pool::Packet(packets) = &pool.pool {
            skin::name_packet_pool(packets, null_mut(), 0);
        }
        // SAFETY: C gives the handle up.
        unsafe { POOLS.remove(pool) }?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pool_lookup(name: *const c_char) -> odp_pool_t {
    // SAFETY: C passes null or a string.
    let name = unsafe { text(name) };
    let Some(name) = name.filter(|name| name.len() < ODP_POOL_NAME_LEN as usize) else {
        return Entry::INVALID;
    };
    let name = c_text(&name);
    POOLS.find(|entry| entry.name == Some(name))
}
