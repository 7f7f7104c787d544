//! Creating, finding and destroying queues. The directory owns their memory.

use std::ptr::NonNull;
use std::sync::atomic::Ordering;

use odp_api::{
    Burst, Error, Event as _, NonBlocking, OpMode, QueueParams, Reason, Result, ScheduleParams,
};

use super::aggregator::Aggregators;
use super::board::{Level, PRIORITIES};
use super::device::Device;
use super::groups::Groups;
use super::slot::{DOCK_KEY, Dock, Head, Order, Port, Tail};
use super::tally::TALLY;
use super::{Kind, MAX_QUEUES, Queue, context, lockfree};
use crate::Event;
use crate::memory::{Name, Table};
use crate::parts::{Pass, SpinGuard, SpinLock};
use crate::rte::{RingMemory, Shared};

pub const DEFAULT_SIZE: usize = 1024;
pub const MAX_SIZE: usize = 1 << 20;

static DIRECTORY: Table<SpinLock<Directory>> = Table::new();

pub struct Directory {
    pub groups: Groups,
    /// Whether this instance's scheduled queues pass through the event device.
    pub on_device: bool,
    entries: Shared<[Option<Entry>]>,
    /// No slot below this one is free.
    first_free: usize,
    serial: u64,
}

pub(super) struct Entry {
    pub queue: Queue,
    pub name: Name,
    /// The parameters in force. They lack the name and the aggregators, so that nothing points into
    /// a process's heap.
    pub params: QueueParams,
    pub owner: Owner,
    /// The ends that are taken: a bit for the consumer, the producer and each aggregator's producer.
    pub ends: u16,
    pub aggregators: Option<Shared<Aggregators>>,
    pub ring: RingMemory,
    _order: Option<Shared<Order>>,
    _lockfree: Option<Shared<lockfree::Store>>,
}

/// Who may destroy a queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Application,
    Port,
    /// Its port has gone while a thread still used it; it goes at the next chance.
    Nobody,
}

pub fn lock() -> SpinGuard<'static, Directory> {
    DIRECTORY.lock()
}

pub(super) fn prepare(device: Option<&Device>) -> Result<()> {
    DIRECTORY.prepare(|| {
        let entries = Shared::from_fn(MAX_QUEUES, "the queue directory", |_| None)?;
        let directory = Directory {
            groups: Groups::new(),
            on_device: false,
            entries,
            first_free: 0,
            serial: 0,
        };
        Shared::new(SpinLock::new(directory), "the queue directory")
    })?;
    let mut directory = lock();
    directory.on_device = device.is_some();
    directory.groups.reset(device.map_or(PRIORITIES, |device| device.eventdev.queues.into()))
}

fn check(name: Name, params: &QueueParams) -> Result<()> {
    let (size, level) = (params.size, params.nonblocking);
    ensure!(size <= MAX_SIZE, Invalid, "queue {name}: the size is {size}; the limit is {MAX_SIZE}");
    ensure!(
        params.schedule.is_none() || level == NonBlocking::Blocking,
        Unsupported,
        "queue {name}: a scheduled queue cannot be {level:?}; only plain queues can"
    );
    ensure!(
        params.aggregators.is_empty() || level == NonBlocking::Blocking,
        Unsupported,
        "queue {name}: a queue with aggregators cannot be {level:?}"
    );
    ensure!(
        level != NonBlocking::WaitFree || [params.enqueue, params.dequeue] == [OpMode::Single; 2],
        Unsupported,
        "queue {name}: a wait-free queue has one producer and one consumer, so both modes must be Single"
    );
    crate::rte::numa::check(params.node, &format!("queue {name}"))
}

