//! Event vectors, and packet vectors, which are event vectors from a pool of their own type.

use crate::event::{c_type, is_a};
use crate::prelude::*;

fn alloc(pool: odp_pool_t, kind: odp_pool_type_t) -> Outcome<Word<Vector>> {
    require(pool.param.type_ == kind, "the pool is of another type")?;
    Ok(pool.vectors()?.alloc()?.into())
}

/// # Safety
/// C has filled that much of the table, and has the events that it no longer counts.
unsafe fn resize(vector: &mut Vector, size: usize) -> Outcome<()> {
    require(size <= vector.capacity(), "the size is above the pool's")?;
    let old = vector.len();
    // SAFETY: the caller's promise.
    unsafe {
        vector.disown(old);
        vector.adopt(size);
    }
    Ok(())
}

c_api! {
    fn odp_event_vector_alloc(pool: odp_pool_t) -> odp_event_vector_t { alloc(pool, ODP_POOL_EVENT_VECTOR)? }
    fn odp_event_vector_free(vector: odp_event_vector_t) {
        resize(&mut vector, 0).map(|()| drop(vector.take()))?
    }
    fn odp_event_vector_tbl(vector: odp_event_vector_t, table: Out<*mut odp_event_t>) -> u32 {
        table.set(vector.as_mut_ptr().cast());
        narrow(vector.len())
    }
    fn odp_event_vector_size(vector: odp_event_vector_t) -> u32 { narrow(vector.len()) }
    fn odp_event_vector_size_set(vector: odp_event_vector_t, size: u32) {
        resize(&mut vector, size as usize)?
    }
    fn odp_event_vector_print(vector: odp_event_vector_t) {
        print(format_args!("{:?}: {:?}", *vector.valid()?, vector.iter().collect::<Vec<_>>()))
    }
    fn odp_event_vector_type(vector: odp_event_vector_t) -> odp_event_type_t {
        vector.content_type().map_or(ODP_EVENT_ANY, c_type)
    }

    fn odp_packet_vector_alloc(pool: odp_pool_t) -> odp_packet_vector_t { alloc(pool, ODP_POOL_VECTOR)? }
    fn odp_packet_vector_free(vector: odp_packet_vector_t) {
        resize(&mut vector, 0).map(|()| drop(vector.take()))?
    }
    fn odp_packet_vector_tbl(vector: odp_packet_vector_t, table: Out<*mut odp_packet_t>) -> u32 {
        table.set(vector.as_mut_ptr().cast());
        narrow(vector.len())
    }
    fn odp_packet_vector_size(vector: odp_packet_vector_t) -> u32 { narrow(vector.len()) }
    fn odp_packet_vector_size_set(vector: odp_packet_vector_t, size: u32) {
        resize(&mut vector, size as usize)?
    }
    fn odp_packet_vector_print(vector: odp_packet_vector_t) {
        print(format_args!("{:?}: {:?}", *vector.valid()?, vector.iter().collect::<Vec<_>>()))
    }
    fn odp_packet_vector_valid(vector: odp_packet_vector_t) -> c_int {
        let is_packet = |event: &Event| event.event_type() == EventType::Packet;
        (is_a(vector.cast(), ODP_EVENT_PACKET_VECTOR) != 0 && vector.iter().all(is_packet)).into()
    }
}
