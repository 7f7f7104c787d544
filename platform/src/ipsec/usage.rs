//! How much an SA has processed: its lifetime and its statistics.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use odp_api::ipsec::{IpsecError, IpsecLimit, IpsecStats, IpsecWarnings};

use super::work::{Work, totals};

/// A count of packets and their bytes.
#[derive(Default)]
pub struct Volume {
    packets: AtomicU64,
    bytes: AtomicU64,
}

impl Volume {
    /// Returns the packets and bytes before.
    #[inline]
    pub fn add(&self, (packets, bytes): (u64, u64)) -> (u64, u64) {
        (self.packets.fetch_add(packets, Relaxed), self.bytes.fetch_add(bytes, Relaxed))
    }
}

/// A count for each error.
#[derive(Default)]
pub struct ErrorCounts([AtomicU64; IpsecError::ALL.len()]);

impl ErrorCounts {
    #[cold]
    pub fn add(&self, run: &[Work]) {
        for alike in run.chunk_by(|one, next| one.error == next.error) {
            if let Some(error) = alike[0].error {
                self.0[error as usize].fetch_add(alike.len() as u64, Relaxed);
            }
        }
    }

    pub fn stats(&self, successes: &Volume) -> IpsecStats {
        let errors = self.0.each_ref().map(|count| count.load(Relaxed));
        IpsecStats::new(successes.packets.load(Relaxed), successes.bytes.load(Relaxed), errors)
    }
}

/// An SA's limits of packets and of bytes, with `u64::MAX` for none.
pub struct Lifetime {
    soft: (u64, u64),
    hard: (u64, u64),
}

impl Lifetime {
    /// `None` if there is no limit at all.
    pub fn new(soft: IpsecLimit, hard: IpsecLimit) -> Option<Self> {
        let or_endless = |limit| if limit == 0 { u64::MAX } else { limit };
        let pair = |limit: IpsecLimit| (or_endless(limit.packets), or_endless(limit.bytes));
        let is_limited = [soft, hard] != [IpsecLimit::new(); 2];
        is_limited.then(|| Self { soft: pair(soft), hard: pair(hard) })
    }

    /// Adds a run to what has been `used`, and marks the packets that lie beyond a limit. Those count
    /// too, so that no shorter packet gets through after them.
    #[inline]
    pub fn charge(&self, used: &Volume, run: &mut [Work]) {
        let more = totals(run);
        let (mut packets, mut bytes) = used.add(more);
        if packets + more.0 <= self.soft.0.min(self.hard.0)
            && bytes + more.1 <= self.soft.1.min(self.hard.1)
        {
            return;
        }
        for work in run.iter_mut().filter(|work| work.is_ok()) {
            packets += 1;
            bytes += work.bytes as u64;
            work.warnings.set(IpsecWarnings::SOFT_PACKETS, packets > self.soft.0);
            work.warnings.set(IpsecWarnings::SOFT_BYTES, bytes > self.soft.1);
            if bytes > self.hard.1 {
                work.error = Some(IpsecError::HardBytes);
            } else if packets > self.hard.0 {
                work.error = Some(IpsecError::HardPackets);
            }
        }
    }
}