impl Directory {
    pub fn create(&mut self, params: &QueueParams, kind: Kind, owner: Owner) -> Result<Queue> {
        let name = Name::new(params.name.as_deref())?;
        check(name, params)?;
        let (mut params, mut level, mut default_size) = (params.clone(), Level::NONE, DEFAULT_SIZE);
        if let Some(schedule) = &mut params.schedule {
            (level, default_size) = (self.groups.admit(name, schedule)?, self.groups.queue_size);
            params.dequeue = OpMode::Disabled;
        }
        let size = if params.size == 0 { default_size } else { params.size };
        (params.name, params.size) = (None, size);
        let index = (self.first_free..MAX_QUEUES).find(|&index| self.entries[index].is_none());
        let index = index.ok_or_else(|| error!(Exhausted, "all {MAX_QUEUES} queues exist"))?;

        let what = format!("queue {name} of {size} events");
        let wanted = std::mem::take(&mut params.aggregators);
        let mut aggregators =
            (!wanted.is_empty()).then(|| Aggregators::new(name, &wanted)).transpose()?;
        let places = if kind == Kind::LockFree { 1 } else { 2 * size + wanted.len() };
        let memory = RingMemory::new(places, params.node, &what)?;
        let store =
            (kind == Kind::LockFree).then(|| lockfree::Store::new(size, &what)).transpose()?;
        let new_order = |ScheduleParams { locks, .. }| {
            Shared::new(
                Order { window: Default::default(), locks, values: Default::default() },
                &what,
            )
        };
        let order = params.schedule.filter(|_| kind == Kind::Ordered).map(new_order).transpose()?;

        (self.serial, self.first_free) = (self.serial + 1, index + 1);
        self.groups.count(level, 1);
        let queue =
            Queue::new(self.serial, index, kind, &params, self.on_device && kind.is_scheduled());
        let (slot, ring, asleep) =
            (queue.slot(), memory.ring(), kind.is_scheduled() || kind == Kind::Output);
        let head = Head {
            ring,
            level,
            order: order.as_deref().map(NonNull::from),
            next_ticket: 0,
            readers: 0,
        };
        let tail = Tail {
            ring,
            size: size as u32,
            reserved: 0,
            level,
            asleep,
            sent: 0,
            device_port: 0,
            port: Port::None,
            aggregators: aggregators.as_mut().map(Shared::pointer),
        };
        TALLY.refusals[index].store(0, Ordering::Relaxed);
        slot.timed.store(wanted.iter().any(|one| !one.timeout.is_zero()), Ordering::Relaxed);
        // SAFETY: the slot is free, and the directory is locked. The entry keeps the memory until
        // `remove` has closed the gates and the mooring.
        unsafe {
            slot.tail.0.open(queue.key(), tail);
            slot.head.0.open(queue.key(), head);
            if queue.is_on_device() {
                slot.dock.open(DOCK_KEY, Dock { ring, level, asleep });
            }
            store.iter().for_each(|store| slot.mooring.open(queue, store));
        }

        self.entries[index] = Some(Entry {
            queue,
            name,
            params,
            owner,
            ends: 0,
            aggregators,
            ring: memory,
            _order: order,
            _lockfree: store,
        });
        Ok(queue)
    }

    pub(super) fn entry(&mut self, queue: Queue) -> Result<&mut Entry> {
        let entry =
            self.entries[queue.index()].as_mut().filter(|entry| entry.queue == queue.base());
        entry.ok_or_else(|| Reason::Destroyed.into())
    }

    pub fn info(&mut self, queue: Queue) -> Result<QueueParams> {
        let entry = self.entry(queue)?;
        let mut params = entry.params.clone();
        params.name = entry.name.get().map(String::from);
        if entry.aggregators.is_some() {
            params.aggregators = queue.tail()?.survey().map(|(params, _)| params).collect();
        }
        Ok(params)
    }

    pub fn lookup(&self, name: &str) -> Option<Queue> {
        self.entries
            .iter()
            .flatten()
            .find(|entry| entry.name.get() == Some(name))
            .map(|entry| entry.queue)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().flatten()
    }

    pub fn queues(&self) -> Vec<Queue> {
        self.entries.iter().flatten().map(|entry| entry.queue).collect()
    }

