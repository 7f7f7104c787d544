//! Events: the owned, pointer-sized handles that ODP moves around. Sending one moves it, and
//! dropping one returns it to its pool.
//!
//! Every typed event converts to [`Platform::Event`] with `into`, and back with `try_into`, which
//! returns the event if its type is another. Neither touches the event's memory.

use std::fmt::Debug;

use crate::implementor::Sealed;
use crate::{Batch, Platform};

/// What an event is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventType {
    /// A [`Packet`](crate::Packet).
    Packet,
    /// A [`Buffer`](crate::Buffer).
    Buffer,
    /// A [`Timeout`](crate::Timeout).
    Timeout,
    /// A [`Vector`](crate::Vector) of other events.
    Vector,
    /// The news that a port has sent or dropped a packet.
    TransmitCompletion,
    /// A packet that has failed a crypto or IPsec operation.
    FailedPacket,
    /// The news that an IPsec SA has been disabled, or has passed a soft limit.
    IpsecStatus,
    /// A DMA transfer, which is its own completion event.
    DmaTransfer,
}

/// An event of any type, or of one type: what can be sent wherever an event can.
///
/// # Safety
/// The type has the layout of `P::Event`, and `into` leaves its bits as they are.
pub unsafe trait IntoEvent<P: Platform>:
    Sealed + Into<P::Event> + Debug + Send + Sync + 'static
{
    /// A number that identifies the event for as long as it is allocated, for logs.
    fn to_u64(&self) -> u64;

    /// The event's flow within a queue, for [flow-aware mode](crate::ScheduleConfig::max_flow_id).
    /// Until it is set, a packet's is its [flow hash](crate::Packet::flow_hash), and that of any
    /// other event is 0. In that mode, an id above the maximum counts modulo the number of flows,
    /// both here and for the scheduler.
    fn flow_id(&self) -> u32 {
        0
    }

    /// Sets the flow id, which lasts until the event is freed. A packet keeps its flow hash. A
    /// platform that has no flow-aware mode ignores it.
    fn set_flow_id(&mut self, _id: u32) {}
}

/// An event of any type.
pub trait Event<P: Platform>: IntoEvent<P> {
    /// What the event is.
    fn event_type(&self) -> EventType;

    /// The event as a packet, if it is one.
    fn as_packet(&mut self) -> Option<&mut P::Packet>;

    /// The event as a buffer, if it is one.
    fn as_buffer(&mut self) -> Option<&mut P::Buffer>;

    /// The event as a timeout, if it is one.
    fn as_timeout(&mut self) -> Option<&mut P::Timeout>;

    /// The event as a vector, if it is one.
    fn as_vector(&mut self) -> Option<&mut P::Vector>;

    /// The same burst as one of packets, if it holds nothing else. Nothing is copied.
    fn as_packets(events: &mut Batch<Self>) -> Option<&mut Batch<P::Packet>>;

    /// Frees every event of the burst, as [`Batch::clear`] does. It is several times as fast if they
    /// are all packets, or all buffers of one pool.
    fn free_burst<E: IntoEvent<P>>(events: &mut Batch<E>);
}

/// The application's own data beside an event.
pub trait UserArea: Sealed {
    /// As many bytes as [`PoolParams::user_area`](field@crate::PoolParams::user_area) asked for.
    /// They start as zeros, and keep their content while the event is free.
    fn user_area(&self) -> &[u8];

    /// The same bytes, for writing.
    fn user_area_mut(&mut self) -> &mut [u8];

    /// A flag that is clear on a new event: for example, to say that the user area is filled in.
    fn user_flag(&self) -> bool;

    /// Sets or clears the flag.
    fn set_user_flag(&mut self, flag: bool);
}
