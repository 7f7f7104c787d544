//! `rte_mempool`: pools of mbufs, and of plain objects.

use std::ffi::{CStr, CString, c_void};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, AtomicU32};

use dpdk_sys as sys;
use odp_api::{Batch, Result};

use super::cache_budget::{Caches, SpareCaches, has_driver};
use super::counting::Counters;
use super::mbuf::Segment;
use super::{HEADROOM, Mbuf, chatter, shared};

pub const MAX_CACHE: usize = sys::RTE_MEMPOOL_CACHE_MAX_SIZE as usize;

/// The driver of our pools' common stores. In DPDK's default ring, threads wait for each other in a fixed
/// order. With more threads than CPUs that turns into a convoy which moves one object a time slice.
pub(super) const RING: &CStr = c"ring_mt_hts";

/// How the name of each of our mempools starts. One word's comparison tells them from a host's.
pub const NAME_START: [u8; 8] = *b"odp_pool";

/// The private data of one of our mempools, which its packets reach with no table.
#[repr(C)]
pub struct PoolPrivate {
    dpdk: sys::rte_pktmbuf_pool_private,
    /// The key that the pool was made with.
    pub key: u32,
    /// The size of the user area as the C library was asked for it.
    pub c_user_area_size: AtomicU32,
    /// The C library's handle, or null.
    pub c_handle: AtomicPtr<c_void>,
    /// The first bytes of each mbuf's private area.
    pub user_area_len: u16,
    /// Whether its mbufs lie in memory that is somebody else's.
    pub(super) is_external: bool,
    caches: Caches,
}

/// A pointer to a mempool. Its objects outlive any one owner, so the pool table decides when it is
/// freed, and each use names what keeps it alive.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Mempool(NonNull<sys::rte_mempool>);

// SAFETY: our mempools are multi-producer and multi-consumer, and each cache has one thread.
unsafe impl Send for Mempool {}
// SAFETY: as above.
unsafe impl Sync for Mempool {}

unsafe extern "C" fn free_block(_: *mut sys::rte_mempool_memhdr, block: *mut c_void) {
    // SAFETY: `populate` passed the block, which came from DPDK's heap.
    unsafe { sys::rte_free(block) };
}

/// Fails for the drivers that assume one thread on a side, or that each thread has an lcore id.
fn check_driver(driver: &CStr, what: &str) -> Result<()> {
    ensure!(
        ![c"ring_sp_sc", c"ring_mp_sc", c"ring_sp_mc", c"bucket"].contains(&driver),
        Unsupported,
        "{what} cannot have the mempool driver {driver:?}, since any thread may allocate or free a packet"
    );
    Ok(())
}

/// Without hugepages, DPDK's own placement gives each mbuf a 4 KiB page, and all headers one set of the
/// L1 cache. So we pack them into one block, across pages, unless a NIC is to read them: an emulated
/// one may drop a frame that lies in two pages.
pub fn packs_mbufs() -> bool {
    let has_nic = || super::ethdev::Port::all().any(super::ethdev::Port::is_pci);
    // SAFETY: it reads the EAL's configuration.
    let is_virtual = unsafe { sys::rte_eal_iova_mode() } == sys::RTE_IOVA_VA;
    is_virtual && !super::eal::has_hugepages() && !has_nic()
}

/// What pools of every kind are made with.
#[derive(Clone, Copy)]
pub struct MempoolParams {
    /// No other pool has ever had it.
    pub serial: u64,
    /// No other pool has it now.
    pub key: usize,
    pub count: u32,
    pub cache: u32,
    /// The most objects in all caches together.
    pub cache_budget: u32,
    /// What the last pool with this key has left.
    pub spare_caches: Option<SpareCaches>,
    pub node: Option<usize>,
    pub counts_operations: bool,
}

impl MempoolParams {
    /// The cache size that DPDK is told. A pool that counts leaves caching to its backing pool.
    fn own_cache(&self) -> u32 {
        if self.counts_operations { 0 } else { self.cache }
    }
}

