//! Stashes. Both types are first in, first out, and no thread has a cache.

use skin::Registered;
use skin::stash::{
    Amount, MAX_CAPACITY, MAX_OBJECT_SIZE, MAX_STASHES, Options, STASHES, StashRing,
};

use crate::prelude::*;

/// Programs count on the room that odp-dpdk gives: more than they ask for, and at least this.
const LEAST_CAPACITY: usize = 64;
const MAX_OBJECTS: u64 = MAX_CAPACITY as u64 - 1;
/// The bits of `odp_stash_stats_opt_t`.
const COUNT: u64 = 1;
const CACHE_COUNT: u64 = 2;

fn check_type(stash_type: odp_stash_type_t) -> Outcome<()> {
    let is_known = matches!(stash_type, ODP_STASH_TYPE_DEFAULT | ODP_STASH_TYPE_FIFO);
    require(is_known, "the stash type is unknown")
}

fn is_serial(mode: odp_stash_op_mode_t) -> Outcome<bool> {
    match mode {
        ODP_STASH_OP_MT => Ok(false),
        ODP_STASH_OP_ST | ODP_STASH_OP_LOCAL => Ok(true),
        _ => Err(invalid("the operation mode is unknown")),
    }
}

/// Frees the stashes that the program has left, as odp-dpdk does at its end.
///
/// # Safety
/// No handle of a stash is used again.
pub unsafe fn destroy_all() {
    for stash in STASHES.all() {
        // SAFETY: the caller's promise; C has one handle of each.
        drop(unsafe { Word::alias(&stash).take() });
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_stash_capability(
    mut capa: Out<odp_stash_capability_t>,
    stash_type: odp_stash_type_t,
) -> c_int {
    run("odp_stash_capability", || {
        check_type(stash_type)?;
        let capa = capa.zeroed()?;
        capa.max_stashes_any_type = narrow(MAX_STASHES);
        capa.max_stashes = narrow(MAX_STASHES);
        capa.max_num_obj = MAX_OBJECTS;
        let max = &mut capa.max_num;
        [max.u8_, max.u16_, max.u32_, max.u64_, max.u128_, max.max_obj_size] = [MAX_OBJECTS; 6];
        capa.max_obj_size = narrow(MAX_OBJECT_SIZE);
        // A batch of this size fits into every stash. A larger one works in a stash that it fits.
        capa.max_get_batch = narrow(LEAST_CAPACITY);
        capa.max_put_batch = narrow(LEAST_CAPACITY);
        capa.stats.all = COUNT | CACHE_COUNT;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_stash_param_init(param: Out<odp_stash_param_t>) {
    run("odp_stash_param_init", || param.clear())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_create(
    name: *const c_char,
    param: Option<&odp_stash_param_t>,
) -> odp_stash_t {
    run("odp_stash_create", || {
        instance()?;
        let param = param.ok_or_else(|| invalid("the parameters are null"))?;
        check_type(param.type_)?;
        if param.num_obj > MAX_OBJECTS {
            return Err(invalid(format!(
                "num_obj is {}; the limit is {MAX_OBJECTS}",
                param.num_obj
            )));
        }
        let options = Options {
            serial_puts: is_serial(param.put_mode)?,
            serial_gets: is_serial(param.get_mode)?,
            // SAFETY: both of the union's members are integers.
            reports_count: unsafe { param.stats.all } & COUNT != 0,
        };
        let count = LEAST_CAPACITY.max(param.num_obj as usize + 1);
        // SAFETY: C passes null or a string.
        let name = unsafe { text(name) };
        Ok(StashRing::create(name.as_deref(), count, param.obj_size as usize, options)?.into())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_destroy(stash: odp_stash_t) -> c_int {
    run("odp_stash_destroy", || {
        // SAFETY: C gives the handle up.
        drop(unsafe { stash.valid()?.take() });
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_lookup(name: *const c_char) -> odp_stash_t {
    run("odp_stash_lookup", || {
        instance()?;
        // SAFETY: C passes null or a string.
        let found = unsafe { text(name) }.map_or(Vec::new(), |name| STASHES.named(&name));
        Ok(found.first().map_or(Word::INVALID, Word::alias))
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_stash_flush_cache(stash: odp_stash_t) -> c_int {
    run("odp_stash_flush_cache", || stash.valid().map(|_| 0))
}

#[unsafe(no_mangle)]
extern "C" fn odp_stash_print(stash: odp_stash_t) {
    run("odp_stash_print", || {
        let stash: &Registered<_> = &*stash.valid()?;
        let (name, count, capacity) = (stash.name(), stash.count(), stash.capacity());
        let size = stash.object_size();
        print(format!("Stash {name}: {count} of {capacity} objects of {size} bytes"));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_stash_stats(stash: odp_stash_t, mut stats: Out<odp_stash_stats_t>) -> c_int {
    run("odp_stash_stats", || {
        let (stash, stats) = (stash.valid()?, stats.zeroed()?);
        if stash.options().reports_count {
            stats.count = stash.count() as u64;
        }
        Ok(0)
    })
}

/// Whether a call may move `num` objects of type `T`.
#[inline(always)]
fn suits<T>(stash: odp_stash_t, num: i32) -> bool {
    stash.is_valid() && stash.object_size() == size_of::<T>() && num >= 0
}

#[cold]
#[inline(never)]
fn refuse(stash: odp_stash_t, num: i32) -> i32 {
    run("a stash's put or get", || {
        let size = stash.valid()?.object_size();
        require(num >= 0, "the number of objects is negative")?;
        Err(invalid(format!("the stash's objects have {size} bytes, and the call's another size")))
    })
}

/// # Safety
/// `T` is an integer, there are `num` of them at `from`, and C keeps to the stash's modes.
#[inline(always)]
unsafe fn put<T>(stash: odp_stash_t, from: *const T, num: i32, amount: Amount) -> i32 {
    if !suits::<T>(stash, num) {
        return refuse(stash, num);
    }
    // SAFETY: the caller's promise, and the size has been checked. With a constant count, the way of
    // one object has no call in it.
    unsafe {
        if num == 1 {
            stash.put(from, 1, amount) as i32
        } else {
            put_several(stash, from, num, amount)
        }
    }
}

/// # Safety
/// As for `put`, and the call [`suits`] the stash.
#[inline(never)]
unsafe fn put_several<T>(stash: odp_stash_t, from: *const T, num: i32, amount: Amount) -> i32 {
    // SAFETY: the caller's promise.
    unsafe { stash.put(from, num as usize, amount) as i32 }
}

/// # Safety
/// As for `put`, with room for `num` at `into`.
#[inline(always)]
unsafe fn get<T>(stash: odp_stash_t, into: *mut T, num: i32, amount: Amount) -> i32 {
    if !suits::<T>(stash, num) {
        return refuse(stash, num);
    }
    // SAFETY: as in `put`.
    unsafe {
        if num == 1 {
            stash.get(into, 1, amount) as i32
        } else {
            get_several(stash, into, num, amount)
        }
    }
}

/// # Safety
/// As for `get`, and the call [`suits`] the stash.
#[inline(never)]
unsafe fn get_several<T>(stash: odp_stash_t, into: *mut T, num: i32, amount: Amount) -> i32 {
    // SAFETY: the caller's promise.
    unsafe { stash.get(into, num as usize, amount) as i32 }
}

/// Calls `put` or `get` with the type that has the size of the stash's objects.
macro_rules! by_size {
    ($call:ident($stash:ident, $objects:ident, $num:ident, $amount:expr)) => {
        match if $stash.is_valid() { $stash.object_size() } else { 0 } {
            1 => $call::<u8>($stash, $objects.cast(), $num, $amount),
            2 => $call::<u16>($stash, $objects.cast(), $num, $amount),
            4 => $call::<u32>($stash, $objects.cast(), $num, $amount),
            8 => $call::<u64>($stash, $objects.cast(), $num, $amount),
            _ => $call::<[u64; 2]>($stash, $objects.cast(), $num, $amount),
        }
    };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put(stash: odp_stash_t, obj: *const c_void, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { by_size!(put(stash, obj, num, Amount::Any)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_batch(stash: odp_stash_t, obj: *const c_void, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { by_size!(put(stash, obj, num, Amount::All)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_u32(stash: odp_stash_t, val: *const u32, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { put(stash, val, num, Amount::Any) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_u32_batch(stash: odp_stash_t, val: *const u32, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { put(stash, val, num, Amount::All) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_u64(stash: odp_stash_t, val: *const u64, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { put(stash, val, num, Amount::Any) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_u64_batch(stash: odp_stash_t, val: *const u64, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { put(stash, val, num, Amount::All) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_ptr(stash: odp_stash_t, ptr: *const usize, num: i32) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { put(stash, ptr, num, Amount::Any) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_put_ptr_batch(
    stash: odp_stash_t,
    ptr: *const usize,
    num: i32,
) -> i32 {
    // SAFETY: C passes `num` objects, and keeps to the stash's modes.
    unsafe { put(stash, ptr, num, Amount::All) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get(stash: odp_stash_t, obj: *mut c_void, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { by_size!(get(stash, obj, num, Amount::Any)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_batch(stash: odp_stash_t, obj: *mut c_void, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { by_size!(get(stash, obj, num, Amount::All)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_u32(stash: odp_stash_t, val: *mut u32, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { get(stash, val, num, Amount::Any) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_u32_batch(stash: odp_stash_t, val: *mut u32, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { get(stash, val, num, Amount::All) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_u64(stash: odp_stash_t, val: *mut u64, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { get(stash, val, num, Amount::Any) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_u64_batch(stash: odp_stash_t, val: *mut u64, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { get(stash, val, num, Amount::All) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_ptr(stash: odp_stash_t, ptr: *mut usize, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { get(stash, ptr, num, Amount::Any) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_stash_get_ptr_batch(stash: odp_stash_t, ptr: *mut usize, num: i32) -> i32 {
    // SAFETY: C has room for `num` objects, and keeps to the stash's modes.
    unsafe { get(stash, ptr, num, Amount::All) }
}
