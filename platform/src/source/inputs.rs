//! The classified inputs of ports, which are one source. It has no time, since packets come unannounced:
//! while there are such inputs it stays pending, so that schedule calls poll it every few microseconds.
//! It keeps no sleeper awake, and nothing waits for its backlog, which may never end.

use std::cell::Cell;
use std::time::Duration;

use odp_api::{Batch, Time};

use super::table::{self, CLASSIFIER, Progress};
use crate::queue::due::DUE;
use crate::queue::slot::Input;
use crate::{Event, rte};

/// A poll that took longer has been preempted.
const LONGEST_POLL: Duration = Duration::from_micros(100);

thread_local! {
    /// When the thread may poll again, though it has events.
    static NEXT_POLL: Cell<Time> = const { Cell::new(Time::from_nanos(0)) };
    /// Whether the thread's last poll left packets behind.
    static HAS_MORE: Cell<bool> = const { Cell::new(false) };
    /// Whether an input has given the thread fewer packets than it has received, since the thread last asked.
    static HAS_DIVERTED: Cell<bool> = const { Cell::new(false) };
}

/// Says whether there are any. One thread at a time calls this.
pub fn set_present(is_present: bool) {
    DUE.reset(CLASSIFIER, is_present.then_some(0));
}

#[inline]
fn are_present() -> bool {
    DUE.is_pending(CLASSIFIER)
}

/// Has them deliver a burst to the queues of their classes.
#[inline]
pub fn poll(now: Time) {
    if are_present() {
        HAS_MORE.set(table::get(CLASSIFIER).poll(CLASSIFIER, now) == Progress::More);
    }
}

/// The same for a worker that may have events. After each poll it gets as long for those, or else a flood
/// would leave it time for nothing but discarding. Returns `false` if it has skipped the poll.
#[inline]
pub fn poll_in_turn(now: Time) -> bool {
    if !are_present() {
        return true;
    }
    let is_due = now >= NEXT_POLL.get();
    if is_due {
        poll(now);
        let end = rte::now();
        NEXT_POLL.set(end + (end - now).min(LONGEST_POLL));
    }
    is_due
}

/// [`poll`] for a caller that has not read the clock. Returns whether there are any.
#[inline]
pub fn poll_now() -> bool {
    let are_present = are_present();
    if are_present {
        poll(rte::now());
    }
    are_present
}

/// Whether the thread should poll again rather than sleep, though it has found no event.
pub fn have_more() -> bool {
    HAS_DIVERTED.take() || are_present() && HAS_MORE.get()
}

/// Says that an input, classified or not, may seem empty only because its packets have gone elsewhere.
#[inline]
pub fn note_diverted() {
    HAS_DIVERTED.set(true);
}

/// Adds the packets that have arrived at a port's input to the burst, and returns how many.
///
/// # Safety
/// The input is attached to the caller, and no other thread receives from it meanwhile.
#[inline]
pub unsafe fn receive(input: Input, into: &mut Batch<Event>) -> usize {
    // SAFETY: the caller's promise.
    unsafe { table::get(input.source).receive(input.token, into) }
}
