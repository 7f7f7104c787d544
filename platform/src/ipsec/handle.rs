//! The application's handles: one for processing packets, and the owner of an SA.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use odp_api::ipsec::{
    IpsecCapability, IpsecConfig, IpsecDirection, IpsecOptions, IpsecSaId, IpsecSaInfo,
    IpsecSaParams, IpsecSas, IpsecStats,
};
use odp_api::{Batch, Burst, Result};

use super::numbering::CallEnd;
use super::result::Failures;
use super::sa::{Sa, Window};
use super::table::{MAX_SAS, SaTable, gone};
use super::usage::Volume;
use super::work::BURST;
use super::{frame, inbound, outbound, suite};
use crate::event::{FailedPacket, Packet, VectorPool};
use crate::queue::Queue;

/// IPsec processing with one [configuration](IpsecConfig). Any thread and any forked worker may use a
/// copy. The SAs are the instance's, so every handle finds them all.
///
/// A packet's IP header is at its stored network offset, or else behind its Ethernet header. The bytes
/// before it are kept, and an EtherType at their end follows a tunnel's change of IP version.
#[derive(Clone, Copy)]
pub struct Ipsec {
    pub(super) table: &'static SaTable,
    pub(super) config: IpsecConfig,
    pub(super) is_last_call: bool,
}

impl Ipsec {
    pub(crate) fn new(config: &IpsecConfig) -> Result<Self> {
        if let Some((pool, size)) = config.vectors {
            let most = VectorPool::with_id(pool).map(|pool| pool.size());
            let most =
                most.ok_or_else(|| error!(NotFound, "IPsec's vector pool does not exist"))?;
            let suits = (1..=most).contains(&size);
            ensure!(suits, Invalid, "IPsec's vectors hold 1 to {most} packets, not {size}");
        }
        Ok(Self { table: SaTable::get_or_make()?, config: *config, is_last_call: false })
    }

    pub(crate) fn capability() -> Result<IpsecCapability> {
        let mut capability = suite::algorithms()?;
        capability.max_sas = MAX_SAS;
        capability.max_replay_window = Window::MAX_SIZE;
        Ok(capability)
    }

    /// The handle's settings.
    pub fn config(&self) -> &IpsecConfig {
        &self.config
    }

    /// A copy for the last outbound call of an ordered context, which lets the next context take its
    /// sequence numbers as soon as this call has. A context that numbers all the packets that it was given
    /// does so anyway.
    #[inline]
    #[must_use]
    pub fn last_call(&self) -> Self {
        Self { is_last_call: true, ..*self }
    }

    /// Makes an SA, which takes packets at once.
    pub fn create_sa(&self, params: &IpsecSaParams<Queue>) -> Result<IpsecSa> {
        let id = self.table.add(Sa::new(params)?, self.config.spi_overlap)?;
        Ok(IpsecSa { table: self.table, id, owner: Some(std::process::id()) })
    }

    /// The SAs that exist, enabled or not.
    pub fn sas(&self) -> Vec<IpsecSaId> {
        self.table.ids()
    }

    /// An SA's [user value](field@IpsecSaParams::user_value), unless it has been destroyed.
    #[inline]
    pub fn user_value(&self, sa: IpsecSaId) -> Option<u64> {
        self.table.read().existing(sa).map(|(sa, _)| sa.user_value)
    }

    /// The errors of the packets that had no SA to count them, over all handles.
    pub fn unmatched_stats(&self) -> IpsecStats {
        self.table.unmatched.stats(&Volume::default())
    }

