//! An SA's queue: the operations whose results are on their way to it, and the status events that follow them.
//!
//! An SA that owes its queue a status event is in one list, which is a source. It stays there until the
//! event is in the queue, even if the SA is destroyed meanwhile, and nothing is allocated for that.

use std::ptr::NonNull;

use odp_api::ipsec::{IpsecSaId, IpsecWarnings};
use odp_api::{Class, Reason, Result, Time};

use crate::classifier::entry;
use crate::event::IpsecStatus;
use crate::memory::Table;
use crate::parts::SpinLock;
use crate::parts::sync::Ordering::{Acquire, Relaxed, Release};
use crate::parts::sync::{AtomicU8, AtomicU64};
use crate::queue::claims::{self, Destination};
use crate::queue::due::DUE;
use crate::queue::fence::Fence;
use crate::queue::{Queue, directory};
use crate::rte::{self, Counted, Shared};
use crate::sink::drops::DROPS;
use crate::source::table::{self, IPSEC_STATUS};
use crate::source::{BUDGET, Progress, Source};

/// How long a status event that has to wait does so before the next try.
const RETRY_NANOS: u64 = 50_000;
/// In the count of operations: no more may begin.
const CLOSED: u64 = 1 << 63;

static OWING: Table<SpinLock<List>> = Table::new();

pub fn prepare() -> Result<()> {
    table::register(IPSEC_STATUS, &Statuses);
    DUE.forget_levels(IPSEC_STATUS);
    OWING.prepare(|| Shared::new(SpinLock::new(List::default()), "the IPsec status events"))?;
    // What the last instance has left goes now, or with the first polls, since its queues have.
    OWING.lock().retry();
    Ok(())
}

/// Where an SA's events go. Dropping it sends no status event.
pub struct SaQueue(Counted<Record>);

struct Record {
    queue: Queue,
    class: Option<Class>,
    /// The queue itself, if that is an aggregator.
    for_statuses: Destination,
    operations: AtomicU64,
    /// The warnings that have been seen.
    warned: AtomicU8,
    /// It is locked under the list's lock.
    debt: SpinLock<Debt>,
}

/// What the SA has yet to tell.
#[derive(Default)]
struct Debt {
    /// It is known from the first event on.
    sa: Option<IpsecSaId>,
    warnings: IpsecWarnings,
    is_disabled: bool,
    fence: Fence,
    has_claim: bool,
    is_listed: bool,
    next: Option<Counted<Record>>,
}

impl SaQueue {
    pub fn new(queue: Queue, class: Option<Class>) -> Result<Self> {
        // An input is inside its own queue while it delivers.
        ensure!(!directory::lock().is_a_ports(queue), Invalid, "an SA's queue cannot be a port's");
        class.map_or(Ok(()), entry::prepare)?;
        let for_statuses = Destination::new(queue.base(), IPSEC_STATUS).map_err(|reason| match reason {
            Reason::WrongMode => {
                error!(Invalid, "an SA's queue is plain or scheduled, is blocking, and has no single producer")
            }
            _ => error!(NotFound, "the SA's queue has been destroyed"),
        })?;
        let (operations, warned) = (AtomicU64::new(0), AtomicU8::new(0));
        let debt = SpinLock::new(Debt::default());
        let record = Record { queue, class, for_statuses, operations, warned, debt };
        Counted::new(record, "an SA").map(Self)
    }

    /// `None` once the SA is disabled.
    #[inline]
    pub fn begin(&self) -> Option<Operation> {
        let before = self.0.operations.fetch_add(1, Relaxed);
        // Dropping it takes the count back.
        Some(Operation(NonNull::from(&*self.0))).filter(|_| before & CLOSED == 0)
    }

    /// Lets no more operations begin, and has the SA's last event follow those that have.
    pub fn disable(&self, sa: IpsecSaId) {
        if self.close() & CLOSED == 0 {
            self.owe(|debt| (debt.sa, debt.is_disabled) = (Some(sa), true));
        }
    }

    /// Sends a status event for those of the warnings that are new.
    pub fn warn(&self, sa: IpsecSaId, warnings: IpsecWarnings) {
        let seen =
            IpsecWarnings::from_bits_truncate(self.0.warned.fetch_or(warnings.bits(), Relaxed));
        if !seen.contains(warnings) {
            self.owe(|debt| {
                (debt.sa, debt.warnings) = (Some(sa), debt.warnings | (warnings - seen))
            });
        }
    }

    fn close(&self) -> u64 {
        // Acquire pairs with the Release in an operation's drop.
        self.0.operations.fetch_or(CLOSED, Acquire)
    }

