//! What only the C library needs: C has no guards or owners, so it does by hand what they do. None of
//! this is part of the stable API.

use std::ffi::c_void;
use std::mem::offset_of;
use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use odp_api::{Reason, Result};

use crate::queue::dequeue;
use crate::queue::enqueue;
use crate::sink::Offer;
use crate::sink::requests::proto_stats;
use crate::sink::ring::Single;
use crate::{
    BufferPool, Context, Event, Packet, PacketPool, Queue, Shm, Thread, TimeoutPool, VectorPool,
    classifier, memory, route, rte,
};

pub use crate::event::pool::MAX_POOLS;
pub use crate::event::population::Population;
pub use crate::instance::{thread_count, threads};
pub use crate::memory::{Listed, Name, Registered, Registry};
pub use crate::parts::{RecursiveRwLock, RecursiveSpinLock};
pub use crate::pktio::limit_datagram_frames;
pub use crate::queue::MAX_QUEUES;
pub use crate::queue::context::{
    lock as order_lock, unlock as order_unlock, wait_for_turn as order_wait,
};
pub use crate::queue::numbering::long_waits as long_waits_for_numbers;
pub use crate::rte::POOL_NAME_START;
pub use crate::rte::dynamic::LAYOUT as MBUF_LAYOUT;
pub use crate::stash::ring as stash;

/// The bytes before a new packet's data.
pub const HEADROOM: usize = rte::HEADROOM as usize;

/// A number below [`MAX_QUEUES`] that no other queue has while this one exists.
#[inline]
pub fn queue_index(queue: Queue) -> usize {
    queue.index()
}

/// Enqueues from an array, and returns how many were taken and why no more.
///
/// # Safety
/// The words are events, of which the caller gives up as many as are taken.
#[inline(always)]
pub unsafe fn enqueue(queue: Queue, events: &mut [NonNull<u8>]) -> (usize, Reason) {
    let count = events.len();
    // SAFETY: the caller's promise.
    let mut offer = unsafe { Offer::new(events) };
    let result = enqueue::several(queue, &mut offer);
    (count - offer.len(), result.err().unwrap_or(Reason::Full))
}

/// Lets a parallel queue go as soon as its events are taken, since it has no context in C.
///
/// # Safety
/// The thread borrows nothing from a parallel context.
pub unsafe fn stop_holding_parallel_queues(thread: &mut Thread) {
    // SAFETY: the caller's promise.
    unsafe { thread.worker.stop_holding_parallel_queues() }
}

/// Releases the context that the thread has forgotten, if it holds one.
#[inline(always)]
pub fn release_context(thread: &mut Thread) {
    thread.worker.release();
}

/// The short way of a schedule call for one event, which also releases a forgotten context.
#[inline(always)]
pub fn schedule_again(thread: &mut Thread) -> Option<(Event, Context<'_>)> {
    thread.worker.release_and_continue()
}

/// The short way of an enqueue, which takes the event or leaves it to [`enqueue()`].
///
/// # Safety
/// The word is an event, which the caller gives up if it is taken.
#[inline(always)]
pub unsafe fn enqueue_shortly(thread: &Thread, queue: Queue, event: NonNull<u8>) -> bool {
    let Some(caller) = thread.worker.caller_in_turn() else { return false };
    let mut events = [event];
    // SAFETY: the caller's promise.
    enqueue::biased_shortcut(queue, &mut unsafe { Offer::new(&mut events) }, caller)
}

/// The short way of a dequeue. After `None`, the general one has the answer.
#[inline(always)]
pub fn dequeue_shortly(thread: &Thread, queue: Queue) -> Option<Event> {
    let mut single = Single::default();
    dequeue::shortcut(queue, &mut single, thread.worker.caller())?;
    single.take()
}

/// Frees events.
///
/// # Safety
/// The words are events, which the caller gives up.
#[inline]
pub unsafe fn free(events: &[NonNull<u8>]) {
    // SAFETY: the caller's promise.
    unsafe { Event::free_words(events) }
}

/// What C needs of a pool of any type.
pub trait AnyPool {
    /// Its place in the table of pools: below [`MAX_POOLS`], and its own while it exists.
    fn index(&self) -> usize;
    /// Lets the instance end though some of its events never come back.
    fn write_off(&self);
    /// The stretch of memory that its events lie in.
    fn addresses(&self) -> RangeInclusive<usize>;
}

macro_rules! indexed {
    ($($pool:ty),*) => {$(
        impl AnyPool for $pool {
            fn index(&self) -> usize {
                self.handle().slot()
            }

            fn write_off(&self) {
                self.handle().write_off()
            }

            fn addresses(&self) -> RangeInclusive<usize> {
                // SAFETY: the handle keeps the pool alive.
                unsafe { self.handle().mempool().addresses() }
            }
        }
    )*};
}
indexed!(BufferPool, crate::DmaPool, PacketPool, TimeoutPool, VectorPool);

