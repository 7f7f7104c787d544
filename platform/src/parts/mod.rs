//! Concurrent building blocks with no DPDK and no heap in them.
//!
//! They reach atomics only through `sync`, so that `tests/loom` can compile these same files
//! against loom's.

mod spinlock;
mod sync;

pub use spinlock::{SpinGuard, SpinLock};
