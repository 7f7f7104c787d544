//! The data path, for any platform.

use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use odp::api::{
    Batch, Burst, Context, Event, Input, MacAddr, Output, Packet, Platform, Queue, Schedule, Wait,
};

/// The most packets that one call moves.
pub const MAX_BURST: usize = 32;

/// How long a capture's frames wait for an output that takes none of them.
const PATIENCE: Duration = Duration::from_secs(1);

/// How long a worker waits for the scheduler before it looks whether to stop.
const LULL: Duration = Duration::from_millis(10);

/// One worker's ways through the forwarder.
pub struct Forwarder<'a, P: Platform> {
    /// One for each input of each port. A scheduled input's context is its position here.
    pub routes: Vec<Route<'a, P>>,
    /// The worker's direct output on each port, unless output is queued.
    pub outputs: Vec<P::Output<'a>>,
    pub burst: usize,
    pub stop: &'a AtomicBool,
}

impl<P: Platform> Forwarder<'_, P> {
    /// Receives from each input, and forwards along the route of that number.
    pub fn direct(&mut self, inputs: &mut [(P::Input<'_>, usize)]) {
        let mut packets = Burst::<P::Packet, MAX_BURST>::with_capacity(self.burst);
        while !self.stop.load(Relaxed) {
            for (input, route) in inputs.iter_mut() {
                if input.receive(&mut packets) != 0 {
                    self.routes[*route].carry(&mut packets, &mut self.outputs);
                }
            }
        }
    }

    /// The same from plain queues. `ended` says whether all input is over, so that what the queues
    /// still hold is the last of it.
    pub fn plain(&mut self, queues: &[(P::Queue, usize)], ended: impl Fn() -> bool) {
        let mut events = Burst::<P::Event, MAX_BURST>::with_capacity(self.burst);
        let mut round = |this: &mut Self| {
            let mut busy = false;
            for &(queue, route) in queues {
                if let Ok(1..) = queue.dequeue_burst(&mut events) {
                    this.carry(route, &mut events);
                    busy = true;
                }
            }
            busy
        };
        while !self.stop.load(Acquire) {
            round(self);
        }
        while ended() && round(self) {}
    }

    /// The same from the scheduler.
    pub fn scheduled(&mut self, thread: &mut P::Thread, ended: impl Fn() -> bool) {
        let mut events = Burst::<P::Event, MAX_BURST>::with_capacity(self.burst);
        loop {
            let last = self.stop.load(Acquire);
            if last && !ended() {
                return;
            }
            match thread.schedule_burst(Wait::For(LULL), &mut events) {
                // The context lives until the packets are sent, which is what keeps their order.
                Some(context) => self.carry(*context.get().expect("a route"), &mut events),
                None if last => return,
                None => {}
            }
        }
    }

    #[inline(always)]
    fn carry(&mut self, route: usize, events: &mut Batch<P::Event>) {
        let (route, outputs) = (&mut self.routes[route], &mut self.outputs);
        if let Some(packets) = P::Event::as_packets(events) {
            return route.carry(packets, outputs);
        }
        // A vector's table is the burst that the port filled. With no vector to be had, packets come singly.
        for event in events.drain() {
            let mut carry = |events: &mut Batch<P::Event>| {
                route.carry(P::Event::as_packets(events).expect("a port gives packets"), outputs);
            };
            match P::Vector::try_from(event) {
                Ok(mut vector) => carry(&mut vector),
                Err(packet) => {
                    let mut single = Burst::<_, 1>::new();
                    single.fill_from([packet]);
                    carry(&mut single);
                }
            }
        }
    }
}

/// The addresses that a route writes. Each case gets a loop of its own, with no choice left in it.
#[derive(Clone, Copy)]
pub enum Addresses {
    Both([u8; 12]),
    Destination([u8; 6]),
    Source([u8; 6]),
    Neither,
}

impl Addresses {
    pub fn new(dst: Option<MacAddr>, src: Option<MacAddr>) -> Self {
        match (dst, src) {
            (Some(dst), Some(src)) => {
                Self::Both(std::array::from_fn(|at| [dst.0, src.0][at / 6][at % 6]))
            }
            (Some(dst), None) => Self::Destination(dst.0),
            (None, Some(src)) => Self::Source(src.0),
            (None, None) => Self::Neither,
        }
    }
}

/// Writes `bytes` at `AT` in each Ethernet header. A runt has no whole header, and goes on as it is.
#[inline(always)]
fn overwrite<P: Platform, const AT: usize, const LEN: usize>(
    packets: &mut [P::Packet],
    bytes: [u8; LEN],
) {
    let write = |frame: Option<&mut [u8]>| {
        if let Some(header) = frame.and_then(<[u8]>::first_chunk_mut::<14>) {
            header[AT..AT + LEN].copy_from_slice(&bytes);
        }
    };
    // Four are found before any is written, since a CPU may hold reads back behind a write.
    let (fours, rest) = packets.as_chunks_mut();
    for [a, b, c, d] in fours {
        let frames = (a.data_mut(), b.data_mut(), c.data_mut(), d.data_mut());
        write(frames.0);
        write(frames.1);
        write(frames.2);
        write(frames.3);
    }
    rest.iter_mut().for_each(|packet| write(packet.data_mut()));
}

/// The way from one input to another port, for one worker.
pub struct Route<'a, P: Platform> {
    pub to: usize,
    /// One of that port's output queues, if output is queued.
    pub queue: Option<P::Queue>,
    pub addresses: Addresses,
    /// Whether to drop packets that have an error.
    pub check: bool,
    /// Where copies come from, if they are sent in the packets' place.
    pub copy_from: Option<&'a P::PacketPool>,
    /// Whether the input can wait for a full output, as a file can and a wire cannot.
    pub patient: bool,
    pub counters: &'a Counters,
}

