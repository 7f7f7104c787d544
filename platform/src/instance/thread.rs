//! ODP threads: their ids, and what a thread takes and gives back with its membership.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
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

/// For workers and for control threads, the ids as bits. It changes under the lock of [`THREADS`], and
/// is read without it.
static MEMBERS: Table<[[AtomicU64; ThreadMask::CAPACITY / 64]; 2]> = Table::new();

#[inline]
fn members(kind: ThreadKind) -> &'static [AtomicU64] {
    &MEMBERS[usize::from(kind != ThreadKind::Worker)]
}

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
        if let Some(kind) = threads[id].take() {
            members(kind)[id / 64].fetch_and(!(1 << (id % 64)), Relaxed);
        }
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
    ensure!(
        count(kind) < limit,
        Exhausted,
        "the instance was started for {limit} threads of the kind {kind:?}"
    );
    threads[id] = Some(kind);
    members(kind)[id / 64].fetch_or(1 << (id % 64), Relaxed);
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
    MEMBERS.prepare(|| Shared::new(Default::default(), "the thread table"))?;
    THREADS.prepare(|| Shared::new(SpinLock::new([None; _]), "the thread table"))
}

/// The threads of one kind.
pub fn of_kind(kind: ThreadKind) -> ThreadMask {
    let is_member = |&id: &usize| members(kind)[id / 64].load(Relaxed) >> (id % 64) & 1 != 0;
    ThreadMask::of((0..ThreadMask::CAPACITY).filter(is_member)).unwrap_or_default()
}

/// How many they are.
#[inline]
pub fn count(kind: ThreadKind) -> usize {
    members(kind).iter().map(|word| word.load(Relaxed).count_ones() as usize).sum()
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