    /// Protects the packets. Those that succeed stay, in order, and the others move to `failed`, or are
    /// freed if that is full. `options` has none, one for all, or one for each packet.
    #[inline]
    pub fn outbound<'a>(
        &self,
        packets: &mut Batch<Packet>,
        sas: impl Into<IpsecSas<'a>>,
        options: &'a [IpsecOptions],
        failed: &mut Batch<FailedPacket>,
    ) {
        let request = outbound::Request::new(sas.into(), options);
        let total = packets.len();
        separate(packets, failed, |burst, first| self.outbound_burst(burst, first, total, request));
    }

    /// Authenticates and decrypts the packets, and removes their protection. Those that succeed stay, in
    /// order, [dummies](odp_api::ipsec::IpsecResult::dummy) too. The others move to `failed`, or are freed if
    /// that is full; one that has been decrypted has its payload wiped.
    #[inline]
    pub fn inbound<'a>(
        &self,
        packets: &mut Batch<Packet>,
        sas: impl Into<IpsecSas<'a>>,
        failed: &mut Batch<FailedPacket>,
    ) {
        let request = inbound::Request::new(sas.into());
        separate(packets, failed, |burst, first| self.inbound_burst(burst, first, request));
    }

    /// For C, which asks each packet for its result: failures stay in their places. Returns how many
    /// of the first packets it has taken, which is all unless a static reference cannot be copied.
    #[doc(hidden)]
    #[inline]
    pub fn outbound_in_place(
        &self,
        packets: &mut [Packet],
        sas: IpsecSas,
        options: &[IpsecOptions],
    ) -> usize {
        let request = outbound::Request::new(sas, options);
        let total = frame::detach_static_references(packets);
        for (number, burst) in packets[..total].chunks_mut(BURST).enumerate() {
            self.outbound_burst(burst, number * BURST, total, request);
        }
        total
    }

    /// The same for inbound packets.
    #[doc(hidden)]
    #[inline]
    pub fn inbound_in_place(&self, packets: &mut [Packet], sas: IpsecSas) -> usize {
        let total = frame::detach_static_references(packets);
        for (number, burst) in packets[..total].chunks_mut(BURST).enumerate() {
            self.inbound_burst(burst, number * BURST, inbound::Request::new(sas));
        }
        total
    }

    /// One burst of a call that has `total` packets.
    #[inline]
    fn outbound_burst(
        &self,
        burst: &mut [Packet],
        first: usize,
        total: usize,
        request: outbound::Request,
    ) -> Failures {
        let end = CallEnd { packets: total, is_last: self.is_last_call };
        let end = (first + burst.len() == total).then_some(end);
        let request = outbound::Request { first, end, ..request };
        outbound::process(&self.config, &mut self.table.read(), burst, &request)
    }

    #[inline]
    fn inbound_burst(
        &self,
        burst: &mut [Packet],
        first: usize,
        request: inbound::Request,
    ) -> Failures {
        let request = inbound::Request { first, ..request };
        inbound::process(&self.config, &self.table.read(), burst, &request)
    }

    /// For C, which has only ids: a handle that does not own the SA, and that can be
    /// [destroyed](IpsecSa::destroy).
    #[doc(hidden)]
    #[inline]
    pub fn borrow_sa(&self, id: IpsecSaId) -> IpsecSa {
        IpsecSa { table: self.table, id, owner: None }
    }
}

/// Gives `process` each burst with its place in the call, and moves the failures to `failed`.
#[inline(always)]
fn separate(
    packets: &mut Batch<Packet>,
    failed: &mut Batch<FailedPacket>,
    mut process: impl FnMut(&mut [Packet], usize) -> Failures,
) {
    let (total, mut kept) = (packets.len(), 0);
    for first in (0..total).step_by(BURST) {
        let len = BURST.min(total - first);
        let failures = process(&mut packets[kept..kept + len], first);
        if failures != 0 {
            move_failures(packets, kept, failures, failed);
        }
        kept += len - failures.count_ones() as usize;
    }
}

/// `failures` is of the burst that starts at `start`.
#[cold]
fn move_failures(
    packets: &mut Batch<Packet>,
    start: usize,
    failures: Failures,
    failed: &mut Batch<FailedPacket>,
) {
    let mut backwards: Burst<Packet, BURST> = Burst::new();
    for index in (0..BURST).rev().filter(|index| failures >> index & 1 != 0) {
        packets[start + index..].rotate_left(1);
        backwards.fill_from(packets.pop());
    }
    failed.fill_from(std::iter::from_fn(|| backwards.pop()).map(FailedPacket::new));
}

impl fmt::Debug for Ipsec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ipsec").field(&self.config).finish()
    }
}

