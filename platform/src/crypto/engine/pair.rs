//! A queue pair that any thread may use, for bursts that wait and for submitted jobs that do not.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use odp_api::{Burst, Time};

use super::copy::{self, Output, Target};
use super::task::{Digest, Status, Task};
use crate::event::Packet;
use crate::parts::{Backoff, SpinGuard, SpinLock};
use crate::rte::cryptodev::{DeviceSession, Operation, QueuePair};
use crate::rte::{Shared, now};

/// The most tasks of one `process`.
pub const BURST: usize = QueuePair::BURST;
const MAX_SUBMITTED: usize = 128;
/// Enough for a burst and all submitted jobs.
pub const DESCRIPTORS: u32 = 256;
/// How long a device may give nothing back before its operations fail.
const PATIENCE: Duration = Duration::from_secs(2);

#[repr(align(128))]
pub struct SharedPair {
    state: SpinLock<State>,
    /// Copies of the state's, for those who do not hold the lock.
    submitted: AtomicUsize,
    is_silent: AtomicBool,
}

struct State {
    queue: QueuePair,
    /// For `process`. Each is made when it is first needed.
    operations: [Option<Operation>; BURST],
    /// The submitted jobs, which are `len` from `head` on. The first `submit` makes the ring.
    ring: Option<Shared<[Entry]>>,
    head: usize,
    len: usize,
    waiting_since: Option<Time>,
    /// The device has operations that were given up, and gets no more until it returns those.
    is_silent: bool,
}

#[derive(Default)]
struct Entry {
    operation: Option<Operation>,
    job: Option<Submitted>,
}

struct Submitted {
    packet: Packet,
    word: u64,
    session: DeviceSession,
    digest: u32,
    /// Or the status of a job that the device does not have.
    output: Result<Output, Status>,
}

/// A task of a burst, which has been checked.
pub struct Work<'w, 'a> {
    pub target: Target<'w>,
    pub task: &'w mut Task<'a>,
    pub status: &'w mut Status,
}

/// A pair while one thread has it.
pub struct Pair<'a> {
    shared: &'a SharedPair,
    state: SpinGuard<'a, State>,
}

impl SharedPair {
    pub fn new(queue: QueuePair) -> Self {
        let state = State {
            queue,
            operations: [const { None }; BURST],
            ring: None,
            head: 0,
            len: 0,
            waiting_since: None,
            is_silent: false,
        };
        Self { state: SpinLock::new(state), submitted: 0.into(), is_silent: false.into() }
    }

    pub fn lock(&self) -> Pair<'_> {
        Pair { shared: self, state: self.state.lock() }
    }

    pub fn try_lock(&self) -> Option<Pair<'_>> {
        Some(Pair { shared: self, state: self.state.try_lock()? })
    }

    pub fn has_submitted(&self) -> bool {
        self.submitted.load(Relaxed) != 0
    }

    pub fn is_answering(&self) -> bool {
        !self.is_silent.load(Relaxed)
    }
}

impl Drop for Pair<'_> {
    fn drop(&mut self) {
        self.shared.submitted.store(self.state.len, Relaxed);
        self.shared.is_silent.store(self.state.is_silent, Relaxed);
    }
}

