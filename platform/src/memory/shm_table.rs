//! The table of shared memory blocks, and this process's mappings of them.
//!
//! The table's lock is never held while memory is reserved, cleared, mapped or freed. So a lookup or a
//! handle does not wait for another block's creation. The locks are taken in the order `REMAPPING`,
//! then one of `BLOCKS` and `MAPPINGS`.

use std::any::TypeId;
use std::path::PathBuf;
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use odp_api::{Result, ShmParams};

use super::mapping::{self, Backing, Mapping};
use super::name::Label;
use super::{Table, process};
use crate::parts::{SpinGuard, SpinLock};
use crate::rte::Shared;
use crate::rte::memzone::Memzone;

/// The table's size. A block takes one of DPDK's 2,560 memzones, so this many need some pools unused.
const MAX_BLOCKS: usize = 2048;
/// These leave two memzones for each of the 256 pools, and 384 for drivers.
pub const ASSURED_BLOCKS: usize = 1664;

static BLOCKS: Table<SpinLock<Blocks>> = Table::new();
/// This process's mappings, by their blocks' serial numbers.
static MAPPINGS: Mutex<Vec<(u64, Mapping)>> = Mutex::new(Vec::new());
/// Held while this process maps or unmaps, since a new block may have an old one's addresses.
static REMAPPING: Mutex<()> = Mutex::new(());

pub struct Blocks {
    entries: Shared<[Option<Block>]>,
    serial: u64,
    /// Blocks up to this serial number belong to earlier instances.
    earlier: u64,
}

pub struct Block {
    pub serial: u64,
    pub name: Label<63>,
    /// Without the name, so that nothing points into a process's heap.
    pub params: ShmParams,
    /// 0 while the block is being made or freed, and cannot be found.
    pub handles: usize,
    pub address: NonNull<u8>,
    pub page_size: usize,
    pub content: Content,
    pub store: Store,
}

// SAFETY: the address is the same in every thread, and a value is `Send` and `Sync`.
unsafe impl Send for Block {}

/// How safe code sees a block.
#[derive(Clone, Copy)]
pub enum Content {
    Bytes,
    /// Of this many bytes each.
    Atomics(usize),
    Value(TypeId, unsafe fn(NonNull<u8>)),
    /// A pool's packets, which are seen only as those.
    Packets,
}

pub enum Store {
    /// `None` while the memzone is being reserved or freed.
    Zone(Option<Memzone>),
    File {
        len: usize,
        whereabouts: (u32, i32, u64),
    },
}

pub fn prepare() -> Result<()> {
    BLOCKS.prepare(|| {
        let entries = Shared::from_fn(MAX_BLOCKS, "the table of blocks", |_| None)?;
        Shared::new(SpinLock::new(Blocks { entries, serial: 0, earlier: 0 }), "the table of blocks")
    })?;
    let mut blocks = lock();
    blocks.earlier = blocks.serial;
    Ok(())
}

pub fn lock() -> SpinGuard<'static, Blocks> {
    BLOCKS.lock()
}

impl Blocks {
    pub fn current(&self) -> impl Iterator<Item = (usize, &Block)> {
        let entries = self.entries.iter().enumerate();
        let blocks = entries.filter_map(|(slot, block)| Some((slot, block.as_ref()?)));
        blocks.filter(|(_, block)| block.serial > self.earlier && block.handles != 0)
    }

    pub fn block(&mut self, slot: usize) -> &mut Block {
        self.entries[slot].as_mut().expect("a block with a handle or a reservation is in the table")
    }

    /// The blocks that lie in files, each with its file's number.
    fn files(&self) -> impl Iterator<Item = (&Block, u64)> {
        self.entries.iter().flatten().filter_map(|block| match block.store {
            Store::File { whereabouts: (.., number), .. } => Some((block, number)),
            Store::Zone(_) => None,
        })
    }

    /// The first stretch of the window that no block has.
    fn place(&self, len: usize, align: usize) -> Result<usize> {
        let span = |block: &Block| match block.store {
            Store::File { len, .. } => Some((block.address.addr().get(), len)),
            Store::Zone(_) => None,
        };
        let (window, mut taken) =
            (mapping::window()?, Vec::from_iter(self.entries.iter().flatten().filter_map(span)));
        taken.retain(|(start, _)| window.contains(start));
        taken.sort();
        let mut start = window.start.next_multiple_of(align);
        for (other, other_len) in taken {
            if start + len > other {
                start = start.max((other + other_len).next_multiple_of(align));
            }
        }
        ensure!(
            start + len <= window.end,
            Exhausted,
            "the {} bytes of addresses for shm blocks are used up",
            window.len()
        );
        Ok(start)
    }
}