/// Where a buffer's bytes start, for C to write them.
#[inline]
pub fn buffer_head(buffer: &crate::PacketBuffer) -> *mut u8 {
    buffer.0.buffer().as_ptr().cast()
}

/// Whether a buffer came from the pool.
#[inline]
pub fn is_buffer_of(buffer: &crate::PacketBuffer, pool: &PacketPool) -> bool {
    buffer.0.mempool() == pool.handle().mempool()
}

/// The index of an event's pool; `None` for a host's that has not been wrapped.
#[inline]
pub fn pool_index(event: &Event) -> Option<usize> {
    event.pool_slot()
}

/// Maps a block into this process, if another made it after the fork.
pub fn map_shm(block: &Shm) -> Result<()> {
    memory::shm::map_here(block)
}

/// Pauses, and keeps the context that the thread has forgotten until its next schedule call.
pub fn pause(thread: &mut Thread) {
    thread.worker.pause_holding();
}

/// The longest that [`reset`](odp_api::Packet::reset) can make a packet.
#[inline]
pub fn packet_capacity(packet: &Packet) -> usize {
    packet.0.capacity()
}

/// The headroom of a packet whose first segment is its own, though references share that.
#[inline]
pub fn base_headroom(packet: &Packet) -> usize {
    packet.0.base_headroom()
}

/// Takes some of that headroom into the data, and returns where the data now starts.
///
/// # Safety
/// No reference has those bytes.
pub unsafe fn push_base_head(packet: &mut Packet, len: usize) -> Option<*mut u8> {
    // SAFETY: the caller's promise.
    unsafe { packet.0.grow_base_head(len) }
}

/// Whether appending `other` leaves its bytes where they are.
#[inline]
pub fn can_link(packet: &Packet, other: &Packet) -> bool {
    packet.can_link(other)
}

/// The pieces of a stretch of a packet.
pub fn packet_pieces(
    packet: &Packet,
    offset: usize,
    len: usize,
) -> Result<impl Iterator<Item = &[u8]>, Reason> {
    packet.pieces(offset, len)
}

/// The headers that have been parsed or set, if any have.
#[inline]
pub fn stored_headers(packet: &Packet) -> Option<odp_api::Headers> {
    packet.stored_headers()
}

/// Stores a packet's headers, if it has none: as they are now if it has been received, and else empty.
#[inline(always)]
pub fn store_headers(packet: &mut Packet) {
    match (packet.0.has_headers(), packet.0.port()) {
        (true, _) => {}
        (false, Some(_)) => packet.store_as_received(),
        (false, None) => odp_api::Packet::set_headers(packet, odp_api::Headers::default()),
    }
}

/// Whether a packet has been received, and nobody has asked about its headers yet.
#[inline(always)]
pub fn awaits_parsing(packet: &Packet) -> bool {
    !packet.0.has_headers() && packet.0.port().is_some()
}

/// Counts another owner of the packet, unless it has too many.
///
/// # Safety
/// While there are several, no owner changes the packet or its metadata.
#[inline]
pub unsafe fn static_reference(packet: &mut Packet) -> Option<Packet> {
    // SAFETY: the caller's promise.
    unsafe { packet.0.static_reference() }.map(Packet)
}

/// Has the ports that are configured from now on look out for static references.
pub fn expect_static_references() {
    crate::rte::expect_static_references();
}

/// Gives each port that is opened from now on the lowest free index, or else DPDK's number. No port is open.
pub fn use_dense_port_indices(is_dense: bool) {
    crate::pktio::use_dense_indices(is_dense);
}

/// Tells the packets of one of our pools its C handle, and the size of their user areas.
pub fn name_packet_pool(pool: &PacketPool, handle: *mut c_void, user_area_size: u32) {
    // SAFETY: the pool holds mbufs, and its handle keeps it alive.
    if let Some(private) = unsafe { pool.handle().mempool().private() } {
        private.c_handle.store(handle, Relaxed);
        private.c_user_area_size.store(user_area_size, Relaxed);
    }
}

/// The places and bits that the C header's inline functions need, besides those of DPDK's own.
pub const INLINE_CONSTANTS: [(&str, usize); 7] = [
    ("HEADROOM", HEADROOM),
    ("POOL_HANDLE", offset_of!(rte::PoolPrivate, c_handle)),
    ("POOL_USER_AREA_LEN", offset_of!(rte::PoolPrivate, user_area_len)),
    ("POOL_USER_AREA_SIZE", offset_of!(rte::PoolPrivate, c_user_area_size)),
    ("STATE_BITS", rte::meta::STATE_BITS),
    ("USER_FLAG", rte::meta::USER_FLAG as usize),
    ("USER_TAG_SHIFT", rte::meta::USER_TAG_SHIFT as usize),
];

/// Metadata that only C has, such as the colour. It starts as 0.
#[inline]
pub fn marks(packet: &Packet) -> u32 {
    packet.0.marks()
}