impl Mempool {
    /// A pool of mbufs with `segment` bytes behind the headroom.
    pub fn of_mbufs(
        params: MempoolParams,
        what: &str,
        [segment, user_area]: [u16; 2],
    ) -> Result<Self> {
        let MempoolParams { key, count, .. } = params;
        let room = segment + HEADROOM;
        let size = size_of::<sys::rte_mbuf>() as u32 + u32::from(user_area) + u32::from(room);
        let pool = Self::create(params, what, size, true)?;
        // SAFETY: the pool is new and has the private area and object size that these expect.
        unsafe {
            pool.describe_mbufs(key, segment, user_area, user_area);
            sys::rte_mempool_obj_iter(pool.raw(), Some(sys::rte_pktmbuf_init), ptr::null_mut());
            // Packets with user areas serve as a program's events, which it goes through by the
            // thousand. That needs the prefetcher, and few pages.
            if packs_mbufs() && user_area == 0 {
                pool.scatter(count as usize);
            }
            pool.choose_caches(params, what)
        }
    }

    /// Writes the private data of a pool of mbufs, each with `private` bytes between it and its buffer.
    ///
    /// # Safety
    /// The pool is new, and its objects have room for all that.
    pub(super) unsafe fn describe_mbufs(
        self,
        key: usize,
        segment: u16,
        private: u16,
        user_area: u16,
    ) {
        let mut sizes = sys::rte_pktmbuf_pool_private {
            mbuf_data_room_size: segment + HEADROOM,
            mbuf_priv_size: private,
            ..Default::default()
        };
        // SAFETY: the caller's promise.
        unsafe {
            sys::rte_pktmbuf_pool_init(self.raw(), (&raw mut sizes).cast());
            (*self.private_data()).key = key as u32;
            (*self.private_data()).user_area_len = user_area;
        }
    }

    /// A pool of zeroed objects of `size` bytes, each starting on a cache line.
    pub fn of_objects(params: MempoolParams, what: &str, size: u32) -> Result<Self> {
        let pool = Self::create(params, what, size, false)?;
        // SAFETY: the pool is new.
        unsafe { pool.choose_caches(params, what) }
    }

    /// The last step of making a pool. On failure it frees the pool.
    ///
    /// # Safety
    /// The pool is new, has its common store, and was made with these parameters.
    pub(super) unsafe fn choose_caches(self, params: MempoolParams, what: &str) -> Result<Self> {
        // SAFETY: the caller's promise; nobody else knows the pool.
        unsafe {
            match params.counts_operations {
                true => self
                    .add_counters(params, what)
                    .inspect_err(|_| sys::rte_mempool_free(self.raw()))?,
                false => self.budget_caches(params),
            }
        }
        Ok(self)
    }

    /// Gives the pool its counters and its backing pool, which [`free`](Self::free) frees with it.
    ///
    /// # Safety
    /// As for `choose_caches`.
    unsafe fn add_counters(self, params: MempoolParams, what: &str) -> Result<()> {
        ensure!(
            has_driver(),
            Unsupported,
            "{what} cannot count its operations: DPDK has no room for our mempool driver, or keeps statistics or checks of its own"
        );
        let mut counters = Counters::new(what)?;
        let of_backing = MempoolParams { counts_operations: false, ..params };
        let backing = Self::create_empty(of_backing, b"odp_back", what, 64, 0)?;
        counters.backing = backing.raw();
        // SAFETY: the caller's promise, and the backing pool is new and has this one's ring.
        unsafe {
            sys::shim_mempool_borrow_store(backing.raw(), self.raw());
            backing.budget_caches(of_backing);
            let caches = &raw mut (*self.private_data()).caches;
            Caches::install_counters(caches, self.raw(), counters.into_raw().as_ptr());
        }
        Ok(())
    }

