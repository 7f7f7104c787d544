//! Arguments and results between C's forms and Rust's: pointers for results, arrays, strings, numbers.

use std::ffi::{CStr, c_char, c_int};
use std::ptr::null_mut;
use std::time::Duration;

use odp::prelude::*;

use crate::call::{Outcome, require};
use crate::types::ODPRS_NODE_ANY;

/// C's pointer for a result: null, or to room for one value of a C type, whatever is in it.
#[repr(transparent)]
pub struct Out<T>(*mut T);

impl<T> Out<T> {
    /// For a result that is not wanted.
    pub const NULL: Self = Self(null_mut());

    /// # Safety
    /// `T` is a C type, and the pointer is null or has room for one while the result is used.
    #[inline]
    pub unsafe fn new(place: *mut T) -> Self {
        Self(place)
    }

    pub fn is_null(&self) -> bool {
        self.0.is_null()
    }

    /// Writes the value, unless the pointer is null.
    #[inline]
    pub fn set(&self, value: T) {
        if !self.0.is_null() {
            // SAFETY: there is room behind the pointer.
            unsafe { self.0.write(value) };
        }
    }

    /// Sets every byte of the place to 0, for the call to go on from there.
    pub fn zeroed(&mut self) -> Outcome<&mut T> {
        require(!self.0.is_null(), "the pointer for the result is null")?;
        // SAFETY: there is room behind the pointer, and all zeros are a value of every C type.
        unsafe {
            self.0.write_bytes(0, 1);
            Ok(&mut *self.0)
        }
    }

    /// Sets every byte of the place to 0.
    pub fn clear(mut self) -> Outcome<()> {
        self.zeroed()?;
        Ok(())
    }
}

/// # Safety
/// There are `count` items, or it is not above 0.
#[inline]
pub unsafe fn array<'a, T>(items: *const T, count: impl TryInto<usize>) -> &'a [T] {
    match count.try_into() {
        // SAFETY: the caller's promise.
        Ok(count @ 1..) => unsafe { std::slice::from_raw_parts(items, count) },
        _ => &[],
    }
}

/// Writes up to `room` of the values, and returns how many it wrote.
///
/// # Safety
/// The pointer is null, or has that room.
#[inline]
pub unsafe fn write_array<T>(
    items: *mut T,
    room: c_int,
    values: impl IntoIterator<Item = T>,
) -> c_int {
    let room = if items.is_null() { 0 } else { room.max(0) as usize };
    let mut written = 0;
    for (index, value) in (0..room).zip(values) {
        // SAFETY: the index is below `room`.
        unsafe { items.add(index).write(value) };
        written += 1;
    }
    written
}

/// Forgets what was refused, since C still has its handle.
#[inline]
pub fn leave_to_c<E>(refused: Refused<E>) -> Reason {
    std::mem::forget(refused.item);
    refused.reason
}

/// # Safety
/// The pointer is null, or to a C string.
pub unsafe fn text(text: *const c_char) -> Option<String> {
    if text.is_null() {
        return None;
    }
    // SAFETY: the caller's promise.
    let text = unsafe { CStr::from_ptr(text) };
    match text.to_str() {
        Ok(text) => Some(text.into()),
        // Each byte stays one, so that a name keeps its length.
        Err(_) => Some(text.to_bytes().iter().map(|&byte| char::from(byte & 0x7f)).collect()),
    }
}

/// As much of the text as fits, with a NUL behind it.
pub fn c_text<const N: usize>(text: &str) -> [c_char; N] {
    let mut result = [0; N];
    for (place, byte) in result[..N - 1].iter_mut().zip(text.bytes()) {
        *place = byte as c_char;
    }
    result
}

/// The number, or the highest that fits.
pub fn narrow(number: impl TryInto<u32>) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

pub fn nanos(span: Duration) -> u64 {
    span.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// A NUMA node, or `None` for the default one.
pub fn numa_node(node: c_int) -> Outcome<Option<usize>> {
    require(node >= ODPRS_NODE_ANY, "the node is negative, and not ODPRS_NODE_ANY")?;
    Ok(node.try_into().ok())
}
