//! External memory pools.

use skin::Population;

use super::create::{DEFAULT_CACHE, common_params, init_user_areas, insert, max_packets};
use super::entry::{External, Pool};
use super::stats;
use crate::limits::MAX_SEGMENTS;
use crate::prelude::*;

#[unsafe(no_mangle)]
extern "C" fn odp_pool_ext_capability(
    kind: odp_pool_type_t,
    mut capa: Out<odp_pool_ext_capability_t>,
) -> c_int {
    run("odp_pool_ext_capability", || {
        let is_known = [ODP_POOL_PACKET, ODP_POOL_BUFFER].contains(&kind)
            || (ODP_POOL_TIMEOUT..=ODP_POOL_ML_COMPL).contains(&kind);
        require(is_known, "there is no such type of pool")?;
        let capa = capa.zeroed()?;
        capa.type_ = kind;
        if kind != ODP_POOL_PACKET {
            return Ok(0);
        }
        let can = instance()?.pool_capability();
        capa.max_pools = narrow(can.max_pools);
        capa.max_cache_size = narrow(can.max_cache);
        capa.stats = stats::supported(&can);
        capa.pkt.max_num_buf = max_packets();
        capa.pkt.max_buf_size = narrow(Population::MAX_SIZE);
        capa.pkt.odp_header_size = narrow(Population::HEADER);
        capa.pkt.min_mem_align = narrow(Population::ALIGN);
        capa.pkt.min_buf_align = narrow(Population::ALIGN);
        capa.pkt.min_head_align = narrow(Population::ALIGN);
        capa.pkt.max_headroom = narrow(skin::HEADROOM);
        capa.pkt.max_headroom_size = narrow(skin::HEADROOM);
        capa.pkt.max_segs_per_pkt = MAX_SEGMENTS;
        capa.pkt.max_uarea_size = narrow(Population::MAX_USER_AREA);
        capa.pkt.uarea_persistence = true;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_ext_param_init(kind: odp_pool_type_t, mut param: Out<odp_pool_ext_param_t>) {
    run("odp_pool_ext_param_init", || {
        let param = param.zeroed()?;
        param.type_ = kind;
        param.cache_size = DEFAULT_CACHE;
        param.pkt.headroom = narrow(skin::HEADROOM);
        Ok(())
    })
}

/// What the calls that serve pools of both kinds go by.
fn as_ordinary(given: &odp_pool_ext_param_t) -> odp_pool_param_t {
    let mut param =
        odp_pool_param_t { type_: given.type_, stats: given.stats, ..Default::default() };
    param.pkt.uarea_size = given.pkt.uarea_size;
    param.uarea_init.init_fn = given.uarea_init.init_fn;
    param.uarea_init.args = given.uarea_init.args;
    param
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pool_ext_create(
    name: *const c_char,
    param: Option<&odp_pool_ext_param_t>,
) -> odp_pool_t {
    run("odp_pool_ext_create", || {
        let _odp = instance()?;
        let Some(param) = param else {
            return absent("default parameters for an external memory pool");
        };
        if param.type_ != ODP_POOL_PACKET {
            return absent("external memory pools but those of packets");
        }
        let given = &param.pkt;
        require(given.headroom as usize <= skin::HEADROOM, "the headroom is above the capability")?;
        let mut params =
            common_params(given.num_buf, given.buf_size, given.uarea_size, param.cache_size);
        // SAFETY: C passes null or a string.
        params.name = unsafe { text(name) };
        params.count_operations = stats::needs_counting(&param.stats)?;
        let population = Population::new(&params, given.app_header_size as usize)?;
        let pool = Pool::Packet(population.pool().clone());
        insert(pool, as_ordinary(param), Some(External { population, param: *param }))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pool_ext_populate(
    pool: odp_pool_t,
    buf: *mut *mut c_void,
    buf_size: u32,
    num: u32,
    flags: u32,
) -> c_int {
    run("odp_pool_ext_populate", || {
        let entry = pool.valid()?;
        let External { population, param } = entry.external()?;
        require(flags & !ODP_POOL_POPULATE_DONE == 0, "a flag is unknown")?;
        require(num == 0 || !buf.is_null(), "the array of buffers is null")?;
        if buf_size != param.pkt.buf_size {
            let own = param.pkt.buf_size;
            return Err(invalid(format!("the pool's buffers have {own} bytes, not {buf_size}")));
        }
        let is_last = flags != 0;
        // SAFETY: C passes that many pointers, and leaves their buffers to the pool until it is destroyed.
        unsafe { population.add(array(buf.cast::<usize>(), num), is_last) }?;
        if is_last {
            let packets = population.pool();
            init_user_areas(&entry.param, param.pkt.uarea_size as usize, || packets.alloc(1));
            packets.reset_stats();
        }
        Ok(0)
    })
}
