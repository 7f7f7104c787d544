//! DMA transfers, which are their own completion events, and their pools.

use std::fmt;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

use odp_api::{Burst, EventType, IntoEvent, PoolParams, Reason, Refused, Result};

use super::object::{self, Object};
use super::pool::{Config, Handle, pool_type};
use super::span::{Access, Span};
use super::{Buffer, DMA_TRANSFER, Event};
use crate::Dpdk;

/// The most segments on each side of a transfer.
pub const MAX_SEGMENTS: usize = 16;

/// How far a transfer has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DmaStatus {
    /// It has not been started since it was allocated.
    Idle,
    /// A device has it.
    Running,
    /// All its bytes have been copied.
    Succeeded,
    /// The device has reported an error, and the destinations may hold anything.
    Failed,
}

/// A [`DmaStatus`] that the thread which ends a transfer writes. It starts as zero, which is idle.
#[derive(Default)]
pub struct StatusCell(AtomicU8);

impl StatusCell {
    /// The status. Once it says that the transfer has ended, the caller sees the copied bytes.
    #[inline]
    pub fn get(&self) -> DmaStatus {
        use DmaStatus::*;
        // Acquire pairs with the Release in `set`.
        [Idle, Running, Succeeded, Failed][usize::from(self.0.load(Acquire)) % 4]
    }

    /// Changes it.
    #[inline]
    pub fn set(&self, status: DmaStatus) {
        self.0.store(status as u8, Release);
    }
}

/// What the application is told besides the status.
#[derive(Clone, Copy, Default)]
pub struct Report {
    /// The application's own.
    pub user_value: u64,
    /// How many packets were allocated for C, which owns them.
    pub packet_count: usize,
    /// Their handles.
    pub packets: [Option<NonNull<u8>>; MAX_SEGMENTS],
}

/// The sources or the destinations. Each span lies in one of the events, which only this owns.
struct Side {
    event_count: usize,
    span_count: usize,
    events: [Option<Event>; MAX_SEGMENTS],
    spans: [Span; MAX_SEGMENTS],
}

/// The bytes of a transfer's object. All zeros are an idle transfer that has nothing.
struct Contents {
    status: StatusCell,
    report: Report,
    sides: [Side; 2],
}

impl Side {
    fn add_part(
        &mut self,
        event: &mut Event,
        part: Range<usize>,
        access: Access,
    ) -> Result<(), Reason> {
        let len = part.end.checked_sub(part.start).ok_or(Reason::OutOfRange)?;
        let mut spans = Burst::<Span, MAX_SEGMENTS>::new();
        if let Some(buffer) = event.downcast::<Buffer>() {
            buffer.get(part.clone()).ok_or(Reason::OutOfRange)?;
            let start = buffer.0.raw().cast::<u8>().as_ptr().wrapping_add(part.start);
            spans.fill_from([Span { start, len }]);
        } else {
            let packet = event.downcast_mut().ok_or(Reason::WrongType)?;
            Span::of_packet(packet, (part.start, len), access, &mut spans)?;
        }
        let room = self.spans[self.span_count..].get_mut(..spans.len());
        room.ok_or(Reason::TooManySegments)?.copy_from_slice(&spans);
        self.span_count += spans.len();
        Ok(())
    }

    fn add<E: IntoEvent<Dpdk>>(
        &mut self,
        mut item: E,
        part: Range<usize>,
        access: Access,
    ) -> Result<(), Refused<E>> {
        // SAFETY: every type of event is transparent over an event's word, which is not replaced.
        let event = unsafe { &mut *std::ptr::from_mut(&mut item).cast::<Event>() };
        let added = match self.event_count {
            MAX_SEGMENTS => Err(Reason::TooManySegments),
            _ => self.add_part(event, part, access),
        };
        if let Err(reason) = added {
            return Err(Refused { item, reason });
        }
        self.events[self.event_count] = Some(item.into());
        self.event_count += 1;
        Ok(())
    }

    fn add_to_last(&mut self, part: Range<usize>, access: Access) -> Result<(), Reason> {
        let last = self.event_count.saturating_sub(1);
        let mut event = self.events[last].take().ok_or(Reason::OutOfRange)?;
        let added = self.add_part(&mut event, part, access);
        self.events[last] = Some(event);
        added
    }

    fn take(&mut self) -> Burst<Event, MAX_SEGMENTS> {
        let mut events = Burst::new();
        events.fill_from(self.events[..self.event_count].iter_mut().filter_map(Option::take));
        (self.event_count, self.span_count) = (0, 0);
        events
    }
}

