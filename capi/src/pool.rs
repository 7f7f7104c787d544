//! Pools.

use odp::api::UserArea;
use skin::AnyPool;

use crate::prelude::*;

/// What `odp_pool_param_init` asks for. It stands for the platform's choice.
const DEFAULT_CACHE: u32 = 256;
const SEGMENT: u32 = 2048;
// Programs size their pools by the capability, so these fit into the default memory. More is not refused.
const MAX_OBJECTS: u32 = 1 << 20;
const MAX_PACKETS: u32 = 1 << 18;
const MAX_BUFFER_SIZE: u32 = 1 << 20;
/// What concatenation links, and the longest packet's full segments, with room to spare.
const MAX_SEGMENTS: u32 = 256;
/// The only statistic that DPDK's pools keep.
const AVAILABLE: u64 = 1;

pub enum Pool {
    Buffer(BufferPool),
    Packet(PacketPool),
    Timeout(TimeoutPool),
    Vector(VectorPool),
}

/// Runs the expression on the pool, whatever its type.
macro_rules! any {
    ($value:expr, $pool:ident => $work:expr) => {
        match $value {
            Pool::Buffer($pool) => $work,
            Pool::Packet($pool) => $work,
            Pool::Timeout($pool) => $work,
            Pool::Vector($pool) => $work,
        }
    };
}

pub struct PoolEntry {
    pub pool: Pool,
    pub param: odp_pool_param_t,
    name: Option<[c_char; 32]>,
}

macro_rules! typed {
    ($($method:ident: $variant:ident $type:ty),*) => {$(
        #[inline]
        pub fn $method(&self) -> Outcome<&$type> {
            match &self.pool {
                Pool::$variant(pool) => Ok(pool),
                _ => Err(invalid("the pool is of another type")),
            }
        }
    )*};
}

impl PoolEntry {
    typed!(buffers: Buffer BufferPool, packets: Packet PacketPool, timeouts: Timeout TimeoutPool, vectors: Vector VectorPool);

    fn describe(&self) -> String {
        any!(&self.pool, pool => format!("{pool:?}: {:?}", pool.info().params))
    }

    fn available(&self) -> Outcome<u64> {
        // SAFETY: both of the union's members are integers.
        let wanted = unsafe { self.param.stats.all } & AVAILABLE != 0;
        Ok(if wanted { any!(&self.pool, pool => pool.available()) as u64 } else { 0 })
    }
}

/// What C gives beside a pool's parameters.
struct Placement {
    name: Option<String>,
    node: Option<usize>,
}

fn common(place: Placement, [count, size, user_area, cache]: [u32; 4]) -> PoolParams {
    let mut params =
        PoolParams::new(count as usize).size(size as usize).user_area(user_area as usize);
    (params.name, params.node) = (place.name, place.node);
    params.cache = (cache != DEFAULT_CACHE).then_some((cache as usize).min(count as usize * 2 / 3));
    params
}

fn packets(odp: &Instance, place: Placement, param: &odp_pool_param_t) -> Outcome<PacketPool> {
    let (given, limits) = (&param.pkt, odp.pool_capability());
    require(
        given.headroom as usize <= skin::HEADROOM && given.align <= 64,
        "the headroom or the alignment is above the capability",
    )?;
    require(
        given.len.max(given.max_len) as usize <= limits.max_packet_len,
        "the length is above the capability",
    )?;
    require(given.num_subparam == 0, "there are more subparameters than the capability allows")?;
    let size = given.len.min(limits.max_segment_size as u32).max(given.seg_len).max(SEGMENT);
    let count = given
        .num
        .saturating_mul(given.len.div_ceil(size).max(1))
        .max(given.max_len.div_ceil(size).min(given.num.saturating_mul(128)));
    require(
        given.max_num == 0 || count <= given.max_num,
        "max_num is too low for that many packets of that length",
    )?;
    Ok(odp.create_packet_pool(&common(place, [count, size, given.uarea_size, given.cache_size]))?)
}

/// Hands each event's user area to the application's function.
fn prepare<E: UserArea>(
    param: &odp_pool_param_t,
    size: u32,
    alloc: impl Fn() -> Result<E, Reason>,
) {
    let Some(init) = param.uarea_init.init_fn.filter(|_| size != 0) else { return };
    for (index, event) in (0..).zip(&mut std::iter::from_fn(|| alloc().ok()).collect::<Vec<_>>()) {
        // SAFETY: the function is the application's, and the area has that size.
        unsafe {
            init(event.user_area_mut().as_mut_ptr().cast(), size, param.uarea_init.args, index)
        };
    }
}

