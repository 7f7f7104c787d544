//! Completion events and their pools.

use super::request;
use crate::pool::{self, DEFAULT_CACHE, Pool};
use crate::prelude::*;

#[unsafe(no_mangle)]
extern "C" fn odp_dma_pool_param_init(mut pool_param: Out<odp_dma_pool_param_t>) {
    run("odp_dma_pool_param_init", || {
        pool_param.zeroed()?.cache_size = DEFAULT_CACHE;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_pool_create(
    name: *const c_char,
    pool_param: Option<&odp_dma_pool_param_t>,
) -> odp_pool_t {
    run("odp_dma_pool_create", || {
        let given = pool_param.ok_or_else(|| invalid("the parameters are null"))?;
        // A timeout pool has the same parameters, so the pool's entry keeps them in that place.
        let mut param = odp_pool_param_t { type_: ODP_POOL_DMA_COMPL, ..Default::default() };
        param.tmo.num = given.num;
        param.tmo.uarea_size = given.uarea_size;
        param.tmo.cache_size = given.cache_size;
        param.uarea_init.init_fn = given.uarea_init.init_fn;
        param.uarea_init.args = given.uarea_init.args;

        let mut params = pool::common_params(given.num, 0, given.uarea_size, given.cache_size);
        // SAFETY: C passes null or a string.
        params.name = unsafe { text(name) };
        let events = instance()?.create_dma_pool(&params)?;
        pool::init_user_areas(&param, params.user_area, || events.alloc());
        pool::insert(Pool::Dma(events), param, None)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_compl_alloc(pool: odp_pool_t) -> odp_dma_compl_t {
    run("odp_dma_compl_alloc", || {
        let Pool::Dma(events) = &pool.valid()?.pool else {
            return Err(invalid("the pool is of another type"));
        };
        Ok(events.alloc()?.into())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_compl_free(dma_compl: odp_dma_compl_t) {
    run("odp_dma_compl_free", || {
        // SAFETY: C gives the event up.
        drop(unsafe { dma_compl.valid()?.take() });
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_compl_result(
    dma_compl: odp_dma_compl_t,
    result: Out<odp_dma_result_t>,
) -> c_int {
    run("odp_dma_compl_result", || {
        let status = dma_compl.valid()?.status();
        result.set(request::result(status, skin::dma::report(&dma_compl)));
        Ok(if status == DmaStatus::Succeeded { 0 } else { -1 })
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_compl_print(dma_compl: odp_dma_compl_t) {
    run("odp_dma_compl_print", || {
        print(format!("{:?}", *dma_compl.valid()?));
        Ok(())
    })
}
