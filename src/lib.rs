//! OpenDataPlane (ODP API 1.47) on DPDK.
//!
//! ```
//! use odp::prelude::*;
//!
//! let odp = Instance::init(&InitParams::new())?;
//! let pool = odp.create_packet_pool(&PoolParams::new(1024))?;
//! let mut port = odp.open("loop", &pool)?;
//! port.start()?;
//!
//! let mut burst: Burst<Packet> = Burst::new();
//! burst.fill_from([pool.alloc_from(b"one")?, pool.alloc_from(b"two")?]);
//! assert_eq!(port.output(0)?.transmit(&mut burst), 2);
//! assert_eq!(port.input(0)?.receive(&mut burst), 2);
//! assert_eq!(burst[1].data(), b"two");
//! # Ok::<(), odp::Error>(())
//! ```
//!
//! [`prelude`] gives the concrete types and all their methods. The methods are documented on the
//! traits in [`api`], which is also what code that is generic over the platform is written against.

pub use odp_api::{Error, ErrorKind, Result};
pub use odp_dpdk::sync;

/// ODP's traits and plain types, one module a chapter. Code that is generic over the platform takes one
/// type parameter, a [`Platform`](api::Platform). Only this project implements the traits, so a release
/// may add methods to them.
pub mod api {
    pub use odp_api::*;

    /// Hides what is only for platforms.
    #[allow(hidden_glob_reexports)]
    mod implementor {}
}

/// The DPDK platform's types.
pub mod dpdk {
    pub use odp_dpdk::{
        Buffer, BufferPool, Consumer, Context, Dpdk, Event, Input, Instance, IpPrefix, Nic,
        Obstacle, OrderLock, Output, Packet, PacketBuffer, PacketPool, Pktio, Producer, Queue,
        RouteChange, RouteReader, RouteTable, RouteTableParams, Routes, Shm, SystemInfo, Thread,
        Timeout, TimeoutPool, Timer, TimerPool, Vector, VectorPool,
    };
    pub use odp_dpdk::{Completion, FailedPacket, ProtoStats, TransmitCompletion, TransmitRequest};
    pub use odp_dpdk::{CryptoOp, CryptoSession};
    pub use odp_dpdk::{DmaParams, DmaPool, DmaSession, DmaStatus, DmaTransfer, PendingTransfer};
    pub use odp_dpdk::{Ipsec, IpsecOutput, IpsecSa, IpsecStatus};
    pub use odp_dpdk::{Stash, StashObject};
}

/// The DPDK platform's types, the plain types, and the methods of every trait.
pub mod prelude {
    pub use crate::dpdk::*;
    pub use odp_api::external::{Disassemble as _, ExternalPools as _, PacketBuffer as _};
    pub use odp_api::pool::PoolStatistics as _;
    pub use odp_api::{
        AggregatorParams, Batch, Burst, ChecksumStatus, Checksums, Class, ClassParams, CpuMask,
        EventType, Expiry, Group, Headers, Hint, InitParams, InstanceId, Layer, LogLevel, MacAddr,
        MemoryModel, NonBlocking, OpMode, PacketFlags, Pages, ParseParams, Period, PktioConfig,
        Platform, PoolParams, Profile, Protocol, QueueParams, Reason, ReassemblyParams,
        ReassemblyStatus, Refused, ScheduleConfig, ScheduleParams, SchedulerKind, ShmParams,
        SyncKind, ThreadKind, ThreadMask, Time, TimerPoolParams, Wait,
    };
    pub use odp_api::{
        Buffer as _, BufferPool as _, ClassifiedPacket as _, ClassifiedPktio as _, Classifier as _,
        Consumer as _, Context as _, Event as _, Input as _, Instance as _, IntoEvent as _,
        Logging as _, OrderLock as _, Output as _, Packet as _, PacketPool as _, Pktio as _,
        Pool as _, Producer as _, Queue as _, Queues as _, Reassembled as _, Schedule as _,
        Scheduler as _, SharedMemory as _, Shm as _, Thread as _, Timeout as _, TimeoutPool as _,
        Timer as _, TimerPool as _, Timers as _, UserArea as _, Vector as _, VectorPool as _,
    };
    pub use odp_api::{IpProtocol, Match, Rule, RuleField, RuleId, Term};
    pub use odp_api::{LargeSend, LsoField, LsoProfile, TransmitFeatures};
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/routing.md")]
struct Routing;

#[cfg(doctest)]
#[doc = include_str!("../docs/reassembly.md")]
struct Reassembly;

#[cfg(doctest)]
#[doc = include_str!("../docs/classifier.md")]
struct Classifier;

#[cfg(doctest)]
#[doc = include_str!("../docs/crypto.md")]
struct Crypto;

#[cfg(doctest)]
#[doc = include_str!("../docs/ipsec.md")]
struct IpsecPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/stash.md")]
struct StashPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/dma.md")]
struct Dma;

#[cfg(doctest)]
#[doc = include_str!("../docs/rules.md")]
struct Rules;

#[cfg(doctest)]
#[doc = include_str!("../docs/packets.md")]
struct Packets;

#[cfg(doctest)]
#[doc = include_str!("../docs/pools.md")]
struct Pools;

#[cfg(doctest)]
#[doc = include_str!("../docs/port-control.md")]
struct PortControl;

#[cfg(doctest)]
#[doc = include_str!("../docs/transmit.md")]
struct Transmit;

#[cfg(doctest)]
#[doc = include_str!("../docs/scheduling.md")]
struct Scheduling;

#[cfg(doctest)]
#[doc = include_str!("../docs/flows.md")]
struct Flows;

#[cfg(doctest)]
#[doc = include_str!("../docs/event-devices.md")]
struct EventDevices;

#[cfg(doctest)]
#[doc = include_str!("../docs/event-adapters.md")]
struct EventAdapters;
