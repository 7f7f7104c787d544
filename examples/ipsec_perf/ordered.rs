//! Workers that protect the packets of one ordered queue under one SA.

use odp::Result;
use odp::api::ipsec::{IpsecConfig, IpsecDirection, IpsecSaId};
use odp::prelude::*;

use crate::common::{invalid, measure};
use crate::{Args, MAX_BURST, tunnel};

/// As in a NIC's rings, they are more than a core's own cache holds, however many workers there are.
const PACKETS: usize = 4096;
/// Ethernet and IPv4.
const HEADERS_LEN: usize = 34;
/// What the tunnel adds in front: IPv4, ESP's header and the IV.
const TUNNEL_LEN: usize = 36;

pub fn run(odp: &Instance, frame: &[u8], args: &Args) -> Result<()> {
    let size = tunnel::segment_size(frame);
    let pool = odp.create_packet_pool(&PoolParams::new(PACKETS).size(size).cache(0))?;
    let queue = odp.create_queue(&QueueParams::scheduled(SyncKind::Ordered).size(PACKETS))?;
    let ipsec = odp.ipsec(&IpsecConfig::new())?;
    let sa = ipsec.create_sa(&tunnel::params(IpsecDirection::Outbound, 0))?;
    for sequence in 1..=PACKETS as u64 {
        let mut packet = pool.alloc_from(frame)?;
        packet.set_user_value(sequence);
        queue.enqueue(packet)?;
    }
    let job = Job { ipsec, sa: sa.id(), frame };
    measure::rate(odp, &odp.worker_cpus(args.cpus)?, args.json, |_, thread| job.work(thread, args))
}

struct Job<'a> {
    ipsec: Ipsec,
    sa: IpsecSaId,
    frame: &'a [u8],
}

impl Job<'_> {
    /// Returns how many packets it has protected.
    fn work(&self, thread: &mut Thread, args: &Args) -> Result<u64> {
        let mut events = Burst::<Event, MAX_BURST>::with_capacity(args.burst);
        let mut failed = Burst::<FailedPacket, 1>::new();
        let mut done = 0;
        while done < args.rounds.saturating_mul(args.burst as u64) {
            let Some(context) = thread.schedule_burst(Wait::No, &mut events) else { continue };
            let packets = Event::as_packets(&mut events).ok_or(Reason::WrongType)?;
            self.ipsec.outbound(packets, self.sa, &[], &mut failed);
            if let Some(packet) = failed.pop() {
                return Err(packet.into());
            }
            packets.iter_mut().try_for_each(|packet| self.check_and_restore(packet))?;
            done += events.len() as u64;
            measure::enqueue_all(context.queue(), &mut events)?;
        }
        Ok(done)
    }

    /// A packet's user value is the sequence number that its place in the queue gives it.
    #[inline]
    fn check_and_restore(&self, packet: &mut Packet) -> Result<()> {
        let mut sequence = [0; 4];
        packet.read_at(HEADERS_LEN + 4, &mut sequence)?;
        let (sequence, wanted) = (u32::from_be_bytes(sequence), packet.user_value());
        if u64::from(sequence) != wanted {
            return Err(invalid(format!("packet {wanted} has the sequence number {sequence}")));
        }
        packet.set_user_value(wanted + PACKETS as u64);
        packet.pull_head(TUNNEL_LEN)?;
        packet.pull_tail(packet.len() - self.frame.len())?;
        Ok(packet.write_at(0, &self.frame[..HEADERS_LEN])?)
    }
}