    fn owe(&self, change: impl FnOnce(&mut Debt)) {
        let mut owing = OWING.lock();
        let mut debt = self.0.debt.lock();
        change(&mut debt);
        if !debt.is_listed && !self.0.settle(&mut debt) {
            debt.is_listed = true;
            drop(debt);
            owing.push_back(self.0.clone());
            DUE.advance(IPSEC_STATUS, 0);
        }
    }
}

impl Drop for SaQueue {
    fn drop(&mut self) {
        if self.close() & !CLOSED != 0 {
            // The list keeps the record for the operations.
            self.owe(|_| {});
        }
    }
}

/// Holds the SA's last status event back. It ends when its results are enqueued, or held back in order.
pub struct Operation(NonNull<Record>);

// SAFETY: it stands for a `&Record`.
unsafe impl Send for Operation {}

impl Operation {
    #[inline]
    fn record(&self) -> &Record {
        // SAFETY: the SA has the record, and after it the list, until no operation is left.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub fn queue(&self) -> Queue {
        self.record().queue
    }

    #[inline]
    pub fn class(&self) -> Option<Class> {
        self.record().class
    }

    /// Whether [`SaQueue::warn`] has had all of these.
    #[inline]
    pub fn has_warned(&self, warnings: IpsecWarnings) -> bool {
        warnings.bits() & !self.record().warned.load(Relaxed) == 0
    }
}

impl Drop for Operation {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `settle` and `close`.
        self.record().operations.fetch_sub(1, Release);
    }
}

impl Record {
    /// Sends what is owed, as far as it may go now. Returns whether the record can leave the list.
    fn settle(&self, debt: &mut Debt) -> bool {
        if !debt.warnings.is_empty() {
            if !self.send(debt.warnings, debt) {
                return false;
            }
            debt.warnings = IpsecWarnings::empty();
        }
        let operations = self.operations.load(Acquire);
        if operations & CLOSED != 0 && operations != CLOSED {
            return false;
        }
        if debt.is_disabled {
            debt.is_disabled =
                !(debt.fence.is_passed(self.queue) && self.send(IpsecWarnings::empty(), debt));
        }
        !debt.is_disabled
    }

    /// Returns `false` if the event has to be tried again. It then has a claim to the next free place.
    fn send(&self, warnings: IpsecWarnings, debt: &mut Debt) -> bool {
        let Debt { sa: Some(sa), has_claim, .. } = debt else { return true };
        let (event, queue) = (IpsecStatus::new(*sa, warnings).into(), self.for_statuses);
        let result = match has_claim {
            true => queue.enqueue_claimed(event, IPSEC_STATUS),
            false => queue.enqueue(event, IPSEC_STATUS),
        };
        let reason = result.err().map(|refused| refused.reason);
        if matches!(reason, Some(Reason::Full | Reason::Held)) {
            if !std::mem::replace(has_claim, true) {
                queue.change_claims(1);
            }
            return false;
        }
        if std::mem::take(has_claim) {
            // Another SA's next try makes the source a claimant again.
            claims::end(queue.index(), IPSEC_STATUS);
        }
        DROPS.stranded.fetch_add(reason.is_some().into(), Relaxed);
        true
    }
}

#[derive(Default)]
struct List {
    first: Option<Counted<Record>>,
    last: Option<Counted<Record>>,
    len: u32,
}

impl List {
    fn push_back(&mut self, record: Counted<Record>) {
        match self.last.replace(record.clone()) {
            Some(last) => last.debt.lock().next = Some(record),
            None => self.first = Some(record),
        }
        self.len += 1;
    }

    fn pop_front(&mut self) -> Option<Counted<Record>> {
        let record = self.first.take()?;
        self.first = record.debt.lock().next.take();
        self.last.take_if(|_| self.first.is_none());
        self.len -= 1;
        Some(record)
    }

    /// Gives a budget of the records another try, and asks for the next poll.
    fn retry(&mut self) {
        let before = self.len;
        for _ in 0..before.min(BUDGET) {
            let Some(record) = self.pop_front() else { break };
            let mut debt = record.debt.lock();
            let is_settled = record.settle(&mut debt);
            debt.is_listed = !is_settled;
            drop(debt);
            if !is_settled {
                self.push_back(record);
            }
        }
        let delay = if self.len < before { 0 } else { RETRY_NANOS };
        DUE.reset(IPSEC_STATUS, (self.len != 0).then(|| rte::now().as_nanos() + delay));
    }
}

struct Statuses;

impl Source for Statuses {
    fn poll(&self, _: usize, _: Time) -> Progress {
        let Some(mut owing) = OWING.try_lock() else { return Progress::Busy };
        owing.retry();
        Progress::Done
    }

    fn supply(&self, _: usize, _: usize) {
        if let Some(mut owing) = OWING.try_lock() {
            owing.retry();
        }
    }
}
