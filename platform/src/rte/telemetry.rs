//! `rte_telemetry`: commands whose answers are JSON objects. DPDK calls them on threads of its own.

use std::ffi::{CStr, CString, c_char, c_int};

use dpdk_sys as sys;

/// One member of an object. DPDK nests objects one deep.
pub enum Value {
    Number(u64),
    Text(String),
    Object(Object),
}

/// The keys have only letters, digits and `_`.
pub type Object = Vec<(String, Value)>;

pub trait Commands {
    /// The answer to a command with this parameter; `None` is JSON's null.
    fn answer(command: &str, parameter: &str) -> Option<Object>;
}

/// DPDK drops control characters and misreads bytes above 127, so those are written as in a URL.
fn escape(text: &str) -> CString {
    let one = |byte: u8| match byte {
        b' '..=b'~' if byte != b'%' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    CString::new(text.bytes().map(one).collect::<String>()).unwrap_or_default()
}

/// Returns whether all went in.
///
/// # Safety
/// `data` is a live answer, or one from `rte_tel_data_alloc`.
unsafe fn fill(data: *mut sys::rte_tel_data, object: &Object) -> bool {
    // SAFETY: the caller's promise. DPDK copies the strings, and frees a container that it has taken.
    let add = |(key, value): &(String, Value)| unsafe {
        let key = escape(key);
        match value {
            Value::Number(number) => sys::shim_telemetry_number(data, key.as_ptr(), *number) == 0,
            Value::Text(text) => {
                sys::rte_tel_data_add_dict_string(data, key.as_ptr(), escape(text).as_ptr()) == 0
            }
            Value::Object(members) => {
                let inner = sys::rte_tel_data_alloc();
                let taken = !inner.is_null()
                    && fill(inner, members)
                    && sys::rte_tel_data_add_dict_container(data, key.as_ptr(), inner, 0) == 0;
                if !taken {
                    sys::rte_tel_data_free(inner);
                }
                taken
            }
        }
    };
    // SAFETY: the caller's promise.
    (unsafe { sys::rte_tel_data_start_dict(data) }) == 0 && object.iter().all(add)
}

unsafe extern "C" fn call<C: Commands>(
    command: *const c_char,
    parameter: *const c_char,
    data: *mut sys::rte_tel_data,
) -> c_int {
    // SAFETY: DPDK passes C strings or null, and a place for the answer.
    unsafe {
        let answer = C::answer(&super::string(command), &super::string(parameter));
        if answer.is_some_and(|object| fill(data, &object)) { 0 } else { -1 }
    }
}

/// Adds a command for the rest of the process's life, and returns whether DPDK took it.
pub fn register<C: Commands>(command: &CStr, help: &CStr) -> bool {
    // SAFETY: DPDK copies both strings, and the function is never unloaded.
    unsafe {
        sys::rte_telemetry_register_cmd(command.as_ptr(), Some(call::<C>), help.as_ptr()) == 0
    }
}
