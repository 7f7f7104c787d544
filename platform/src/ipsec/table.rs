//! The table of SAs, and the hash chains by which inbound ones are found.
//!
//! The first use makes the table, in whichever process, and it grows by blocks of slots that are never
//! freed. Packets use it inside a [`Reading`], with no lock. Taking an SA away has two steps, disabling
//! and destroying, and each waits for the readings that may have missed it.

use std::cell::{Cell, UnsafeCell};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use odp_api::Result;
use odp_api::ipsec::{IpsecDirection, IpsecSaId};

use super::lookup_key::LookupKey;
use super::sa::Sa;
use super::usage::ErrorCounts;
use crate::memory::{Lazy, Table};
use crate::parts::readers::{Read, Readers};
use crate::parts::{Padded, SpinLock};
use crate::rte::{Shared, prefetch};

pub const MAX_SAS: usize = 1 << IpsecSaId::INDEX_BITS;
const BLOCK_SLOTS: usize = 256;
const BUCKET_BITS: u32 = IpsecSaId::INDEX_BITS + 1;
const READERS: usize = 256;
/// Up to this many SAs are taken to stay in the cache.
const CACHED_SAS: u32 = 128;

static ROOT: Table<Lazy<SaTable>> = Table::new();

thread_local! {
    /// Where this thread has last found a place among the readers.
    static READER_HINT: Cell<usize> = const { Cell::new(0) };
}

pub fn prepare() -> Result<()> {
    ROOT.prepare(|| Shared::new(Lazy::default(), "IPsec"))
}

/// Destroys the SAs that an instance has left.
pub fn clear() {
    if let Some(table) = SaTable::get() {
        table.ids().into_iter().for_each(|id| _ = table.destroy(id));
    }
}

/// A slot's index plus one, or 0.
type Link = AtomicU32;

/// All zeros are a free one.
#[repr(C)]
struct Slot {
    /// The id while `sa` is initialised, or 0.
    id: AtomicU32,
    is_enabled: AtomicBool,
    /// The next in its hash chain.
    next: Link,
    /// The next free slot, and the last id that this one has had. Both are under the table's lock.
    next_free: Link,
    last_id: AtomicU32,
    sa: UnsafeCell<MaybeUninit<Sa>>,
}

// SAFETY: `sa` is written only while `id` is 0 and no reading that saw another id is left.
unsafe impl Sync for Slot {}

/// The slots that have no SA, oldest first, so that an id comes again as late as may be.
#[derive(Default)]
struct FreeSlots {
    ends: Option<(usize, usize)>,
    blocks: usize,
}

pub struct SaTable {
    readers: Readers<READERS>,
    blocks: [Lazy<[Slot; BLOCK_SLOTS]>; MAX_SAS / BLOCK_SLOTS],
    buckets: Shared<[Link; 1 << BUCKET_BITS]>,
    count: AtomicU32,
    /// How many of the SAs in the chains have a destination in their key.
    keys_with_destination: AtomicU32,
    /// Of the packets that had no SA.
    pub unmatched: Padded<ErrorCounts>,
    /// Held by every change.
    free: SpinLock<FreeSlots>,
}

pub fn gone(id: IpsecSaId) -> odp_api::Error {
    error!(NotFound, "the SA {:#x} has been destroyed", id.to_u32())
}

