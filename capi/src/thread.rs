//! Threads. Each keeps its membership here between `odp_init_local` and `odp_term_local`.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

use crate::limits;
use crate::prelude::*;

thread_local! {
/// It ends the membership of a thread that exits without `odp_term_local`.
static OWNER: RefCell<Option<Membership>> = const { RefCell::new(None) };
}

/// What the hottest calls need of their thread. It has no destructor for each use to check for.
#[repr(C)]
struct Local {
    thread: Cell<Option<NonNull<Thread>>>,
    /// Whether its last context was an ordered one, whose turn an enqueue must ask about.
    ordered: Cell<bool>,
}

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

#[inline(always)]
pub fn may_be_ordered() -> bool {
    local().ordered.get()
}

/// Keeps a context until the next schedule call, and returns its queue.
#[inline(always)]
pub fn keep(context: Context<'_>) -> Queue {
    local().ordered.set(context.sync() == SyncKind::Ordered);
    std::mem::ManuallyDrop::new(context).queue()
}

struct Membership(NonNull<Thread>);

impl Drop for Membership {
    fn drop(&mut self) {
        if local().thread.get() == Some(self.0) {
            drop(take());
        }
    }
}

fn take() -> Option<Thread> {
    // SAFETY: `adopt` made the box, and this was the only way to it.
    local().thread.take().map(|thread| *unsafe { Box::from_raw(thread.as_ptr()) })
}

/// What a forked process has inherited is its parent's, and is left alone.
pub fn adopt(thread: Thread) {
    let thread = NonNull::from(Box::leak(Box::new(thread)));
    local().thread.set(Some(thread));
    std::mem::forget(OWNER.replace(Some(Membership(thread))));
}

pub fn give_up() -> Option<Thread> {
    let thread = take();
    let _ = OWNER.try_with(RefCell::take);
    thread
}

/// # Safety
/// The result is not kept past the call from C.
#[inline]
pub unsafe fn entered<'a>() -> Option<&'a mut Thread> {
    // SAFETY: it is this thread's, and ODP's calls do not nest.
    local().thread.get().map(|mut thread| unsafe { thread.as_mut() })
}

/// # Safety
/// As for [`entered`].
#[inline]
pub unsafe fn current<'a>() -> Outcome<&'a mut Thread> {
    // SAFETY: the caller's promise.
    unsafe { entered() }.ok_or_else(|| invalid("odp_init_local has not been called on this thread"))
}

/// The threads of both kinds. There is an instance.
pub fn count() -> usize {
    skin::thread_count(ThreadKind::Worker) + skin::thread_count(ThreadKind::Control)
}

fn count_of(kind: ThreadKind) -> Outcome<c_int> {
    limits::check_running().map(|()| skin::thread_count(kind) as c_int)
}

c_api! {
    fn odp_thread_id() -> c_int { current()?.id() as c_int }
    fn odp_thread_type() -> odp_thread_type_t { (current()?.kind() != ThreadKind::Worker).into() }
    fn odp_thread_count() -> c_int { limits::check_running().map(|()| count() as c_int)? }
    fn odp_thread_worker_count() -> c_int { count_of(ThreadKind::Worker)? }
    fn odp_thread_control_count() -> c_int { count_of(ThreadKind::Control)? }
    fn odp_thread_count_max() -> c_int { limits::THREADS.get()? }
    fn odp_thread_worker_count_max() -> c_int { limits::WORKERS.get()? }
    fn odp_thread_control_count_max() -> c_int { limits::CONTROL_THREADS.get()? }
}