/// A security association. Packets name it by its [`id`](Self::id).
///
/// Dropping it waits for the packets that are being processed, and wipes its keys. A forked worker's copy
/// works too, but only the process that made the SA destroys it. Calls fail once that has happened, or
/// the instance has ended.
pub struct IpsecSa {
    pub(super) table: &'static SaTable,
    id: IpsecSaId,
    /// The process in which dropping this destroys the SA.
    owner: Option<u32>,
}

impl IpsecSa {
    /// What packets and results name it by.
    #[inline]
    pub fn id(&self) -> IpsecSaId {
        self.id
    }

    fn with<R>(&self, look: impl FnOnce(&Sa, bool) -> Result<R>) -> Result<R> {
        let reading = self.table.read();
        let (sa, is_enabled) = reading.existing(self.id).ok_or_else(|| gone(self.id))?;
        look(sa, is_enabled)
    }

    /// Its state at this moment.
    pub fn info(&self) -> Result<IpsecSaInfo> {
        self.with(|sa, is_enabled| {
            let mut info = sa.info();
            info.enabled = is_enabled;
            Ok(info)
        })
    }

    /// What it has counted so far.
    pub fn stats(&self) -> Result<IpsecStats> {
        self.with(|sa, _| Ok(sa.stats()))
    }

    /// Changes the [MTU](field@IpsecSaParams::mtu), also under traffic.
    pub fn set_mtu(&self, mtu: u32) -> Result<()> {
        self.with(|sa, _| {
            sa.mtu.store(mtu, Relaxed);
            Ok(())
        })
    }

    /// Makes `next` an outbound SA's next sequence number, as for a test. It only goes forward, so that
    /// no number and no IV is used twice.
    pub fn set_next_sequence(&self, next: u64) -> Result<()> {
        self.with(|sa, _| {
            let is_outbound = sa.direction == IpsecDirection::Outbound;
            ensure!(is_outbound, Invalid, "an inbound SA deals no sequence numbers");
            let counter = &sa.state.sequence;
            ensure!(
                counter.skip_to(next),
                Invalid,
                "the SA's next sequence number cannot be {next}: it has used {}, and its numbers have {} bits",
                counter.last(),
                if sa.esn { 64 } else { 32 }
            );
            Ok(())
        })
    }

    /// Moves an inbound SA's window forward, as if a packet had come with the number `top`.
    pub fn set_window_top(&self, top: u64) -> Result<()> {
        self.with(|sa, _| {
            let is_inbound = sa.direction == IpsecDirection::Inbound;
            ensure!(is_inbound, Invalid, "an outbound SA has no anti-replay window");
            let fits = sa.esn || u32::try_from(top).is_ok();
            ensure!(fits, Invalid, "the SA's sequence numbers have 32 bits, so none is {top}");
            let now = sa.state.window.top();
            ensure!(top >= now, Invalid, "the SA's window cannot go back from {now} to {top}");
            sa.state.window.update().accept(top);
            Ok(())
        })
    }

    /// Waits for the packets that are being processed under the SA. Later ones have
    /// [no SA](odp_api::ipsec::IpsecError::NoSa), and its statistics no longer change.
    ///
    /// An SA that has a queue sends it one [`IpsecStatus`](crate::IpsecStatus), behind all its results. It
    /// may be dropped before that has come.
    pub fn disable(&self) -> Result<()> {
        self.table.disable(self.id)?;
        self.with(|sa, _| {
            sa.queue.iter().for_each(|queue| queue.disable(self.id));
            Ok(())
        })
    }

    /// For C: gives up the ownership.
    #[doc(hidden)]
    pub fn into_id(mut self) -> IpsecSaId {
        self.owner = None;
        self.id
    }

    /// For C: destroys the SA, in whichever process.
    #[doc(hidden)]
    pub fn destroy(self) -> Result<()> {
        let table = self.table;
        table.destroy(self.into_id())
    }
}

impl Drop for IpsecSa {
    fn drop(&mut self) {
        if self.owner.is_some_and(|owner| owner == std::process::id()) {
            // It fails only if the end of the instance has done it.
            let _ = self.table.destroy(self.id);
        }
    }
}

impl fmt::Debug for IpsecSa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IpsecSa({:#x})", self.id.to_u32())
    }
}
