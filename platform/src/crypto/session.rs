//! The application's handle of a session.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use odp_api::crypto::{CryptoSessionParams, SessionError};
use odp_api::{Batch, Burst, Packet as _, Reason, Refused, Result};

use super::completions::Completions;
use super::op::CryptoOp;
use super::result::Failures;
use super::work::{self, Algorithms, MAX_BURST};
use crate::memory::InstanceShare;
use crate::{FailedPacket, Packet, Queue};

/// The sessions that this process has a handle of.
static ALIVE: AtomicUsize = AtomicUsize::new(0);

/// What keeps the instance from ending.
pub fn alive() -> Vec<String> {
    vec!["a crypto session".into(); ALIVE.load(Relaxed)]
}

/// Algorithms and keys, for one direction. Any number of workers may use it at once, and a forked worker
/// may use one that it has inherited. Dropping it wipes its keys, unless its device has stopped answering
/// and may still read them.
///
/// A packet that fails comes back as a [`FailedPacket`], so a [`Packet`] that comes back has passed.
///
/// ```
/// use odp_api::crypto::{Cipher, CryptoDirection, CryptoSessionParams, Key};
/// use odp_api::{InitParams, Instance as _, Packet as _, PacketPool as _, PoolParams};
/// use odp_dpdk::{CryptoOp, Instance};
///
/// let odp = Instance::init(&InitParams::new().platform("--no-pci --no-huge"))?;
/// let pool = odp.create_packet_pool(&PoolParams::new(64))?;
/// let params = CryptoSessionParams::new(CryptoDirection::Encode);
/// let session = odp.create_crypto_session(&params.aead(Cipher::AesGcm, Key::new(&[0; 16]), 12, 16))?;
///
/// let op = CryptoOp::new().cipher(0..16, &[0; 12]).digest_at(16);
/// let packet = session.process(pool.alloc_from(&[0; 32])?, &op)?;
/// assert_eq!(packet.data()[..4], [0x03, 0x88, 0xda, 0xce]);
/// # Ok::<(), odp_api::Error>(())
/// ```
pub struct CryptoSession {
    algorithms: Algorithms,
    completions: Option<Completions>,
    _instance: InstanceShare,
}

/// Gives a packet bytes of its own. If the pool has none, its operation fails.
#[inline(always)]
fn unshare(packet: &mut Packet) {
    if packet.is_shared()
        && let Ok(copy) = packet.private_copy()
    {
        *packet = copy;
    }
}

/// Takes the packets that have failed out of the burst, and returns how many they were.
#[cold]
fn remove_failures(packets: &mut Batch<Packet>, failed: &mut Batch<FailedPacket>) -> usize {
    let mut good = 0;
    for index in 0..packets.len() {
        if packets[index].has_passed_crypto() {
            packets[good..=index].rotate_right(1);
            good += 1;
        }
    }
    let count = packets.len() - good;
    packets[good..].reverse();
    for _ in 0..count {
        failed.fill_from(packets.pop().map(FailedPacket::new));
    }
    count
}

impl CryptoSession {
    pub(crate) fn create(
        params: &CryptoSessionParams,
        instance: InstanceShare,
    ) -> Result<Self, SessionError> {
        let algorithms = Algorithms::new(params)?;
        ALIVE.fetch_add(1, Relaxed);
        Ok(Self { algorithms, completions: None, _instance: instance })
    }

    /// Does one operation. A packet that shares its bytes with another is replaced by a copy first.
    #[inline(always)]
    pub fn process(&self, mut packet: Packet, op: &CryptoOp<'_>) -> Result<Packet, FailedPacket> {
        unshare(&mut packet);
        match self.algorithms.process(&mut packet, op) {
            true => Ok(packet),
            false => Err(FailedPacket::new(packet)),
        }
    }

    /// Does an operation on each packet, which `op` gives from its place in the burst and its content.
    /// Those that pass stay in the burst, in order. The others move to `failed`, or are freed once that is
    /// full, and the result is their number.
    #[inline(always)]
    pub fn process_burst<'a>(
        &'a self,
        packets: &mut Batch<Packet>,
        failed: &mut Batch<FailedPacket>,
        mut op: impl FnMut(usize, &Packet) -> CryptoOp<'a>,
    ) -> usize {
        let mut is_good = true;
        for (number, part) in packets.chunks_mut(MAX_BURST).enumerate() {
            is_good &= work::process_burst(part, |index, packet| {
                unshare(packet);
                (&self.algorithms, op(number * MAX_BURST + index, packet))
            });
        }
        if is_good { 0 } else { remove_failures(packets, failed) }
    }

    /// Names the queue or the aggregator where the packets of [`enqueue`](Self::enqueue) arrive.
    pub fn set_completion_queue(&mut self, queue: Queue) -> Result<()> {
        self.completions = Some(Completions::new(&self.algorithms, queue, Failures::Apart)?);
        Ok(())
    }

    /// Starts one operation, or gives the packet back. It then arrives in the completion queue, as a
    /// [`Packet`] or a [`FailedPacket`]: once, and in the order of an enqueue to that queue.
    /// [`Reason::Full`] says that the queue or the device has no room for it, and [`Reason::WrongMode`]
    /// that the session has no queue.
    #[inline]
    pub fn enqueue(&self, packet: Packet, op: &CryptoOp<'_>) -> Result<(), Refused<Packet>> {
        let mut one = Burst::<Packet, 1>::new();
        one.fill_from([packet]);
        let result = self.enqueue_burst(&mut one, |_, _| *op);
        match (result, one.pop()) {
            (Err(reason), Some(item)) => Err(Refused { item, reason }),
            _ => Ok(()),
        }
    }

    /// The same for the packets of a burst, from the front. It says why if it leaves any, which stay
    /// unprocessed. `op` gets the place that a packet had when the call began.
    #[inline]
    pub fn enqueue_burst<'a>(
        &'a self,
        packets: &mut Batch<Packet>,
        mut op: impl FnMut(usize, &Packet) -> CryptoOp<'a>,
    ) -> Result<(), Reason> {
        let completions = self.completions.as_ref().ok_or(Reason::WrongMode)?;
        let mut done = 0;
        while !packets.is_empty() {
            done += completions.enqueue(&self.algorithms, packets, |index, packet| {
                unshare(packet);
                op(done + index, packet)
            })?;
        }
        Ok(())
    }
}

impl Drop for CryptoSession {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, Relaxed);
    }
}

impl fmt::Debug for CryptoSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CryptoSession").finish_non_exhaustive()
    }
}
