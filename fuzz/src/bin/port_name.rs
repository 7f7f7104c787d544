//! The parser of port names: no panic, and no PCI address that would mean more to DPDK.

#![no_main]
#![allow(dead_code, reason = "the target uses a part of the platform's file")]

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

#[macro_use]
#[path = "../../../platform/src/errors.rs"]
mod errors;
#[path = "../../../platform/src/pktio/name.rs"]
mod name;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(name::PortName::Pci(address)) = name::PortName::parse(OsStr::from_bytes(bytes)) {
        assert!(address.bytes().all(|byte| byte.is_ascii_hexdigit() || b":.".contains(&byte)));
        assert_eq!(name::PortName::parse(address.as_ref()), Ok(name::PortName::Pci(address)));
    }
});
