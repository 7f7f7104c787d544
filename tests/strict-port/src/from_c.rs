//! The test's side of a device, for a C program that has the library preloaded.

use std::ffi::{CStr, c_char};

use crate::Nic;

/// # Safety
/// `name` is a C string.
unsafe fn named(name: *const c_char) -> Nic {
    // SAFETY: the caller's promise.
    Nic::named(&unsafe { CStr::from_ptr(name) }.to_string_lossy())
}

/// # Safety
/// `name` is a C string, and `frame` has `len` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn strict_port_inject(name: *const c_char, frame: *const u8, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { named(name).inject(std::slice::from_raw_parts(frame, len)) }
}

/// # Safety
/// `name` is a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn strict_port_raise_reset(name: *const c_char) {
    // SAFETY: the caller's promise.
    unsafe { named(name) }.raise_reset(0);
}

/// # Safety
/// `name` is a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn strict_port_remove(name: *const c_char) {
    // SAFETY: the caller's promise.
    unsafe { named(name) }.remove();
}

/// # Safety
/// `name` is a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn strict_port_set_node(name: *const c_char, node: i32) {
    // SAFETY: the caller's promise.
    unsafe { named(name) }.set_node(node);
}