impl<P: Platform> Route<'_, P> {
    /// Rewrites the addresses, sends the packets, and drops what the output does not take.
    #[inline(always)]
    fn carry(&mut self, packets: &mut Batch<P::Packet>, outputs: &mut [P::Output<'_>]) {
        let received = packets.len();
        if self.check || self.copy_from.is_some() {
            self.sift(packets);
        }
        let offered = packets.len();
        match self.addresses {
            Addresses::Both(both) => overwrite::<P, 0, 12>(packets, both),
            Addresses::Destination(dst) => overwrite::<P, 0, 6>(packets, dst),
            Addresses::Source(src) => overwrite::<P, 6, 6>(packets, src),
            Addresses::Neither => {}
        }
        if self.send(packets, outputs) < offered && self.patient {
            self.insist(packets, outputs);
        }
        self.counters.add(received, received - offered + packets.len());
        packets.clear();
    }

    #[inline(always)]
    fn send(&self, packets: &mut Batch<P::Packet>, outputs: &mut [P::Output<'_>]) -> usize {
        let Some(queue) = self.queue else { return outputs[self.to].transmit(packets) };
        let offered = packets.len();
        queue.enqueue_burst(packets).map_or_else(|_| offered - packets.len(), |()| offered)
    }

    /// Drops what has an error or cannot be copied.
    #[inline(never)]
    fn sift(&self, packets: &mut Batch<P::Packet>) {
        if self.check {
            packets.retain(
                #[inline(always)]
                |packet| !packet.headers().has_error(),
            );
        }
        if let Some(pool) = self.copy_from {
            packets.retain(|packet| packet.copy(pool).map(|copy| *packet = copy).is_ok());
        }
    }

    #[cold]
    fn insist(&mut self, packets: &mut Batch<P::Packet>, outputs: &mut [P::Output<'_>]) {
        let mut deadline = P::now() + PATIENCE;
        while !packets.is_empty() && self.patient {
            if self.send(packets, outputs) != 0 {
                deadline = P::now() + PATIENCE;
            }
            self.patient = P::now() < deadline;
        }
    }
}

/// What one worker did with one port's packets. Only that worker writes it.
#[derive(Default)]
#[repr(align(128))]
pub struct Counters {
    sent: AtomicU64,
    refused: AtomicU64,
}

impl Counters {
    #[inline(always)]
    fn add(&self, received: usize, refused: usize) {
        self.sent.store(self.sent.load(Relaxed) + (received - refused) as u64, Relaxed);
        self.refused.store(self.refused.load(Relaxed) + refused as u64, Relaxed);
    }

    /// The packets that the output took, and those that it refused or was never offered.
    pub fn read(&self) -> (u64, u64) {
        (self.sent.load(Relaxed), self.refused.load(Relaxed))
    }
}
