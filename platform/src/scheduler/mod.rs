//! The scheduler: the loop that waits for work, and the back end that finds it.
//!
//! The seam between them is small. A back end has `poll`, which fills a burst from one queue and
//! begins its context; `tend`, for its housekeeping; and `retire`, for a thread that stops asking.

mod guard;
mod handle;
mod pace;
mod software;

use std::sync::atomic::Ordering;
use std::time::Duration;

pub use guard::{Context, OrderLock};
use odp_api::{Batch, Result, ScheduleCapability, ThreadKind, Time, Wait};

use self::pace::Pace;
use self::software::Software;
use crate::parts::{Backoff, MAX_LOCKS};
use crate::queue::board::{BOARD, GROUPS, PRIORITIES};
use crate::queue::context::{self, Seat};
use crate::queue::{MAX_QUEUES, Queue, directory, nic};
use crate::{Event, rte, timer};

/// How long a worker in idle mode keeps looking before its first sleep.
const LINGER: Duration = Duration::from_micros(20);

pub fn prepare() -> Result<()> {
    software::prepare()
}

pub fn capability() -> ScheduleCapability {
    let mut capability = ScheduleCapability::default();
    capability.max_queues = MAX_QUEUES;
    capability.max_queue_size = directory::MAX_SIZE;
    capability.priorities = PRIORITIES;
    capability.max_groups = GROUPS;
    capability.max_ordered_locks = MAX_LOCKS;
    capability
}

/// Takes a thread out of the scheduler, with whatever context it has forgotten.
///
/// # Safety
/// The calling thread has this id, and neither its [`Worker`] nor its context is used again.
pub unsafe fn leave(thread: usize) {
    // SAFETY: the caller's promise.
    unsafe { context::release(context::seat(thread)) };
    software::retire(thread);
    let _ = directory::lock().groups.set_thread(thread, None);
}

/// One thread's side of the scheduler. It stays on that thread.
pub struct Worker {
    thread: usize,
    seat: &'static Seat,
    paused: bool,
    /// When the thread last had events, as far as idle mode needs to know.
    idle_since: Option<Time>,
    pace: Pace,
    back_end: Software,
}

impl Worker {
    /// # Safety
    /// The calling thread has just been given this id, and the result does not leave it.
    pub unsafe fn join(thread: usize, kind: ThreadKind) -> Result<Self> {
        context::enter(thread)?;
        directory::lock().groups.set_thread(thread, Some(kind))?;
        let (seat, back_end) = (context::seat(thread), Software::new(thread));
        Ok(Self { thread, seat, paused: false, idle_since: None, pace: Pace::new(), back_end })
    }

    #[inline(always)]
    pub fn schedule(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Context<'_>> {
        // SAFETY: a context borrows the worker, so one that is still held has been forgotten.
        unsafe { context::release(self.seat) };
        if self.paused || into.room() == 0 {
            return None;
        }
        if self.pace.is_due() {
            self.tend();
        }
        // SAFETY: the thread holds no context, and the burst has room.
        let queue =
            unsafe { self.back_end.poll(self.seat, into).or_else(|| self.wait(wait, into))? };
        // SAFETY: the back end has begun this queue's context.
        Some(unsafe { Context::new(queue, self.seat) })
    }

    /// The work that is not tied to a queue.
    #[inline(never)]
    fn tend(&mut self) {
        let now = rte::now();
        self.pace.restart(now);
        nic::flush_backlogs();
        timer::poll_at(now);
        self.back_end.tend(now);
    }

    /// # Safety
    /// The thread holds no context, and the burst has room.
    #[inline(never)]
    unsafe fn wait(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Queue> {
        nic::flush_backlogs();
        let span = match wait {
            Wait::For(span) => span,
            Wait::Forever => Duration::MAX,
            // SAFETY: the caller's promise.
            _ => return timer::poll().then(|| unsafe { self.back_end.poll(self.seat, into) })?,
        };
        let (start, mut backoff) = (rte::now(), Backoff::default());
        let (deadline, nap) =
            (start + span, Duration::from_nanos(BOARD.idle_sleep.load(Ordering::Relaxed)));
        // It carries over from a wait that ran out, or short waits would never get to sleep.
        let idle_since = self
            .idle_since
            .take()
            .filter(|&end| start - end < LINGER)
            .map_or(start, |_| start - LINGER);
        loop {
            let now = rte::now();
            let drowsy = !nap.is_zero() && now - idle_since >= LINGER;
            if drowsy {
                BOARD.listen();
            }
            nic::flush_backlogs();
            timer::poll_at(now);
            // SAFETY: the caller's promise.
            if let Some(queue) = unsafe { self.back_end.poll(self.seat, into) } {
                return Some(queue);
            } else if now >= deadline {
                self.idle_since = Some(now);
                return None;
            } else if drowsy {
                let until = timer::next_due().map_or(deadline, |due| due.min(deadline));
                if until > now {
                    BOARD.sleep(nap.min(until - now));
                }
            } else {
                backoff.snooze();
            }
        }
    }

    pub fn pause(&mut self) {
        // SAFETY: as in `schedule`.
        unsafe { context::release(self.seat) };
        self.paused = true;
        self.back_end.rest();
        software::retire(self.thread);
    }

    pub fn resume(&mut self) {
        self.paused = false;
    }

    #[inline]
    pub fn prefetch(&self) {
        self.back_end.prefetch();
    }
}
