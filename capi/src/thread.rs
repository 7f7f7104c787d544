//! Threads. Each keeps its membership here between `odp_init_local` and `odp_term_local`.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;

use crate::init::settings;
use crate::prelude::*;

thread_local! {
    /// It ends the membership of a thread that exits without `odp_term_local`.
    static OWNER: RefCell<Option<Membership>> = const { RefCell::new(None) };
    /// The same, with no destructor to make each use check for.
    static THREAD: Cell<Option<NonNull<Thread>>> = const { Cell::new(None) };
}

struct Membership(NonNull<Thread>);

impl Drop for Membership {
    fn drop(&mut self) {
        if THREAD.get() == Some(self.0) {
            drop(take());
        }
    }
}

fn take() -> Option<Thread> {
    // SAFETY: `adopt` made the box, and this was the only way to it.
    THREAD.take().map(|thread| *unsafe { Box::from_raw(thread.as_ptr()) })
}

/// What a forked process has inherited is its parent's, and is left alone.
pub fn adopt(thread: Thread) {
    let thread = NonNull::from(Box::leak(Box::new(thread)));
    THREAD.set(Some(thread));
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
pub unsafe fn current<'a>() -> Outcome<&'a mut Thread> {
    // SAFETY: it is this thread's, and ODP's calls do not nest.
    THREAD
        .get()
        .map(|mut thread| unsafe { thread.as_mut() })
        .ok_or_else(|| invalid("odp_init_local has not been called on this thread"))
}

pub fn count(odp: &Instance) -> usize {
    odp.threads(ThreadKind::Worker).len() + odp.threads(ThreadKind::Control).len()
}

fn limit(pick: fn(crate::init::Settings) -> c_int) -> Outcome<c_int> {
    let given = settings().filter(|settings| settings.workers + settings.controls != 0).map(pick);
    Ok(given.unwrap_or(instance()?.max_threads() as c_int))
}

c_api! {
    fn odp_thread_id() -> c_int { current()?.id() as c_int }
    fn odp_thread_type() -> odp_thread_type_t { (current()?.kind() != ThreadKind::Worker).into() }
    fn odp_thread_count() -> c_int { count(&instance()?) as c_int }
    fn odp_thread_worker_count() -> c_int { instance()?.threads(ThreadKind::Worker).len() as c_int }
    fn odp_thread_control_count() -> c_int { instance()?.threads(ThreadKind::Control).len() as c_int }
    fn odp_thread_count_max() -> c_int { instance()?.max_threads() as c_int }
    fn odp_thread_worker_count_max() -> c_int { limit(|settings| settings.workers)? }
    fn odp_thread_control_count_max() -> c_int { limit(|settings| settings.controls)? }
}
