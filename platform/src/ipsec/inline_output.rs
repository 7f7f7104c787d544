//! Inline outbound processing, whose successes go straight to a port.

use odp_api::ipsec::{IpsecError, IpsecOptions, IpsecSas};
use odp_api::{Batch, Packet as _, Reason};

use super::asynchronous::OutboundCall;
use super::delivery::{Delivery, Results};
use super::group::Group;
use super::handle::Ipsec;
use super::work::Work;
use super::{frame, result};
use crate::event::Packet;
use crate::queue::Queue;
use crate::queue::enqueue::Turn;
use crate::queue::places::Places;
use crate::queue::tail::TailGuard;
use crate::source;

/// The way of inline IPsec to one of a port's outputs. Any thread may use a copy, until the port's outputs
/// are configured otherwise or it is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct IpsecOutput(Queue);

impl IpsecOutput {
    /// From an output queue.
    pub(crate) fn new(queue: Queue) -> Self {
        Self(queue)
    }

    /// Sends the packets that the port had no room for, and returns how many still wait. Schedule calls and
    /// inline operations send them too.
    pub fn flush(&self) -> usize {
        TailGuard::lock(self.0).map_or(0, |mut tail| {
            tail.flush();
            tail.len()
        })
    }
}

impl Ipsec {
    /// Does what [`outbound_async`](Self::outbound_async) does, but sends the successes on `output`, and
    /// tells of a soft limit by an [`IpsecStatus`](crate::IpsecStatus). Each frame starts with `link_header`,
    /// or if that is `None`, with the packet's own link layer. Transmit requests are dropped.
    ///
    /// It also leaves packets while the port is full or [stopped](Reason::Stopped).
    pub fn outbound_inline<'a>(
        &self,
        packets: &mut Batch<Packet>,
        sas: impl Into<IpsecSas<'a>>,
        options: &'a [IpsecOptions],
        output: IpsecOutput,
        link_header: Option<&[u8]>,
    ) -> Result<(), Reason> {
        let mut call = OutboundCall::begin(self, packets, sas.into(), options);
        source::flush_outputs();
        while let Some(group) = call.next_group()? {
            let for_failures =
                Delivery::reserve(Turn::Await, group.queue(), &call.packets[..group.len()])?;
            let front = &mut call.packets[..for_failures.len()];
            // The port would set a completion aside for a packet that may never come.
            front.iter_mut().for_each(|packet| packet.0.clear_request());
            let for_successes = Places::reserve(output.0, front)?;

            let mut results = call.protect(for_successes.len(), true);
            make_frames(self, &group, &mut results, link_header);
            for_successes.deliver(&mut results.take_successes());
            for_failures.enqueue(&self.config, results);
            source::flush_outputs();
        }
        Ok(())
    }
}

/// Tells of the successes' warnings, and makes them ready to send.
fn make_frames(ipsec: &Ipsec, group: &Group, results: &mut Results, link_header: Option<&[u8]>) {
    for (index, (packet, (sa, operation))) in
        results.packets.iter_mut().zip(group.each()).enumerate()
    {
        if results.failures >> index & 1 != 0 {
            continue;
        }
        let warnings = packet.ipsec_result().unwrap_or_default().warnings;
        if !operation.has_warned(warnings) {
            let reading = ipsec.table.read();
            let queue = reading.existing(sa).and_then(|(found, _)| found.queue.as_ref());
            queue.inspect(|queue| queue.warn(sa, warnings));
        }
        if set_link_header(packet, link_header).is_err() {
            let failure = Work { sa: Some(sa), error: Some(IpsecError::NoRoom), ..Work::default() };
            result::store(packet, &failure, 0, true);
            results.failures |= 1 << index;
        }
    }
}

/// Leaves an ordinary frame that is parsed on demand.
fn set_link_header(packet: &mut Packet, header: Option<&[u8]>) -> Result<(), Reason> {
    let network = frame::network_offset(packet).unwrap_or(0);
    let link =
        || packet.stored_headers().and_then(|headers| headers.l2_offset).map_or(0, usize::from);
    let len = header.map_or_else(|| network.saturating_sub(link()), <[u8]>::len);
    if len > network {
        packet.extend_head(len - network)?;
    } else if len < network {
        packet.truncate_head(network - len)?;
    }
    if let Some(header) = header {
        packet.write_at(0, header)?;
    }
    packet.reset_metadata();
    Ok(())
}