fn create(place: Placement, param: &odp_pool_param_t) -> Outcome<Pool> {
    let (odp, odp_pool_param_t { buf, tmo, .. }) = (instance()?, param);
    // SAFETY: both of the union's members are integers.
    require(unsafe { param.stats.all } & !AVAILABLE == 0, "a statistic is not in the capability")?;
    let vector = if param.type_ == ODP_POOL_VECTOR { &param.vector } else { &param.event_vector };
    let pool = match param.type_ {
        ODP_POOL_PACKET => Pool::Packet(packets(&odp, place, param)?),
        ODP_POOL_BUFFER => {
            let params = common(place, [buf.num, buf.size, buf.uarea_size, buf.cache_size]);
            Pool::Buffer(odp.create_buffer_pool(&params.align(buf.align.max(1) as usize))?)
        }
        ODP_POOL_TIMEOUT => Pool::Timeout(
            odp.create_timeout_pool(&common(place, [tmo.num, 0, tmo.uarea_size, tmo.cache_size]))?,
        ),
        ODP_POOL_VECTOR | ODP_POOL_EVENT_VECTOR => {
            require(vector.max_size != 0, "a vector's size is 0")?;
            Pool::Vector(odp.create_vector_pool(&common(
                place,
                [vector.num, vector.max_size, vector.uarea_size, vector.cache_size],
            ))?)
        }
        _ => absent("pools of that type")?,
    };
    match &pool {
        Pool::Packet(pool) => prepare(param, param.pkt.uarea_size, || pool.alloc(1)),
        Pool::Buffer(pool) => prepare(param, buf.uarea_size, || pool.alloc()),
        Pool::Timeout(pool) => prepare(param, tmo.uarea_size, || pool.alloc()),
        Pool::Vector(pool) => prepare(param, vector.uarea_size, || pool.alloc()),
    }
    Ok(pool)
}

fn enter(pool: Pool, param: odp_pool_param_t) -> Outcome<odp_pool_t> {
    let (index, name) =
        any!(&pool, pool => (pool.index(), pool.info().params.name.as_deref().map(c_text)));
    let handle = tables().pools.insert([index].into_iter(), PoolEntry { pool, param, name })?;
    if let Pool::Packet(pool) = &handle.pool {
        skin::name_packet_pool(pool, handle.0.cast(), param.pkt.uarea_size);
    }
    Ok(handle)
}

/// Fills the fields that the capability of every type of pool has.
macro_rules! limits {
    ($limits:ident: $($place:expr),*) => {$(
        $place.max_num = MAX_OBJECTS;
        ($place.max_pools, $place.max_uarea_size) = (narrow($limits.max_pools), narrow($limits.max_user_area));
        ($place.uarea_persistence, $place.max_cache_size, $place.stats.all) = (true, narrow($limits.max_cache), AVAILABLE);
    )*};
}

