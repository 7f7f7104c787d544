//! The table of pools, and what pools of all types share.
//!
//! Events carry no reference to their pool, so a pool whose last handle has gone is only *retired*.
//! It is freed once every object can be taken from its common store in one go. Counting them is not
//! enough, since a packet can allocate from its own pool meanwhile. Nor do caches count: a thread may
//! be half-way through writing to its own.

use std::fmt;

use odp_api::{
    Batch, Error, EventType, PoolId, PoolInfo, PoolParams, PoolSnapshot, Reason, Result,
};

pub use super::shape::{MAX_BUFFER_SIZE, MAX_POOLS, SEGMENT_SIZES, Shape, capability};
use super::slots::{self, Slot};
use crate::memory::{Name, Table};
use crate::parts::SpinLock;
use crate::rte::{Mempool, Shared};

static POOLS: Table<SpinLock<[Option<Entry>; MAX_POOLS]>> = Table::new();

struct Entry {
    shape: Shape,
    mempool: Mempool,
    slot: usize,
    /// Whether it belongs to the running instance, and not to an earlier one.
    current: bool,
    /// Whether it is a host's, which frees it and may have any of its packets out.
    foreign: bool,
    /// Packets that ports need for their receive queues.
    committed: usize,
    /// Packets that started ports may keep in their transmit rings besides.
    kept: usize,
}

impl Entry {
    /// 0 for a retired pool.
    fn handles(&self) -> usize {
        Slot::at(self.slot).handles.get()
    }
}

/// Keeps a pool alive for allocation.
pub struct Handle {
    mempool: Mempool,
    shape: Shape,
    slot: usize,
}

impl Handle {
    /// `create` gets a unique key and the pool's description, and makes the mempool.
    pub fn create(
        shape: Shape,
        create: impl FnOnce(usize, &str, &Shape) -> Result<Mempool>,
    ) -> Result<Self> {
        Self::add(shape, None, create)
    }

    /// A handle of a host's pool, or of one of ours.
    ///
    /// # Safety
    /// The pool holds mbufs, and is alive.
    pub unsafe fn wrap(shape: Shape, mempool: Mempool) -> Result<Self> {
        // SAFETY: the caller's promise.
        match unsafe { Self::of_mempool(mempool) } {
            Some(handle) => Ok(handle),
            None => Self::add(shape, Some(mempool), |_, _, _| Ok(mempool)),
        }
    }

    /// # Safety
    /// The pool holds mbufs, and is alive.
    #[inline]
    pub unsafe fn of_mempool(mempool: Mempool) -> Option<Self> {
        // SAFETY: the caller's promise.
        let slot = unsafe { slots::index_of(mempool) }?;
        // A host's pool may have left its slot meanwhile.
        Self::in_slot(slot).filter(|handle| handle.mempool == mempool)
    }

    #[inline]
    fn in_slot(slot: usize) -> Option<Self> {
        Slot::at(slot).acquire().map(|(mempool, shape)| Self { mempool, shape, slot })
    }

    fn add(
        shape: Shape,
        hosts: Option<Mempool>,
        create: impl FnOnce(usize, &str, &Shape) -> Result<Mempool>,
    ) -> Result<Self> {
        tidy();
        let mut pools = POOLS.lock();
        let is_free = |&slot: &usize| pools[slot].is_none();
        let slot = match hosts {
            Some(mempool) => slots::order_for_host(mempool).find(is_free),
            None => (0..MAX_POOLS).find(is_free),
        };
        let slot = slot.ok_or_else(|| {
            error!(
                Exhausted,
                "all {MAX_POOLS} pools exist; a dropped one counts until its events are back"
            )
        })?;
        let place = shape.node.map_or(String::new(), |node| format!(" on node {node}"));
        let what = format!("pool {} of {} × {} bytes{place}", shape.name, shape.count, shape.size);
        let mempool = create(slot, &what, &shape)?;
        let foreign = hosts.is_some();
        pools[slot] =
            Some(Entry { shape, mempool, slot, current: true, foreign, committed: 0, kept: 0 });
        // SAFETY: a slot with no entry is closed, and we have the lock.
        unsafe { Slot::at(slot).open(mempool, shape) };
        Ok(Self { mempool, shape, slot })
    }

