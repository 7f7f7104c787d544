//! Concurrent building blocks with no DPDK and no heap in them.
//!
//! They reach atomics only through `sync`, so that the loom models can compile these same files.

#[macro_use]
mod guard;

mod barrier;
pub mod flow_locks;
mod head_tail;
mod idle;
pub mod interlock;
#[cfg(test)]
mod interlock_stress;
pub mod keyed_lock;
pub mod left_right;
mod lockfree;
pub mod lookahead;
mod numbering;
mod padded;
pub mod readers;
mod ready;
mod recursive;
mod refcount;
mod reorder;
pub mod replay;
#[cfg(test)]
mod replay_tests;
mod resequencer;
mod rwlock;
pub mod sequence;
mod spinlock;
pub mod sync;
mod ticketlock;
pub mod wheel;
mod worker_set;

pub use barrier::Barrier;
pub use head_tail::HeadTail;
pub use idle::IdleWorkers;
pub use lockfree::{Cell as LockFreeCell, LockFree};
pub use numbering::Numbering;
pub use padded::Padded;
pub use ready::ReadySet;
pub use recursive::{RecursiveRwLock, RecursiveSpinLock};
pub use refcount::RefCount;
pub use reorder::{MAX_LOCKS, Window};
pub use resequencer::Resequencer;
pub use rwlock::{ReadGuard, RwLock, WriteGuard};
pub use spinlock::{SpinGuard, SpinLock};
pub use sync::{Backoff, heavy_fence, prepare_fences};
pub use ticketlock::{TicketGuard, TicketLock};
pub use worker_set::{WorkerSet, each_bit};
