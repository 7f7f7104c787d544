//! OpenDataPlane's C API, as a skin over the platform: one module a chapter. Nothing here is for Rust
//! callers.
//!
//! A function's types say most of what ODP's specification asks of its caller. A handle is the invalid
//! one or alive, and an event is the caller's own. A reference points to a value, and an `Out` is null
//! or points to room for one. A function is `unsafe` if it needs more, such as an array's length or the
//! end of a handle's life, and its `unsafe` blocks say what.
//!
//! `build.rs` makes C's prototypes from the `extern "C"` functions.

#![allow(non_camel_case_types, reason = "the types have their C names")]

// What every chapter uses. None of these imports a chapter.
mod call;
mod convert;
mod handles;
mod prelude;
mod table;
mod types;

mod absent;
mod buffer;
mod classifier;
mod config;
mod cpu;
mod crypto;
mod dma;
mod errno;
mod event;
mod exit;
mod hash;
mod init;
mod ipsec;
mod ipsec_config;
mod limits;
mod lock;
mod machine;
mod mask;
mod packet;
mod pktio;
mod pool;
mod proto_stats;
mod queue;
mod queue_info;
mod queue_params;
mod quick_clock;
mod random;
mod reassembly;
mod route;
mod schedule;
mod schedule_group;
mod settings;
mod shm;
mod stash;
mod tables;
mod thread;
mod time;
mod timer;
mod vector;