/// The slot of a block with no handle. Dropping this frees the block.
pub struct Reservation {
    pub slot: usize,
}

impl Reservation {
    /// Enters a block that is to lie in `file`, or else in a memzone.
    pub fn new(name: Label<63>, params: &ShmParams, file: Option<&Backing>) -> Result<Self> {
        let mut params = params.clone();
        params.name = None;
        let store = match file {
            Some(file) => Store::File { len: file.len, whereabouts: file.whereabouts() },
            None => Store::Zone(None),
        };
        let page_size = file.map_or(0, |file| file.page_size);
        let mut address = NonNull::dangling();

        let mut blocks = lock();
        if let Store::File { len, whereabouts: (.., number) } = store {
            // A second mapping would be a second view, which could have another width.
            let is_new = blocks.files().all(|(_, other)| other != number);
            ensure!(is_new, Busy, "the memory of shm block {name} is another block's");
            if process::shares() {
                let place = blocks.place(len, params.align.max(page_size))?;
                address = NonNull::new(std::ptr::without_provenance_mut(place)).unwrap_or(address);
            }
        }
        let slot = blocks.entries.iter().position(Option::is_none);
        let slot = slot.ok_or_else(|| error!(Exhausted, "all {MAX_BLOCKS} shm blocks exist"))?;
        blocks.serial += 1;
        let (serial, content) = (blocks.serial, Content::Bytes);
        blocks.entries[slot] =
            Some(Block { serial, name, params, handles: 0, address, page_size, content, store });
        Ok(Self { slot })
    }

    /// Maps the block's file, and returns where.
    pub fn map(&self, file: Backing) -> Result<NonNull<u8>> {
        let mut blocks = lock();
        let block = blocks.block(self.slot);
        let (serial, align) = (block.serial, block.params.align.max(1));
        let place = process::shares().then_some(block.address.addr().get());
        drop(blocks);

        let _remapping = unmap_freed();
        // SAFETY: the place is this block's, and what an earlier one had there has been unmapped.
        let mapping = unsafe { Mapping::new(file, align, place)? };
        let address = mapping.address();
        mappings().push((serial, mapping));
        Ok(address)
    }

    /// Leaves the block in the table, and returns its slot.
    pub fn keep(self) -> usize {
        std::mem::ManuallyDrop::new(self).slot
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        // The memzone goes first, since it is named after the slot.
        let store = match &mut lock().block(self.slot).store {
            Store::Zone(zone) => Some(zone.take()),
            Store::File { .. } => None,
        };
        let is_file = store.is_none();
        drop(store);
        lock().entries[self.slot] = None;
        if is_file {
            drop(unmap_freed());
        }
    }
}

fn mappings() -> MutexGuard<'static, Vec<(u64, Mapping)>> {
    MAPPINGS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Unmaps the blocks that have gone. No other thread maps or unmaps until the result is dropped.
fn unmap_freed() -> MutexGuard<'static, ()> {
    let remapping = REMAPPING.lock().unwrap_or_else(PoisonError::into_inner);
    let mut serials: Vec<u64> = lock().files().map(|(block, _)| block.serial).collect();
    serials.sort_unstable();
    let has_gone = |(serial, _): &mut (u64, Mapping)| serials.binary_search(serial).is_err();
    let freed: Vec<_> = mappings().extract_if(.., has_gone).collect();
    drop(freed);
    remapping
}

/// The path of a block's file, if this process has mapped one.
pub fn path(serial: u64) -> Option<PathBuf> {
    mappings().iter().find(|own| own.0 == serial).map(|own| own.1.backing.path())
}

/// Maps a block that has a handle, if another process made it after the fork.
pub fn map_here(slot: usize) -> Result<()> {
    let mut blocks = lock();
    let &mut Block { serial, name, address, ref store, .. } = blocks.block(slot);
    let &Store::File { whereabouts, .. } = store else { return Ok(()) };
    drop(blocks);

    let is_mapped = || mappings().iter().any(|own| own.0 == serial);
    if is_mapped() {
        return Ok(());
    }
    let _remapping = unmap_freed();
    if is_mapped() {
        return Ok(());
    }
    let file = Backing::reopen(whereabouts).ok_or_else(|| {
        error!(
            NotFound,
            "shm block {name} cannot be mapped: the process that reserved it has ended"
        )
    })?;
    // SAFETY: another process made the block, so it lies in the window, and the place is its own.
    let mapping = unsafe { Mapping::new(file, 1, Some(address.addr().get()))? };
    mappings().push((serial, mapping));
    Ok(())
}
