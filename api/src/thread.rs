//! ODP threads. A thread joins with [`Instance::enter`](crate::Instance::enter), or is started by
//! [`Instance::run_workers`](crate::Instance::run_workers).

use std::fmt::Debug;

use crate::Platform;
use crate::implementor::Sealed;

/// What a thread is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ThreadKind {
    /// It does the data path's work, usually with a CPU to itself.
    Worker,
    /// It does set-up and housekeeping.
    Control,
}

/// A thread's membership of the instance. It cannot leave its thread; dropping it ends the
/// membership, and its id is free for the next thread. One that is leaked keeps its id and its context.
pub trait Thread<P: Platform>: Sealed + Debug + Sized {
    /// The lowest id that was free when the thread joined.
    fn id(&self) -> usize;

    /// What the thread joined as.
    fn kind(&self) -> ThreadKind;

    /// The CPU that the thread is running on.
    fn cpu(&self) -> usize;

    /// Ends the membership, as dropping it does, and returns whether this was the last ODP thread.
    fn leave(self) -> bool;
}
