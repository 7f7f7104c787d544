//! ODP threads: their ids, and what a thread takes and gives back with its membership.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Once};

use odp_api::implementor::Sealed;
use odp_api::{Batch, Result, ThreadKind, ThreadMask, ThreadSnapshot, Wait};

use super::start::Running;
use crate::event::pool;
use crate::memory::Table;
use crate::memory::family::{self, Guest};
use crate::parts::SpinLock;
use crate::queue::context::{self, Count};
use crate::rte::Shared;
use crate::rte::eal::Lcore;
use crate::scheduler::{self, Context, Worker};
use crate::{Dpdk, Event};

/// The kind of the thread that has each id.
static THREADS: Table<SpinLock<[Option<ThreadKind>; ThreadMask::CAPACITY]>> = Table::new();

thread_local! {
    static ENTERED: Cell<bool> = const { Cell::new(false) };
}

/// Only dropping the [`Thread`] ends it, not the thread's own end: what a leaked one has lent may
/// still be in use.
struct Membership {
    /// `None` once it has been given back.
    id: Option<usize>,
    process: u32,
    lcore: Option<Lcore>,
    guest: Option<Guest>,
    _instance: Arc<Running>,
}

impl Membership {
    /// Returns whether no ODP thread is left.
    fn end(&mut self) -> bool {
        let Some(id) = self.id.take() else { return false };
        if self.process != std::process::id() {
            // It is a copy of the parent's.
            std::mem::forget((self.lcore.take(), self.guest.take()));
            return false;
        }
        // SAFETY: this is the thread with that id, and its `Thread` is gone or going.
        unsafe { scheduler::leave(id) };
        pool::flush_caches();
        // Before the id, so that a free id always has a free lcore.
        self.lcore = None;
        ENTERED.set(false);
        let mut threads = THREADS.lock();
        threads[id] = None;
        threads.iter().all(Option::is_none)
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.end();
    }
}

/// Runs in each new process. Its thread is a copy of one whose id, caches and context stay the parent's.
extern "C" fn disown_membership() {
    if ENTERED.take() {
        context::disown();
        Lcore::disown();
    }
}

/// A thread's membership of the instance. See [`odp_api::Thread`].
pub struct Thread {
    id: usize,
    kind: ThreadKind,
    pub(crate) worker: Worker,
    membership: Membership,
    this_thread: PhantomData<*const ()>,
}

impl Thread {
    pub(super) fn enter(instance: &Arc<Running>, kind: ThreadKind) -> Result<Self> {
        // DPDK logs while a thread takes, borrows or gives back an lcore id.
        ensure!(!crate::report::is_telling(), Busy, "a log function cannot enter ODP");
        ensure!(!ENTERED.replace(true), Busy, "this thread is already an ODP thread");
        let admitted = Guest::admit().and_then(|guest| Ok((guest, take_id(instance, kind)?)));
        let (guest, id) = admitted.inspect_err(|_| ENTERED.set(false))?;
        let mut membership = Membership {
            id: Some(id),
            process: std::process::id(),
            lcore: None,
            guest,
            _instance: instance.clone(),
        };
        membership.lcore = Some(match &instance.lcores {
            // SAFETY: this lcore id goes with the thread's id, in every process.
            Some(lcores) => unsafe { Lcore::assume(lcores[id])? },
            None => Lcore::register()?,
        });
        // SAFETY: the id is this thread's, and a `Thread` cannot leave it.
        let worker = unsafe { Worker::join(id, kind)? };
        Ok(Self { id, kind, worker, membership, this_thread: PhantomData })
    }
}

fn take_id(instance: &Running, kind: ThreadKind) -> Result<usize> {
    let (mut threads, most) = (THREADS.lock(), instance.max_threads);
    let free = threads[..most].iter().position(Option::is_none);
    let id = free.ok_or_else(|| error!(Exhausted, "all {most} ODP threads exist"))?;
    let limit = if kind == ThreadKind::Worker { instance.limits.0 } else { instance.limits.1 };
    let count = threads.iter().filter(|&&other| other == Some(kind)).count();
    ensure!(
        count < limit,
        Exhausted,
        "the instance was started for {limit} threads of the kind {kind:?}"
    );
    threads[id] = Some(kind);
    Ok(id)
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

    fn leave(self) -> bool {
        let Self { worker, mut membership, .. } = self;
        drop(worker);
        membership.end()
    }
}

impl odp_api::Schedule<Dpdk> for Thread {
    #[inline(always)]
    fn schedule_burst(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Context<'_>> {
        self.worker.schedule(wait, into)
    }

    #[inline(always)]
    fn schedule(&mut self, wait: Wait) -> Option<(Event, Context<'_>)> {
        self.worker.schedule_one(wait)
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
    static HANDLER: Once = Once::new();
    if family::shares() {
        HANDLER.call_once(|| {
            // SAFETY: the handler only touches its own thread's variables.
            unsafe { libc::pthread_atfork(None, None, Some(disown_membership)) };
        });
    }
    THREADS.prepare(|| Shared::new(SpinLock::new([None; _]), "the thread table"))
}

pub fn of_kind(kind: ThreadKind) -> ThreadMask {
    let threads = *THREADS.lock();
    ThreadMask::of((0..threads.len()).filter(|&id| threads[id] == Some(kind))).unwrap_or_default()
}

pub fn snapshots() -> Vec<ThreadSnapshot> {
    let describe = |(id, kind): (usize, Option<ThreadKind>)| {
        Some(ThreadSnapshot::new(id, kind?, context::seat(id).counts().map(Count::get)))
    };
    let threads = *THREADS.lock();
    threads.into_iter().enumerate().filter_map(describe).collect()
}

pub fn alive() -> Vec<String> {
    let threads = *THREADS.lock();
    (0..threads.len())
        .filter(|&id| threads[id].is_some())
        .map(|id| format!("thread {id}"))
        .collect()
}

/// How many ODP threads there are, unless finding out would mean waiting.
pub fn try_count() -> Option<usize> {
    Some(THREADS.get()?.try_lock()?.iter().flatten().count())
}