impl SaTable {
    /// `None` while IPsec is unused.
    #[inline]
    pub fn get() -> Option<&'static Self> {
        ROOT.get()?.get()
    }

    pub fn get_or_make() -> Result<&'static Self> {
        let what = "the table of SAs";
        ROOT.get_or_make(|| {
            let table = Self {
                readers: Readers::default(),
                blocks: std::array::from_fn(|_| Lazy::default()),
                // SAFETY: zeros are empty chains.
                buckets: unsafe { Shared::zeroed(what)? },
                count: AtomicU32::new(0),
                keys_with_destination: AtomicU32::new(0),
                unmatched: Padded::default(),
                free: SpinLock::default(),
            };
            Shared::new(table, what)
        })
    }

    #[inline]
    pub fn read(&self) -> Reading<'_> {
        Reading { table: self, read: Some(self.begin_read()) }
    }

    #[inline]
    fn begin_read(&self) -> Read<'_> {
        let mut hint = READER_HINT.get();
        let read = self.readers.begin(&mut hint);
        READER_HINT.set(hint);
        read
    }

    #[inline]
    fn slot(&self, index: usize) -> Option<&Slot> {
        Some(&self.blocks.get(index / BLOCK_SLOTS)?.get()?[index % BLOCK_SLOTS])
    }

    #[inline]
    fn follow(&self, link: &Link) -> Option<&Slot> {
        // Acquire pairs with the Release of each store to a link in a chain.
        self.slot((link.load(Acquire) as usize).checked_sub(1)?)
    }

    #[inline]
    fn slot_of(&self, id: IpsecSaId) -> Option<&Slot> {
        // Acquire pairs with the Release in `add`.
        self.slot(id.index()).filter(|slot| slot.id.load(Acquire) == id.to_u32())
    }

    #[inline]
    fn bucket(&self, key: &LookupKey) -> &Link {
        &self.buckets[key.hash(BUCKET_BITS)]
    }

    pub fn ids(&self) -> Vec<IpsecSaId> {
        let slots = (0..MAX_SAS).map_while(|index| self.slot(index));
        slots.filter_map(|slot| IpsecSaId::from_u32(slot.id.load(Relaxed))).collect()
    }

    fn release(&self, free: &mut FreeSlots, index: usize) {
        let first = free.ends.map_or(index, |(first, _)| first);
        if let Some(last) = free.ends.and_then(|(_, last)| self.slot(last)) {
            last.next_free.store(index as u32, Relaxed);
        }
        free.ends = Some((first, index));
    }

    fn take_slot(&self, free: &mut FreeSlots) -> Result<(usize, &Slot)> {
        if free.ends.is_none() {
            let block = self.blocks.get(free.blocks);
            let block = block.ok_or_else(|| error!(Exhausted, "all {MAX_SAS} SAs exist"))?;
            // SAFETY: zeros are free slots.
            block.get_or_make(|| unsafe { Shared::zeroed("a block of SAs") })?;
            let start = free.blocks * BLOCK_SLOTS;
            (start..start + BLOCK_SLOTS).for_each(|index| self.release(free, index));
            free.blocks += 1;
        }
        let (first, last) = free.ends.expect("a slot is free");
        let slot = self.slot(first).expect("a free slot's block has been made");
        free.ends = (first != last).then(|| (slot.next_free.load(Relaxed) as usize, last));
        Ok((first, slot))
    }

    /// Makes an SA usable. Unless it `may_overlap`, no enabled SA has the same look-up key.
    pub fn add(&self, sa: Sa, may_overlap: bool) -> Result<IpsecSaId> {
        let mut free = self.free.lock();
        let key = sa.key;
        ensure!(
            may_overlap || key.is_none_or(|key| self.read().find(&key).is_none()),
            Busy,
            "an inbound SA is already found by the SPI {:#x}: disable that first, or allow SPIs to overlap",
            sa.spi
        );
        let (index, slot) = self.take_slot(&mut free)?;
        let generation = slot.last_id.load(Relaxed) >> IpsecSaId::INDEX_BITS;
        let generation = generation % (u32::MAX >> IpsecSaId::INDEX_BITS) + 1;
        let id = generation << IpsecSaId::INDEX_BITS | index as u32;
        slot.last_id.store(id, Relaxed);
        // SAFETY: the slot is free, so no reading looks at its SA.
        unsafe { (*slot.sa.get()).write(sa) };
        slot.is_enabled.store(true, Relaxed);
        // Release pairs with the Acquire in `slot_of`.
        slot.id.store(id, Release);
        if let Some(key) = key {
            self.keys_with_destination.fetch_add(key.has_destination().into(), Relaxed);
            let bucket = self.bucket(&key);
            slot.next.store(bucket.load(Relaxed), Release);
            bucket.store(index as u32 + 1, Release);
        }
        self.count.fetch_add(1, Relaxed);
        Ok(IpsecSaId::from_u32(id).expect("a generation is never 0"))
    }

    /// When it returns, no packet is being processed under the SA, and none will be. The result says
    /// whether it was enabled.
    pub fn disable(&self, id: IpsecSaId) -> Result<bool> {
        let change = self.free.lock();
        let slot = self.slot_of(id).ok_or_else(|| gone(id))?;
        let was_enabled = slot.is_enabled.swap(false, Relaxed);
        // SAFETY: the slot has its id, which the lock keeps.
        if let Some(key) = unsafe { slot.sa() }.key.filter(|_| was_enabled) {
            self.keys_with_destination.fetch_sub(key.has_destination().into(), Relaxed);
            let mut link = self.bucket(&key);
            while link.load(Relaxed) as usize != id.index() + 1 {
                link = &self.follow(link).expect("an enabled SA is in its chain").next;
            }
            // A reader that stands on the slot still finds its way on.
            link.store(slot.next.load(Relaxed), Release);
        }
        drop(change);
        self.readers.wait();
        Ok(was_enabled)
    }

    /// Disables the SA, and wipes its keys.
    pub fn destroy(&self, id: IpsecSaId) -> Result<()> {
        self.disable(id)?;
        let change = self.free.lock();
        let slot = self.slot_of(id).ok_or_else(|| gone(id))?;
        slot.id.store(0, Relaxed);
        drop(change);
        self.readers.wait();
        // SAFETY: we took the id away, and every reading that could have seen it has ended.
        unsafe { (*slot.sa.get()).assume_init_drop() };
        self.count.fetch_sub(1, Relaxed);
        self.release(&mut self.free.lock(), id.index());
        Ok(())
    }
}

