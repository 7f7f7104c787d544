//! Threads. Each keeps its [`Thread`] here between `odp_init_local` and `odp_term_local`, and what it
//! knows of its scheduling context.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::prelude::*;
use crate::{exit, limits};

/// What the hottest calls need of their thread. It has no destructor for each use to check for.
#[repr(C)]
struct Local {
    thread: Cell<Option<NonNull<Thread>>>,
    /// The queue of its last context. If it holds a context, it is that one.
    last_held: Cell<Option<Queue>>,
}

const _: () = assert!(size_of::<Local>() <= 2 * size_of::<usize>(), "defaults.c has its room");

/// The result stays on this thread.
#[inline(always)]
fn local() -> &'static Local {
    let place: *const Local;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: this is the ABI's way to find a thread-local of the initial-exec model.
    unsafe {
        std::arch::asm!(
            "mov {0}, qword ptr fs:[0]",
            "add {0}, qword ptr [rip + odprs_thread@GOTTPOFF]",
            out(reg) place,
            options(nostack, readonly, pure),
        );
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        unsafe extern "C" {
            safe fn odprs_thread_place() -> *const c_void;
        }
        place = odprs_thread_place().cast();
    }
    // SAFETY: `defaults.c` gives each thread two zeroed words there, and a `Local` is not `Sync`.
    unsafe { &*place }
}

pub fn unregister() -> Option<Thread> {
    let thread = local().thread.take()?;
    // SAFETY: `register` made the box, and this was the only way to it.
    let thread = unsafe { Box::from_raw(thread.as_ptr()) };
    Some(*thread)
}

pub fn register(mut thread: Thread) {
    // SAFETY: C borrows nothing from a context.
    unsafe { skin::stop_holding_parallel_queues(&mut thread) };
    let thread = NonNull::from(Box::leak(Box::new(thread)));
    // What a forked process has inherited is its parent's, and is left alone.
    local().thread.set(Some(thread));
    exit::call_at_end(|| drop(unregister()));
}

/// # Safety
/// The result is the only one in use, and is not kept past the call from C.
#[inline]
pub unsafe fn entered<'a>() -> Option<&'a mut Thread> {
    let mut thread = local().thread.get()?;
    // SAFETY: it is this thread's, and the caller's promise.
    Some(unsafe { thread.as_mut() })
}

/// # Safety
/// As for [`entered`].
#[inline]
pub unsafe fn current<'a>() -> Outcome<&'a mut Thread> {
    // SAFETY: the caller's promise.
    let thread = unsafe { entered() };
    thread.ok_or_else(|| invalid("odp_init_local has not been called on this thread"))
}

#[inline]
pub fn id() -> Outcome<usize> {
    // SAFETY: ODP's calls do not nest, and the reference ends here.
    let thread = unsafe { current() }?;
    Ok(thread.id())
}

/// Keeps a context until the next schedule call, and returns its queue.
#[inline(always)]
pub fn keep_context(context: Context<'_>) -> Queue {
    let queue = context.queue();
    local().last_held.set(Some(queue));
    std::mem::forget(context);
    queue
}

#[inline]
pub fn release_context() -> Outcome<()> {
    // SAFETY: ODP's calls do not nest, and the reference ends here.
    let thread = unsafe { current() }?;
    skin::release_context(thread);
    Ok(())
}

/// Releases the thread's context, if it holds that of one of these queues.
pub fn release_context_of(queues: &[Queue]) {
    if local().last_held.get().is_some_and(|held| queues.contains(&held)) {
        // It fails only after `odp_term_local`, which has released the context.
        let _ = release_context();
    }
}

/// The threads of both kinds. There is an instance.
pub fn count() -> usize {
    skin::thread_count(ThreadKind::Worker) + skin::thread_count(ThreadKind::Control)
}

fn count_of(kind: ThreadKind) -> Outcome<c_int> {
    limits::check_running()?;
    Ok(skin::thread_count(kind) as c_int)
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_id() -> c_int {
    run("odp_thread_id", || Ok(id()? as c_int))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_type() -> odp_thread_type_t {
    run("odp_thread_type", || {
        // SAFETY: ODP's calls do not nest, and the reference ends here.
        let thread = unsafe { current() }?;
        match thread.kind() {
            ThreadKind::Worker => Ok(ODP_THREAD_WORKER),
            _ => Ok(ODP_THREAD_CONTROL),
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_count() -> c_int {
    run("odp_thread_count", || {
        limits::check_running()?;
        Ok(count() as c_int)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_worker_count() -> c_int {
    run("odp_thread_worker_count", || count_of(ThreadKind::Worker))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_control_count() -> c_int {
    run("odp_thread_control_count", || count_of(ThreadKind::Control))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_count_max() -> c_int {
    run("odp_thread_count_max", || limits::THREADS.get())
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_worker_count_max() -> c_int {
    run("odp_thread_worker_count_max", || limits::WORKERS.get())
}

#[unsafe(no_mangle)]
extern "C" fn odp_thread_control_count_max() -> c_int {
    run("odp_thread_control_count_max", || limits::CONTROL_THREADS.get())
}
