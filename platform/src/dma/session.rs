//! The application's handle of a DMA session.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use odp_api::{Burst, Reason, Refused, Result};

use super::ending::Notice;
use super::engine::{Engine, MAX_TRANSFERS};
use crate::event::span::Span;
use crate::event::transfer::{DmaStatus, MAX_SEGMENTS};
use crate::memory::InstanceShare;
use crate::{DmaTransfer, Queue};

/// The sessions that this process has a handle of.
static ALIVE: AtomicUsize = AtomicUsize::new(0);

/// What keeps the instance from ending.
pub fn alive() -> Vec<String> {
    vec!["a DMA session".into(); ALIVE.load(Relaxed)]
}

/// How a [`DmaSession`] is to be made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DmaParams {
    /// Whether a transfer begins only when the earlier ones have ended; by default not. Their ends are
    /// reported in order either way.
    pub in_order: bool,
}

impl DmaParams {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets [`in_order`](field@Self::in_order).
    #[must_use]
    pub fn in_order(mut self, in_order: bool) -> Self {
        self.in_order = in_order;
        self
    }
}

/// Copies memory on a DMA device of its own, or on the calling CPU if none was free. Any thread may use
/// it. Dropping it waits for its transfers, and delivers their events.
///
/// Every call refuses a transfer whose sources and destinations have
/// [unequal lengths](Reason::UnequalLengths), and says [`Reason::Full`] while
/// [`MAX_TRANSFERS`](Self::MAX_TRANSFERS) are running.
pub struct DmaSession {
    engine: Engine,
    _instance: InstanceShare,
}

fn collect(spans: impl Iterator<Item = Span>) -> Result<Burst<Span, MAX_SEGMENTS>, Reason> {
    let mut all = Burst::new();
    for span in spans {
        all.push(span).or(Err(Reason::TooManySegments))?;
    }
    Ok(all)
}

impl DmaSession {
    /// The most transfers that a device has at once.
    pub const MAX_TRANSFERS: usize = MAX_TRANSFERS;

    pub(crate) fn create(params: &DmaParams, instance: InstanceShare) -> Result<Self> {
        let engine = Engine::new(params.in_order)?;
        ALIVE.fetch_add(1, Relaxed);
        Ok(Self { engine, _instance: instance })
    }

    /// DPDK's name of its device; `None` if it copies on the CPU.
    pub fn device(&self) -> Option<String> {
        self.engine.device()
    }

    /// Copies the bytes of some slices to others, and returns when that has ended. Each side has at most
    /// [`DmaTransfer::MAX_SEGMENTS`].
    pub fn copy(&self, from: &[&[u8]], to: &mut [&mut [u8]]) -> Result<(), Reason> {
        let source = |bytes: &&[u8]| Span { start: bytes.as_ptr().cast_mut(), len: bytes.len() };
        let target = |bytes: &mut &mut [u8]| Span { start: bytes.as_mut_ptr(), len: bytes.len() };
        let (from, to) = (collect(from.iter().map(source))?, collect(to.iter_mut().map(target))?);
        // SAFETY: the slices are borrowed until the transfer has ended.
        unsafe { self.engine.run([&from, &to], &[]) }
    }

    /// Does a transfer, and returns when it has ended.
    pub fn run(&self, transfer: &mut DmaTransfer) -> Result<(), Reason> {
        // SAFETY: the transfer is borrowed until it has ended.
        unsafe { self.start_watched(transfer) }?;
        match self.engine.wait(transfer.status_cell()) {
            DmaStatus::Failed => Err(Reason::DeviceFailed),
            _ => Ok(()),
        }
    }

    /// # Safety
    /// The transfer is neither changed nor freed until it has ended.
    unsafe fn start_watched(&self, transfer: &DmaTransfer) -> Result<(), Reason> {
        let notice = Notice::Status(transfer.status_cell().into());
        // SAFETY: the caller's promise, and the transfer owns its spans.
        unsafe { self.engine.start(transfer.spans(), &[], notice) }
            .map_err(|refused| refused.reason)
    }

    /// Starts a transfer, whose end the caller then polls for.
    pub fn start(
        &self,
        transfer: DmaTransfer,
    ) -> Result<PendingTransfer<'_>, Refused<DmaTransfer>> {
        // SAFETY: the result gives the transfer up only when it has ended, and leaks it if it is forgotten.
        match unsafe { self.start_watched(&transfer) } {
            Ok(()) => Ok(PendingTransfer { engine: &self.engine, transfer: Some(transfer) }),
            Err(reason) => Err(Refused { item: transfer, reason }),
        }
    }

    /// Starts a transfer, which arrives in the queue when it has ended. Its place there is reserved first,
    /// so a [full](Reason::Full) queue refuses it now, and never loses it later.
    pub fn start_to(
        &self,
        transfer: DmaTransfer,
        queue: Queue,
    ) -> Result<(), Refused<DmaTransfer>> {
        // The lists are copied, since another thread may have the event before the call returns.
        let [from, to] = transfer.spans().map(|spans| {
            collect(spans.iter().copied()).expect("a transfer has no more than the limit")
        });
        // SAFETY: the transfer owns its spans, and the engine has it until it has ended.
        match unsafe { self.engine.start([&from, &to], &[], Notice::Event(transfer, queue)) } {
            Ok(()) => Ok(()),
            Err(Refused { item: Notice::Event(item, _), reason }) => Err(Refused { item, reason }),
            Err(_) => unreachable!("a refusal gives the same notice back"),
        }
    }
}

impl Drop for DmaSession {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, Relaxed);
    }
}

impl fmt::Debug for DmaSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DmaSession(on {})", self.device().as_deref().unwrap_or("the CPU"))
    }
}

/// A transfer that has been [started](DmaSession::start). Dropping it waits for the end, and then frees
/// the transfer.
#[must_use = "dropping it waits for the transfer, and frees its destinations"]
pub struct PendingTransfer<'a> {
    engine: &'a Engine,
    /// It is there until this is consumed.
    transfer: Option<DmaTransfer>,
}

impl PendingTransfer<'_> {
    /// Whether the transfer has ended, so that [`wait`](Self::wait) returns at once.
    pub fn has_ended(&self) -> bool {
        let is_running = |transfer: &DmaTransfer| {
            self.engine.status(transfer.status_cell()) == DmaStatus::Running
        };
        !self.transfer.as_ref().is_some_and(is_running)
    }

    /// Waits for the end, and gives the transfer back with its [status](DmaTransfer::status).
    pub fn wait(mut self) -> DmaTransfer {
        self.finish().expect("the transfer is there until now")
    }

    fn finish(&mut self) -> Option<DmaTransfer> {
        self.engine.wait(self.transfer.as_ref()?.status_cell());
        self.transfer.take()
    }
}

impl Drop for PendingTransfer<'_> {
    fn drop(&mut self) {
        self.finish();
    }
}

impl fmt::Debug for PendingTransfer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PendingTransfer").field(&self.transfer).finish()
    }
}
