//! Raw bindings to the DPDK that pkg-config finds, generated when the crate is built.
//!
//! `rte_*` items are DPDK's own. `shim_*` functions wrap its inline functions, and `SHIM_*`
//! constants give its macros and the offsets of the fields that Rust reads in place. Every struct's
//! size, alignment and field offsets are checked at compile time.

#![allow(
    clippy::all,
    clippy::undocumented_unsafe_blocks,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unnecessary_transmutes,
    unsafe_op_in_unsafe_fn,
    reason = "generated code"
)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