    /// A pool with a driver for hardware keeps DPDK's own caches.
    ///
    /// # Safety
    /// As for `choose_caches`.
    unsafe fn budget_caches(self, params: MempoolParams) {
        // SAFETY: the caller's promise, and a driver's name is a C string that lasts.
        unsafe {
            let driver = CStr::from_ptr(sys::shim_mempool_driver(self.raw()));
            if params.cache != 0 && driver == RING {
                let caches = &raw mut (*self.private_data()).caches;
                Caches::install(caches, self.raw(), params.cache_budget, params.spare_caches);
            }
        }
    }

    fn create(params: MempoolParams, what: &str, size: u32, io: bool) -> Result<Self> {
        let one_block = !io || packs_mbufs();
        let flags = if one_block { sys::SHIM_MEMPOOL_ANY_PAGES } else { 0 };
        let pool = Self::create_empty(params, &NAME_START, what, size, flags)?;
        // SAFETY: it returns a C string that lasts as long as the EAL.
        let best = unsafe { CStr::from_ptr(sys::rte_mbuf_best_mempool_ops()) };
        // Hardware would allocate and free past the counters.
        let takes_best = io && best != c"ring_mp_mc" && !params.counts_operations;
        let driver = if takes_best { best } else { RING };
        // SAFETY: the pool is new and empty; on failure nobody else knows it.
        unsafe {
            let filled = pool.populate(what, driver, io, one_block);
            filled.inspect_err(|_| sys::rte_mempool_free(pool.raw()))?;
        }
        Ok(pool)
    }

    pub(super) fn create_empty(
        params: MempoolParams,
        name_start: &[u8],
        what: &str,
        size: u32,
        flags: u32,
    ) -> Result<Self> {
        let MempoolParams { serial, count, node, .. } = params;
        let (cache, socket) = (params.own_cache(), super::numa::socket(node));
        let private = size_of::<PoolPrivate>() as u32;
        let name = CString::new([name_start, format!("_{serial}").as_bytes()].concat())
            .unwrap_or_default();
        let failed = |cause| error!(Exhausted, "DPDK could not create {what}: {cause}");

        let mut raw = ptr::null_mut();
        chatter::attempt(|| {
            // SAFETY: the name is a C string, and DPDK checks the numbers.
            raw = unsafe {
                sys::rte_mempool_create_empty(
                    name.as_ptr(),
                    count,
                    size,
                    cache,
                    private,
                    socket,
                    flags,
                )
            };
            if raw.is_null() { chatter::last_status() } else { 0 }
        })
        .map_err(failed)?;
        NonNull::new(raw).map(Self).ok_or_else(|| failed(String::new()))
    }

    /// # Safety
    /// The pool is alive and empty.
    unsafe fn populate(self, what: &str, driver: &CStr, io: bool, one_block: bool) -> Result<()> {
        // SAFETY: the pool is alive, and nobody else uses it yet.
        let pool = unsafe { self.0.as_ref() };
        let (count, stride) = (pool.size, pool.header_size + pool.elt_size + pool.trailer_size);
        // A line to spare, since DPDK aligns the first object itself.
        let bytes = (count as usize).saturating_mul(stride as usize).saturating_add(64);
        check_driver(driver, what)?;
        let node = pool.socket_id.try_into().ok();
        let block =
            one_block.then(|| shared::allocate_in_heap(bytes, 64, node, what)).transpose()?;
        // SAFETY: the pool is empty, and the block is as long as we say. Once it holds objects the
        // pool owns the block; until then we do.
        chatter::attempt(|| unsafe {
            let mut status =
                sys::rte_mempool_set_ops_byname(self.raw(), driver.as_ptr(), ptr::null_mut());
            if status >= 0 {
                status = match block.map(NonNull::as_ptr) {
                    None => sys::rte_mempool_populate_default(self.raw()),
                    Some(block) => {
                        let iova = if io { block as u64 } else { u64::MAX };
                        let (start, owner) = (block.cast(), block.cast());
                        let free = Some(free_block as _);
                        sys::rte_mempool_populate_iova(self.raw(), start, iova, bytes, free, owner)
                    }
                };
            }
            if let (..=0, Some(block)) = (status, block) {
                sys::rte_free(block.as_ptr().cast());
            }
            if (0..count as i32).contains(&status) { -libc::ENOMEM } else { status }
        })
        .map(drop)
        .map_err(|cause| error!(Exhausted, "DPDK could not fill {what} ({bytes} bytes): {cause}"))
    }