    /// Takes an empty, unused queue out. What is returned holds the application's values, whose
    /// destructors may call us, so it is dropped after the lock.
    fn remove(&mut self, queue: Queue) -> Result<impl Sized + use<>> {
        let entry = self.entry(queue)?;
        let name = entry.name;
        let busy =
            |cause: &str| -> Error { error!(Busy, "queue {name} cannot be destroyed: {cause}") };
        let held = || busy("a thread holds its context");
        if entry.ends != 0 {
            return Err(busy("its producer or consumer is still taken"));
        }
        let (head, mut tail) = (queue.head().map_err(|_| held())?, queue.tail()?);
        if head.readers != 0 || context::is_held(queue) {
            return Err(held());
        }
        let events = match queue.kind() {
            Kind::LockFree => queue.slot().mooring.close_if_empty(),
            _ => {
                tail.len()
                    + tail.reserved as usize
                    + tail.survey().map(|(_, open)| open).sum::<usize>()
            }
        };
        if events != 0 {
            return Err(busy(&format!("it is not empty, but holds or awaits {events} events")));
        }
        tail.unlist();
        queue.slot().dock.enter(DOCK_KEY).map(Pass::close).ok();
        self.groups.count(tail.level, -1);
        self.first_free = self.first_free.min(queue.index());
        // SAFETY: we are inside the head's gate, and nobody holds or reads the queue.
        let value = unsafe { std::mem::take(&mut *queue.slot().value.0.get()) };
        head.close();
        tail.close();
        Ok((value, self.entries[queue.index()].take()))
    }
}

pub fn aggregator(queue: Queue, index: usize) -> Result<Queue> {
    ensure!(queue.aggregator_index().is_none(), Invalid, "an aggregator has no aggregators");
    let count = queue.tail()?.survey().count();
    ensure!(index < count, NotFound, "the queue has no aggregator {index}: it has {count}");
    Ok(queue.via(index))
}

pub fn destroy(queue: Queue) -> Result<()> {
    ensure!(
        queue.aggregator_index().is_none(),
        Invalid,
        "an aggregator is destroyed only with its queue"
    );
    let mut directory = lock();
    let Entry { owner, name, .. } = *directory.entry(queue)?;
    ensure!(
        owner != Owner::Port,
        Busy,
        "queue {name} cannot be destroyed: it is attached to a port"
    );
    let remains = directory.remove(queue);
    drop(directory);
    remains.map(drop)
}

/// Frees the events of a queue that cannot have a consumer, and returns how many: one of a port's,
/// or any once the instance's last end has gone.
pub fn empty(queue: Queue) -> usize {
    let (mut events, mut count) = (Burst::<Event>::new(), 0);
    // SAFETY: the queue has no consumer.
    while let Ok(1..) = unsafe { queue.take_all(&mut events) } {
        let size = |mut event: Event| event.as_vector().map_or(1, |vector| vector.len());
        count += events.drain().map(size).sum::<usize>();
    }
    TALLY.stranded.fetch_add(count as u64, Ordering::Relaxed);
    count
}

/// Destroys the queues that `pick` picks, events and all, as far as no thread uses them.
fn sweep(pick: impl Fn(&Entry) -> bool) {
    let picked: Vec<Queue> = lock()
        .entries
        .iter()
        .flatten()
        .filter(|entry| pick(entry))
        .map(|entry| entry.queue)
        .collect();
    for queue in picked {
        empty(queue);
        let _ = destroy(queue);
    }
}

/// Lets go of a port's queues, and destroys those that nobody wants any more.
pub fn abandon(queues: impl IntoIterator<Item = Queue>) {
    for queue in queues {
        if let Ok(entry) = lock().entry(queue) {
            entry.owner = Owner::Nobody;
        }
    }
    sweep(|entry| entry.owner == Owner::Nobody);
}

/// Destroys every queue, when the instance ends. Threads, ends and ports have gone by then, but
/// any thread may still be enqueueing through a copy of a handle.
/// Returns `false` if one is still in use, which it can only be by a forked process that has gone.
pub fn clear() -> bool {
    let is_used =
        |entry: &Entry| entry.ends != 0 || !entry.queue.head().is_ok_and(|head| head.readers == 0);
    if lock().entries.iter().flatten().any(is_used) {
        return false;
    }
    while lock().entries.iter().any(Option::is_some) {
        sweep(|_| true);
    }
    true
}

/// The application's queues, for an error message.
pub fn alive() -> Vec<String> {
    abandon([]);
    let directory = lock();
    let own = directory.entries.iter().flatten().filter(|entry| entry.owner == Owner::Application);
    own.map(|entry| format!("queue {}", entry.name)).collect()
}
