//! Events and their pools.
//!
//! An event is one word. A packet is a plain `rte_mbuf` pointer; any other event points to an
//! [`object::Header`], with its type in the low bits. Typed events hold the same word as [`Event`],
//! so a burst changes type with no work.

mod buffer;
pub mod completion;
mod config;
mod failed;
pub mod flow_id;
mod ipsec_status;
mod object;
mod packet;
pub mod pool;
mod reclaim;
mod slots;
pub mod span;
pub mod statistics;
mod timeout;
pub mod transfer;
mod vector;

use std::fmt;
use std::mem::{ManuallyDrop, transmute};
use std::ptr;

use odp_api::implementor::Sealed;
use odp_api::{Batch, EventType, Hint, IntoEvent, Packet as _, PacketFlags, Profile};

pub use buffer::{Buffer, BufferPool};
pub use completion::TransmitCompletion;
pub use config::{MAX_PACKET_LEN, MAX_VECTOR_SIZE};
pub use failed::FailedPacket;
pub use ipsec_status::IpsecStatus;
pub use packet::{MAX_FRAGMENTS, Packet, PacketBuffer, PacketPool, population};
pub use timeout::{Stamp, Timeout, TimeoutPool};
pub use vector::{Vector, VectorPool};

use self::transfer::DmaTransfer;
use crate::Dpdk;
use crate::rte::{self, Mbuf, Word};

const TAG_BITS: usize = 0b111;
const PACKET: usize = 0;
const BUFFER: usize = 1;
const TIMEOUT: usize = 2;
const VECTOR: usize = 3;
/// C gets none of these, since it asks each packet for its result.
const FAILED: usize = 4;
/// The C header reads two bits, and asks the library about an event that has both.
const COMPLETION: usize = 7;
/// A completion's record is aligned, so a further bit tells the two apart.
const IPSEC_STATUS: usize = 15;
/// The same bit tells it from a vector.
const DMA_TRANSFER: usize = 11;

/// The bits of a word that say whether it has this tag.
const fn bits_of(tag: usize) -> usize {
    if tag & VECTOR == VECTOR { IPSEC_STATUS } else { TAG_BITS }
}

/// An event of any type. See [`odp_api::Event`].
#[repr(transparent)]
pub struct Event(Word);

// SAFETY: it owns one of the typed events, which are all `Send` and `Sync`.
unsafe impl Send for Event {}
// SAFETY: as above.
unsafe impl Sync for Event {}

/// An event of one type.
///
/// # Safety
/// The type is a transparent wrapper of an event's word, and holds just those with this tag.
unsafe trait Typed: Sized {
    const TAG: usize;
}

impl Event {
    /// Events as the words that queues and drivers take.
    ///
    /// # Safety
    /// The words stay events of this type, or the caller forgets those that do not.
    #[inline]
    pub(crate) unsafe fn words<E: IntoEvent<Dpdk>>(events: &mut [E]) -> &mut [Word] {
        // SAFETY: every type of event is transparent over a word.
        unsafe { &mut *(ptr::from_mut(events) as *mut [Word]) }
    }

    /// # Safety
    /// The word is an event that nobody else owns.
    #[inline]
    pub(crate) unsafe fn from_word(word: Word) -> Self {
        Self(word)
    }

    #[inline]
    pub(crate) fn word(&self) -> Word {
        self.0
    }

    #[inline]
    pub(crate) fn of<E: IntoEvent<Dpdk>>(event: &E) -> &Self {
        // SAFETY: every type of event is transparent over an event's word.
        unsafe { &*ptr::from_ref(event).cast() }
    }

    #[inline]
    pub(crate) fn all_of<E: IntoEvent<Dpdk>>(events: &[E]) -> &[Self] {
        // SAFETY: every type of event is transparent over an event's word.
        unsafe { &*(ptr::from_ref(events) as *const [Self]) }
    }

    /// # Safety
    /// The words are events that the caller owns.
    #[inline]
    pub(crate) unsafe fn view(words: &[Word]) -> &[Self] {
        // SAFETY: an event is transparent over its word.
        unsafe { &*(ptr::from_ref(words) as *const [Self]) }
    }

    /// The same burst, for a driver to add packets to.
    ///
    /// # Safety
    /// The events that it already holds are not touched through the result.
    #[inline]
    pub(crate) unsafe fn as_mbufs(events: &mut Batch<Self>) -> &mut Batch<Mbuf> {
        // SAFETY: both are transparent over a word, and an mbuf is an event.
        unsafe { &mut *(ptr::from_mut(events) as *mut Batch<Mbuf>) }
    }

