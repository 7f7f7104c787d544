//! Taking events from one scheduled queue, and beginning its context.

use odp_api::Batch;

use crate::Event;
use crate::parts::keyed_lock::Refusal;
use crate::queue::context::Holder;
use crate::queue::dequeue::{HeadGuard, Known};
use crate::queue::idle::IDLE;
use crate::queue::ready;
use crate::queue::slot::{BRIEFLY, NOT_AT_ALL};
use crate::queue::tail::TailGuard;
use crate::sink::event_device::PortGuard;
use crate::sink::ring::{Taken, Target};
use crate::source::{self, Refill};

/// Why a queue gave nothing.
#[derive(Clone, Copy, PartialEq)]
pub enum Miss {
    /// It is empty or gone, or its reorder window is full. Whatever changes that wakes a sleeper.
    Nothing,
    /// An atomic context has it, or the flows of its events. The release wakes a sleeper.
    Held,
    /// A thread is inside its head for a moment.
    Busy,
    /// It seems empty, but a thread is inside its tail, or inside a source that has events for it.
    Unsettled,
    /// Its turn has gone into giving events to the event device.
    Fed,
}

impl Miss {
    /// Whether the queue may have events later with no sleeper being woken.
    pub fn is_contention(self) -> bool {
        matches!(self, Self::Busy | Self::Unsettled)
    }
}

/// The general way. It waits for up to `patience` pauses for a thread that is inside.
#[inline(always)]
pub fn take(
    known: Known,
    patience: u64,
    holder: &mut Holder,
    into: &mut Batch<Event>,
) -> Result<Taken, Miss> {
    source::supply(known.slot(), known.queue());
    match HeadGuard::lock(known, holder, patience) {
        Ok(Some(head)) => take_locked(head, known, into),
        Ok(None) | Err(Refusal::Gone) => Err(Miss::Nothing),
        Err(Refusal::Held) => Err(Miss::Held),
        Err(Refusal::Busy) => Err(Miss::Busy),
    }
}

/// The same, but it gives `None` unless the queue is free.
#[inline(always)]
pub fn try_take(
    known: Known,
    holder: &mut Holder,
    into: &mut Batch<Event>,
) -> Option<Result<Taken, Miss>> {
    source::supply(known.slot(), known.queue());
    Some(take_locked(HeadGuard::try_lock(known, holder)?, known, into))
}

#[inline(always)]
fn take_locked(
    mut head: HeadGuard<'_>,
    known: Known,
    into: &mut Batch<Event>,
) -> Result<Taken, Miss> {
    let mut taken = head.take(into);
    if taken.count == 0 {
        taken = match source::refill(known.queue(), into) {
            Refill::Received(count) => Taken { count, more: false },
            Refill::Stored => head.take(into),
            Refill::Empty => return Err(Miss::Nothing),
            Refill::Fed => return Err(Miss::Fed),
            Refill::Busy => Taken::NOTHING,
        };
    }
    if taken.count == 0 {
        return Err(if taken.more { all_parked(head, known) } else { Miss::Unsettled });
    }
    begin(head, known, into, taken);
    Ok(taken)
}

#[cold]
fn all_parked(mut head: HeadGuard<'_>, known: Known) -> Miss {
    let is_settled = !known.queue().has_sleepers() || head.await_next_event();
    if is_settled { Miss::Held } else { Miss::Unsettled }
}

/// Takes only what the ring of a free queue holds.
#[inline(always)]
pub fn take_stored(
    known: Known,
    holder: &mut Holder,
    into: &mut (impl Target + ?Sized),
) -> Option<Taken> {
    let mut head = HeadGuard::try_lock(known, holder)?;
    let Some(taken) = head.read_ring(into) else {
        drop(head);
        let taken = into.fill_with(|into| take_stored_generally(known, holder, into));
        return (taken.count != 0).then_some(taken);
    };
    if taken.count == 0 {
        return None;
    }
    begin(head, known, into, taken);
    Some(taken)
}

/// It locks the head again, since a call under the lock would cost every other queue registers.
#[cold]
#[inline(never)]
fn take_stored_generally(known: Known, holder: &mut Holder, into: &mut Batch<Event>) -> Taken {
    let Some(mut head) = HeadGuard::try_lock(known, holder) else { return Taken::NOTHING };
    let taken = head.take(into);
    if taken.count != 0 {
        begin(head, known, into, taken);
    }
    taken
}

/// Takes the first events of the thread's port on the event device, which are this queue's.
#[inline(always)]
pub fn take_from_port(
    known: Known,
    port: &mut PortGuard<'_>,
    holder: &mut Holder,
    into: &mut Batch<Event>,
) -> Option<Taken> {
    let mut head = HeadGuard::lock(known, holder, BRIEFLY).ok()??;
    let count = head.take_from_port(port, into);
    if count == 0 {
        return None;
    }
    let taken = Taken { count, more: false };
    begin(head, known, into, taken);
    Some(taken)
}

#[inline(always)]
fn begin(head: HeadGuard<'_>, known: Known, events: &(impl Target + ?Sized), taken: Taken) {
    head.begin(events, taken.count);
    if known.queue().has_sleepers() {
        involve_sleepers(known, taken.more);
    }
}

/// We may be slow, so what is left in the queue wakes the next sleeper. An emptied queue is unlisted
/// at once, so that its next event does.
#[inline(never)]
fn involve_sleepers(known: Known, has_more: bool) {
    let queue = known.queue();
    if !IDLE.has_idle_member(known.slot().level().group()) {
        return;
    }
    if queue.is_on_device() {
        return ready::notify_if_ready(queue.index());
    }
    let unlist = || TailGuard::try_lock(queue, NOT_AT_ALL).is_ok_and(|mut tail| tail.unlist());
    if (has_more || !unlist()) && !queue.is_exclusive() {
        ready::notify(queue.index());
    }
}
