//! The scheduler: the loop that waits for work, and the picker that finds it.
//!
//! The seam between the back ends is small. An event device takes events in where a ring would, and
//! gives the picker a `Feed` to ask when the rings have run dry.

mod eventdev;
mod guard;
mod handle;
mod pace;
mod picker;

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub use eventdev::choose as choose_device;
pub use guard::{Context, OrderLock};
use odp_api::{Batch, Burst, Result, ScheduleCapability, SchedulerKind, ThreadKind, Time, Wait};

use self::eventdev::Feed;
use self::pace::Pace;
use self::picker::Picker;
use crate::parts::{Backoff, MAX_LOCKS};
use crate::queue::board::{BOARD, GROUPS};
use crate::queue::context::{self, Desk};
use crate::queue::device::{DEVICE, Device};
use crate::queue::take::Outlet;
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
    unsafe { Desk::new(thread).release() };
    picker::retire(thread);
    let _ = directory::lock().groups.set_thread(thread, None);
}

/// One thread's side of the scheduler. It stays on that thread.
pub struct Worker {
    thread: usize,
    desk: Desk,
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
        // SAFETY: the caller's promise.
        let (desk, picker) =
            (unsafe { Desk::new(thread) }, Picker::new(thread, device().map(Feed::new)));
        Ok(Self { thread, desk, paused: false, idle_since: None, pace: Pace::new(), picker })
    }

    #[inline(always)]
    pub fn schedule(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Context<'_>> {
        let queue = match self.schedule_again(into) {
            Some(queue) => queue,
            None => self.schedule_any(wait, into)?,
        };
        // SAFETY: that queue's context has just begun.
        Some(unsafe { Context::new(queue, &self.desk) })
    }

    /// The same for one event.
    #[inline(always)]
    pub fn schedule_one(&mut self, wait: Wait) -> Option<(Event, Context<'_>)> {
        let mut one = ManuallyDrop::new(None);
        let (event, queue) = match self.schedule_again(&mut *one) {
            Some(queue) => (one.take()?, queue),
            None => {
                let mut one = ManuallyDrop::new(Burst::<Event, 1>::new());
                let queue = self.schedule_any(wait, &mut one)?;
                (one.pop()?, queue)
            }
        };
        // SAFETY: that queue's context has just begun.
        Some((event, unsafe { Context::new(queue, &self.desk) }))
    }

    /// The usual case alone, for a caller that has no guards. It leaves the clock to a full call.
    #[inline(always)]
    pub fn release_and_continue(&mut self) -> Option<(Event, Context<'_>)> {
        let mut one = ManuallyDrop::new(None);
        self.release();
        if !self.pace.count_unless_due() {
            return None;
        }
        // SAFETY: the thread holds no context, until the picker begins the one that is returned.
        unsafe {
            let queue = self.picker.again(&self.desk, &mut *one)?;
            Some((one.take()?, Context::new(queue, &self.desk)))
        }
    }

    /// The usual case, in few instructions: the last queue has more.
    #[inline(always)]
    fn schedule_again(&mut self, into: &mut (impl Outlet + ?Sized)) -> Option<Queue> {
        if self.pace.is_due() || self.desk.holds() {
            return None;
        }
        // SAFETY: the thread holds no context.
        unsafe { self.picker.again(&self.desk, into) }
    }

    /// For a caller that has no guards, and so holds its last context until now.
    #[inline(always)]
    pub fn release(&mut self) {
        // SAFETY: a context borrows the worker, so one that is still held has been forgotten.
        unsafe { self.desk.release() };
    }

    /// Begins the context of the queue that it returns.
    #[inline(never)]
    fn schedule_any(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Queue> {
        self.release();
        if self.pace.is_spent() {
            self.tend();
        }
        if self.paused || into.room() == 0 {
            return None;
        }
        // SAFETY: the thread holds no context, and the burst has room.
        unsafe { self.picker.poll(&self.desk, into).or_else(|| self.wait(wait, into)) }
    }

    /// The work that is not tied to a queue.
    #[inline(never)]
    fn tend(&mut self) {
        let now = rte::now();
        self.pace.restart(now);
        nic::flush_backlogs();
        timer::poll_at(now);
        if !self.paused {
            self.picker.tend(now, &self.desk);
        }
    }

    /// # Safety
    /// The thread holds no context, and the burst has room.
    #[inline(never)]
    unsafe fn wait(&mut self, wait: Wait, into: &mut Batch<Event>) -> Option<Queue> {
        self.desk.seat.empty_calls.add(1);
        nic::flush_backlogs();
        let span = match wait {
            Wait::For(span) => span,
            Wait::Forever => Duration::MAX,
            // SAFETY: the caller's promise.
            _ => return timer::poll().then(|| unsafe { self.picker.poll(&self.desk, into) })?,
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
            if let Some(queue) = unsafe { self.picker.poll(&self.desk, into) } {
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
        self.release();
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
        self.picker.prefetch(&self.desk);
    }
}
