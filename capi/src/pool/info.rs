//! What a pool says of itself.

use super::entry::{POOLS, Pool, PoolEntry};
use crate::prelude::*;

/// What `odp_dma_pool_create` was given.
fn dma_param(param: &odp_pool_param_t) -> odp_dma_pool_param_t {
    let mut given = odp_dma_pool_param_t {
        num: param.tmo.num,
        uarea_size: param.tmo.uarea_size,
        cache_size: param.tmo.cache_size,
        ..Default::default()
    };
    given.uarea_init.init_fn = param.uarea_init.init_fn;
    given.uarea_init.args = param.uarea_init.args;
    given
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_info(pool: odp_pool_t, mut info: Out<odp_pool_info_t>) -> c_int {
    run("odp_pool_info", || {
        let PoolEntry { pool, param, name, external } = pool.valid()?;
        let info = info.zeroed()?;
        info.type_ = param.type_;
        info.name = name.as_ref().map_or(c"".as_ptr(), |name| name.as_ptr());
        info.pool_ext = external.is_some();
        match external {
            Some(external) => info.__bindgen_anon_1.pool_ext_param = external.param,
            None if param.type_ == ODP_POOL_DMA_COMPL => {
                info.__bindgen_anon_1.dma_pool_param = dma_param(param)
            }
            None => info.__bindgen_anon_1.params = *param,
        }
        if let Pool::Packet(_) = pool {
            info.pkt.max_num = narrow(pool.params().count);
        }
        let addresses = pool.any().addresses();
        info.min_data_addr = *addresses.start();
        info.max_data_addr = *addresses.end();
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_print(pool: odp_pool_t) {
    run("odp_pool_print", || {
        print(pool.valid()?.pool.describe());
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_print_all() {
    // The log function is the application's and may be slow, so it is called outside the table's lock.
    for description in POOLS.map(|entry| entry.pool.describe()) {
        print(description);
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_max_index() -> c_uint {
    narrow(skin::MAX_POOLS - 1)
}

#[unsafe(no_mangle)]
extern "C" fn odp_pool_index(pool: odp_pool_t) -> c_int {
    run("odp_pool_index", || Ok(POOLS.index(pool)? as c_int))
}
