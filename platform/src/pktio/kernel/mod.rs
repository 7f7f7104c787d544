//! A kernel interface as a port: packet sockets, as hooks on a silent `net_null` device.
//!
//! DPDK's `net_af_packet` would reassemble fragments, rewrite tags, shorten long frames, receive what
//! the host sends, count no overruns and call every link up.

mod filter;
mod interface;
mod membership;
mod offloads;
mod receive;
mod ring;
mod socket;
mod transmit;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use odp_api::{Batch, PktioConfig, PktioQueueStats, PktioStats, Result};

pub use self::filter::MAX_MULTICAST;
pub use self::interface::{Interface, check_name, interface_names};
pub use self::membership::Membership;
use self::receive::Receiver;
use self::ring::Ring;
use self::transmit::Sender;
use crate::PacketPool;
use crate::rte::Mbuf;
use crate::rte::hook::Hook;

/// The most sockets each way.
pub const MAX_QUEUES: usize = 16;

/// The sockets of a started port.
///
/// A forked worker inherits the descriptors and the rings, and all that changes is in DPDK's heap.
pub struct Sockets {
    receivers: Vec<Receiver>,
    senders: Vec<Sender>,
    _membership: Option<Membership>,
}

impl Sockets {
    pub fn open(
        interface: &Interface,
        config: &PktioConfig,
        tx_queues: usize,
        pool: &PacketPool,
    ) -> Result<Self> {
        interface.in_namespace(|| {
            let index = interface.find_again()?;
            let mtu = interface.mtu();
            let failed = |cause| interface.failed(cause);
            let receivers = (0..config.inputs)
                .map(|_| Receiver::new(Ring::open(index, mtu).map_err(failed)?, pool))
                .collect::<Result<Vec<_>>>()?;
            let senders = (0..tx_queues)
                .map(|_| Sender::new(transmit::socket(index).map_err(failed)?))
                .collect::<Result<Vec<_>>>()?;
            let membership = Membership::join(interface, config)?;
            let sockets: Vec<_> = receivers.iter().map(Receiver::socket).collect();
            filter::spread(&sockets, config.hash_ports).map_err(failed)?;
            let groups = config.multicast.as_deref().filter(|_| config.promiscuous != Some(true));
            for socket in sockets {
                filter::admit_arrivals(socket, groups).map_err(failed)?;
            }
            Ok(Self { receivers, senders, _membership: membership })
        })
    }

    /// Ends input, and returns how many frames nobody has received.
    pub fn end_input(&self) -> u64 {
        self.receivers.iter().map(Receiver::end).sum()
    }

    pub fn stats(&self) -> PktioStats {
        let mut stats = PktioStats::default();
        self.receivers.iter().for_each(|receiver| receiver.add_to(&mut stats));
        self.senders.iter().for_each(|sender| sender.add_to(&mut stats));
        stats
    }

    /// The counters of each input (0) or each sending socket (1).
    pub fn queue_stats(&self, direction: usize) -> Vec<PktioQueueStats> {
        match direction {
            0 => self.receivers.iter().map(Receiver::received).collect(),
            _ => self.senders.iter().map(Sender::sent).collect(),
        }
    }
}

impl Hook for Sockets {
    fn received(&self, queue: u16, packets: &mut Batch<Mbuf>) {
        if let Some(receiver) = self.receivers.get(usize::from(queue)) {
            receiver.receive(packets);
        }
    }

    fn sending(&self, queue: u16, packets: &[Mbuf]) -> usize {
        self.senders.get(usize::from(queue)).map_or(0, |sender| sender.send(packets))
    }
}

/// Adds to a counter that one thread at a time writes.
fn count(counter: &AtomicU64, more: u64) {
    counter.store(counter.load(Relaxed) + more, Relaxed);
}
