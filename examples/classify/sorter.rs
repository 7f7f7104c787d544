//! The data path: takes each class's packets from its queue, counts them by rule, and sends them on.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use odp::prelude::*;

use crate::common::destination::Destination;

/// How long a worker waits for a packet before it looks whether to end.
const LULL: Duration = Duration::from_millis(10);

/// What one worker has seen.
pub struct Counts {
    /// Packets by their mark, which is their rule's number, or 0 for none.
    pub by_mark: Vec<u64>,
    /// Packets that their output has refused.
    pub unsent: u64,
}

pub struct Sorter {
    /// By the class's queue.
    pub destinations: HashMap<Queue, Destination>,
    pub rules: usize,
    /// No more packets come from the port.
    pub input_has_ended: AtomicBool,
}

impl Sorter {
    /// Works until the input has ended and no packet is left.
    pub fn work(&self, thread: &mut Thread) -> Counts {
        let mut counts = Counts { by_mark: vec![0; 1 + self.rules], unsent: 0 };
        let (mut events, mut packets) = (Burst::<Event>::new(), Burst::<Event>::new());
        loop {
            let is_last_look = self.input_has_ended.load(SeqCst);
            let Some(context) = thread.schedule_burst(Wait::For(LULL), &mut events) else {
                if is_last_look {
                    return counts;
                }
                continue;
            };
            packets.fill_from(events.drain().flat_map(Packet::try_from).map(|packet| {
                counts.by_mark[usize::from(packet.mark())] += 1;
                packet.into()
            }));
            self.destinations[&context.queue()].send(&mut packets);
            counts.unsent += packets.len() as u64;
            packets.clear();
        }
    }
}
