//! Flows, and the tables that hold their state.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use odp::prelude::*;

/// What tells flows apart: an IP packet's addresses, or any other frame's Ethernet header.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key([u8; 32]);

impl Key {
    pub fn of(packet: &Packet) -> Self {
        let frame = packet.data();
        let addresses = match frame.get(12..14) {
            Some([0x08, 0x00]) => frame.get(26..34),
            Some([0x86, 0xdd]) => frame.get(22..54),
            _ => None,
        };
        let (bytes, mut key) = (addresses.unwrap_or(&frame[..frame.len().min(14)]), [0; 32]);
        key[..bytes.len()].copy_from_slice(bytes);
        Self(key)
    }

    /// Which of `count` tables the flow belongs to.
    pub fn table(&self, count: usize) -> usize {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish() as usize % count
    }
}

struct Flow {
    last_seen: Time,
    timer: Timer,
}

/// What all tables need to age their flows out.
#[derive(Clone)]
pub struct Ageing {
    age: Duration,
    timers: TimerPool,
    timeouts: TimeoutPool,
}

impl Ageing {
    pub fn new(odp: &Instance, age: Duration, flows: usize) -> odp::Result<Self> {
        let timers = odp.create_timer_pool(&TimerPoolParams::new(flows))?;
        let timeouts = PoolParams::new(flows).user_area(size_of::<Key>()).cache(0);
        Ok(Self { age, timers, timeouts: odp.create_timeout_pool(&timeouts)? })
    }

    /// A flow whose timeout will come to `queue`, with the flow's key in its user area.
    fn start(&self, queue: Queue, key: Key, now: Time) -> Result<Flow, Reason> {
        let (timer, mut timeout) = (self.timers.alloc(queue, 0)?, self.timeouts.alloc()?);
        timeout.user_area_mut().copy_from_slice(&key.0);
        timer.start(self.age, timeout).map_err(|refused| refused.reason)?;
        Ok(Flow { last_seen: now, timer })
    }
}

/// An atomic queue's context: the flows that pass through it. Their timeouts come through the same
/// queue, so it needs no lock.
pub struct Table {
    queue: Queue,
    ageing: Ageing,
    flows: HashMap<Key, Flow>,
    /// Flows that have begun, and that have aged out.
    pub begun: u64,
    pub aged: u64,
    /// Packets of new flows that found no free timer. They pass all the same.
    pub untracked: u64,
    pub bytes: u64,
}

impl Table {
    pub fn new(queue: Queue, ageing: Ageing) -> Self {
        Self { queue, ageing, flows: HashMap::new(), begun: 0, aged: 0, untracked: 0, bytes: 0 }
    }

    pub fn count(&mut self, packet: &Packet, now: Time) {
        let key = Key::of(packet);
        self.bytes += packet.len() as u64;
        if let Some(flow) = self.flows.get_mut(&key) {
            flow.last_seen = now;
        } else if let Ok(flow) = self.ageing.start(self.queue, key, now) {
            self.flows.insert(key, flow);
            self.begun += 1;
        } else {
            self.untracked += 1;
        }
    }

    /// Packets do not restart the timer. It starts again here, unless its new time has passed too.
    pub fn time_out(&mut self, timeout: Timeout) {
        let key = Key(*timeout.user_area().first_chunk().expect("a key"));
        let flow = &self.flows[&key];
        if flow.timer.start(flow.last_seen + self.ageing.age, timeout).is_err() {
            self.flows.remove(&key);
            self.aged += 1;
        }
    }
}
