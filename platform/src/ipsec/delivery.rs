//! Brings the results of one group of packets to its queue, or to the classifier.

use odp_api::ipsec::IpsecConfig;
use odp_api::{Burst, Class, Reason, VectorPool as _};

use super::result::Failures;
use super::work::BURST;
use crate::classifier::entry;
use crate::event::{Event, FailedPacket, Packet, VectorPool};
use crate::queue::Queue;
use crate::queue::enqueue::Turn;
use crate::queue::places::Places;

pub type Packets = Burst<Packet, BURST>;
type Events = Burst<Event, BURST>;

/// Packets that have been processed.
pub struct Results {
    pub packets: Packets,
    pub failures: Failures,
}

impl Results {
    /// The packets, each with whether it has failed.
    pub fn drain(&mut self) -> impl Iterator<Item = (Packet, bool)> {
        let failures = std::mem::take(&mut self.failures);
        self.packets.drain().enumerate().map(move |(at, packet)| (packet, failures >> at & 1 != 0))
    }

    /// Leaves only the failures.
    pub fn take_successes(&mut self) -> Packets {
        let (mut successes, mut failed) = (Packets::new(), Packets::new());
        for (packet, has_failed) in self.drain() {
            let kind = if has_failed { &mut failed } else { &mut successes };
            kind.fill_from([packet]);
        }
        failed.drain().for_each(|packet| self.push(packet, true));
        successes
    }

    pub fn push(&mut self, packet: Packet, has_failed: bool) {
        self.failures |= Failures::from(has_failed) << self.packets.len();
        self.packets.fill_from([packet]);
    }

    /// Gives the successes to the classifier, unless the class has been destroyed.
    pub fn classify(&mut self, class: Class) {
        let mut successes = self.take_successes();
        entry::classify(class, &mut successes);
        successes.drain().for_each(|packet| self.push(packet, false));
    }
}

/// Places for results, which are reserved before any packet is touched.
pub struct Delivery {
    places: Places,
    /// An aggregator may take only packets, so failures go to its queue.
    for_failures: Option<Places>,
}

impl Delivery {
    /// For at least one of the packets.
    pub fn reserve(turn: Turn, queue: Queue, packets: &[Packet]) -> Result<Self, Reason> {
        let places = Places::reserve_by(turn, queue, packets)?;
        let for_failures = queue.aggregator_index().map(|_| places.in_base_queue()).transpose()?;
        Ok(Self { places, for_failures })
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Enqueues the results, of which there are no more than it has places.
    pub fn enqueue(self, config: &IpsecConfig, mut results: Results) {
        let (mut events, mut apart) = (Events::new(), Events::new());
        for (packet, has_failed) in results.drain() {
            match has_failed && !config.failures_as_packets {
                false => events.fill_from([packet.into()]),
                true if self.for_failures.is_some() => {
                    apart.fill_from([FailedPacket::new(packet).into()])
                }
                true => events.fill_from([FailedPacket::new(packet).into()]),
            }
        }
        match (self.for_failures, config.vectors) {
            (Some(places), _) => places.deliver(&mut apart),
            (None, Some((pool, size))) => {
                VectorPool::with_id(pool).inspect(|pool| pack(pool, size, &mut events));
            }
            (None, None) => {}
        }
        self.places.deliver(&mut events);
    }
}

/// Makes vectors of the packets among the events, for as long as the pool has any.
fn pack(pool: &VectorPool, size: usize, events: &mut Events) {
    let mut single = std::mem::take(events);
    while !single.is_empty() {
        let count = single.iter().take(size).take_while(|event| event.packet().is_some()).count();
        match (count != 0).then(|| pool.alloc().ok()).flatten() {
            Some(mut vector) => {
                vector.limited(count).fill_from(single.drain());
                events.fill_from([vector.into()]);
            }
            None => events.fill_from(single.drain().take(1)),
        }
    }
}

/// Moves the first `count` packets of a burst into one of their own.
pub fn take_front(from: &mut odp_api::Batch<Packet>, count: usize) -> Packets {
    let mut packets = Packets::new();
    packets.fill_from(from.drain().take(count));
    packets
}