    /// A burst of packets, for a source to add to.
    ///
    /// # Safety
    /// Only packets are added through the result.
    #[inline]
    pub(crate) unsafe fn of_packets(packets: &mut Batch<Packet>) -> &mut Batch<Self> {
        // SAFETY: both are transparent over a word, and a packet is an event.
        unsafe { &mut *(ptr::from_mut(packets) as *mut Batch<Self>) }
    }

    /// How many events suit `wanted`, as in [`are_all`](Self::are_all), before the first that does not.
    #[inline]
    pub(crate) fn leading(events: &[Self], wanted: Option<EventType>) -> usize {
        if Self::are_all(events, wanted) {
            return events.len();
        }
        events.chunks(1).take_while(|one| Self::are_all(one, wanted)).count()
    }

    /// Whether all have this type, or with none given, any type but a vector's.
    #[inline]
    fn are_all(events: &[Self], wanted: Option<EventType>) -> bool {
        // With no comparison or early exit in them, both loops compile to vector instructions.
        let words = events.iter().map(|event| event.0.addr().get());
        let tag = match wanted {
            Some(EventType::Packet) => PACKET,
            Some(EventType::Buffer) => BUFFER,
            Some(EventType::Timeout) => TIMEOUT,
            Some(EventType::TransmitCompletion) => COMPLETION,
            Some(EventType::FailedPacket) => FAILED,
            Some(EventType::IpsecStatus) => IPSEC_STATUS,
            Some(EventType::DmaTransfer) => DMA_TRANSFER,
            Some(_) => VECTOR,
            // Only a vector's tag has both low bits and neither of the next two.
            None => {
                let is_vector = |word: usize| word & word >> 1 & !(word >> 2 | word >> 3);
                return words.fold(0, |seen, word| seen | is_vector(word)) & 1 == 0;
            }
        };
        words.fold(0, |seen, word| seen | word ^ tag) & bits_of(tag) == 0
    }

    /// # Safety
    /// The words are events, which the caller gives up.
    #[inline(always)]
    pub(crate) unsafe fn free_words(words: &[Word]) {
        // SAFETY: the caller's promise. A buffer has no drop but its object's.
        unsafe {
            let first = words.first().map(|&word| ManuallyDrop::new(Self(word)));
            match first.as_ref().and_then(|first| first.downcast::<Buffer>()) {
                Some(buffer) if buffer.0.free_all_of_pool(words) => {}
                _ => Self::free_any(words),
            }
        }
    }

    /// # Safety
    /// As for `free_words`.
    unsafe fn free_any(words: &[Word]) {
        // SAFETY: the caller's promise.
        let count = Self::leading(unsafe { Self::view(words) }, Some(EventType::Packet));
        let (packets, rest) = words.split_at(count);
        // SAFETY: the caller's promise.
        unsafe { rte::free_mbufs(packets) };
        rest.iter().for_each(|&word| drop(Self(word)));
    }

    /// The hint that an aggregator's profile draws from the event.
    pub(crate) fn hint(&self, profile: Profile) -> Hint {
        let version =
            if profile == Profile::Ipv4Fragments { PacketFlags::IPV4 } else { PacketFlags::IPV6 };
        let flags =
            self.downcast::<Packet>().map(|packet| packet.headers().flags).unwrap_or_default();
        let is = |fragment| flags.contains(version | fragment);
        Hint::new(is(PacketFlags::FIRST_FRAGMENT), is(PacketFlags::LAST_FRAGMENT))
    }

    #[inline]
    pub(crate) fn pool_slot(&self) -> Option<usize> {
        let (buffer, timeout) = (self.downcast::<Buffer>(), self.downcast::<Timeout>());
        let slot = buffer
            .map(|buffer| buffer.0.pool_slot())
            .or(timeout.map(|timeout| timeout.0.pool_slot()));
        slot.or(self.downcast::<Vector>().map(|vector| vector.0.pool_slot()))
            .or_else(|| self.downcast::<Packet>()?.pool_slot())
            .or_else(|| self.downcast::<FailedPacket>()?.inspect(Packet::pool_slot))
            .or_else(|| Some(self.downcast::<DmaTransfer>()?.0.pool_slot()))
    }

    #[inline]
    pub(crate) fn packet(&self) -> Option<&Packet> {
        self.downcast()
    }

