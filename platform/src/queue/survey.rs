//! The queues' part of a snapshot.

use std::sync::atomic::Ordering::Relaxed;

use odp_api::{AggregatorSnapshot, QueueSnapshot};

use super::Queue;
use super::directory::{self, Entry};
use super::tally::TALLY;

/// It takes each queue's tail for a moment, and not under the directory's lock.
pub fn queues() -> Vec<QueueSnapshot> {
    let describe = |Entry { queue, name, params, .. }: &Entry| {
        let mut own = QueueSnapshot::default();
        (own.id, own.name, own.size) = (queue.bits(), name.get().map(String::from), params.size);
        own.sync = params.schedule.map(|schedule| schedule.sync);
        (*queue, own)
    };
    let all: Vec<_> = directory::lock().entries().map(describe).collect();
    let measure = |(queue, mut own): (Queue, QueueSnapshot)| {
        (own.refusals, own.depth) =
            (TALLY.refusals[queue.index()].load(Relaxed), queue.stored().ok()?);
        Some(own)
    };
    all.into_iter().filter_map(measure).collect()
}

pub fn aggregators() -> Vec<AggregatorSnapshot> {
    let with_some = |entry: &Entry| entry.aggregators.as_ref().map(|_| entry.queue);
    let queues: Vec<_> = directory::lock().entries().filter_map(with_some).collect();
    queues.into_iter().flat_map(Queue::tail).flat_map(|tail| tail.aggregator_snapshots()).collect()
}
