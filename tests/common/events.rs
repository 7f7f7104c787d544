//! Events that carry a number.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use odp::prelude::*;

/// For an event that must come. The limit only turns a hang into a failure.
pub const SOON: Wait = Wait::For(Duration::from_secs(60));
/// For an event that must not come, and between looks at whether a test is over.
pub const BRIEFLY: Wait = Wait::For(Duration::from_millis(2));
pub const KINDS: [SyncKind; 3] = [SyncKind::Parallel, SyncKind::Atomic, SyncKind::Ordered];

pub fn event(pool: &BufferPool, number: i64) -> Event {
    let mut buffer = pool.alloc().unwrap();
    buffer[..8].copy_from_slice(&number.to_ne_bytes());
    buffer.into()
}

pub fn number(event: &mut Event) -> i64 {
    i64::from_ne_bytes(*event.as_buffer().unwrap().first_chunk().unwrap())
}

#[track_caller]
pub fn fill(queue: Queue, pool: &BufferPool, numbers: impl IntoIterator<Item = i64>) {
    for number in numbers {
        queue.enqueue(event(pool, number)).unwrap();
    }
}

/// The events, with each vector's in its place.
pub fn unpacked(events: impl IntoIterator<Item = Event>) -> impl Iterator<Item = Event> {
    let unpack = |event| {
        Vector::try_from(event)
            .map_or_else(|single| vec![single], |vector| vector.into_events().collect())
    };
    events.into_iter().flat_map(unpack)
}

/// Frees the events, and returns their numbers.
pub fn numbers(events: impl IntoIterator<Item = Event>) -> Vec<i64> {
    unpacked(events).map(|mut event| number(&mut event)).collect()
}

/// All that a queue holds.
pub fn drained(queue: Queue) -> Vec<Event> {
    let (mut all, mut burst) = (Vec::new(), Burst::<Event>::new());
    while queue.drain(&mut burst).unwrap() != 0 {
        all.extend(burst.drain());
    }
    all
}

pub fn contents(queue: Queue) -> Vec<i64> {
    numbers(drained(queue))
}

/// The number of the next scheduled event, if one comes.
pub fn next(thread: &mut Thread, wait: Wait) -> Option<i64> {
    thread.schedule(wait).map(|(mut event, _)| number(&mut event))
}

/// Insists until the queue has room.
#[track_caller]
pub fn insist(queue: Queue, event: Event, hint: Hint) {
    let mut event = Some(event);
    super::eventually(|| match queue.enqueue_hinted(event.take()?, hint) {
        Ok(()) => Some(()),
        Err(Refused { item, reason }) => {
            assert_eq!(reason, Reason::Full);
            event = Some(item);
            None
        }
    });
}

/// Schedules bursts until the threads have together handled as many events as `left` says.
pub fn serve(
    thread: &mut Thread,
    left: &AtomicUsize,
    burst: usize,
    mut handle: impl FnMut(&mut Batch<Event>, Context<'_>),
) {
    let mut events = Burst::<Event>::with_capacity(burst);
    while left.load(SeqCst) != 0 {
        let turn = || match thread.schedule_burst(BRIEFLY, &mut events) {
            Some(context) => {
                let size = |event: &mut Event| event.as_vector().map_or(1, |vector| vector.len());
                Some((events.iter_mut().map(size).sum(), handle(&mut events, context)).0)
            }
            None => (left.load(SeqCst) == 0).then_some(0),
        };
        left.fetch_sub(super::eventually(turn), SeqCst);
        events.clear();
    }
}