    /// How many events it stands for: a vector's, or itself.
    #[inline(always)]
    pub(crate) fn weight(&self) -> usize {
        self.downcast::<Vector>().map_or(1, |vector| vector.len())
    }

    /// Whether it is a packet whose flow id has not been set.
    #[inline]
    pub(crate) fn has_hash_as_flow_id(&self) -> bool {
        self.downcast::<Packet>().is_some_and(|packet| packet.0.flow_id().is_none())
    }

    #[inline]
    fn tag(&self) -> usize {
        self.0.addr().get() & TAG_BITS
    }

    #[inline]
    fn has_tag(&self, tag: usize) -> bool {
        self.0.addr().get() & bits_of(tag) == tag
    }

    #[inline]
    fn downcast<T: Typed>(&self) -> Option<&T> {
        // SAFETY: the word has `T`'s tag.
        self.has_tag(T::TAG).then(|| unsafe { &*ptr::from_ref(self).cast() })
    }

    #[inline]
    fn downcast_mut<T: Typed>(&mut self) -> Option<&mut T> {
        // SAFETY: the word has `T`'s tag, and any `T` written back is an event too.
        self.has_tag(T::TAG).then(|| unsafe { &mut *ptr::from_mut(self).cast() })
    }

    /// Runs `look` on the event as its own type.
    fn inspect<R>(&self, look: impl FnOnce(&dyn fmt::Debug) -> R) -> R {
        let this = ptr::from_ref(self);
        // SAFETY: each arm's type is the tag's.
        unsafe {
            match self.tag() {
                PACKET => look(&*this.cast::<Packet>()),
                BUFFER => look(&*this.cast::<Buffer>()),
                TIMEOUT => look(&*this.cast::<Timeout>()),
                COMPLETION if self.has_tag(IPSEC_STATUS) => look(&*this.cast::<IpsecStatus>()),
                COMPLETION => look(&*this.cast::<TransmitCompletion>()),
                FAILED => look(&*this.cast::<FailedPacket>()),
                _ if self.has_tag(DMA_TRANSFER) => look(&*this.cast::<DmaTransfer>()),
                _ => look(&*this.cast::<Vector>()),
            }
        }
    }
}

/// Implements the conversions between [`Event`] and the event type that has the given tag.
macro_rules! typed {
    ($type:ident, $tag:ident) => {
        // SAFETY: the type is transparent over the word, and only made with this tag.
        unsafe impl Typed for $type {
            const TAG: usize = $tag;
        }

        impl Sealed for $type {}

        // SAFETY: as above.
        unsafe impl IntoEvent<Dpdk> for $type {
            fn to_u64(&self) -> u64 {
                Event::of(self).to_u64()
            }

            #[inline]
            fn flow_id(&self) -> u32 {
                Event::of(self).flow_id()
            }

            #[inline]
            fn set_flow_id(&mut self, id: u32) {
                self.0.set_flow_id(id);
            }
        }

        impl From<$type> for Event {
            #[inline]
            fn from(event: $type) -> Self {
                // SAFETY: the type is transparent over the word.
                unsafe { transmute::<$type, Self>(event) }
            }
        }

        impl TryFrom<Event> for $type {
            type Error = Event;

            #[inline]
            fn try_from(event: Event) -> Result<Self, Event> {
                match event.has_tag($tag) {
                    // SAFETY: the word has this type's tag.
                    true => Ok(unsafe { transmute::<Event, Self>(event) }),
                    false => Err(event),
                }
            }
        }
    };
}

typed!(Packet, PACKET);
typed!(Buffer, BUFFER);
typed!(Timeout, TIMEOUT);
typed!(Vector, VECTOR);
typed!(TransmitCompletion, COMPLETION);
typed!(FailedPacket, FAILED);
typed!(IpsecStatus, IPSEC_STATUS);
typed!(DmaTransfer, DMA_TRANSFER);

impl Sealed for Event {}

// SAFETY: it is the event type itself.
unsafe impl IntoEvent<Dpdk> for Event {
    fn to_u64(&self) -> u64 {
        self.0.addr().get() as u64
    }