/// Sets that.
#[inline]
pub fn set_marks(packet: &mut Packet, marks: u32) {
    packet.0.set_marks(marks);
}

pub use crate::rte::subtype::Subtype;

/// What has last processed a packet.
#[inline]
pub fn subtype(packet: &Packet) -> Subtype {
    packet.0.subtype()
}

/// An event's flow id. C programs index their tables by it, so a packet's hash does not show outside
/// flow-aware mode, where the highest id is 0.
#[inline]
pub fn flow_id(event: &Event) -> u32 {
    let is_hidden = crate::event::flow_id::max() == 0 && event.has_hash_as_flow_id();
    if is_hidden { 0 } else { odp_api::IntoEvent::flow_id(event) }
}

/// Fails in a forked process, which cannot do `what`.
pub fn founder_only(what: &str) -> Result<()> {
    memory::process::parent_only(what)
}

/// Removes every rule and destroys every class.
pub fn clear_classifier() {
    crate::classifier::control::clear();
}

/// Destroys a class, after taking it from the ports that name it and removing the rules from it and to it.
pub fn destroy_class_anyway(class: odp_api::Class) -> Result<()> {
    crate::classifier::control::destroy(class, crate::classifier::control::Users::Remove)
}

/// Crypto sessions that every process can use, and operations that leave their results in the packets.
pub mod crypto {
    use std::ptr::NonNull;

    use odp_api::{Reason, Result};

    use crate::Packet;
    pub use crate::crypto::completions::Completions;
    pub use crate::crypto::result::{Failures, read as result};
    pub use crate::crypto::work::{Algorithms, MAX_BURST, process_burst};
    use crate::rte::Shared;

    /// Moves a session into shared memory.
    pub fn share<T>(session: T) -> Result<NonNull<T>> {
        Shared::new(session, "a crypto session").map(Shared::into_raw)
    }

    /// Drops it.
    ///
    /// # Safety
    /// The pointer has come from [`share`], and is not used again.
    pub unsafe fn unshare<T>(session: NonNull<T>) {
        // SAFETY: the caller's promise.
        drop(unsafe { Shared::from_raw(session) });
    }

    /// A copy from the packet's own pool, which shares no bytes.
    pub fn private_copy(packet: &Packet) -> Result<Packet, Reason> {
        packet.private_copy()
    }

    /// Whether the result of an operation out of place can say which packet its source was.
    #[inline]
    pub fn can_name_source(output: &Packet) -> bool {
        output.0.has_room_for_request()
    }
}

/// Transmit requests, as far as C has more than Rust, or must do without the port's lock.
pub mod transmit {
    use odp_api::{Batch, Reason};

    pub use crate::sink::requests::reporter::{DONT_FREE, is_done, take_timestamp};
    pub use crate::sink::requests::sender::{Cutting, expect_kept_packets};
    use crate::{Output, Packet, ProtoStats, TransmitRequest};

    /// The most segments that a packet has.
    pub const MAX_PACKET_SEGMENTS: usize = crate::rte::MAX_SEGMENTS;

    /// Changes a part of the packet's request. A completion's queue is checked only if it is new.
    pub fn change_request(
        packet: &mut Packet,
        edit: impl FnOnce(&mut TransmitRequest),
    ) -> Result<(), Reason> {
        packet.change_transmit_request(edit)
    }

    /// [`Output::transmit`](odp_api::Output::transmit), with a say in which packets are cut.
    #[inline]
    pub fn send(output: &mut Output<'_>, from: &mut Batch<Packet>, cutting: Cutting) -> usize {
        output.transmit_cutting(from, cutting)
    }

    /// The handle whose [`to_u64`](ProtoStats::to_u64) gave this number; `None` for 0.
    pub fn proto_stats(number: u64) -> Option<ProtoStats> {
        ProtoStats::from_u32(number.try_into().ok()?)
    }
}

/// DMA transfers of memory and packets that C keeps the handles of.
pub mod dma {
    use crate::DmaTransfer;
    pub use crate::dma::ending::Notice;
    pub use crate::dma::engine::{Engine, MAX_TRANSFERS};
    pub use crate::event::span::{Access, Span};
    pub use crate::event::transfer::{MAX_SEGMENTS, Report, StatusCell};

    /// What a completion event tells C.
    #[inline]
    pub fn report(event: &DmaTransfer) -> &Report {
        event.report()
    }

    /// The same, for writing.
    #[inline]
    pub fn report_mut(event: &mut DmaTransfer) -> &mut Report {
        event.report_mut()
    }
}

/// Whether a route table, a crypto session, a class or protocol statistics would keep ODP from ending.
pub fn has_chapter_objects() -> bool {
    let alive =
        [route::alive, crate::crypto::alive, classifier::inspect::alive, proto_stats::alive];
    alive.iter().any(|list| !list().is_empty())
}
