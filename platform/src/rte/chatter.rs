//! Carries DPDK's messages to the log, under the target `dpdk`, and its complaints into our errors.

use std::cell::{Cell, RefCell};
use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use dpdk_sys as sys;
use log::Level;

thread_local! {
    /// DPDK's last few error messages on this thread.
    static COMPLAINTS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    /// The program's own standard streams, while this thread has put ours in their place.
    static DISPLACED: Cell<Option<Streams>> = const { Cell::new(None) };
}
const KEPT: usize = 3;

/// For `stdout` and `stderr`.
type Streams = [*mut libc::FILE; 2];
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

/// Makes these C's standard streams, and returns the old ones.
///
/// # Safety
/// They stay open, so that whichever another thread reads is valid.
unsafe fn swap_streams([out, err]: Streams) -> Streams {
    // SAFETY: the caller's promise; glibc documents both as variables that a program may set.
    unsafe { [ptr::replace(&raw mut stdout, out), ptr::replace(&raw mut stderr, err)] }
}

/// Logs with the program's own streams in place, since a log function may well write to them.
fn tell(level: Level, line: &str) {
    // SAFETY: we close neither the program's streams nor ours.
    let ours = DISPLACED.take().map(|own| unsafe { swap_streams(own) });
    crate::report::tell("dpdk", level, line);
    // SAFETY: as above.
    DISPLACED.set(ours.map(|ours| unsafe { swap_streams(ours) }));
}

/// A C stream that hands `cookie` and its text to `write`. It is never closed.
fn stream(write: Write, cookie: *mut c_void) -> Option<*mut libc::FILE> {
    let io = Functions { read: ptr::null(), write, seek: ptr::null(), close: ptr::null() };
    // SAFETY: the mode is a C string, and a write-only stream may lack the other functions.
    let file = unsafe { fopencookie(cookie, c"w".as_ptr(), io) };
    (!file.is_null()).then_some(file)
}

/// # Safety
/// `text` points to `len` bytes.
unsafe fn forward(level: Level, text: *const c_char, len: usize) -> isize {
    // SAFETY: the caller's promise.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.cast(), len) });
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        tell(level, line);
        if level == Level::Error {
            // A thread that is ending has no error left to explain.
            let _ = COMPLAINTS.try_with(|kept| {
                let mut kept = kept.borrow_mut();
                // The EAL reads its options twice, and complains each time.
                kept.retain(|earlier| earlier != line);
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

unsafe extern "C" fn write_print(own: *mut c_void, text: *const c_char, len: usize) -> isize {
    // SAFETY: stdio passes a buffer of `len` bytes, and the cookie is the stream that ours stands in for.
    unsafe {
        if DISPLACED.get().is_none() {
            return libc::fwrite(text.cast(), 1, len, own.cast()) as isize;
        }
        forward(Level::Debug, text, len)
    }
}

/// Sends DPDK's log to ours from now on.
pub fn capture_log() {
    if let Some(file) = stream(write_message, ptr::null_mut()) {
        // SAFETY: the stream stays open for the life of the process.
        unsafe { sys::rte_openlog_stream(file.cast()) };
    }
}

/// Leaves DPDK's log to stderr again.
pub fn release_log() {
    // SAFETY: null selects DPDK's default.
    unsafe { sys::rte_openlog_stream(ptr::null_mut()) };
}

/// Runs `start` with what it prints through C sent to the log: the EAL answers a bad value by
/// printing its whole usage text, past its own log. What other threads print goes its usual way.
pub fn capture_prints<T>(start: impl FnOnce() -> T) -> T {
    // SAFETY: it copies two pointers, which a program does not set while it starts ODP.
    let own = unsafe { [stdout, stderr] };
    let stand_in = |own: *mut libc::FILE| {
        // With no buffer, each thread writes its own text. The lock is shared, since `puts` may lock
        // one stream and then write to its replacement.
        // SAFETY: the stream is new, and no other thread knows it.
        stream(write_print, own.cast()).filter(|&file| unsafe {
            libc::setvbuf(file, ptr::null_mut(), libc::_IONBF, 0) == 0
                && sys::shim_share_lock(file.cast(), own.cast())
        })
    };
    let [Some(out), Some(err)] = own.map(stand_in) else { return start() };
    // SAFETY: they stay open.
    DISPLACED.set(Some(unsafe { swap_streams([out, err]) }));
    let result = start();
    // SAFETY: they are the program's own streams.
    DISPLACED.take().map(|own| unsafe { swap_streams(own) });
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