    #[inline(always)]
    fn flow_id(&self) -> u32 {
        let this = ptr::from_ref(self);
        // SAFETY: each arm's type is the tag's.
        let stored = unsafe {
            match self.tag() {
                PACKET => {
                    let Packet(mbuf) = &*this.cast();
                    mbuf.flow_id().or_else(|| mbuf.flow_hash()).unwrap_or(0)
                }
                BUFFER => (*this.cast::<Buffer>()).0.flow_id(),
                TIMEOUT => (*this.cast::<Timeout>()).0.flow_id(),
                COMPLETION if self.has_tag(IPSEC_STATUS) => {
                    (*this.cast::<IpsecStatus>()).0.flow_id()
                }
                COMPLETION => (*this.cast::<TransmitCompletion>()).0.flow_id(),
                FAILED => (*this.cast::<FailedPacket>()).0.flow_id(),
                _ if self.has_tag(DMA_TRANSFER) => (*this.cast::<DmaTransfer>()).0.flow_id(),
                _ => (*this.cast::<Vector>()).0.flow_id(),
            }
        };
        flow_id::within_range(stored)
    }

    #[inline]
    fn set_flow_id(&mut self, id: u32) {
        let this = ptr::from_mut(self);
        // SAFETY: each arm's type is the tag's.
        unsafe {
            match self.tag() {
                PACKET => (*this.cast::<Packet>()).set_flow_id(id),
                BUFFER => (*this.cast::<Buffer>()).set_flow_id(id),
                TIMEOUT => (*this.cast::<Timeout>()).set_flow_id(id),
                COMPLETION if self.has_tag(IPSEC_STATUS) => {
                    (*this.cast::<IpsecStatus>()).set_flow_id(id)
                }
                COMPLETION => (*this.cast::<TransmitCompletion>()).set_flow_id(id),
                FAILED => (*this.cast::<FailedPacket>()).set_flow_id(id),
                _ if self.has_tag(DMA_TRANSFER) => (*this.cast::<DmaTransfer>()).set_flow_id(id),
                _ => (*this.cast::<Vector>()).set_flow_id(id),
            }
        }
    }
}

impl odp_api::Event<Dpdk> for Event {
    #[inline]
    fn event_type(&self) -> EventType {
        match self.tag() {
            PACKET => EventType::Packet,
            BUFFER => EventType::Buffer,
            TIMEOUT => EventType::Timeout,
            COMPLETION if self.has_tag(IPSEC_STATUS) => EventType::IpsecStatus,
            COMPLETION => EventType::TransmitCompletion,
            FAILED => EventType::FailedPacket,
            _ if self.has_tag(DMA_TRANSFER) => EventType::DmaTransfer,
            _ => EventType::Vector,
        }
    }

    #[inline]
    fn as_packet(&mut self) -> Option<&mut Packet> {
        self.downcast_mut()
    }

    #[inline]
    fn as_buffer(&mut self) -> Option<&mut Buffer> {
        self.downcast_mut()
    }

    #[inline]
    fn as_timeout(&mut self) -> Option<&mut Timeout> {
        self.downcast_mut()
    }

    #[inline]
    fn as_vector(&mut self) -> Option<&mut Vector> {
        self.downcast_mut()
    }

    #[inline(always)]
    fn free_burst<E: IntoEvent<Dpdk>>(events: &mut Batch<E>) {
        // SAFETY: the burst forgets them all, and nothing in between can panic.
        unsafe {
            Self::free_words(Self::words(events));
            events.disown(events.len());
        }
    }

    #[inline]
    fn as_packets(events: &mut Batch<Self>) -> Option<&mut Batch<Packet>> {
        let all = Self::are_all(events, Some(EventType::Packet));
        // SAFETY: every word is a packet, and any packet added later is an event too.
        all.then(|| unsafe { &mut *(ptr::from_mut(events) as *mut Batch<Packet>) })
    }
}

impl Drop for Event {
    #[inline]
    fn drop(&mut self) {
        let this = ptr::from_mut(self);
        // SAFETY: each arm's type is the tag's, and the word is not used again.
        unsafe {
            match self.tag() {
                PACKET => this.cast::<Packet>().drop_in_place(),
                BUFFER => this.cast::<Buffer>().drop_in_place(),
                TIMEOUT => this.cast::<Timeout>().drop_in_place(),
                COMPLETION if self.has_tag(IPSEC_STATUS) => {
                    this.cast::<IpsecStatus>().drop_in_place()
                }
                COMPLETION => this.cast::<TransmitCompletion>().drop_in_place(),
                FAILED => this.cast::<FailedPacket>().drop_in_place(),
                _ if self.has_tag(DMA_TRANSFER) => this.cast::<DmaTransfer>().drop_in_place(),
                _ => this.cast::<Vector>().drop_in_place(),
            }
        }
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inspect(|event| event.fmt(f))
    }
}
