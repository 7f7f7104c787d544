//! The data path. Each port's input is one ordered queue, so all workers share every SA's packets, and
//! those still leave in the order in which they came.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use odp::api::ipsec::IpsecSaId;
use odp::prelude::*;

use crate::common::destination::Destination;
use crate::config::policy::Action;
use crate::config::{CIPHER, CLEAR};
use crate::counters::{Cause, Counters};
use crate::selector::Flow;
use crate::tables::{Published, Tables};
use crate::{fragments, frame, replies, transform};

/// How long a worker waits for packets before it looks for new tables, and whether to end.
const LULL: Duration = Duration::from_millis(10);
/// Room for a burst's packets, and for their fragments.
const PENDING: usize = 256;
/// The most ICMP errors that a worker sends in a second.
const ERRORS_PER_SECOND: usize = 100;

/// What the workers share.
pub struct Gateway {
    pub ipsec: Ipsec,
    pub tables: Published,
    pub pool: PacketPool,
    pub links: [Link; 2],
    /// The workers are to end now.
    pub is_stopped: AtomicBool,
    /// They are to end once no packet is left.
    pub input_has_ended: AtomicBool,
}

/// What the workers need of a port.
pub struct Link {
    pub input: Queue,
    pub output: Destination,
    pub mac: MacAddr,
    pub mtu: usize,
}

pub struct Worker<'a> {
    gateway: &'a Gateway,
    counters: &'a Counters,
    /// The packets that wait for an SA's work, and the SA of each.
    to_transform: Burst<Packet, PENDING>,
    sas: Vec<IpsecSaId>,
    failed: Burst<FailedPacket, PENDING>,
    /// For each port.
    to_send: [Burst<Packet, PENDING>; 2],
    /// The ICMP errors that may still be sent, and when that is renewed.
    error_budget: (usize, Time),
}

/// Where a packet goes that its policy has allowed.
#[derive(Clone, Copy)]
enum Way {
    /// To a port and a next hop.
    Link(usize, MacAddr),
    /// Into the tunnel at this position.
    Tunnel(usize),
}

impl<'a> Worker<'a> {
    pub fn new(gateway: &'a Gateway, counters: &'a Counters) -> Self {
        Self {
            gateway,
            counters,
            to_transform: Burst::new(),
            sas: Vec::with_capacity(PENDING),
            failed: Burst::new(),
            to_send: Default::default(),
            error_budget: (0, Dpdk::now()),
        }
    }

    pub fn run(mut self, thread: &mut Thread) {
        let gateway = self.gateway;
        let mut subscription = gateway.tables.subscribe();
        let (mut events, mut packets) = (Burst::<Event>::new(), Burst::<Packet>::new());
        while !gateway.is_stopped.load(SeqCst) {
            let is_last_look = gateway.input_has_ended.load(SeqCst);
            let context = thread.schedule_burst(Wait::For(LULL), &mut events);
            let tables = subscription.newest();
            match context {
                Some(context) => {
                    let is_clear = context.queue() == gateway.links[CLEAR].input;
                    packets.fill_from(events.drain().flat_map(Packet::try_from));
                    self.process(tables, if is_clear { CLEAR } else { CIPHER }, &mut packets);
                }
                None if is_last_look => return,
                None => {}
            }
        }
    }

    /// Sends on or drops all the packets that have come from one port.
    fn process(&mut self, tables: &Tables, port: usize, packets: &mut Batch<Packet>) {
        self.counters.received.add(packets.len());
        Packet::parse_burst(packets);
        for packet in packets.drain() {
            if let Err(cause) = self.receive(tables, port, packet) {
                self.counters.count_drop(cause);
            }
        }
        if !self.to_transform.is_empty() {
            match port {
                CLEAR => self.encapsulate(tables, self.gateway.ipsec.last_call()),
                _ => self.decapsulate(tables),
            }
        }
        self.flush(CLEAR);
        self.flush(CIPHER);
    }

