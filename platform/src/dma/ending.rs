//! What happens when a transfer has ended.

use std::ptr::NonNull;

use odp_api::Burst;

use crate::event::transfer::{DmaStatus, MAX_SEGMENTS, StatusCell};
use crate::queue::places::Places;
use crate::rte::Word;
use crate::{DmaTransfer, Event, Queue};

/// How the application hears of the end.
pub enum Notice {
    /// It does not.
    None,
    /// It looks at this status.
    Status(NonNull<StatusCell>),
    /// The event comes to the queue.
    Event(DmaTransfer, Queue),
}

/// The packets that are freed if the transfer succeeds.
pub type Sources = Burst<Word, MAX_SEGMENTS>;

impl Notice {
    /// Frees the sources after a success, and then tells the application. An event takes one of `places`.
    ///
    /// # Safety
    /// The transfer has ended, the sources are its packets to free, and the status is alive.
    #[inline]
    pub(super) unsafe fn give(self, status: DmaStatus, sources: &[Word], places: Option<Places>) {
        if status == DmaStatus::Succeeded && !sources.is_empty() {
            // SAFETY: the caller's promise.
            unsafe { Event::free_words(sources) };
        }
        match self {
            Self::None => {}
            // SAFETY: the caller's promise.
            Self::Status(cell) => unsafe { cell.as_ref() }.set(status),
            Self::Event(transfer, _) => {
                transfer.status_cell().set(status);
                let mut events = Burst::<DmaTransfer, 1>::new();
                events.fill_from([transfer]);
                places.expect("an event has its place reserved").deliver(&mut events);
            }
        }
    }
}
