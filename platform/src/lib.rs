//! OpenDataPlane on DPDK: the types behind [`odp_api`]'s traits. Applications use the `odp` crate.
//!
//! The modules are storeys, listed here from the top. Each imports only from those below it.

// `cargo test NAME` builds the unit tests of the simulation's copy of this crate too. It has none.
#![cfg(not(all(simulation, test)))]

#[macro_use]
mod errors;
#[macro_use]
mod report;

mod embed;
#[doc(hidden)]
pub mod skin;

mod instance;

mod scheduler;

mod dma;
mod pktio;
mod route;
mod stash;
mod timer;

mod ipsec;

mod classifier;
mod crypto;

mod source;

mod queue;

mod sink;

mod event;

mod memory;

mod parts;

mod rte;

#[cfg(not(simulation))]
mod probe;
#[cfg(simulation)]
#[path = "../../tests/simulation/probe.rs"]
pub mod probe;

pub use crypto::{CryptoOp, CryptoSession};
pub use dma::{DmaParams, DmaSession, PendingTransfer};
pub use event::IpsecStatus;
pub use event::transfer::{DmaPool, DmaStatus, DmaTransfer};
pub use event::{
    Buffer, BufferPool, Event, Packet, PacketBuffer, PacketPool, Timeout, TimeoutPool, Vector,
    VectorPool,
};
pub use event::{FailedPacket, TransmitCompletion};
pub use instance::{Instance, SystemInfo, Thread};
pub use ipsec::{Ipsec, IpsecOutput, IpsecSa};
pub use memory::Shm;
pub use odp_api::IpPrefix;
pub use pktio::nics::{Nic, Obstacle};
pub use pktio::requests::{Completion, ProtoStats, TransmitRequest};
pub use pktio::{Input, Output, Pktio};
pub use queue::{Consumer, Producer, Queue};
pub use route::{RouteChange, RouteReader, RouteTable, RouteTableParams, Routes};
pub use scheduler::{Context, OrderLock};
pub use stash::{Stash, StashObject};
pub use timer::{Timer, TimerPool};

/// A barrier and locks for threads that have a CPU each: they spin instead of sleeping.
pub mod sync {
    pub use crate::parts::{
        Barrier, ReadGuard, RwLock, SpinGuard, SpinLock, TicketGuard, TicketLock, WriteGuard,
    };
}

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
    type Vector = Vector;
    type Timeout = Timeout;
    type VectorPool = VectorPool;
    type TimeoutPool = TimeoutPool;
    type TimerPool = TimerPool;
    type Timer = Timer;
    type BufferPool = BufferPool;
    type PacketPool = PacketPool;
    type Queue = Queue;
    type Producer = Producer;
    type Consumer = Consumer;
    type Context<'t> = Context<'t>;
    type OrderLock<'c> = OrderLock<'c>;
    type Shm = Shm;
    type Pktio = Pktio;
    type Input<'a> = Input<'a>;
    type Output<'a> = Output<'a>;

    #[inline]
    fn now() -> odp_api::Time {
        rte::now()
    }
}
