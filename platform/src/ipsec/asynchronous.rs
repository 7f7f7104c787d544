//! Operations whose results come as events. The work is done in the call, a group of packets at a time.

use odp_api::ipsec::{IpsecDirection, IpsecOptions, IpsecSas};
use odp_api::{Batch, Reason};

use super::delivery::{Delivery, Results, take_front};
use super::group::{Group, Miss};
use super::handle::Ipsec;
use super::numbering::CallEnd;
use super::work::BURST;
use super::{frame, inbound, outbound};
use crate::event::Packet;
use crate::queue::enqueue::Turn;
use crate::queue::places::Places;
use crate::queue::{Queue, context, numbering};

impl Ipsec {
    /// Does what [`inbound`](Self::inbound) does, and enqueues each result, in the order of the thread's
    /// context, to its SA's queue or class. A failure is a [`FailedPacket`](crate::FailedPacket), and goes
    /// to `default_queue` if it has no SA.
    ///
    /// It takes packets from the front, and says why if it leaves any: [`Reason::Full`] if the queue is, and
    /// [`Reason::WrongMode`] if the SA has no queue. Those are untouched.
    pub fn inbound_async<'a>(
        &self,
        packets: &mut Batch<Packet>,
        sas: impl Into<IpsecSas<'a>>,
        default_queue: Queue,
    ) -> Result<(), Reason> {
        let (sas, total) = (sas.into(), packets.len());
        while !packets.is_empty() {
            let place = (sas, total - packets.len());
            let group = self.gather(packets, IpsecDirection::Inbound, place)?;
            let group = match group {
                Ok(group) => group,
                Err(Miss::NoSa) => {
                    self.fail_for_no_sa(packets, sas, default_queue)?;
                    continue;
                }
                Err(miss) => return Err(miss.into()),
            };
            let delivery = Delivery::reserve(Turn::Await, group.queue(), &packets[..group.len()])?;
            let mut results =
                self.open(packets, delivery.len(), inbound::Request::new(group.sas()));
            if let Some(class) = group.class() {
                // The classifier holds nothing back.
                context::wait_for_turn();
                results.classify(class);
            }
            delivery.enqueue(&self.config, results);
        }
        Ok(())
    }

    /// Does what [`outbound`](Self::outbound) does, and enqueues each result to its SA's queue, in the
    /// order of the thread's context. A failure is a [`FailedPacket`](crate::FailedPacket).
    ///
    /// It leaves packets as [`inbound_async`](Self::inbound_async) does, and with [`Reason::Destroyed`] from
    /// the first that has no enabled SA.
    pub fn outbound_async<'a>(
        &self,
        packets: &mut Batch<Packet>,
        sas: impl Into<IpsecSas<'a>>,
        options: &'a [IpsecOptions],
    ) -> Result<(), Reason> {
        let mut call = OutboundCall::begin(self, packets, sas.into(), options);
        while let Some(group) = call.next_group()? {
            let delivery =
                Delivery::reserve(Turn::Await, group.queue(), &call.packets[..group.len()])?;
            let results = call.protect(delivery.len(), false);
            delivery.enqueue(&self.config, results);
        }
        Ok(())
    }

    /// It fails if the first packet is a static reference that cannot be copied.
    fn gather(
        &self,
        packets: &mut [Packet],
        direction: IpsecDirection,
        place: (IpsecSas, usize),
    ) -> Result<Result<Group, Miss>, Reason> {
        let front = packets.len().min(BURST);
        match frame::detach_static_references(&mut packets[..front]) {
            0 => Err(Reason::PoolEmpty),
            count => Ok(Group::gather(&self.table.read(), &mut packets[..count], direction, place)),
        }
    }

    /// Processes the first `count` inbound packets.
    pub(super) fn open(
        &self,
        from: &mut Batch<Packet>,
        count: usize,
        request: inbound::Request,
    ) -> Results {
        let mut packets = take_front(from, count);
        let failures = inbound::process(&self.config, &self.table.read(), &mut packets, &request);
        Results { packets, failures }
    }

    #[cold]
    fn fail_for_no_sa(
        &self,
        packets: &mut Batch<Packet>,
        sas: IpsecSas,
        queue: Queue,
    ) -> Result<(), Reason> {
        Places::check(queue)?;
        let delivery = Delivery::reserve(Turn::Await, queue, &packets[..1])?;
        let sas = if sas == IpsecSas::Lookup { sas } else { IpsecSas::Each(&[]) };
        let request = inbound::Request { has_missed: true, ..inbound::Request::new(sas) };
        let results = self.open(packets, 1, request);
        delivery.enqueue(&self.config, results);
        Ok(())
    }
}

/// An asynchronous or inline outbound call, as it goes from group to group.
pub(super) struct OutboundCall<'a> {
    ipsec: &'a Ipsec,
    /// Those that are left.
    pub packets: &'a mut Batch<Packet>,
    total: usize,
    request: outbound::Request<'a>,
}

impl<'a> OutboundCall<'a> {
    pub fn begin(
        ipsec: &'a Ipsec,
        packets: &'a mut Batch<Packet>,
        sas: IpsecSas<'a>,
        options: &'a [IpsecOptions],
    ) -> Self {
        if !packets.is_empty() {
            // Before any place is reserved, or we could wait with the places that an earlier context needs.
            numbering::enter();
        }
        Self { ipsec, total: packets.len(), packets, request: outbound::Request::new(sas, options) }
    }

    pub fn next_group(&mut self) -> Result<Option<Group>, Reason> {
        if self.packets.is_empty() {
            return Ok(None);
        }
        self.request.first = self.total - self.packets.len();
        let place = (self.request.sas, self.request.first);
        Ok(Some(self.ipsec.gather(self.packets, IpsecDirection::Outbound, place)??))
    }

    /// Processes the first `count` packets of that group.
    pub fn protect(&mut self, count: usize, is_inline: bool) -> Results {
        let Ipsec { config, table, is_last_call } = self.ipsec;
        let mut packets = take_front(self.packets, count);
        let end = CallEnd { packets: self.total, is_last: *is_last_call };
        let end = self.packets.is_empty().then_some(end);
        let request = outbound::Request { end, is_inline, ..self.request };
        let failures = outbound::process(config, &mut table.read(), &mut packets, &request);
        Results { packets, failures }
    }
}