impl Pair<'_> {
    /// Does up to [`BURST`] tasks whose sessions are this device's, and sets their statuses.
    pub fn process<'w, 'a: 'w>(&mut self, works: impl Iterator<Item = Work<'w, 'a>>) {
        let state = &mut *self.state;
        let mut loaded = Burst::<_, BURST>::new();
        for work in works {
            match copy::load(&mut state.operations[loaded.len()], work.target, work.task) {
                Ok(output) => _ = loaded.push((work, output)),
                Err(status) => *work.status = status,
            }
        }
        let taken = state.run(loaded.len());
        for (index, (work, output)) in loaded.iter_mut().enumerate() {
            let (slot, task) = (&mut state.operations[index], &mut *work.task);
            *work.status = match slot.as_mut().filter(|operation| operation.has_returned()) {
                Some(operation) => output.unload(operation, task.packet, &mut task.digest),
                None => Status::DeviceFailed,
            };
            if taken[index] {
                abandon(slot);
            }
        }
    }

    /// Takes a job whose check gave `checked`, unless there is no room.
    ///
    /// # Safety
    /// The session is this device's, and `wait_for` is called before it is destroyed. On `true` the
    /// caller forgets its packet.
    pub unsafe fn submit(
        &mut self,
        target: Target,
        task: Task,
        checked: Result<(), Status>,
        word: u64,
    ) -> bool {
        let state = &mut *self.state;
        let is_answering = state.is_answering();
        if state.ring.is_none() {
            state.ring = Shared::from_fn(MAX_SUBMITTED, "crypto jobs", |_| Entry::default()).ok();
        }
        let Some(ring) = state.ring.as_mut().filter(|_| state.len < MAX_SUBMITTED) else {
            return false;
        };
        let entry = &mut ring[(state.head + state.len) % MAX_SUBMITTED];
        let (digest, checked) = match task.digest {
            _ if !is_answering => (0, Err(Status::DeviceFailed)),
            Digest::At(offset) => (offset, checked),
            Digest::Buffer(_) => (0, Err(Status::BadInput)),
        };
        let mut output = checked.and_then(|()| copy::load(&mut entry.operation, target, &task));
        // SAFETY: the operation is loaded, and stays in the ring until it has returned.
        if output.is_ok() && unsafe { state.queue.enqueue(entry.operation.iter()) } == 0 {
            if is_full(&state.queue, &entry.operation) {
                return false;
            }
            output = Err(Status::DeviceFailed);
        }
        // SAFETY: the caller forgets its own.
        let packet = unsafe { std::ptr::read(task.packet) };
        entry.job = Some(Submitted { packet, word, session: target.session, digest, output });
        state.len += 1;
        true
    }

    /// Gives up to `budget` finished jobs to `deliver`, in the order of `submit`.
    pub fn poll(&mut self, budget: usize, deliver: &mut impl FnMut(Packet, u64, Status)) {
        let state = &mut *self.state;
        state.collect();
        let Some(ring) = &mut state.ring else { return };
        for _ in 0..budget {
            let entry = &mut ring[state.head];
            let is_finished = !entry.is_in_flight();
            let Some(mut job) = entry.job.take_if(|_| is_finished) else { return };
            (state.head, state.len) = ((state.head + 1) % MAX_SUBMITTED, state.len - 1);
            let status = match (job.output, &mut entry.operation) {
                (Ok(output), Some(operation)) => {
                    output.unload(operation, &mut job.packet, &mut Digest::At(job.digest))
                }
                (output, _) => output.err().unwrap_or(Status::DeviceFailed),
            };
            deliver(job.packet, job.word, status);
        }
    }

    /// Waits until the device has no submitted job of the session. They stay for `poll`.
    pub fn wait_for(&mut self, session: DeviceSession) {
        let is_pending = |entry: &Entry| {
            entry.is_in_flight() && entry.job.as_ref().is_some_and(|job| job.session == session)
        };
        let mut backoff = Backoff::default();
        while self.state.ring.as_ref().is_some_and(|ring| ring.iter().any(is_pending)) {
            self.state.collect();
            backoff.snooze();
        }
    }
}

impl Entry {
    fn is_in_flight(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.output.is_ok()) && is_out(&self.operation)
    }
}

impl State {
    /// Has the device do the first `count` operations. Returns which of them it took.
    fn run(&mut self, count: usize) -> [bool; BURST] {
        let (mut taken, mut next, mut backoff) = ([false; BURST], 0, Backoff::default());
        while self.is_answering() {
            if next < count {
                let rest = self.operations[next..count].iter().flatten();
                // SAFETY: they are loaded, their sessions are borrowed for the call, and `process`
                // abandons those that have not returned.
                let more = unsafe { self.queue.enqueue(rest) };
                taken[next..][..more].fill(true);
                next += more;
            }
            if next < count && !is_full(&self.queue, &self.operations[next]) {
                // The driver refuses this one for good.
                next += 1;
            }
            let returned = self.collect();
            let is_awaited = |(operation, &taken)| taken && is_out(operation);
            if next == count && !self.operations.iter().zip(&taken[..count]).any(is_awaited) {
                break;
            }
            if returned == 0 {
                backoff.snooze();
            }
        }
        taken
    }

    fn is_answering(&mut self) -> bool {
        if self.is_silent {
            self.collect();
        }
        !self.is_silent
    }

    /// Takes back what the device has finished, and gives up on one that has been silent too long.
    fn collect(&mut self) -> usize {
        // The clock comes first, so that time in which this thread did not run is not held against it.
        let is_late = self.waiting_since.is_some_and(|since| now() - since > PATIENCE);
        let returned = self.queue.collect();
        if returned != 0 || self.queue.in_flight() == 0 {
            self.waiting_since = None;
            self.is_silent &= self.queue.in_flight() != 0;
        } else if !is_late {
            self.waiting_since.get_or_insert_with(now);
        } else if !self.is_silent {
            self.give_up();
        }
        returned
    }

    #[cold]
    fn give_up(&mut self) {
        say!(Error, "a crypto device has not answered for {PATIENCE:?}, so its operations fail");
        self.is_silent = true;
        let entries = self.ring.iter_mut().flat_map(|ring| ring.iter_mut());
        for entry in entries.filter(|entry| entry.is_in_flight()) {
            abandon(&mut entry.operation);
        }
    }
}

fn is_out(operation: &Option<Operation>) -> bool {
    operation.as_ref().is_some_and(|operation| !operation.has_returned())
}

/// Whether the device left an operation for want of room, and not for a fault of its own.
fn is_full(queue: &QueuePair, operation: &Option<Operation>) -> bool {
    let is_judged = operation.as_ref().is_some_and(|operation| operation.verdict().is_some());
    queue.in_flight() != 0 && !is_judged
}

/// Leaves an operation that has not returned to the device, which may write it at any time.
fn abandon(operation: &mut Option<Operation>) {
    std::mem::forget(operation.take_if(|operation| !operation.has_returned()));
}
