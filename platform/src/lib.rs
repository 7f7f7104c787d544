//! OpenDataPlane on DPDK: the types behind [`odp_api`]'s traits. Applications use the `odp` crate.
//!
//! The modules are storeys, listed here from the top. Each imports only from those below it.

#[macro_use]
mod report;

mod instance;

mod pktio;

mod event;

mod memory;

mod parts;

mod rte;

pub use event::{Buffer, BufferPool, Event, Packet, PacketPool};
pub use instance::{Instance, Thread};
pub use pktio::{Input, Output, Pktio};

/// The DPDK platform, to hand to code that is generic over [`odp_api::Platform`].
#[derive(Clone, Copy, Debug)]
pub enum Dpdk {}

impl odp_api::implementor::Sealed for Dpdk {}

impl odp_api::Platform for Dpdk {
    type Instance = Instance;
    type Thread = Thread;
    type Event = Event;
    type Buffer = Buffer;
    type Packet = Packet;
    type BufferPool = BufferPool;
    type PacketPool = PacketPool;
    type Pktio = Pktio;
    type Input<'a> = Input<'a>;
    type Output<'a> = Output<'a>;

    #[inline]
    fn now() -> odp_api::Time {
        rte::now()
    }
}
