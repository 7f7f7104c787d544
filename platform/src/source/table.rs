//! The sources, by number.

use std::ops::Range;
use std::ptr::NonNull;
use std::sync::OnceLock;

use odp_api::{Batch, Time};

use crate::Event;
pub use crate::queue::due::AGGREGATORS;
use crate::queue::due::MAX_SOURCES;
use crate::rte::eventdev::Convert;

pub const PORTS: usize = 1;
pub const TIMER_POOLS: Range<usize> = 2..34;
pub const TX_ADAPTER: usize = 34;
pub const COMPLETIONS: usize = 40;
pub const CRYPTO: usize = 41;
pub const IPSEC_STATUS: usize = 42;
pub const DMA: usize = 43;
pub const CLASSIFIER: usize = 63;

/// The items that one call to a source may touch, so that no schedule call takes long.
pub const BUDGET: u32 = 64;

/// Each is set before the first worker is forked, so every process has the same.
static SOURCES: [OnceLock<&'static dyn Source>; MAX_SOURCES] =
    [const { OnceLock::new() }; MAX_SOURCES];

/// How far a call to a source got.
#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    Done,
    /// Its budget ran out.
    More,
    /// Another thread is inside the source.
    Busy,
}

/// Any thread calls these, in any context. They wait for no thread that is inside a
/// queue or a source. `number` says which of a
/// chapter's sources is meant.
pub trait Source: Sync {
    /// The time that it has set in [`DUE`](crate::queue::due::DUE) has come. It sets the next.
    fn poll(&self, _number: usize, _now: Time) -> Progress {
        Progress::Done
    }

    /// The queue in slot `queue`, where it has [claims](crate::queue::claims), may have room.
    fn supply(&self, _number: usize, _queue: usize) {}

    /// Adds packets to the burst for an empty queue that it is the input of, and returns how many.
    ///
    /// # Safety
    /// The token is from a queue's [`Input`](crate::queue::slot::Input), whose tail the caller has locked,
    /// or from one that the classifier has alone.
    unsafe fn receive(&self, _token: NonNull<()>, _into: &mut Batch<Event>) -> usize {
        0
    }

    /// The same through a software Rx adapter, whose packets `convert` takes. `None` if the input has no
    /// such adapter, or that cannot poll just now.
    ///
    /// # Safety
    /// As for `receive`, and `convert` makes its events by [`Sink::divert`](crate::sink::Sink::divert).
    unsafe fn receive_by_adapter(
        &self,
        _token: NonNull<()>,
        _convert: &mut Convert<'_>,
    ) -> Option<usize> {
        None
    }
}

/// It is called as an instance starts. The first call for a number is the one that counts.
pub fn register(number: usize, source: &'static dyn Source) {
    SOURCES[number].get_or_init(|| source);
}

#[inline(always)]
pub(super) fn get(number: usize) -> &'static dyn Source {
    *SOURCES[number].get().expect("a source registers before it is used")
}
