//! Starting and ending, and the version.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::call::{catch_panics, report};
use crate::prelude::*;
use crate::tables::Tables;
use crate::{config, limits, machine, mask, queue_info, settings, thread};

/// `ODP_TERM_FROM_SIGH`, whose cast hides it from bindgen.
const TERM_FROM_SIGNAL: u64 = 1;

/// What `odp_init_global` makes and `odp_term_global` ends.
struct Global {
    odp: Option<Instance>,
    tables: Option<Tables>,
}

fn global() -> MutexGuard<'static, Global> {
    static GLOBAL: Mutex<Global> = Mutex::new(Global { odp: None, tables: None });
    GLOBAL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The most workers and control threads. Programs give one number, leave the other at 0, and then
/// start threads of both kinds, so one 0 means what two do: that only the platform sets a limit.
fn thread_limits(given: &odp_init_t) -> Outcome<(usize, usize)> {
    require(given.num_worker >= 0 && given.num_control >= 0, "a number of threads is negative")?;
    let (workers, control_threads) = (given.num_worker as usize, given.num_control as usize);
    if workers != 0 && control_threads != 0 {
        return Ok((workers, control_threads));
    }
    require(
        workers.max(control_threads) <= ODP_THREAD_COUNT_MAX as usize,
        "a number of threads is above ODP_THREAD_COUNT_MAX",
    )?;
    Ok((0, 0))
}

fn instance_with_id(id: odp_instance_t) -> Outcome<Instance> {
    let odp = instance()?;
    require(odp.id().0 == id, "that is not this process's instance")?;
    Ok(odp)
}

/// Whether `ODP_SCHEDULER` has a name that other implementations give theirs.
fn names_a_software_scheduler() -> bool {
    std::env::var("ODP_SCHEDULER").is_ok_and(|name| matches!(name.as_str(), "basic" | "sp"))
}

/// # Safety
/// Each of `given`'s masks is null or points to one.
unsafe fn params_from_c(given: &odp_init_t, platform: Option<String>) -> Outcome<InitParams> {
    let (workers, control_threads) = thread_limits(given)?;
    let mut params = InitParams::new()
        .max_workers(workers)
        .max_control_threads(control_threads)
        .log(settings::log)
        .abort(settings::abort);
    params.platform = platform;
    params.scheduler = names_a_software_scheduler().then_some(SchedulerKind::Software);
    params.shm_bytes = given.shm.max_memory as usize;
    // SAFETY: the caller's promise.
    params.worker_cpus = unsafe { given.worker_cpus.as_ref() }.map(mask::cpus);
    // SAFETY: the caller's promise.
    params.control_cpus = unsafe { given.control_cpus.as_ref() }.map(mask::cpus);
    params.memory_model = match given.mem_model {
        ODP_MEM_MODEL_PROCESS => MemoryModel::Process,
        _ => MemoryModel::Thread,
    };
    Ok(params)
}

/// Starts ODP with `init`, which makes a new EAL or attaches to the host's.
///
/// # Safety
/// As for [`params_from_c`].
unsafe fn start(
    given: Option<&odp_init_t>,
    platform: Option<String>,
    init: impl FnOnce(&InitParams) -> odp::Result<Instance>,
) -> Outcome<odp_instance_t> {
    catch_panics();
    let mut global = global();
    require(global.odp.is_none(), "ODP is already running in this process")?;
    let given = given.copied().unwrap_or_default();
    // SAFETY: the caller's promise.
    let mut params = unsafe { params_from_c(&given, platform) }?;

    settings::record(&given);
    config::load(&mut params).map_err(fail_to_start)?;
    let odp = init(&params).map_err(|error| fail_to_start(error.into()))?;
    let tables = match Tables::open(&odp) {
        Ok(tables) => tables,
        Err(fault) => {
            drop(odp);
            return Err(fail_to_start(fault));
        }
    };
    limits::record(&odp, &params);
    machine::get();
    let id = odp.id().0;
    *global = Global { odp: Some(odp), tables: Some(tables) };
    Ok(id)
}

/// Logs the fault while the program's log function is still known, and returns a silent one.
fn fail_to_start(fault: Fault) -> Fault {
    // With no instance, the platform has no log function but the thread's.
    Dpdk::set_thread_log(Some(settings::log));
    report("odp_init_global", fault);
    Dpdk::set_thread_log(None);
    settings::forget();
    Reason::WrongMode.into()
}

