//! What leads from an event to its pool, with no lock: each pool's slot, and the count of its handles.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use odp_api::{PoolId, Result};

use super::shape::{MAX_POOLS, Shape};
use crate::memory::Table;
use crate::parts::{Padded, RefCount};
use crate::rte::{Mempool, Shared};

static SLOTS: Table<[Slot; MAX_POOLS]> = Table::new();

pub struct Slot {
    /// Apart from the rest, which never changes while the pool exists.
    pub handles: Padded<RefCount>,
    /// The mempool's address, or 0.
    address: AtomicUsize,
    id: AtomicU64,
    /// It is written only while `handles` is closed.
    pool: UnsafeCell<MaybeUninit<(Mempool, Shape)>>,
}

// SAFETY: `pool` is read only with a handle, which orders that with each write.
unsafe impl Sync for Slot {}

pub fn prepare() -> Result<()> {
    let empty = |_| Slot {
        handles: Padded(RefCount::closed()),
        address: AtomicUsize::new(0),
        id: AtomicU64::new(0),
        pool: UnsafeCell::new(MaybeUninit::uninit()),
    };
    SLOTS.prepare(|| Shared::new(std::array::from_fn(empty), "the pool table"))
}

/// The slots in the order in which a host's pool takes them. A host's pool has no word of ours in it,
/// so its address leads to its slot.
#[inline]
pub fn order_for_host(mempool: Mempool) -> impl Iterator<Item = usize> {
    let hash = (mempool.raw().addr() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let first = (hash >> (u64::BITS - MAX_POOLS.ilog2())) as usize;
    (first..first + MAX_POOLS).map(|index| index % MAX_POOLS)
}

/// The slot of a pool of mbufs, if it has one.
///
/// # Safety
/// The pool holds mbufs, and is alive.
#[inline]
pub unsafe fn index_of(mempool: Mempool) -> Option<usize> {
    let holds_it = |&index: &usize| Slot::at(index).address.load(Relaxed) == mempool.raw().addr();
    // SAFETY: the caller's promise.
    let own = unsafe { mempool.private() }.map(|private| private.key as usize % MAX_POOLS);
    own.filter(holds_it).or_else(|| order_for_host(mempool).find(holds_it))
}

impl Slot {
    #[inline]
    pub fn at(index: usize) -> &'static Self {
        &SLOTS[index]
    }

    /// Puts a pool with one handle in the slot.
    ///
    /// # Safety
    /// The slot is closed, and no other thread opens it.
    pub unsafe fn open(&self, mempool: Mempool, shape: Shape) {
        // SAFETY: nobody has a handle, so nobody reads it.
        unsafe { (*self.pool.get()).write((mempool, shape)) };
        self.id.store(shape.id.0, Relaxed);
        self.address.store(mempool.raw().addr(), Relaxed);
        self.handles.open();
    }

    /// Empties the slot, unless its pool has a handle.
    pub fn close(&self) -> bool {
        let closed = self.handles.close();
        if closed {
            self.address.store(0, Relaxed);
        }
        closed
    }

    #[inline]
    pub fn id(&self) -> PoolId {
        PoolId(self.id.load(Relaxed))
    }

    /// Counts a new handle, and returns what that is a handle of.
    #[inline]
    pub fn acquire(&self) -> Option<(Mempool, Shape)> {
        // SAFETY: an open slot has been written, and is not written again while it has a handle.
        self.handles.acquire().then(|| unsafe { (*self.pool.get()).assume_init() })
    }
}