    /// The running instance's pool of this type whose id and name `pick` picks.
    pub fn find(
        event_type: EventType,
        pick: impl Fn(PoolId, Option<&str>) -> bool,
    ) -> Option<Self> {
        let is_wanted = |entry: &&Entry| {
            let Shape { id, name, .. } = entry.shape;
            let is_alive = entry.current && entry.handles() != 0;
            is_alive && entry.shape.event_type == event_type && pick(id, name.get())
        };
        Self::in_slot(POOLS.lock().iter().flatten().find(is_wanted)?.slot)
    }

    /// The pool in `slot`, which has an event or a handle out.
    #[inline]
    pub fn of_event(slot: usize) -> Self {
        Self::in_slot(slot).expect("a pool with an event or a handle out is in the table")
    }

    #[inline]
    pub fn slot(&self) -> usize {
        self.slot
    }

    pub fn id(&self) -> PoolId {
        self.shape.id
    }

    fn with_entry<R>(&self, change: impl FnOnce(&mut Entry) -> R) -> R {
        change(POOLS.lock()[self.slot].as_mut().expect("a pool with a handle is in the table"))
    }

    #[inline]
    pub fn mempool(&self) -> Mempool {
        self.mempool
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.shape.size as usize
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.shape.count as usize
    }

    pub fn name(&self) -> Name {
        self.shape.name
    }

    /// Fills the burst through `take`, which adds a given number of events or none.
    #[inline(always)]
    pub fn fill<T>(
        &self,
        into: &mut Batch<T>,
        mut take: impl FnMut(&mut Batch<T>, usize) -> bool,
    ) -> Result<(), Reason> {
        let room = into.room();
        if (1..=self.count()).contains(&room) && take(into, room) {
            Ok(())
        } else {
            self.fill_in_parts(into, take)
        }
    }

    #[cold]
    fn fill_in_parts<T>(
        &self,
        into: &mut Batch<T>,
        mut take: impl FnMut(&mut Batch<T>, usize) -> bool,
    ) -> Result<(), Reason> {
        let mut count = into.room().min(self.count());
        while into.room() != 0 {
            if count == 0 {
                return Err(Reason::PoolEmpty);
            }
            count = if take(into, count) { count.min(into.room()) } else { count / 2 };
        }
        Ok(())
    }

    /// Changes a port's share of the pool from `old` packets to `new`. If the pool is too small it
    /// changes nothing, and returns what the other ports have.
    pub fn commit(&self, old: usize, new: usize) -> Result<(), usize> {
        self.with_entry(|entry| {
            let others = entry.committed - old;
            if others + new > self.count() {
                return Err(others);
            }
            entry.committed = others + new;
            Ok(())
        })
    }

    /// Changes what a port's transmit rings may keep, from `old` packets to `new`.
    pub fn keep(&self, old: usize, new: usize) {
        self.with_entry(|entry| entry.kept = entry.kept - old + new);
    }

    /// The packets that no port's ring has a claim on.
    pub fn spare(&self) -> usize {
        self.with_entry(|entry| self.count().saturating_sub(entry.committed + entry.kept))
    }

    pub fn info(&self) -> PoolInfo {
        let Shape { name, event_type, align, cache, user_area, .. } = self.shape;
        let mut params = PoolParams::new(self.count())
            .size(self.size())
            .align(align as usize)
            .user_area(user_area as usize)
            .cache(cache as usize);
        params.name = name.get().map(String::from);
        params.node = self.shape.node.map(usize::from);
        PoolInfo::new(event_type, params)
    }

    pub fn available(&self) -> usize {
        // SAFETY: the handle keeps the pool alive.
        unsafe { self.mempool.available() }
    }

    /// Lets the instance end though some of the pool's events never come back.
    pub fn write_off(&self) {
        self.with_entry(|entry| entry.current = false);
    }

    /// Why the pool is still needed, if it is.
    pub fn in_use(&self) -> Option<Error> {
        let (name, out) = (self.name(), self.count().saturating_sub(self.available()));
        match self.with_entry(|entry| entry.handles() - 1) {
            0 if out == 0 || self.with_entry(|entry| entry.foreign) => None,
            0 => Some(error!(Busy, "pool {name} still has {out} events out: free them first")),
            others => Some(error!(
                Busy,
                "pool {name} has {others} more handles, in clones, ports or aggregators"
            )),
        }
    }
}

impl Clone for Handle {
    fn clone(&self) -> Self {
        Self::of_event(self.slot)
    }
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        self.slot == other.slot
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if Slot::at(self.slot).handles.release() {
            tidy();
        }
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} of {} free", self.name(), self.available(), self.count())
    }
}

