//! Carries DPDK's messages to the log, under the target `dpdk`, and its complaints into our errors.

use std::cell::RefCell;
use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use dpdk_sys as sys;
use log::Level;

thread_local! {
    /// DPDK's last few error messages on this thread.
    static COMPLAINTS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}
const KEPT: usize = 3;

type Write = unsafe extern "C" fn(*mut c_void, *const c_char, usize) -> isize;

/// C's `cookie_io_functions_t`.
#[repr(C)]
struct Functions {
    read: *const c_void,
    write: Write,
    seek: *const c_void,
    close: *const c_void,
}

unsafe extern "C" {
    fn fopencookie(cookie: *mut c_void, mode: *const c_char, io: Functions) -> *mut libc::FILE;
    static mut stdout: *mut libc::FILE;
    static mut stderr: *mut libc::FILE;
}

/// A C stream that hands its text to `write`. It is never closed.
fn stream(write: Write) -> Option<*mut libc::FILE> {
    let io = Functions { read: ptr::null(), write, seek: ptr::null(), close: ptr::null() };
    // SAFETY: the mode is a C string, and a write-only stream may lack the other functions.
    let file = unsafe { fopencookie(ptr::null_mut(), c"w".as_ptr(), io) };
    (!file.is_null()).then_some(file)
}

/// # Safety
/// `text` points to `len` bytes.
unsafe fn forward(level: Level, text: *const c_char, len: usize) -> isize {
    // SAFETY: the caller's promise.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.cast(), len) });
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        crate::report::tell("dpdk", level, line);
        if level == Level::Error {
            // A thread that is ending has no error left to explain.
            let _ = COMPLAINTS.try_with(|kept| {
                let mut kept = kept.borrow_mut();
                if kept.len() == KEPT {
                    kept.remove(0);
                }
                kept.push(line.to_owned());
            });
        }
    }
    len as isize
}

unsafe extern "C" fn write_message(_: *mut c_void, text: *const c_char, len: usize) -> isize {
    // SAFETY: it reads a thread-local, which `rte_vlog` has set for this message.
    let level = match unsafe { sys::rte_log_cur_msg_loglevel() } as u32 {
        ..=sys::RTE_LOG_ERR => Level::Error,
        sys::RTE_LOG_WARNING => Level::Warn,
        sys::RTE_LOG_NOTICE | sys::RTE_LOG_INFO => Level::Debug,
        _ => Level::Trace,
    };
    // SAFETY: stdio passes a buffer of `len` bytes.
    unsafe { forward(level, text, len) }
}

unsafe extern "C" fn write_print(_: *mut c_void, text: *const c_char, len: usize) -> isize {
    // SAFETY: stdio passes a buffer of `len` bytes.
    unsafe {
        // getopt names a bad option after the program's name; the rest is the usage text.
        let complaint = std::slice::from_raw_parts(text.cast::<u8>(), len).starts_with(b"odp: ");
        forward(if complaint { Level::Error } else { Level::Debug }, text, len)
    }
}

/// Sends DPDK's log to ours from now on.
pub fn capture_log() {
    if let Some(file) = stream(write_message) {
        // SAFETY: the stream stays open for the life of the process.
        unsafe { sys::rte_openlog_stream(file.cast()) };
    }
}

/// Leaves DPDK's log to stderr again.
pub fn release_log() {
    // SAFETY: null selects DPDK's default.
    unsafe { sys::rte_openlog_stream(ptr::null_mut()) };
}

/// Runs `start` with C's standard streams sent to the log: the EAL answers a bad option by printing
/// its whole usage text, past its own log.
pub fn capture_prints<T>(start: impl FnOnce() -> T) -> T {
    let Some(file) = stream(write_print) else { return start() };
    // SAFETY: glibc documents both as variables that a program may set. Old and new streams all
    // stay open, so whichever another thread reads is valid.
    let saved = unsafe {
        libc::setvbuf(file, ptr::null_mut(), libc::_IOLBF, 0);
        (ptr::replace(&raw mut stdout, file), ptr::replace(&raw mut stderr, file))
    };
    let result = start();
    // SAFETY: as above.
    unsafe {
        (stdout, stderr) = saved;
        libc::fflush(file);
    }
    result
}

/// Runs a DPDK call that returns a negative `errno` on failure, and explains a failure.
pub fn attempt(call: impl FnOnce() -> c_int) -> Result<c_int, String> {
    let _ = COMPLAINTS.try_with(RefCell::take);
    let status = call();
    if status >= 0 {
        return Ok(status);
    }
    // SAFETY: `rte_strerror` returns a thread-local C string for any number.
    let cause = unsafe { super::string(sys::rte_strerror(status.saturating_neg())) };
    let complaints = COMPLAINTS.try_with(RefCell::take).unwrap_or_default();
    Err(if complaints.is_empty() { cause } else { format!("{cause} ({})", complaints.join("; ")) })
}

/// `rte_errno`, as [`attempt`] wants it.
pub fn last_status() -> c_int {
    // SAFETY: it reads a thread-local.
    -unsafe { sys::shim_errno() }.max(1)
}
