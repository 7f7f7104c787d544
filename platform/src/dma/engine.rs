//! A session's way to copy spans, whoever owns them: on its device, or at once on the CPU.

use std::ptr::NonNull;

use odp_api::{Reason, Refused, Result};

pub use super::channel::MAX_TRANSFERS;
use super::devices::{self, Claim};
use super::ending::Notice;
use crate::event::span::Span;
use crate::event::transfer::{DmaStatus, StatusCell};
use crate::parts::Backoff;
use crate::queue::claims::Destination;
use crate::queue::context;
use crate::queue::places::Places;

/// Any thread may use it. With no device it has no state, so forked workers may too.
pub struct Engine {
    device: Option<Claim>,
    in_order: bool,
}

fn total(spans: &[Span]) -> usize {
    spans.iter().map(|span| span.len).sum()
}

impl Engine {
    /// Takes a free device, if there is one. With `in_order`, a transfer sees what earlier ones wrote.
    pub fn new(in_order: bool) -> Result<Self> {
        Ok(Self { device: Claim::any()?, in_order })
    }

    /// The name of its device.
    pub fn device(&self) -> Option<String> {
        self.device.as_ref().map(|device| device.with(|channel| channel.name().into()))
    }

    /// Ends the transfers that the device has done, and returns whether it has more.
    #[inline]
    pub fn poll(&self) -> bool {
        self.device.as_ref().is_some_and(|device| {
            device.with(|channel| {
                channel.poll();
                channel.has_jobs()
            })
        })
    }

    /// The status of one of its transfers, after a poll if that was still running.
    #[inline]
    pub fn status(&self, cell: &StatusCell) -> DmaStatus {
        if cell.get() == DmaStatus::Running {
            self.poll();
        }
        cell.get()
    }

    /// Waits until one of its transfers has ended.
    #[inline]
    pub fn wait(&self, cell: &StatusCell) -> DmaStatus {
        let mut backoff = Backoff::default();
        while self.status(cell) == DmaStatus::Running {
            // An earlier event may need room in the thread's reorder buffer, which its turn makes.
            context::has_turn();
            backoff.snooze();
        }
        cell.get()
    }

    /// Does a transfer, and returns when it has ended.
    ///
    /// # Safety
    /// As for [`start`](Self::start).
    #[inline]
    pub unsafe fn run(&self, spans: [&[Span]; 2], sources: &[NonNull<u8>]) -> Result<(), Reason> {
        let cell = StatusCell::default();
        // SAFETY: the caller's promise, and we wait for the end.
        unsafe { self.start(spans, sources, Notice::Status((&cell).into())) }
            .map_err(|refused| refused.reason)?;
        if self.wait(&cell) == DmaStatus::Failed { Err(Reason::DeviceFailed) } else { Ok(()) }
    }

    /// Starts a copy from the first spans to the second. A refused one has changed nothing.
    ///
    /// # Safety
    /// Until the transfer has ended, it may read the first spans and write the second, and the notice's
    /// status is alive. `sources` are at most 16 packets, which it may free.
    #[inline]
    pub unsafe fn start(
        &self,
        spans @ [from, to]: [&[Span]; 2],
        sources: &[NonNull<u8>],
        notice: Notice,
    ) -> Result<(), Refused<Notice>> {
        let places = match self.admit(spans, &notice) {
            Ok(places) => places,
            Err(reason) => return Err(Refused { item: notice, reason }),
        };
        // SAFETY: the caller's promise.
        unsafe {
            if let Some(device) = &self.device {
                return self.start_on(device, spans, sources, (notice, places));
            }
            Span::pair(from, to, |from, to, len| std::ptr::copy(from, to, len));
            notice.give(DmaStatus::Succeeded, sources, places);
        }
        Ok(())
    }

    /// Checks a transfer, and reserves the place of its event.
    #[inline]
    fn admit(&self, [from, to]: [&[Span]; 2], notice: &Notice) -> Result<Option<Places>, Reason> {
        if total(from) != total(to) {
            return Err(Reason::UnequalLengths);
        }
        let Notice::Event(transfer, queue) = notice else { return Ok(None) };
        Places::check(*queue)?;
        if self.device.is_some() {
            // The device keeps the order in which it gets the transfers.
            Places::wait_for_turn(*queue);
        }
        Places::reserve(*queue, std::slice::from_ref(transfer)).map(Some)
    }

    /// # Safety
    /// As for `start`.
    #[inline(never)]
    unsafe fn start_on(
        &self,
        device: &Claim,
        spans: [&[Span]; 2],
        sources: &[NonNull<u8>],
        (notice, places): (Notice, Option<Places>),
    ) -> Result<(), Refused<Notice>> {
        let is_watched = matches!(notice, Notice::Status(_));
        // A dequeue from a lock-free queue polls no source, so there the call waits for the device.
        let waits = matches!(notice, Notice::Event(_, queue) if Destination::without_priority(queue).is_err());
        device.with(|channel| {
            if !channel.make_room() {
                return Err(Refused { item: notice, reason: Reason::Full });
            }
            if self.in_order {
                // A fence would not do: idxd honours one only within a batch.
                channel.wait_for_device();
            }
            if let Notice::Status(cell) = notice {
                // SAFETY: the caller's promise.
                unsafe { cell.as_ref() }.set(DmaStatus::Running);
            }
            if let Some(mut places) = places {
                places.detach_one();
            }
            // SAFETY: the caller's promise; the channel has room, and the place is detached.
            unsafe { channel.begin(spans, sources, notice) };
            if waits {
                channel.wait_for_device();
                channel.poll();
            }
            Ok(())
        })?;
        if !is_watched {
            devices::request_poll();
        }
        Ok(())
    }
}