    fn receive(&mut self, tables: &Tables, port: usize, mut packet: Packet) -> Result<(), Cause> {
        if packet.reassembly_status() == ReassemblyStatus::Incomplete {
            return Err(Cause::Fragment);
        }
        let headers = packet.headers();
        let flow = frame::flow(&packet, &headers);
        if let Some(answer) = self.answer(tables, port, &packet, flow.as_ref()) {
            self.reply(port, &answer)?;
            self.counters.answered.add(1);
            return Ok(());
        }
        if let Some(flow) = &flow
            && port == CIPHER
            && tables.config.is_own(CIPHER, flow.destination)
        {
            let key = frame::sa_key(&packet, &headers, flow)?;
            let unknown = if key.udp_port.is_some() { Cause::Local } else { Cause::UnknownSpi };
            self.add_to_transform(packet, *tables.inbound.get(&key).ok_or(unknown)?);
            return Ok(());
        }

        let flow = frame::route(&mut packet, flow)?;
        match find_policy(tables, port, &flow)? {
            Action::Protect(sas) if port == CLEAR => {
                self.forward(tables, port, packet, &flow, Way::Tunnel(sas[0]))
            }
            Action::Protect(_) => Err(Cause::Unprotected),
            Action::Drop => Err(Cause::Policy),
            Action::Bypass => {
                let way = link_to(tables, if port == CLEAR { CIPHER } else { CLEAR }, &flow)?;
                self.forward(tables, port, packet, &flow, way)?;
                self.counters.bypassed.add(1);
                Ok(())
            }
        }
    }

    /// The answer, if the packet asks for the gateway's MAC address.
    fn answer(
        &self,
        tables: &Tables,
        port: usize,
        packet: &Packet,
        flow: Option<&Flow>,
    ) -> Option<Vec<u8>> {
        let mac = self.gateway.links[port].mac;
        let is_own = |address| tables.config.is_own(port, address);
        match flow {
            Some(flow) => replies::neighbour_advertisement(packet, flow, mac, is_own),
            None => replies::arp(packet, mac, is_own),
        }
    }

    /// Passes a packet on, in fragments if it is too long for its way.
    fn forward(
        &mut self,
        tables: &Tables,
        from: usize,
        packet: Packet,
        flow: &Flow,
        way: Way,
    ) -> Result<(), Cause> {
        let gateway = self.gateway;
        let mtu = match way {
            Way::Link(port, _) => gateway.links[port].mtu,
            Way::Tunnel(position) => tables.sas[position].inner_mtu,
        };
        if packet.len() <= frame::ETHERNET_LEN + mtu {
            self.pass(tables, packet, way);
            return Ok(());
        }
        let pass = |fragment| self.pass(tables, fragment, way);
        let outcome = fragments::split(&packet, mtu, &gateway.pool, pass);
        // On the cipher port, an error would quote a protected packet in the clear.
        if outcome == Err(Cause::TooBig) && from == CLEAR {
            self.report_mtu(tables, &packet, flow, mtu);
        }
        outcome
    }

    fn pass(&mut self, tables: &Tables, mut packet: Packet, way: Way) {
        match way {
            Way::Link(port, next_hop) => self.send(port, packet, next_hop),
            Way::Tunnel(position) => {
                if self.to_transform.room() == 0 {
                    self.encapsulate(tables, self.gateway.ipsec);
                }
                packet.set_user_value(position as u64);
                self.add_to_transform(packet, tables.sas[position].id());
            }
        }
    }

    fn add_to_transform(&mut self, packet: Packet, sa: IpsecSaId) {
        match self.to_transform.push(packet) {
            Ok(()) => self.sas.push(sa),
            Err(_) => self.counters.count_drop(Cause::NoBuffers),
        }
    }

    /// One call takes the whole burst's sequence numbers, in the order of the input queue.
    fn encapsulate(&mut self, tables: &Tables, ipsec: Ipsec) {
        let mut packets = std::mem::take(&mut self.to_transform);
        ipsec.outbound(&mut packets, &self.sas[..], &[], &mut self.failed);
        self.count_failures();
        self.counters.encapsulated.add(packets.len());
        for packet in packets.drain() {
            let next_hop = tables.sas[packet.user_value() as usize].next_hop;
            self.send(CIPHER, packet, next_hop);
        }
    }