/// A copy from parts of some packets and buffers to parts of others, for a
/// [`DmaSession`](crate::DmaSession) to do. It owns them all until they are taken out again, so nothing
/// else can touch them meanwhile. It is an event, which arrives in a queue when the copy has ended.
/// Dropping it frees all that it has.
#[repr(transparent)]
pub struct DmaTransfer(pub(super) Object<DMA_TRANSFER>);

impl DmaTransfer {
    /// The most sources, and the most destinations. A part of a packet counts once for each segment.
    pub const MAX_SEGMENTS: usize = MAX_SEGMENTS;

    #[inline]
    fn contents(&self) -> &Contents {
        // SAFETY: the object's bytes are aligned contents, which start as zeros.
        unsafe { self.0.raw().cast().as_ref() }
    }

    #[inline]
    fn contents_mut(&mut self) -> &mut Contents {
        // SAFETY: as above, and the object is borrowed mutably.
        unsafe { self.0.raw().cast().as_mut() }
    }

    fn side(&mut self, access: Access) -> &mut Side {
        &mut self.contents_mut().sides[access as usize]
    }

    /// Takes a packet or a buffer, a part of which is the next that is read.
    pub fn add_source<E: IntoEvent<Dpdk>>(
        &mut self,
        event: E,
        part: Range<usize>,
    ) -> Result<(), Refused<E>> {
        self.side(Access::Read).add(event, part, Access::Read)
    }

    /// Reads another part of the last source next.
    pub fn add_source_part(&mut self, part: Range<usize>) -> Result<(), Reason> {
        self.side(Access::Read).add_to_last(part, Access::Read)
    }

    /// Takes a packet or a buffer, a part of which is the next that is written. No other packet may
    /// [share](Reason::Shared) that part.
    pub fn add_destination<E: IntoEvent<Dpdk>>(
        &mut self,
        event: E,
        part: Range<usize>,
    ) -> Result<(), Refused<E>> {
        self.side(Access::Write).add(event, part, Access::Write)
    }

    /// Writes another part of the last destination next.
    pub fn add_destination_part(&mut self, part: Range<usize>) -> Result<(), Reason> {
        self.side(Access::Write).add_to_last(part, Access::Write)
    }

    /// Gives the sources back, in the order in which they were added.
    pub fn take_sources(&mut self) -> Burst<Event, MAX_SEGMENTS> {
        self.side(Access::Read).take()
    }

    /// Gives the destinations back, in the order in which they were added.
    pub fn take_destinations(&mut self) -> Burst<Event, MAX_SEGMENTS> {
        self.side(Access::Write).take()
    }

    /// How its last run has ended.
    #[inline]
    pub fn status(&self) -> DmaStatus {
        self.status_cell().get()
    }

    /// A number of the application's, which is 0 in a new transfer.
    pub fn user_value(&self) -> u64 {
        self.report().user_value
    }

    /// Sets that.
    pub fn set_user_value(&mut self, value: u64) {
        self.report_mut().user_value = value;
    }

    #[inline]
    pub(crate) fn status_cell(&self) -> &StatusCell {
        &self.contents().status
    }

    #[inline]
    pub(crate) fn report(&self) -> &Report {
        &self.contents().report
    }

    #[inline]
    pub(crate) fn report_mut(&mut self) -> &mut Report {
        &mut self.contents_mut().report
    }

    /// The spans that it reads, and those that it writes.
    pub(crate) fn spans(&self) -> [&[Span]; 2] {
        self.contents().sides.each_ref().map(|side| &side.spans[..side.span_count])
    }
}

impl Drop for DmaTransfer {
    fn drop(&mut self) {
        let Contents { status, report, sides } = self.contents_mut();
        status.set(DmaStatus::Idle);
        (report.user_value, report.packet_count) = (0, 0);
        sides.iter_mut().for_each(|side| drop(side.take()));
    }
}

impl fmt::Debug for DmaTransfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DmaTransfer({:#x}, {:?})", self.to_u64(), self.status())
    }
}

object::user_area!(DmaTransfer);

pool_type! {
    /// A pool of [`DmaTransfer`]s.
    DmaPool, DmaTransfer
}

impl DmaPool {
    pub(crate) fn create(params: &PoolParams) -> Result<Self> {
        let config = Config::new(EventType::DmaTransfer, &params.clone().size(0), 0..=0)?;
        object::create_pool(config, size_of::<Contents>() as u32).map(Self)
    }

    /// A transfer that has no source or destination yet.
    #[inline]
    pub fn alloc(&self) -> Result<DmaTransfer, Reason> {
        // SAFETY: `create_pool` made the pool for this type.
        unsafe { Object::alloc_one(&self.0) }.map(DmaTransfer)
    }
}