impl Slot {
    /// # Safety
    /// The caller has seen the slot's id, or reached it by a chain, and since then it has held the
    /// table's lock or a reading. It keeps that while it uses the result.
    #[inline]
    unsafe fn sa(&self) -> &Sa {
        // SAFETY: the caller's promise.
        unsafe { (*self.sa.get()).assume_init_ref() }
    }

    /// Starts loading what most packets touch: the settings, the session and the counters.
    #[inline]
    fn prefetch(&self) {
        let used = std::mem::offset_of!(Self, sa) + std::mem::offset_of!(Sa, state) + 128;
        for offset in (0..used).step_by(64) {
            prefetch(std::ptr::from_ref(self).wrapping_byte_add(offset));
        }
    }
}

/// A time in which no SA that it has found goes away. Changes wait for it, so its thread makes none.
pub struct Reading<'t> {
    table: &'t SaTable,
    /// `None` only during a pause.
    read: Option<Read<'t>>,
}

impl<'t> Reading<'t> {
    #[inline]
    pub fn table(&self) -> &'t SaTable {
        self.table
    }

    /// Lets changes go on while the caller waits for another thread, which may be making one.
    #[inline]
    pub fn pause(&mut self, wait: impl FnOnce()) {
        self.read = None;
        wait();
        self.read = Some(self.table.begin_read());
    }

    /// An SA that has not been destroyed, and whether it is enabled. One that this reading has once
    /// found enabled is found here until the reading ends or pauses.
    #[inline]
    pub fn existing(&self, id: IpsecSaId) -> Option<(&Sa, bool)> {
        let slot = self.table.slot_of(id)?;
        // SAFETY: we have seen the id inside this reading.
        Some((unsafe { slot.sa() }, slot.is_enabled.load(Relaxed)))
    }

    /// An SA that takes packets in this direction.
    #[inline]
    pub fn enabled(&self, id: IpsecSaId, direction: IpsecDirection) -> Option<&Sa> {
        let (sa, is_enabled) = self.existing(id)?;
        (is_enabled && sa.direction == direction).then_some(sa)
    }

    /// The newest enabled SA that has the key.
    #[inline]
    pub fn find(&self, key: &LookupKey) -> Option<(IpsecSaId, &Sa)> {
        let mut link = self.table.bucket(key);
        loop {
            let slot = self.table.follow(link)?;
            // SAFETY: we have reached it by a chain inside this reading.
            let sa = unsafe { slot.sa() };
            if sa.key.as_ref() == Some(key) {
                return Some((IpsecSaId::from_u32(slot.id.load(Relaxed))?, sa));
            }
            link = &slot.next;
        }
    }

    #[inline]
    pub fn has_keys_with_destination(&self) -> bool {
        self.table.keys_with_destination.load(Relaxed) != 0
    }

    /// Whether there are so many SAs that it pays to prefetch them.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.table.count.load(Relaxed) > CACHED_SAS
    }

    #[inline]
    pub fn prefetch(&self, id: IpsecSaId) {
        self.table.slot(id.index()).inspect(|slot| slot.prefetch());
    }

    #[inline]
    pub fn prefetch_bucket(&self, key: &LookupKey) {
        prefetch(self.table.bucket(key));
    }

    /// Follows [`prefetch_bucket`](Self::prefetch_bucket) after a while.
    #[inline]
    pub fn prefetch_chain(&self, key: &LookupKey) {
        self.table.follow(self.table.bucket(key)).inspect(|slot| slot.prefetch());
    }
}
