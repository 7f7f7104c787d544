//! OpenDataPlane (ODP API 1.47) as Rust traits and plain types, one module a chapter.
//!
//! Applications depend on the `odp` crate, which adds the DPDK platform. Code that is generic takes
//! one type parameter, a [`Platform`], and finds every other type through it.
//!
//! The traits are for calling, and only this project's platforms implement them: a release may add
//! methods to them.

#[macro_use]
mod params;

pub mod buffer;
pub mod burst;
pub mod checksum;
pub mod classifier;
pub mod crypto;
pub mod error;
pub mod event;
pub mod external;
pub mod headers;
pub mod instance;
pub mod ipsec;
pub mod log;
pub mod mask;
pub mod packet;
mod parser;
pub mod pktio;
pub mod pool;
mod prefix;
pub mod queue;
pub mod reassembly;
pub mod schedule;
pub mod shm;
pub mod snapshot;
pub mod thread;
pub mod time;
pub mod timer;
pub mod vector;

pub use buffer::Buffer;
pub use burst::{Batch, Burst};
pub use classifier::{
    Class, ClassAction, ClassInfo, ClassParams, ClassQueueStats, ClassStats, ClassifiedPacket,
    ClassifiedPktio, Classifier, ClassifierCapability, IpProtocol, Match, Rule, RuleField, RuleId,
    Term,
};
pub use error::{Error, ErrorKind, Reason, Refused, Result};
pub use event::{Event, EventType, IntoEvent, UserArea};
pub use external::{Disassemble, ExternalPools, PacketBuffer};
pub use headers::{ChecksumStatus, Checksums, Headers, Layer, PacketFlags, ParseParams, Protocol};
pub use instance::{InitParams, Instance, InstanceId, MemoryModel};
pub use log::{AbortFn, LogFn, LogLevel, Logging};
pub use mask::{CpuMask, ThreadMask};
pub use packet::Packet;
pub use pktio::{
    FlowControl, HashFields, Input, Link, MacAddr, Output, Pktio, PktioCapability, PktioConfig,
    PktioEvent, PktioInfo, PktioQueueStats, PktioStats,
};
pub use pktio::{FrameCounts, LargeSend, LsoField, LsoProfile, TransmitFeatures};
pub use pool::{
    BufferPool, PacketPool, Pool, PoolCapability, PoolId, PoolInfo, PoolParams, PoolStatistics,
    PoolStats,
};
pub use prefix::IpPrefix;
pub use queue::{
    Consumer, NonBlocking, OpMode, Producer, Queue, QueueCapability, QueueParams, Queues,
};
pub use reassembly::{
    Reassembled, ReassemblyCapability, ReassemblyParams, ReassemblyStats, ReassemblyStatus,
};
pub use schedule::{
    Context, Group, GroupInfo, OrderLock, Released, Schedule, ScheduleCapability, ScheduleConfig,
    ScheduleParams, Scheduler, SchedulerKind, SyncKind, Wait,
};
pub use shm::{Atomic, Pages, SharedMemory, Shm, ShmCapability, ShmInfo, ShmParams, ShmSegment};
pub use snapshot::{
    AggregatorSnapshot, Drops, PoolSnapshot, QueueSnapshot, Snapshot, ThreadSnapshot,
};
pub use thread::{Thread, ThreadKind};
pub use time::Time;
pub use timer::{
    Expiry, Period, Timeout, TimeoutPool, Timer, TimerCapability, TimerPool, TimerPoolInfo,
    TimerPoolParams, Timers,
};
pub use vector::{AggregatorCapability, AggregatorParams, Hint, Profile, Vector, VectorPool};

/// An implementation of ODP: the types that stand behind its handles.
pub trait Platform: implementor::Sealed + Logging + Copy + Send + Sync + 'static {
    /// The running platform.
    type Instance: Instance<Self>
        + Queues<Self>
        + Scheduler
        + Timers<Self>
        + SharedMemory<Self>
        + Classifier<Self>
        + ExternalPools<Self>;
    /// A thread's membership of the instance.
    type Thread: Thread<Self> + Schedule<Self>;
    /// An event of any type.
    type Event: Event<Self>;
    /// A block of memory that travels as an event.
    type Buffer: Buffer<Self>;
    /// A network frame.
    type Packet: Packet<Self> + Reassembled + ClassifiedPacket + Disassemble;
    /// A table of events that travels as one.
    type Vector: Vector<Self>;
    /// The usual event of a timer.
    type Timeout: Timeout<Self>;
    /// Where vectors come from.
    type VectorPool: VectorPool<Self> + PoolStatistics;
    /// Where timeouts come from.
    type TimeoutPool: TimeoutPool<Self> + PoolStatistics;
    /// Where timers come from.
    type TimerPool: TimerPool<Self>;
    /// What enqueues an event at a given time.
    type Timer: Timer<Self>;
    /// Where buffers come from.
    type BufferPool: BufferPool<Self> + PoolStatistics;
    /// Where packets come from.
    type PacketPool: PacketPool<Self> + PoolStatistics;
    /// A queue's handle.
    type Queue: Queue<Self>;
    /// The sending end of a queue that has only one.
    type Producer: Producer<Self>;
    /// The receiving end of a queue that has only one.
    type Consumer: Consumer<Self>;
    /// A thread's hold on a scheduled queue.
    type Context<'t>: Context<Self>;
    /// The inside of an ordered lock.
    type OrderLock<'c>: OrderLock;
    /// A block of shared memory.
    type Shm: Shm;
    /// A port.
    type Pktio: Pktio<Self> + ClassifiedPktio;
    /// The receiving end of one of a port's queues.
    type Input<'a>: Input<Self>;
    /// The sending end of one of a port's queues.
    type Output<'a>: Output<Self>;

    /// The current time. It is the same on every thread and never goes back.
    fn now() -> Time;
}

/// What a platform needs and an application does not. Nothing here is part of the stable API.
#[doc(hidden)]
pub mod implementor {
    pub use crate::checksum::crc::crc32c;
    pub use crate::parser::{Field, parse_general, parse_plain};
    pub use crate::prefix::{host_mask, left_aligned};

    /// Marks a type as one of this project's own.
    pub trait Sealed {}
}
