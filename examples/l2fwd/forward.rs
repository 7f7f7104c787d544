//! The data path, for any platform.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use odp::api::{Batch, Burst, Input, MacAddr, Output, Packet, Platform};

/// The most packets that one call moves.
pub const MAX_BURST: usize = 32;

/// How long a capture's frames wait for an output that takes none of them.
const PATIENCE: Duration = Duration::from_secs(1);

/// Forwards from each input along its route, until `stop` is set.
pub fn forward<P: Platform>(
    inputs: &mut [(P::Input<'_>, Route<'_>)],
    outputs: &mut [P::Output<'_>],
    burst: usize,
    stop: &AtomicBool,
) {
    let mut packets = Burst::<P::Packet, MAX_BURST>::with_capacity(burst);
    while !stop.load(Relaxed) {
        for (input, route) in inputs.iter_mut() {
            if input.receive(&mut packets) != 0 {
                let output = &mut outputs[route.to];
                route.carry::<P>(&mut packets, |packets| output.transmit(packets));
            }
        }
    }
}

/// The way from one port to another, for one worker.
pub struct Route<'a> {
    pub to: usize,
    pub dst: Option<MacAddr>,
    pub src: Option<MacAddr>,
    /// Whether the input can wait for a full output, as a file can and a wire cannot.
    pub patient: bool,
    pub counters: &'a Counters,
}

impl Route<'_> {
    /// Rewrites the addresses, hands the packets to `send`, and drops what it does not take.
    #[inline]
    fn carry<P: Platform>(
        &mut self,
        packets: &mut Batch<P::Packet>,
        mut send: impl FnMut(&mut Batch<P::Packet>) -> usize,
    ) {
        let (received, dst, src) = (packets.len(), self.dst, self.src);
        // A runt has no whole header, and goes on as it is.
        let frames = packets.iter_mut().filter_map(Packet::data_mut);
        for header in frames.filter_map(<[u8]>::first_chunk_mut::<14>) {
            if let Some(MacAddr(dst)) = dst {
                header[..6].copy_from_slice(&dst);
            }
            if let Some(MacAddr(src)) = src {
                header[6..12].copy_from_slice(&src);
            }
        }
        if send(packets) < received && self.patient {
            self.insist::<P>(packets, send);
        }
        self.counters.add(received, packets.len());
        packets.clear();
    }

    #[cold]
    fn insist<P: Platform>(
        &mut self,
        packets: &mut Batch<P::Packet>,
        mut send: impl FnMut(&mut Batch<P::Packet>) -> usize,
    ) {
        let mut deadline = P::now() + PATIENCE;
        while !packets.is_empty() && self.patient {
            if send(packets) != 0 {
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
    #[inline]
    fn add(&self, received: usize, refused: usize) {
        self.sent.store(self.sent.load(Relaxed) + (received - refused) as u64, Relaxed);
        self.refused.store(self.refused.load(Relaxed) + refused as u64, Relaxed);
    }

    /// The packets that the output took, and those that it refused.
    pub fn read(&self) -> (u64, u64) {
        (self.sent.load(Relaxed), self.refused.load(Relaxed))
    }
}
