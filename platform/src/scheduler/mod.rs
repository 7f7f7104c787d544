//! The scheduler: the loop that waits for work, and the picker that finds it.
//!
//! The seam between the back ends is small. An event device takes events in where a ring would, and
//! gives the picker a `Feed` to ask when the rings have run dry.

mod eventdev;
mod guard;
mod handle;
mod pace;
mod picker;

use std::sync::atomic::Ordering;
use std::time::Duration;

pub use eventdev::choose as choose_device;
pub use guard::{Context, OrderLock};
use odp_api::{Batch, Result, ScheduleCapability, SchedulerKind, ThreadKind, Time, Wait};

use self::eventdev::Feed;
use self::pace::Pace;
use self::picker::Picker;
use crate::parts::{Backoff, MAX_LOCKS};
use crate::queue::board::{BOARD, GROUPS};
use crate::queue::context::{self, Seat};
use crate::queue::device::{DEVICE, Device};
use crate::queue::{MAX_QUEUES, Queue, directory, nic};
use crate::{Event, rte, timer};

/// How long a worker in idle mode keeps looking before its first sleep.
const LINGER: Duration = Duration::from_micros(20);

pub fn prepare() -> Result<()> {
    picker::prepare()
}

/// The running instance's event device.
fn device() -> Option<&'static Device> {
    DEVICE.get().filter(|_| directory::lock().on_device)
}

pub fn device_counters() -> Vec<(String, u64)> {
    device().map(|device| device.eventdev.counters()).unwrap_or_default()
}

pub fn capability() -> ScheduleCapability {
    let mut capability = ScheduleCapability::default();
    capability.kind = device().map_or(SchedulerKind::Software, |_| SchedulerKind::Eventdev);
    capability.device = device().map(|device| device.eventdev.driver());
    capability.max_queues = MAX_QUEUES;
    capability.max_queue_size = directory::MAX_SIZE;
    capability.priorities = directory::lock().groups.priorities;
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
    picker::retire(thread);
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
    picker: Picker,
}

impl Worker {
    /// # Safety
    /// The calling thread has just been given this id, and the result does not leave it.
    pub unsafe fn join(thread: usize, kind: ThreadKind) -> Result<Self> {
        context::enter(thread)?;
        directory::lock().groups.set_thread(thread, Some(kind))?;
        let (seat, picker) = (context::seat(thread), Picker::new(thread, device().map(Feed::new)));
        Ok(Self { thread, seat, paused: false, idle_since: None, pace: Pace::new(), picker })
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
        let queue = unsafe { self.picker.poll(self.seat, into).or_else(|| self.wait(wait, into))? };
        // SAFETY: the picker has begun this queue's context.
        Some(unsafe { Context::new(queue, self.seat) })
    }

    /// The work that is not tied to a queue.
    #[inline(never)]
    fn tend(&mut self) {
        let now = rte::now();
        self.pace.restart(now);
        nic::flush_backlogs();
        timer::poll_at(now);
        self.picker.tend(now, self.seat);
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
            _ => return timer::poll().then(|| unsafe { self.picker.poll(self.seat, into) })?,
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
            if let Some(queue) = unsafe { self.picker.poll(self.seat, into) } {
                return Some(queue);
            } else if now >= deadline {
                self.idle_since = Some(now);
                return None;
            } else if drowsy && self.picker.may_sleep() {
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
        self.step_aside();
    }

    pub fn step_aside(&mut self) {
        self.paused = true;
        self.picker.rest();
        picker::retire(self.thread);
    }

    pub fn resume(&mut self) {
        self.paused = false;
    }

    #[inline]
    pub fn prefetch(&self) {
        self.picker.prefetch();
    }
}