    /// Somebody else's pool of mbufs: with its name, count, cache and the bytes behind the headroom.
    ///
    /// # Safety
    /// The pointer is null, or to a live pool of mbufs.
    pub unsafe fn foreign(raw: *mut c_void) -> Result<(Self, String, [usize; 3])> {
        let this = NonNull::new(raw.cast())
            .map(Self)
            .ok_or_else(|| error!(Invalid, "the mempool is null"))?;
        // SAFETY: the caller's promise.
        let (pool, name) =
            unsafe { (this.0.as_ref(), super::string(this.0.as_ref().name.as_ptr())) };
        ensure!(
            pool.flags & sys::SHIM_MEMPOOL_ONE_THREAD == 0,
            Unsupported,
            "mempool '{name}' is for a single thread, but any thread may free a packet"
        );
        // SAFETY: the caller's promise, and a driver's name is a C string that lasts.
        let driver = unsafe { CStr::from_ptr(sys::shim_mempool_driver(this.raw())) };
        check_driver(driver, &format!("mempool '{name}'"))?;
        // SAFETY: the caller's promise.
        let room = unsafe { sys::shim_pktmbuf_room(this.raw()) }.saturating_sub(HEADROOM);
        Ok((this, name, [pool.size as usize, pool.cache_size as usize, room.into()]))
    }

    /// # Safety
    /// The pointer is not null.
    pub(super) unsafe fn from_raw(raw: *mut sys::rte_mempool) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { NonNull::new_unchecked(raw) })
    }

    #[inline]
    pub fn raw(self) -> *mut sys::rte_mempool {
        self.0.as_ptr()
    }

    /// # Safety
    /// The pool is alive.
    #[inline]
    pub(super) unsafe fn private_data(self) -> *mut PoolPrivate {
        // SAFETY: the caller's promise.
        let offset = match unsafe { (*self.raw()).cache_size } {
            0 => sys::SHIM_MEMPOOL_PRIVATE,
            _ => sys::SHIM_MEMPOOL_PRIVATE_CACHED,
        };
        self.raw().wrapping_byte_add(offset).cast()
    }

    /// The private data of a pool of mbufs, if it is one of ours.
    ///
    /// # Safety
    /// The pool holds mbufs, and is alive while the result is used.
    #[inline]
    pub unsafe fn private<'a>(self) -> Option<&'a PoolPrivate> {
        // SAFETY: the caller's promise. DPDK rounds a pool's private data up to a cache line, and zeroes it.
        unsafe {
            let is_ours = (&raw const (*self.raw()).name).cast::<[u8; 8]>().read() == NAME_START;
            is_ours.then(|| &*self.private_data())
        }
    }

    /// An mbuf of `len` bytes.
    ///
    /// # Safety
    /// The pool is alive, and holds mbufs with that many bytes behind their headroom.
    #[inline]
    pub unsafe fn get_mbuf(self, len: u16) -> Option<Mbuf> {
        // SAFETY: the caller's promise; what DPDK returns is ours.
        let mbuf = unsafe { sys::shim_pktmbuf_alloc_one(self.raw(), len) };
        NonNull::new(mbuf.cast()).map(|mbuf| Mbuf(Segment(mbuf)))
    }

    /// Adds `count` mbufs of `len` bytes to the burst, or none.
    ///
    /// # Safety
    /// As for `get_mbuf`, and the burst has the room.
    #[inline]
    pub unsafe fn get_mbufs(self, into: &mut Batch<Mbuf>, count: usize, len: u16) -> bool {
        // SAFETY: the caller's promise; on success DPDK has written `count` mbufs that are ours.
        unsafe {
            let got =
                sys::shim_pktmbuf_alloc(self.raw(), into.spare().cast(), count as u32, len) == 0;
            into.adopt(if got { count } else { 0 });
            got
        }
    }
}
