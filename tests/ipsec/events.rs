//! SAs that have queues, numbered packets for them, and what the events in those queues say.

use std::ops::Range;

use odp::api::ipsec::{
    IpsecConfig, IpsecDirection, IpsecError, IpsecSaId, IpsecSaParams, IpsecWarnings,
};
use odp::prelude::*;

use crate::common::{self, Odp, events, frames};
use crate::rig::gcm;

pub type Packets = Burst<Packet, 128>;

pub struct QueueRig {
    pub ipsec: Ipsec,
    // In this order, so that the instance ends last.
    pub pool: PacketPool,
    pub odp: Odp,
}

/// An event, in short.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Seen {
    /// A packet in the clear, by its number.
    Clear(u32),
    /// An ESP packet, by its sequence number.
    Esp(u32),
    Failed(IpsecError),
    Warning(IpsecSaId, IpsecWarnings),
    Disabled(IpsecSaId),
}

pub fn clear(numbers: Range<u32>) -> Vec<Seen> {
    numbers.map(Seen::Clear).collect()
}

pub fn esp(numbers: Range<u32>) -> Vec<Seen> {
    numbers.map(Seen::Esp).collect()
}

pub fn params(direction: IpsecDirection, spi: u32) -> IpsecSaParams<Queue> {
    gcm(spi).direction(direction)
}

pub fn inbound(spi: u32, queue: Queue) -> IpsecSaParams<Queue> {
    params(IpsecDirection::Inbound, spi).replay_window(4096).queue(queue)
}

pub fn outbound(spi: u32, queue: Queue) -> IpsecSaParams<Queue> {
    params(IpsecDirection::Outbound, spi).queue(queue)
}

/// UDP with a number at its end, from the port 1000 if that is even and else from 1001.
pub fn frame(number: u32) -> Vec<u8> {
    let mut frame = frames::udp(1000 + number as u16 % 2, 18);
    frame[56..].copy_from_slice(&number.to_be_bytes());
    frame
}

pub fn see_packet(packet: &Packet) -> Seen {
    let bytes = packet.to_vec();
    let word = |at: usize| u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap());
    let network = usize::from(packet.headers().l3_offset.unwrap());
    match bytes[network + 9] {
        50 => Seen::Esp(word(network + 24)),
        _ => Seen::Clear(word(bytes.len() - 4)),
    }
}

pub fn see(event: Event) -> Seen {
    match event.event_type() {
        EventType::Packet => see_packet(&event.try_into().unwrap()),
        EventType::FailedPacket => {
            Seen::Failed(FailedPacket::try_from(event).unwrap().ipsec_error().unwrap())
        }
        _ => match IpsecStatus::try_from(event).unwrap() {
            status if status.is_disabled() => Seen::Disabled(status.sa()),
            status => Seen::Warning(status.sa(), status.warnings()),
        },
    }
}

/// Dequeues from a plain queue until it is empty.
pub fn dequeued(queue: Queue) -> Vec<Event> {
    std::iter::from_fn(|| queue.dequeue().ok()).collect()
}

/// The same in short, with vectors unpacked.
pub fn seen(queue: Queue) -> Vec<Seen> {
    events::unpacked(dequeued(queue)).map(see).collect()
}

pub fn forge(packet: &mut Packet) {
    *packet.data_mut().unwrap().last_mut().unwrap() ^= 1;
}

impl QueueRig {
    pub fn new() -> Self {
        let odp = common::odp();
        let pool = odp.create_packet_pool(&PoolParams::new(8192).size(256).cache(0)).unwrap();
        Self { ipsec: odp.ipsec(&IpsecConfig::new()).unwrap(), pool, odp }
    }

    pub fn sa(&self, params: IpsecSaParams<Queue>) -> IpsecSa {
        self.ipsec.create_sa(&params).unwrap()
    }

    /// An outbound SA with no queue, which stands for the other end.
    pub fn peer(&self, spi: u32) -> IpsecSa {
        self.sa(params(IpsecDirection::Outbound, spi))
    }

    /// A class for the even [frames](frame), and a rule from it to one for the odd, with their queues.
    pub fn even_and_odd(&self) -> ([Queue; 2], [Class; 2], RuleId) {
        let queues = [0; 2].map(|_| self.odp.plain(0));
        let classes =
            queues.map(|queue| self.odp.create_class(&ClassParams::queue(queue)).unwrap());
        let is_odd = "udp.sport 1001".parse().unwrap();
        (queues, classes, self.odp.add_rule(classes[0], classes[1], &is_odd).unwrap())
    }

    pub fn packets(&self, numbers: Range<u32>) -> Packets {
        let mut packets = Packets::new();
        for number in numbers {
            let mut packet = self.pool.alloc_from(&frame(number)).unwrap();
            packet.set_user_value(number.into());
            packets.push(packet).unwrap();
        }
        packets
    }

    pub fn protected(&self, peer: &IpsecSa, numbers: Range<u32>) -> Packets {
        let (mut packets, mut failed) = (self.packets(numbers), Burst::<FailedPacket>::new());
        self.ipsec.outbound(&mut packets, peer.id(), &[], &mut failed);
        assert!(failed.is_empty());
        packets
    }
}