fn end() -> Outcome<()> {
    // A forked worker inherits the program's `atexit` handlers.
    skin::founder_only("end ODP")?;
    let mut global = global();
    let odp = global.odp.take().ok_or_else(|| invalid("ODP has ended"))?;
    // With nothing in them the tables can go first, and else the platform lists what is alive.
    let are_empty = global.tables.as_ref().is_some_and(Tables::are_empty);
    // A closed port's queue stays while its context is held, and goes with the instance.
    let has_queues = !odp.queues().into_iter().all(queue_info::is_of_platform);
    // Nothing is freed if the platform is going to refuse, since the program may then go on.
    if are_empty && !has_queues && !skin::has_chapter_objects() && thread::count() == 0 {
        // SAFETY: no thread is left in ODP.
        unsafe {
            crate::dma::destroy_all();
            crate::stash::destroy_all();
            crate::shm::free_all();
        }
        global.tables = None;
    }
    if let Err(refused) = odp.term() {
        let Global { odp, tables } = &mut *global;
        let odp = odp.insert(refused.item);
        if tables.is_none() {
            *tables = Tables::open(odp).map(Some)?;
        }
        return Err(refused.reason.into());
    }
    limits::forget();
    settings::forget();
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn odp_init_param_init(param: Out<odp_init_t>) {
    run("odp_init_param_init", || param.clear())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_init_global(
    instance: Out<odp_instance_t>,
    params: Option<&odp_init_t>,
    platform: *const odp_platform_init_t,
) -> c_int {
    run("odp_init_global", || {
        // SAFETY: on this platform, C passes null or a string.
        let platform = unsafe { text(platform.cast()) };
        // SAFETY: each mask that C passes is null or points to one.
        let id = unsafe { start(params, platform, Instance::init) }?;
        skin::use_dense_port_indices(true);
        instance.set(id);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odprs_attach(
    instance: Out<odp_instance_t>,
    params: Option<&odp_init_t>,
) -> c_int {
    run("odprs_attach", || {
        // SAFETY: each mask that C passes is null or points to one.
        let id = unsafe { start(params, None, Instance::attach) }?;
        // The host's mbufs have DPDK's numbers for their ports.
        skin::use_dense_port_indices(false);
        instance.set(id);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_init_local(instance: odp_instance_t, thr_type: odp_thread_type_t) -> c_int {
    run("odp_init_local", || {
        let kind = match thr_type {
            ODP_THREAD_WORKER => ThreadKind::Worker,
            _ => ThreadKind::Control,
        };
        let thread = instance_with_id(instance)?.enter(kind)?;
        limits::check_thread_id(thread.id())?;
        thread::register(thread);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_term_local() -> c_int {
    run("odp_term_local", || {
        settings::forget_thread_log();
        let thread = thread::unregister().ok_or_else(|| invalid("this is no ODP thread"))?;
        let was_last = thread.leave();
        Ok(if was_last { 0 } else { 1 })
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_term_global(instance: odp_instance_t) -> c_int {
    run("odp_term_global", || {
        instance_with_id(instance)?;
        end()?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_term_abnormal(
    _instance: odp_instance_t,
    flags: u64,
    _data: *mut c_void,
) -> c_int {
    // SAFETY: C uses no port from now on, and ends its process without another call to ODP.
    let has_ended = unsafe { Instance::term_abnormal(flags & TERM_FROM_SIGNAL != 0) };
    if has_ended { 0 } else { -1 }
}

#[unsafe(no_mangle)]
extern "C" fn odp_instance(id: Out<odp_instance_t>) -> c_int {
    run("odp_instance", || {
        id.set(instance()?.id().0);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_instance_to_u64(instance: odp_instance_t) -> u64 {
    instance
}

#[unsafe(no_mangle)]
extern "C" fn odp_version_api_str() -> *const c_char {
    c"1.47.0".as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn odp_version_impl_name() -> *const c_char {
    c"odp-rs".as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn odp_version_impl_str() -> *const c_char {
    concat!("odp-rs ", env!("CARGO_PKG_VERSION"), " (ODP API 1.47.0)\0").as_ptr().cast()
}
