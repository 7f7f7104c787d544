//! A device and the transfers that it has. They end in the order in which they began.

use std::collections::VecDeque;

use super::ending::{Notice, Sources};
use crate::event::span::Span;
use crate::event::transfer::DmaStatus;
use crate::parts::Backoff;
use crate::queue::context;
use crate::queue::places::Places;
use crate::rte::Word;
use crate::rte::dmadev::{DeviceCopy, Dmadev, Refusal};

/// The most transfers that a session has running.
pub const MAX_TRANSFERS: usize = 256;

struct Job {
    /// It has ended once the device has completed this many copies.
    end: u64,
    status: DmaStatus,
    sources: Sources,
    notice: Notice,
}

pub struct Channel {
    device: Dmadev,
    jobs: VecDeque<Job>,
    /// How many copies the device has ever taken, and completed.
    taken: u64,
    completed: u64,
}

// SAFETY: what a job points to is the job's until it has ended, whichever thread ends it.
unsafe impl Send for Channel {}

impl Channel {
    pub fn new(device: Dmadev) -> Self {
        Self { device, jobs: VecDeque::with_capacity(MAX_TRANSFERS), taken: 0, completed: 0 }
    }

    pub fn name(&self) -> &str {
        self.device.name()
    }

    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// Whether it can take another transfer, if need be after a poll.
    pub fn make_room(&mut self) -> bool {
        if self.jobs.len() == MAX_TRANSFERS {
            self.poll();
        }
        self.jobs.len() < MAX_TRANSFERS
    }

    /// Begins a transfer. It waits for the device only while that has no free descriptor.
    ///
    /// # Safety
    /// As for [`Engine::start`](super::engine::Engine::start). The channel has room, and an event has a
    /// detached place in its queue.
    pub unsafe fn begin(&mut self, [from, to]: [&[Span]; 2], sources: &[Word], notice: Notice) {
        let mut job =
            Job { end: u64::MAX, status: DmaStatus::Succeeded, sources: Sources::new(), notice };
        job.sources.fill_from(sources.iter().copied());
        self.jobs.push_back(job);
        // SAFETY: the caller's promise.
        Span::pair(from, to, |from, to, len| unsafe { self.copy(from, to, len) });
        self.device.submit();
        self.jobs.back_mut().expect("the job has just been added").end = self.taken;
    }

    /// The CPU copies what the device cannot reach, or refuses.
    ///
    /// # Safety
    /// The bytes are the last job's.
    unsafe fn copy(&mut self, from: *const u8, to: *mut u8, len: usize) {
        let mut done = 0;
        while done < len {
            let (from, to) = (from.wrapping_add(done), to.wrapping_add(done));
            // SAFETY: the caller's promise.
            unsafe {
                match self.device.prepare(from, to, len - done) {
                    Some(copy) if self.offer(copy) => done += copy.len,
                    _ => return std::ptr::copy(from, to, len - done),
                }
            }
        }
    }

    /// Returns whether the device has taken the copy.
    ///
    /// # Safety
    /// The bytes are the last job's.
    unsafe fn offer(&mut self, copy: DeviceCopy) -> bool {
        let mut backoff = Backoff::default();
        loop {
            // SAFETY: the caller's promise, and a job ends only after its copies.
            match unsafe { self.device.copy(copy) } {
                Ok(()) => break,
                Err(Refusal::Failed) => return false,
                Err(Refusal::Full) => self.device.submit(),
            }
            backoff.snooze();
            self.collect();
        }
        self.taken += 1;
        true
    }

    /// Counts the copies that have ended, and notes their failures in their jobs.
    fn collect(&mut self) {
        loop {
            let (count, failed) = self.device.completed();
            if count == 0 {
                return;
            }
            for index in (0..count).filter(|index| failed >> index & 1 != 0) {
                let number = self.completed + index;
                if let Some(job) = self.jobs.iter_mut().find(|job| number < job.end) {
                    job.status = DmaStatus::Failed;
                }
            }
            self.completed += count;
        }
    }

    /// Waits until the device has no copy left to do.
    pub fn wait_for_device(&mut self) {
        let mut backoff = Backoff::default();
        self.collect();
        while self.completed != self.taken {
            backoff.snooze();
            self.collect();
        }
    }

    /// Ends the transfers that the device has done.
    pub fn poll(&mut self) {
        self.collect();
        while let Some(job) = self.jobs.front().filter(|job| job.end <= self.completed) {
            let places = match job.notice {
                Notice::Event(_, queue) => Places::attach(queue, 1).map(Some),
                _ => Ok(None),
            };
            // The thread's reorder buffer is full, so a later poll delivers the event.
            let Ok(places) = places else { return };
            let Job { status, sources, notice, .. } = self.jobs.pop_front().expect("it has a job");
            // SAFETY: the transfer has ended, and `begin` was promised the rest.
            unsafe { notice.give(status, &sources, places) };
        }
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        let mut backoff = Backoff::default();
        while self.has_jobs() {
            self.poll();
            // An event may need room in the thread's reorder buffer, which its turn makes.
            context::has_turn();
            backoff.snooze();
        }
    }
}
