//! One input of a kernel port: from a ring's slots to packets.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use odp_api::{Batch, Packet as _, PacketPool as _, PktioQueueStats, PktioStats, Reason, Result};

use super::offloads::{HEADER_LEN, Pieces};
use super::ring::{Ring, SLOTS, Slot};
use super::socket::Socket;
use super::{count, filter};
use crate::PacketPool;
use crate::parts::SpinLock;
use crate::rte::{Mbuf, Shared};

/// The longest frame, merged or not: the longest IP packet, with room for the link's headers.
const LONGEST: usize = 65_536 + 256;

pub struct Receiver {
    ring: Ring,
    pool: PacketPool,
    /// ethdev gives a queue to one thread at a time, so nobody waits for this.
    cursor: Shared<SpinLock<Cursor>>,
    counters: Shared<Counters>,
}

struct Cursor {
    /// The next slot.
    position: usize,
    /// How many of the frames that are merged in that slot have been received.
    taken: usize,
    /// Whether `copy` holds that slot's frame, which was too long for the slot.
    has_copy: bool,
    copy: Shared<[u8]>,
}

#[derive(Default)]
struct Counters {
    packets: AtomicU64,
    bytes: AtomicU64,
    too_long: AtomicU64,
    pool_empty: AtomicU64,
    /// Any thread that reads the counters adds to this one.
    overruns: AtomicU64,
}

/// What has become of a slot.
enum Outcome {
    Received,
    /// The rest of it waits for the next call.
    Waits,
    TooLong,
    Overrun,
}

impl Receiver {
    pub fn new(ring: Ring, pool: &PacketPool) -> Result<Self> {
        let what = "a kernel port's input";
        let copy = Shared::from_fn(HEADER_LEN + LONGEST, what, |_| 0)?;
        let cursor = Cursor { position: 0, taken: 0, has_copy: false, copy };
        Ok(Self {
            ring,
            pool: pool.clone(),
            cursor: Shared::new(SpinLock::new(cursor), what)?,
            counters: Shared::new(Counters::default(), what)?,
        })
    }

    pub fn socket(&self) -> &Socket {
        &self.ring.socket
    }

    pub fn receive(&self, into: &mut Batch<Mbuf>) {
        let Some(mut cursor) = self.cursor.try_lock() else { return };
        // A burst makes one system call at most.
        let mut may_call = true;
        // Frames that are dropped do not fill the burst, and must not keep us here for ever.
        for _ in 0..into.room() {
            // SAFETY: only the cursor's holder releases a slot, and does so after its last use.
            let Some(slot) = (unsafe { self.ring.slot(cursor.position) }) else { break };
            match self.empty(&slot, &mut cursor, into, &mut may_call) {
                Outcome::Received => {}
                Outcome::Waits => break,
                Outcome::TooLong => count(&self.counters.too_long, 1),
                Outcome::Overrun => _ = self.counters.overruns.fetch_add(1, Relaxed),
            }
            // The kernel's count has 32 bits, so it is collected even if nobody asks for it.
            if slot.follows_drops && cursor.position == 0 && std::mem::take(&mut may_call) {
                self.collect_drops();
            }
            self.ring.release(cursor.position);
            cursor.position = (cursor.position + 1) % SLOTS;
            cursor.taken = 0;
            cursor.has_copy = false;
        }
    }

    /// Moves a slot's frames into the burst.
    fn empty(
        &self,
        slot: &Slot,
        cursor: &mut Cursor,
        into: &mut Batch<Mbuf>,
        may_call: &mut bool,
    ) -> Outcome {
        if slot.is_queued && !cursor.has_copy {
            if !std::mem::take(may_call) {
                return Outcome::Waits;
            }
            match self.ring.socket.receive(&mut cursor.copy) {
                Ok(len) if len == HEADER_LEN + slot.len => cursor.has_copy = true,
                // The socket reports once that the interface went down, and keeps its queue.
                Err(cause) if cause.kind() == ErrorKind::NetworkDown => return Outcome::Waits,
                _ if slot.len > LONGEST => return Outcome::TooLong,
                _ => return Outcome::Overrun,
            }
        }
        let bytes = if cursor.has_copy { &cursor.copy[HEADER_LEN..] } else { slot.bytes };
        let Some(bytes) = bytes.get(..slot.len) else {
            // Unless it is too long, the socket's queue had no room for it.
            return if slot.len > LONGEST { Outcome::TooLong } else { Outcome::Overrun };
        };
        while into.room() != 0 {
            let copy = |pieces: Pieces| self.packet(pieces, slot.tag);
            match slot.offloads.finish(bytes, cursor.taken, copy) {
                Some((Ok(packet), frames)) => {
                    count(&self.counters.packets, 1);
                    count(&self.counters.bytes, packet.len() as u64);
                    into.fill_from([packet]);
                    cursor.taken += 1;
                    if cursor.taken == frames {
                        return Outcome::Received;
                    }
                }
                Some((Err(Reason::TooLong), _)) | None => return Outcome::TooLong,
                Some((Err(_), _)) => {
                    count(&self.counters.pool_empty, 1);
                    break;
                }
            }
        }
        Outcome::Waits
    }

    /// Copies a frame, and puts back the outer tag, which the kernel keeps apart.
    fn packet(&self, [first, second, third]: Pieces, tag: Option<[u8; 4]>) -> Result<Mbuf, Reason> {
        if tag.is_none() && second.is_empty() {
            return self.pool.alloc_from(first).map(|packet| packet.0);
        }
        let (addresses, rest) = first.split_at(first.len().min(12));
        let pieces = [addresses, tag.as_slice().as_flattened(), rest, second, third];
        let mut packet = self.pool.alloc(pieces.iter().map(|piece| piece.len()).sum())?;
        let mut offset = 0;
        for piece in pieces {
            packet.write_at(offset, piece)?;
            offset += piece.len();
        }
        Ok(packet.0)
    }

    /// Admits no more frames, and returns how many are left in the ring.
    pub fn end(&self) -> u64 {
        // If this fails, frames only go on arriving until the socket closes.
        let _ = filter::admit_nothing(self.socket());
        (0..SLOTS).filter(|&position| self.ring.is_filled(position)).count() as u64
    }

    fn collect_drops(&self) {
        self.counters.overruns.fetch_add(self.ring.take_drops(), Relaxed);
    }

    pub fn received(&self) -> PktioQueueStats {
        let mut stats = PktioQueueStats::default();
        stats.packets = self.counters.packets.load(Relaxed);
        stats.bytes = self.counters.bytes.load(Relaxed);
        stats
    }

    pub fn add_to(&self, stats: &mut PktioStats) {
        self.collect_drops();
        stats.in_packets += self.counters.packets.load(Relaxed);
        stats.in_bytes += self.counters.bytes.load(Relaxed);
        stats.in_discards += self.counters.overruns.load(Relaxed);
        stats.in_errors += self.counters.too_long.load(Relaxed);
        stats.in_no_buffers += self.counters.pool_empty.load(Relaxed);
    }
}
