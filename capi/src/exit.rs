//! The end of a thread that has not called `odp_term_local`.
//!
//! A program may end ODP in an `atexit` handler, or in the destructor of a static or thread-specific
//! object. So this comes after all of those, which a destructor of Rust's thread-locals would not.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::NonNull;
use std::sync::OnceLock;

use crate::settings;

thread_local! {
    static ACTION: Cell<Option<fn()>> = const { Cell::new(None) };
    /// Whether the thread's destructors have had their first round.
    static HAS_WAITED: Cell<bool> = const { Cell::new(false) };
}

type Destructor = unsafe extern "C" fn(*mut c_void);

/// `None` if the process has used up its keys.
static KEY: OnceLock<Option<libc::pthread_key_t>> = OnceLock::new();

/// `exit` runs no thread's destructors, and runs this after its handlers.
#[used]
#[unsafe(link_section = ".fini_array")]
static AT_PROCESS_END: extern "C" fn() = {
    extern "C" fn at_process_end() {
        // Only other processes can be waiting for the thread to leave.
        if settings::may_fork() {
            act();
        }
    }
    at_process_end
};

const AT_THREAD_END: Destructor = {
    extern "C" fn at_thread_end(_: *mut c_void) {
        // Keys have no order, so this waits for the round after the program's own destructors.
        if HAS_WAITED.replace(true) { act() } else { arm() }
    }
    at_thread_end
};

fn act() {
    if let Some(action) = ACTION.take() {
        action();
    }
}

fn create_key() -> Option<libc::pthread_key_t> {
    let mut key = 0;
    // SAFETY: `key` is valid for writing, and the destructor ignores its argument.
    let result = unsafe { libc::pthread_key_create(&mut key, Some(AT_THREAD_END)) };
    (result == 0).then_some(key)
}

fn arm() {
    if let Some(key) = *KEY.get_or_init(create_key) {
        // SAFETY: the key exists, and its value only has to differ from null.
        unsafe { libc::pthread_setspecific(key, NonNull::<c_void>::dangling().as_ptr()) };
    }
}

/// Has `action` called when this thread ends, or when it ends a process that shares ODP with others.
pub fn call_at_end(action: fn()) {
    // A linker takes from an archive only what is referred to.
    std::hint::black_box(&AT_PROCESS_END);
    ACTION.set(Some(action));
    arm();
}