    fn decapsulate(&mut self, tables: &Tables) {
        let mut packets = std::mem::take(&mut self.to_transform);
        self.gateway.ipsec.inbound(&mut packets, &self.sas[..], &mut self.failed);
        self.count_failures();
        for packet in packets.drain() {
            match self.deliver(tables, packet) {
                Ok(()) => self.counters.decapsulated.add(1),
                Err(cause) => self.counters.count_drop(cause),
            }
        }
    }

    fn count_failures(&mut self) {
        self.sas.clear();
        for packet in self.failed.drain() {
            self.counters
                .count_drop(packet.ipsec_error().map_or(Cause::BadIpsec, transform::cause));
        }
    }

    /// Sends on an authentic packet from a tunnel, if its policy names the SA that it came by.
    fn deliver(&mut self, tables: &Tables, mut packet: Packet) -> Result<(), Cause> {
        let result = packet.ipsec_result().ok_or(Cause::BadIpsec)?;
        if result.dummy {
            return Err(Cause::Dummy);
        }
        // It needs the inner packet's EtherType before it can be parsed.
        frame::address(&mut packet, MacAddr::default(), MacAddr::default())?;
        let headers = packet.parse(&ParseParams::new());
        let flow = frame::flow(&packet, &headers);
        let flow = frame::route(&mut packet, flow)?;
        let is_its_sa = |&position: &usize| Some(tables.sas[position].id()) == result.sa;
        match find_policy(tables, CIPHER, &flow)? {
            Action::Protect(sas) if sas.iter().any(is_its_sa) => {
                self.forward(tables, CIPHER, packet, &flow, link_to(tables, CLEAR, &flow)?)
            }
            Action::Drop => Err(Cause::Policy),
            _ => Err(Cause::WrongSa),
        }
    }

    #[cold]
    fn report_mtu(&mut self, tables: &Tables, packet: &Packet, flow: &Flow, mtu: usize) {
        let now = Dpdk::now();
        if now >= self.error_budget.1 {
            self.error_budget = (ERRORS_PER_SECOND, now + Duration::from_secs(1));
        }
        let mac = self.gateway.links[CLEAR].mac;
        if self.error_budget.0 != 0
            && let Some(from) = tables.address_like(CLEAR, flow.source)
            && let Some(error) = replies::too_big(packet, flow, mtu, mac, from)
        {
            self.error_budget.0 -= 1;
            // The packet is counted as too big either way.
            let _ = self.reply(CLEAR, &error);
        }
    }

    fn reply(&mut self, port: usize, frame: &[u8]) -> Result<(), Cause> {
        let packet = self.gateway.pool.alloc_from(frame).map_err(|_| Cause::NoBuffers)?;
        self.add_to_send(port, packet);
        Ok(())
    }

    fn send(&mut self, port: usize, mut packet: Packet, next_hop: MacAddr) {
        match frame::address(&mut packet, self.gateway.links[port].mac, next_hop) {
            Ok(()) => self.add_to_send(port, packet),
            Err(cause) => self.counters.count_drop(cause),
        }
    }

    fn add_to_send(&mut self, port: usize, packet: Packet) {
        if self.to_send[port].room() == 0 {
            self.flush(port);
        }
        self.to_send[port].fill_from([packet]);
    }

    fn flush(&mut self, port: usize) {
        let packets = &mut self.to_send[port];
        let count = packets.len();
        self.gateway.links[port].output.send(packets);
        self.counters.sent.add(count - packets.len());
        self.counters.dropped[Cause::OutputFull as usize].add(packets.len());
        packets.clear();
    }
}

fn find_policy<'a>(
    tables: &'a Tables,
    port: usize,
    flow: &Flow,
) -> Result<&'a Action<usize>, Cause> {
    if [CLEAR, CIPHER].iter().any(|&port| tables.config.is_own(port, flow.destination)) {
        return Err(Cause::Local);
    }
    tables.config.policies[port].find(flow)?.ok_or(Cause::NoPolicy)
}

fn link_to(tables: &Tables, port: usize, flow: &Flow) -> Result<Way, Cause> {
    let next_hop = tables.config.next_hop(port, flow.destination).ok_or(Cause::NoNextHop)?;
    Ok(Way::Link(port, next_hop))
}
