//! The data path.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use odp::Result;
use odp::prelude::*;

use crate::counters::{Cause, Counters};
use crate::header::{self, Ethernet};
use crate::router::{NextHops, Router};
use crate::routes::NextHop;

/// The most packets that one call moves.
const BURST: usize = 32;

/// How long a capture's frames wait for an output that takes none of them.
const PATIENCE: Duration = Duration::from_secs(1);

/// One worker's state.
pub struct Forwarder<'a> {
    reader: RouteReader<'a>,
    next_hops: &'a NextHops,
    ports: Vec<Egress<'a>>,
    counters: &'a Counters,
    /// Each port's own address.
    macs: Vec<MacAddr>,
    ipv4: Family<Ipv4Addr>,
    ipv6: Family<Ipv6Addr>,
    /// For each packet of the burst, its port, or why it is dropped.
    verdicts: [Result<u16, Cause>; BURST],
}

/// Room for the burst's packets of one family.
struct Family<A> {
    destinations: [A; BURST],
    /// Their places in the burst.
    places: [u8; BURST],
    hops: [Option<u32>; BURST],
}

impl<A: Copy> Family<A> {
    fn new(unspecified: A) -> Self {
        Self { destinations: [unspecified; BURST], places: [0; BURST], hops: [None; BURST] }
    }

    /// Notes a packet as the family's next, and counts it.
    #[inline(always)]
    fn add(&mut self, count: &mut usize, place: usize, destination: A) {
        self.destinations[*count % BURST] = destination;
        self.places[*count % BURST] = place as u8;
        *count += 1;
    }

    /// The place and the hop of the first `count` packets.
    #[inline(always)]
    fn results(&self, count: usize) -> impl Iterator<Item = (usize, Option<u32>)> {
        let places = self.places.iter().map(|&place| usize::from(place) % BURST);
        places.zip(self.hops.iter().copied()).take(count)
    }
}

/// A worker's way out through one port.
struct Egress<'a> {
    output: Output<'a>,
    pending: Burst<Packet, BURST>,
    /// Whether it took nothing when it was last waited for.
    stalled: bool,
}

impl<'a> Forwarder<'a> {
    pub fn new(
        router: &'a Router,
        ports: &'a [Pktio],
        worker: usize,
        counters: &'a Counters,
    ) -> Result<Self> {
        let egress = |port: &'a Pktio| {
            let output = port.output(worker)?;
            Ok(Egress { output, pending: Burst::new(), stalled: false })
        };
        Ok(Self {
            reader: router.table.reader()?,
            next_hops: &router.next_hops,
            ports: ports.iter().map(egress).collect::<Result<_>>()?,
            counters,
            macs: ports.iter().map(|port| port.info().mac).collect(),
            ipv4: Family::new(Ipv4Addr::UNSPECIFIED),
            ipv6: Family::new(Ipv6Addr::UNSPECIFIED),
            verdicts: [Ok(0); BURST],
        })
    }

    /// Forwards until `stop`. Each input comes with whether it can wait for a full output, as a
    /// file can and a wire cannot.
    pub fn run(mut self, inputs: &mut [(Input<'_>, bool)], stop: &AtomicBool) {
        let mut packets = Burst::<Packet, BURST>::new();
        while !stop.load(Relaxed) {
            for (input, can_wait) in inputs.iter_mut() {
                if input.receive(&mut packets) != 0 {
                    self.counters.received.add(packets.len());
                    self.route(&mut packets);
                    self.send(&mut packets, *can_wait);
                }
            }
        }
    }

    /// Checks and rewrites each packet, and gives it a verdict.
    #[inline(always)]
    fn route(&mut self, packets: &mut [Packet]) {
        let mut ethernets = [const { None }; BURST];
        let (mut ipv4_count, mut ipv6_count) = (0, 0);
        for (place, packet) in (0..BURST).zip(packets) {
            let len = packet.len();
            match header::admit(packet.data_mut().unwrap_or_default(), len) {
                Ok((ethernet, destination)) => {
                    ethernets[place] = Some(ethernet);
                    match destination {
                        IpAddr::V4(to) => self.ipv4.add(&mut ipv4_count, place, to),
                        IpAddr::V6(to) => self.ipv6.add(&mut ipv6_count, place, to),
                    }
                }
                Err(cause) => self.verdicts[place] = Err(cause),
            }
        }

        // A hop keeps its meaning for as long as the routes that gave it are held.
        let routes = self.reader.read();
        routes.lookup_ipv4(&self.ipv4.destinations[..ipv4_count], &mut self.ipv4.hops);
        routes.lookup_ipv6(&self.ipv6.destinations[..ipv6_count], &mut self.ipv6.hops);
        let mut apply = |(place, hop): (usize, Option<u32>)| {
            self.verdicts[place] = match (hop, &mut ethernets[place]) {
                (Some(hop), Some(ethernet)) => {
                    Ok(address(ethernet, self.next_hops.get(hop), &self.macs))
                }
                _ => Err(Cause::NoRoute),
            };
        };
        self.ipv4.results(ipv4_count).for_each(&mut apply);
        self.ipv6.results(ipv6_count).for_each(&mut apply);
    }

    /// Sends or drops each packet by its verdict, and leaves the burst empty.
    #[inline(always)]
    fn send(&mut self, packets: &mut Batch<Packet>, can_wait: bool) {
        let counters = self.counters;
        let verdicts = &self.verdicts[..packets.len()];
        // A burst that all goes one way is sent as it is.
        if let Ok(port) = verdicts[0]
            && verdicts.iter().fold(true, |same, verdict| same & (*verdict == Ok(port)))
        {
            counters.sent.add(self.ports[usize::from(port)].output.transmit(packets));
        }
        for (packet, verdict) in packets.drain().zip(verdicts) {
            match *verdict {
                // It is emptied after each burst, so it has room.
                Ok(port) => _ = self.ports[usize::from(port)].pending.push(packet),
                Err(cause) => discard(packet, cause, counters),
            }
        }
        for port in self.ports.iter_mut().filter(|port| !port.pending.is_empty()) {
            counters.sent.add(port.output.transmit(&mut port.pending));
            if !port.pending.is_empty() {
                port.overflow(can_wait, counters);
            }
        }
    }
}

/// Addresses a frame to its next hop, and returns the port that leads there.
#[inline(always)]
fn address(ethernet: &mut Ethernet, next_hop: NextHop, macs: &[MacAddr]) -> u16 {
    ethernet[..6].copy_from_slice(&next_hop.mac.0);
    ethernet[6..12].copy_from_slice(&macs[usize::from(next_hop.port)].0);
    next_hop.port
}

#[cold]
#[inline(never)]
fn discard(packet: Packet, cause: Cause, counters: &Counters) {
    counters.dropped[cause as usize].add(1);
    drop(packet);
}

impl Egress<'_> {
    /// Drops what the output has not taken, after waiting for it if the input can.
    #[cold]
    fn overflow(&mut self, can_wait: bool, counters: &Counters) {
        let mut deadline = Dpdk::now() + PATIENCE;
        while can_wait && !self.stalled && !self.pending.is_empty() {
            let sent = self.output.transmit(&mut self.pending);
            counters.sent.add(sent);
            if sent != 0 {
                deadline = Dpdk::now() + PATIENCE;
            }
            self.stalled = Dpdk::now() >= deadline;
        }
        counters.dropped[Cause::OutputFull as usize].add(self.pending.len());
        self.pending.clear();
    }
}
