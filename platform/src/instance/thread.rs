//! ODP threads: their ids, and what a thread takes and gives back with its membership.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use odp_api::implementor::Sealed;
use odp_api::{Batch, Result, ThreadKind, ThreadMask, Wait};

use super::start::Running;
use crate::event::pool;
use crate::memory::Table;
use crate::parts::SpinLock;
use crate::rte::Shared;
use crate::rte::eal::Lcore;
use crate::scheduler::{self, Context, Worker};
use crate::{Dpdk, Event};

/// The kind of the thread that has each id.
static THREADS: Table<SpinLock<[Option<ThreadKind>; ThreadMask::CAPACITY]>> = Table::new();

thread_local! {
    /// Kept here and not in [`Thread`], so that it ends with the thread even if that is forgotten.
    static MEMBERSHIP: RefCell<Option<Membership>> = const { RefCell::new(None) };
}

struct Membership {
    id: usize,
    lcore: Option<Lcore>,
    _instance: Arc<Running>,
}

impl Drop for Membership {
    fn drop(&mut self) {
        // SAFETY: this is the thread with that id, and its `Thread` is gone or going.
        unsafe { scheduler::leave(self.id) };
        pool::flush_caches();
        // Before the id, so that a free id always has a free lcore.
        self.lcore = None;
        THREADS.lock()[self.id] = None;
    }
}

/// A thread's membership of the instance. See [`odp_api::Thread`].
pub struct Thread {
    id: usize,
    kind: ThreadKind,
    worker: Worker,
    this_thread: PhantomData<*const ()>,
}

impl Thread {
    pub(super) fn enter(instance: &Arc<Running>, kind: ThreadKind) -> Result<Self> {
        let outside = MEMBERSHIP.try_with(|membership| membership.borrow().is_none());
        ensure!(outside.is_ok(), Busy, "this thread is ending, and cannot enter ODP");
        ensure!(outside == Ok(true), Busy, "this thread is already an ODP thread");
        let id = {
            let (mut threads, most) = (THREADS.lock(), instance.max_threads);
            let free = threads[..most].iter().position(Option::is_none);
            let id = free.ok_or_else(|| error!(Exhausted, "all {most} ODP threads exist"))?;
            threads[id] = Some(kind);
            id
        };
        let mut membership = Membership { id, lcore: None, _instance: instance.clone() };
        membership.lcore = Some(Lcore::register()?);
        // SAFETY: the id is this thread's, and a `Thread` cannot leave it.
        let worker = unsafe { Worker::join(id, kind)? };
        MEMBERSHIP.set(Some(membership));
        Ok(Self { id, kind, worker, this_thread: PhantomData })
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        drop(MEMBERSHIP.try_with(RefCell::take));
    }
}

impl Sealed for Thread {}

impl odp_api::Thread<Dpdk> for Thread {
    #[inline]
    fn id(&self) -> usize {
        self.id
    }

    fn kind(&self) -> ThreadKind {
        self.kind
    }

    fn cpu(&self) -> usize {
        // SAFETY: it takes no arguments.
        unsafe { libc::sched_getcpu() }.max(0) as usize
    }
}

impl odp_api::Schedule<Dpdk> for Thread {
    #[inline(always)]
    fn schedule_burst(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Context<'_>> {
        self.worker.schedule(wait, into)
    }

    fn pause(&mut self) {
        self.worker.pause();
    }

    fn resume(&mut self) {
        self.worker.resume();
    }

    #[inline]
    fn prefetch(&self) {
        self.worker.prefetch();
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Thread({}, {:?})", self.id, self.kind)
    }
}

pub fn prepare() -> Result<()> {
    THREADS.prepare(|| Shared::new(SpinLock::new([None; _]), "the thread table"))
}

pub fn of_kind(kind: ThreadKind) -> ThreadMask {
    let threads = *THREADS.lock();
    ThreadMask::of((0..threads.len()).filter(|&id| threads[id] == Some(kind))).unwrap_or_default()
}

pub fn alive() -> Vec<String> {
    let threads = *THREADS.lock();
    (0..threads.len())
        .filter(|&id| threads[id].is_some())
        .map(|id| format!("thread {id}"))
        .collect()
}
