//! The data path.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use odp::Result;
use odp::prelude::*;

use crate::counters::{Cause, Counters};
use crate::header;
use crate::router::{NextHops, Router};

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
    /// The destinations of the burst's packets of each family, and their hops.
    ipv4: [Ipv4Addr; BURST],
    ipv6: [Ipv6Addr; BURST],
    hops: [Option<u32>; BURST],
}

/// A worker's way out through one port.
struct Egress<'a> {
    output: Output<'a>,
    mac: MacAddr,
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
            Ok(Egress { output, mac: port.info().mac, pending: Burst::new(), stalled: false })
        };
        Ok(Self {
            reader: router.table.reader()?,
            next_hops: &router.next_hops,
            ports: ports.iter().map(egress).collect::<Result<_>>()?,
            counters,
            ipv4: [Ipv4Addr::UNSPECIFIED; BURST],
            ipv6: [Ipv6Addr::UNSPECIFIED; BURST],
            hops: [None; BURST],
        })
    }

    /// Forwards until `stop`. Each input comes with whether it can wait for a full output, as a
    /// file can and a wire cannot.
    pub fn run(mut self, inputs: &mut [(Input<'_>, bool)], stop: &AtomicBool) {
        let mut packets = Burst::<Packet, BURST>::new();
        while !stop.load(Relaxed) {
            for (input, can_wait) in inputs.iter_mut() {
                if input.receive(&mut packets) != 0 {
                    self.forward(&mut packets, *can_wait);
                }
            }
        }
    }

    /// Routes a burst, and leaves it empty.
    #[inline(always)]
    fn forward(&mut self, packets: &mut Batch<Packet>, can_wait: bool) {
        let counters = self.counters;
        counters.received.add(packets.len());
        let mut ipv4 = Burst::<Packet, BURST>::new();
        let mut ipv6 = Burst::<Packet, BURST>::new();
        for mut packet in packets.drain() {
            let len = packet.len();
            match header::admit(packet.data_mut().unwrap_or_default(), len) {
                Ok(IpAddr::V4(to)) => gather(&mut ipv4, &mut self.ipv4, packet, to),
                Ok(IpAddr::V6(to)) => gather(&mut ipv6, &mut self.ipv6, packet, to),
                Err(cause) => discard(packet, cause, counters),
            }
        }

        // A hop keeps its meaning for as long as the routes that gave it are held.
        let routes = self.reader.read();
        routes.lookup_ipv4(&self.ipv4[..ipv4.len()], &mut self.hops);
        dispatch(&mut ipv4, &self.hops, self.next_hops, &mut self.ports, counters);
        routes.lookup_ipv6(&self.ipv6[..ipv6.len()], &mut self.hops);
        dispatch(&mut ipv6, &self.hops, self.next_hops, &mut self.ports, counters);
        drop(routes);

        for port in self.ports.iter_mut().filter(|port| !port.pending.is_empty()) {
            counters.sent.add(port.output.transmit(&mut port.pending));
            if !port.pending.is_empty() {
                port.overflow(can_wait, counters);
            }
        }
    }
}

/// Adds a packet to its family's burst, which has room for all that were received.
#[inline(always)]
fn gather<A>(packets: &mut Batch<Packet>, destinations: &mut [A; BURST], packet: Packet, to: A) {
    destinations[packets.len()] = to;
    let _ = packets.push(packet);
}

/// Addresses each packet to its next hop, and moves it to the burst of that hop's port.
#[inline(always)]
fn dispatch(
    packets: &mut Batch<Packet>,
    hops: &[Option<u32>],
    next_hops: &NextHops,
    ports: &mut [Egress<'_>],
    counters: &Counters,
) {
    for (hop, mut packet) in hops.iter().zip(packets.drain()) {
        let Some(hop) = *hop else {
            discard(packet, Cause::NoRoute, counters);
            continue;
        };
        let next_hop = next_hops.get(hop);
        let port = &mut ports[usize::from(next_hop.port)];
        header::set_addresses(packet.data_mut().unwrap_or_default(), next_hop.mac.0, port.mac.0);
        // It is emptied after each burst, so it has room.
        let _ = port.pending.push(packet);
    }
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
