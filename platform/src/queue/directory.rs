//! Creating, finding and destroying queues. No call on the data path takes the directory's lock.

use std::sync::atomic::Ordering;

use odp_api::{Burst, Error, Event as _, NonBlocking, OpMode, QueueParams, Reason, Result};

use super::dequeue;
use super::groups::Groups;
use super::handle::{Kind, MAX_QUEUES, Queue, Scheduling};
use super::idle::IDLE;
use super::level::{GROUPS, Level, PRIORITIES};
use super::slot::{DEFAULT_SIZE, MAX_SIZE, Slot};
use super::storage::{self, InUse};
use super::tail::TailGuard;
use crate::Event;
use crate::event::flow_id;
use crate::memory::{Name, Table};
use crate::parts::{SpinGuard, SpinLock};
use crate::rte::Shared;
use crate::sink::drops::DROPS;
use crate::sink::event_device::{self, DEVICE, Device};

const _: () = assert!(MAX_QUEUES <= event_device::MAX_ODP_QUEUES);
const _: () = assert!(GROUPS <= event_device::MAX_GROUPS);

static DIRECTORY: Table<SpinLock<Directory>> = Table::new();

pub struct Directory {
    pub groups: Groups,
    /// Whether this instance's scheduled queues pass through the event device, as far as it has queues for them.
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
    pub aggregators: usize,
}

/// Who may destroy a queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Application,
    Port,
    Class,
    /// Its port or class has gone while a thread still used it; it goes at the next chance.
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
    directory.groups.reset(device.map_or(PRIORITIES, |device| device.eventdev.layout.priorities))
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
        let (mut params, mut default_size) = (params.clone(), DEFAULT_SIZE);
        let mut level = if kind == Kind::Output { Level::OUTPUT } else { Level::NONE };
        let (mut scheduling, mut binding) = (Scheduling::default(), None);
        if let Some(schedule) = &mut params.schedule {
            (level, default_size) = (self.groups.admit(name, schedule)?, self.groups.queue_size);
            params.dequeue = OpMode::Disabled;
            if self.on_device {
                binding = DEVICE.bind(level.priority(), kind == Kind::Parallel, level.group());
            }
            scheduling.on_device = binding.is_some();
            scheduling.has_sleepers = IDLE.longest_sleep().is_some();
            scheduling.is_flow_aware = flow_id::max() != 0;
        }
        if params.size == 0 {
            params.size = default_size;
        }
        let index = (self.first_free..MAX_QUEUES).find(|&index| self.entries[index].is_none());
        let index = index.ok_or_else(|| error!(Exhausted, "all {MAX_QUEUES} queues exist"))?;
        let queue = Queue::new(self.serial, index, kind, &params, scheduling);
        // SAFETY: the slot has no entry, and we have the lock.
        unsafe { storage::open(queue, name, &params, level, binding)? };

        (self.serial, self.first_free) = (self.serial + 1, index + 1);
        self.groups.count(level, 1);
        params.name = None;
        let aggregators = std::mem::take(&mut params.aggregators).len();
        self.entries[index] = Some(Entry { queue, name, params, owner, ends: 0, aggregators });
        Ok(queue)
    }

    pub(super) fn entry(&mut self, queue: Queue) -> Result<&mut Entry> {
        let entry =
            self.entries[queue.index()].as_mut().filter(|entry| entry.queue == queue.base());
        entry.ok_or_else(|| Reason::Destroyed.into())
    }

    pub fn is_a_ports(&mut self, queue: Queue) -> bool {
        self.entry(queue).is_ok_and(|entry| entry.owner == Owner::Port)
    }

    pub fn info(&mut self, queue: Queue) -> Result<QueueParams> {
        let entry = self.entry(queue)?;
        let mut params = entry.params.clone();
        params.name = entry.name.get().map(String::from);
        if entry.aggregators != 0 {
            let tail = TailGuard::lock(queue)?;
            params.aggregators = tail.aggregators().iter().map(|one| one.params()).collect();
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

    /// Takes an empty, unused queue out. What is returned is dropped after the lock.
    fn remove(&mut self, queue: Queue) -> Result<impl Sized + use<>> {
        let &mut Entry { name, ends, .. } = self.entry(queue)?;
        let busy =
            |cause: &str| -> Error { error!(Busy, "queue {name} cannot be destroyed: {cause}") };
        if ends != 0 {
            return Err(busy("its producer or consumer is still taken"));
        }
        let remains = storage::close(queue).map_err(|in_use| match in_use {
            InUse::Held => busy("a thread holds its context"),
            InUse::Events(count) => {
                busy(&format!("it is not empty, but holds or awaits {count} events"))
            }
        })?;
        self.groups.count(Slot::of(queue).level(), -1);
        self.first_free = self.first_free.min(queue.index());
        self.entries[queue.index()] = None;
        Ok(remains)
    }
}

pub fn aggregator(queue: Queue, index: usize) -> Result<Queue> {
    ensure!(queue.aggregator_index().is_none(), Invalid, "an aggregator has no aggregators");
    let count = TailGuard::lock(queue)?.aggregators().len();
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
    ensure!(owner != Owner::Class, Busy, "queue {name} is destroyed only with its class");
    let remains = directory.remove(queue);
    drop(directory);
    remains.map(drop)
}

/// Frees the events of a queue that cannot have a consumer, and returns how many: one of a port's,
/// or any once the instance's last end has gone.
pub fn empty(queue: Queue) -> usize {
    let (mut events, mut count) = (Burst::<Event>::new(), 0);
    let reporter = TailGuard::lock(queue).ok().and_then(|tail| tail.tail.sink.reporter().copied());
    while let Ok(1..) = dequeue::take_all(queue, &mut events) {
        let size = |event: &mut Event| event.as_vector().map_or(1, |vector| vector.len());
        count += events.iter_mut().map(size).sum::<usize>();
        match &reporter {
            Some(reporter) => reporter.drop_accepted(&mut events),
            None => events.clear(),
        }
    }
    DROPS.stranded.fetch_add(count as u64, Ordering::Relaxed);
    count
}

/// Destroys the queues that `pick` picks, events and all, as far as no thread uses them.
fn destroy_where(pick: impl Fn(&Entry) -> bool) {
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

/// Lets go of a port's or a class's queues, and destroys those that nobody wants any more.
pub fn disown(queues: impl IntoIterator<Item = Queue>) {
    for queue in queues {
        if let Ok(entry) = lock().entry(queue) {
            entry.owner = Owner::Nobody;
        }
    }
    destroy_where(|entry| entry.owner == Owner::Nobody);
}

/// Destroys every queue, when the instance ends. Threads, ends and ports have gone by then, but
/// any thread may still be enqueueing through a copy of a handle.
/// Returns `false` if one is still in use, which it can only be by a forked process that has gone.
pub fn clear() -> bool {
    let is_used = |entry: &Entry| entry.ends != 0 || storage::is_in_use(entry.queue);
    if lock().entries.iter().flatten().any(is_used) {
        return false;
    }
    while lock().entries.iter().any(Option::is_some) {
        destroy_where(|_| true);
    }
    true
}

/// The application's queues, for an error message.
pub fn alive() -> Vec<String> {
    disown([]);
    let directory = lock();
    let own = directory.entries.iter().flatten().filter(|entry| entry.owner == Owner::Application);
    own.map(|entry| format!("queue {}", entry.name)).collect()
}