c_api! {
    fn odp_pool_capability(capa: Out<odp_pool_capability_t>) -> c_int {
        let limits = instance()?.pool_capability();
        capa.fill(|capa| {
            limits!(limits: capa.buf, capa.pkt, capa.tmo, capa.vector, capa.event_vector);
            (capa.max_pools, capa.buf.max_align, capa.buf.max_size) = (narrow(limits.max_pools), narrow(limits.max_buffer_align), MAX_BUFFER_SIZE);
            [capa.vector.max_size, capa.event_vector.max_size] = [narrow(limits.max_vector_size); 2];
            let pkt = &mut capa.pkt;
            pkt.max_num = MAX_PACKETS;
            (pkt.max_len, pkt.max_align, pkt.max_segs_per_pkt) = (crate::packet::MAX_LEN, 64, MAX_SEGMENTS);
            [pkt.min_headroom, pkt.max_headroom] = [narrow(skin::HEADROOM); 2];
            (pkt.min_seg_len, pkt.max_seg_len) = (SEGMENT, narrow(limits.max_segment_size));
        })?
    }
    fn odp_pool_param_init(param: Out<odp_pool_param_t>) {
        param.fill(|param| {
            [param.buf.cache_size, param.pkt.cache_size, param.tmo.cache_size] = [DEFAULT_CACHE; 3];
            (param.vector.cache_size, param.event_vector.cache_size, param.pkt.headroom) = (DEFAULT_CACHE, DEFAULT_CACHE, narrow(skin::HEADROOM));
        })?;
    }
    fn odp_pool_create(name: *const c_char, param: &odp_pool_param_t) -> odp_pool_t {
        enter(create(Placement { name: text(name), node: None }, param)?, *param)?
    }
    fn odprs_pool_create_on_node(name: *const c_char, param: Option<&odp_pool_param_t>, node: c_int) -> odp_pool_t {
        let param = param.ok_or_else(|| invalid("the parameters are null"))?;
        enter(create(Placement { name: text(name), node: numa_node(node)? }, param)?, *param)?
    }
    fn odprs_pool_from_mempool(mempool: *mut c_void) -> odp_pool_t {
        let (pool, mut param) = (PacketPool::from_raw(&instance()?, mempool)?, std::mem::zeroed::<odp_pool_param_t>());
        (param.type_, param.pkt.num, param.pkt.len) = (ODP_POOL_PACKET, narrow(pool.info().params.count), narrow(pool.info().params.size));
        Some(tables().pools.at(pool.index())).filter(Entry::is_valid).map_or_else(|| enter(Pool::Packet(pool), param), Ok)?
    }
    fn odp_pool_destroy(pool: odp_pool_t) -> c_int {
        // Its memory goes when its last event is back, and a queue with an aggregator lets go of it.
        any!(&pool.valid()?.pool, pool => pool.write_off());
        if let Pool::Packet(packets) = &pool.pool {
            skin::name_packet_pool(packets, null_mut(), 0);
        }
        tables().pools.remove(pool)?
    }
    fn odp_pool_lookup(name: *const c_char) -> odp_pool_t {
        let name = text(name).filter(|name| name.len() < 32).as_deref().map(c_text);
        tables().pools.find(|entry| name.is_some() && entry.name == name)
    }
    fn odp_pool_info(pool: odp_pool_t, info: Out<odp_pool_info_t>) -> c_int {
        let count = pool.valid()?.packets().map_or(0, |pool| narrow(pool.info().params.count));
        info.fill(|info| {
            (info.type_, info.__bindgen_anon_1.params, info.pkt.max_num) = (pool.param.type_, pool.param, count);
            info.name = pool.name.as_ref().map_or(c"".as_ptr(), |name| name.as_ptr());
            (info.min_data_addr, info.max_data_addr) = any!(&pool.pool, pool => pool.addresses().into_inner());
        })?
    }
    fn odp_pool_print(pool: odp_pool_t) { print(pool.valid()?.describe()) }
    fn odp_pool_print_all() { tables().pools.search(|pool| (print(pool.describe()), None::<()>).1); }
    fn odp_pool_max_index() -> c_uint { narrow(skin::MAX_POOLS - 1) }
    fn odp_pool_index(pool: odp_pool_t) -> c_int { tables().pools.index(pool)? as c_int }
    fn odp_pool_stats(pool: odp_pool_t, stats: *mut odp_pool_stats_t) -> c_int {
        let (range, available) = (((*stats).thread.first, (*stats).thread.last), pool.valid()?.available()?);
        stats.write_bytes(0, 1);
        ((*stats).available, ((*stats).thread.first, (*stats).thread.last)) = (available, range);
        0
    }
    fn odp_pool_stats_selected(pool: odp_pool_t, stats: *mut odp_pool_stats_selected_t, opt: &odp_pool_stats_opt_t) -> c_int {
        require(opt.all & !pool.valid()?.param.stats.all == 0, "a statistic was not enabled for the pool")?;
        if opt.all != 0 {
            (*stats).available = pool.available()?;
        }
        0
    }
    fn odp_pool_stats_reset(pool: odp_pool_t) -> c_int { pool.valid().map(|_| 0)? }

    fn odp_pool_ext_capability(kind: odp_pool_type_t, capa: Out<odp_pool_ext_capability_t>) -> c_int { capa.fill(|capa| capa.type_ = kind)? }
    fn odp_pool_ext_param_init(kind: odp_pool_type_t, param: Out<odp_pool_ext_param_t>) { param.fill(|param| param.type_ = kind)?; }
    fn odp_pool_ext_create(_name: *const c_char, _param: *const odp_pool_ext_param_t) -> odp_pool_t { absent("external memory pools")? }
    fn odp_pool_ext_populate(_pool: odp_pool_t, _buf: *mut *mut c_void, _buf_size: u32, _num: u32, _flags: u32) -> c_int {
        absent("external memory pools")?
    }
}
