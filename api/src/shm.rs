//! Shared memory: blocks that all the instance's threads and processes reach, and on request
//! devices, other programs and other instances.
//!
//! Safe code sees a block either as the [value](SharedMemory::reserve_shm_for) that it was made
//! for, or as [atomics](Shm::atomics) of one width. Neither can race.

use std::fmt::Debug;
use std::path::PathBuf;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use crate::implementor::Sealed;
use crate::{Error, InstanceId, Platform, Refused, Result};

/// The pages that a block is to lie in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pages {
    /// Whichever suit.
    #[default]
    Any,
    /// Huge pages, or the reservation fails.
    Huge,
    /// Never huge pages.
    Normal,
}

/// What a block is to be.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShmParams {
    /// Any text of up to 63 bytes, for lookup and import. Names may repeat.
    pub name: Option<String>,
    /// Its bytes, which start as zeros.
    pub size: usize,
    /// A power of two, or 0. The least that is given is a cache line.
    pub align: usize,
    /// The pages that it lies in.
    pub pages: Pages,
    /// Whether devices must reach it, at the I/O addresses of its [segments](Shm::segments).
    pub device_access: bool,
    /// Whether it must have one address in all the instance's processes.
    pub single_address: bool,
    /// Whether the user's other programs may map it, by [`ShmInfo::path`].
    pub external_access: bool,
    /// Whether the user's other instances may [import](SharedMemory::import_shm) it.
    pub export: bool,
}

impl ShmParams {
    /// A block of `size` bytes.
    pub fn new(size: usize) -> Self {
        Self { size, ..Self::default() }
    }

    setters! {
        name: impl Into<String> => Some(name.into()),
        align: usize,
        pages: Pages,
        device_access: bool,
        single_address: bool,
        external_access: bool,
        export: bool,
    }
}

/// What a block is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ShmInfo {
    /// Its parameters.
    pub params: ShmParams,
    /// The size of its pages.
    pub page_size: usize,
    /// With [`external_access`](field@ShmParams::external_access): the file whose bytes it is.
    pub path: Option<PathBuf>,
}

/// A stretch of a block that is contiguous in each kind of address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShmSegment {
    /// Where it starts in this process.
    pub address: usize,
    /// Its bytes.
    pub len: usize,
    /// Where it starts for devices, if they reach it.
    pub iova: Option<u64>,
    /// Where it starts in physical memory, if its pages stay put and the process may know.
    pub physical: Option<u64>,
}

/// The limits on blocks. Memory is the only limit on a block's size.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ShmCapability {
    /// Blocks at once, imported ones included.
    pub max_blocks: usize,
    /// The largest alignment.
    pub max_align: usize,
}

/// An unsigned atomic integer of the standard library.
///
/// # Safety
/// Any bytes are a valid value, and every access is atomic.
pub unsafe trait Atomic: Sealed + Sync + 'static {}

macro_rules! atomics {
    ($($type:ty),*) => {$(
        impl Sealed for $type {}
        // SAFETY: it is an atomic integer.
        unsafe impl Atomic for $type {}
    )*};
}
atomics!(AtomicU8, AtomicU16, AtomicU32, AtomicU64);

/// A handle of a block, which is freed when its last handle has gone. Its `Debug` form describes it.
pub trait Shm: Sealed + Clone + Debug + PartialEq + Send + Sync + 'static {
    /// The block's value, if it was made for one of this type.
    fn get<T: 'static>(&self) -> Option<&T>;

    /// The bytes of a block that holds no value, as whole atomics. The first call fixes the width.
    fn atomics<A: Atomic>(&self) -> Result<&[A]>;

    /// The block's bytes, for as long as it has a handle.
    fn as_ptr(&self) -> NonNull<[u8]>;

    /// What the block is.
    fn info(&self) -> ShmInfo;

    /// The block's stretches, in the order of their addresses.
    fn segments(&self) -> Vec<ShmSegment>;

    /// A number for logs, which no other block of this process has or had.
    fn to_u64(&self) -> u64;

    /// Drops the block, but fails instead if it has another handle. Importers keep their bytes.
    fn free(self) -> Result<(), Refused<Self, Error>>;
}

/// The instance's part in this chapter.
pub trait SharedMemory<P: Platform>: Sealed {
    /// The limits on blocks.
    fn shm_capability(&self) -> ShmCapability;

    /// Reserves a block.
    fn reserve_shm(&self, params: &ShmParams) -> Result<P::Shm>;

    /// Reserves a block that holds `value`, with at least its size and alignment. The value is
    /// dropped with the block. Since others could write anything, it cannot leave the instance.
    fn reserve_shm_for<T: Send + Sync + 'static>(
        &self,
        params: &ShmParams,
        value: T,
    ) -> Result<P::Shm>;

    /// Finds a block by name. It fails if there is none, or this process cannot map it.
    fn lookup_shm(&self, name: &str) -> Result<P::Shm>;

    /// Maps the block that an instance of the same user exports as `name`, and gives it `local_name`.
    fn import_shm(&self, from: InstanceId, name: &str, local_name: Option<&str>) -> Result<P::Shm>;

    /// Every block that this process can map.
    fn shm_blocks(&self) -> Vec<P::Shm>;
}