/// Readies the table for a new instance.
pub fn prepare() -> Result<()> {
    super::shape::prepare()?;
    slots::prepare()?;
    super::object::prepare()?;
    POOLS.prepare(|| Shared::new(SpinLock::new([const { None }; MAX_POOLS]), "the pool table"))?;
    POOLS.lock().iter_mut().flatten().for_each(|entry| entry.current = false);
    Ok(())
}

/// Empties the calling thread's caches of the pools that `flush` picks, and frees those of them
/// that are retired and whole.
fn sweep(flush: impl Fn(&Entry) -> bool) {
    for place in POOLS.lock().iter_mut() {
        let Some(entry) = place.as_ref().filter(|entry| flush(entry)) else { continue };
        let slot = Slot::at(entry.slot);
        if entry.foreign && slot.close() {
            *place = None;
            continue;
        }
        let (mempool, count) = (entry.mempool, entry.shape.count as usize);
        // SAFETY: a pool in the table is alive. Only a handle or an event leads to it, so with all
        // objects ours and then no handle, nobody can reach it again.
        unsafe {
            let is_whole = mempool.flush() == count;
            let is_ours_and_retired = !entry.foreign && entry.handles() == 0;
            if is_whole && is_ours_and_retired && mempool.take_all(count, || slot.close()) {
                mempool.free();
                *place = None;
            }
        }
    }
}

/// Frees the retired pools that no other thread has a part of.
pub fn tidy() {
    sweep(|entry| entry.handles() == 0);
}

/// Empties all the calling thread's caches, before it gives up its lcore id.
pub fn flush_caches() {
    sweep(|_| true);
}

/// The running instance's pools that have a handle or an event out.
pub fn alive() -> Vec<String> {
    tidy();
    let describe = |entry: &Entry| match entry.handles() {
        0 => format!("events of pool {}", entry.shape.name),
        _ => format!("pool {}", entry.shape.name),
    };
    // SAFETY: a pool in the table is alive. What only lies in a host's lcores' caches is not out.
    let is_whole =
        |entry: &Entry| unsafe { entry.mempool.available() } == entry.shape.count as usize;
    POOLS
        .lock()
        .iter()
        .flatten()
        .filter(|entry| entry.current && (entry.handles() != 0 || !is_whole(entry)))
        .map(describe)
        .collect()
}

pub fn snapshots() -> Vec<PoolSnapshot> {
    let describe = |Entry { shape, mempool, .. }: &Entry| {
        // SAFETY: a pool in the table is alive.
        let free = unsafe { mempool.available() };
        PoolSnapshot::new(
            shape.name.get().map(String::from),
            shape.event_type,
            shape.count as usize,
            free,
        )
    };
    POOLS
        .lock()
        .iter()
        .flatten()
        .filter(|entry| entry.current && entry.handles() != 0)
        .map(describe)
        .collect()
}

/// Gives each pool's name, free events and count, unless that would mean waiting.
pub fn try_survey(mut report: impl FnMut(Name, usize, u32)) -> bool {
    let Some(pools) = POOLS.get().and_then(SpinLock::try_lock) else { return false };
    for entry in pools.iter().flatten() {
        // SAFETY: a pool in the table is alive.
        report(entry.shape.name, unsafe { entry.mempool.available() }, entry.shape.count);
    }
    true
}

/// Declares the public pool type for one type of event.
macro_rules! pool_type {
    ($(#[$docs:meta])* $pool:ident, $event:ident) => {
        $(#[$docs])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $pool(Handle);

        impl $pool {
            pub(crate) fn handle(&self) -> &Handle {
                &self.0
            }
        }

        impl odp_api::implementor::Sealed for $pool {}

        impl odp_api::Pool<Dpdk> for $pool {
            fn lookup(_: &<Dpdk as odp_api::Platform>::Instance, name: &str) -> Option<Self> {
                Handle::find(EventType::$event, |_, own| own == Some(name)).map(Self)
            }

            fn id(&self) -> odp_api::PoolId {
                self.0.id()
            }

            fn info(&self) -> odp_api::PoolInfo {
                self.0.info()
            }

            fn available(&self) -> usize {
                self.0.available()
            }

            fn destroy(self) -> Result<(), odp_api::Refused<Self, odp_api::Error>> {
                self.0.in_use().map_or(Ok(()), |reason| Err(odp_api::Refused { item: self, reason }))
            }
        }
    };
}
pub(crate) use pool_type;
