//! Operations that bring all their bytes with them, and the queue pairs that take them.

use std::ffi::CString;
use std::ops::Range;
use std::ptr::{self, NonNull};

use dpdk_sys as sys;

use super::Verdict;
use super::device::Cryptodev;
use super::session::DeviceSession;
use crate::rte::shared::allocate_in_heap;

const BYTES: usize = sys::SHIM_CRYPTO_OP_BYTES as usize;
const LEAST_BLOCK: usize = 4096;

/// The pool that an operation's mbuf names. mlx5 looks at it to find the memory's key.
#[derive(Clone, Copy)]
pub struct MbufOrigin(*mut sys::rte_mempool);

// SAFETY: the pool is never changed or freed.
unsafe impl Send for MbufOrigin {}
// SAFETY: as above.
unsafe impl Sync for MbufOrigin {}

impl MbufOrigin {
    pub const NONE: Self = Self(ptr::null_mut());

    pub fn new(device: Cryptodev) -> Option<Self> {
        // A pool names its memory by its own name and a number, which must not be a session pool's name.
        let name = CString::new(format!("odp_crypto_mbufs{}", device.0)).ok()?;
        // SAFETY: DPDK copies the name.
        let pool = unsafe { sys::rte_pktmbuf_pool_create(name.as_ptr(), 1, 0, 0, 0, -1) };
        (!pool.is_null()).then_some(Self(pool))
    }
}

/// What an operation is to do. The places are in [`Operation::bytes`].
pub struct Request {
    pub session: DeviceSession,
    pub origin: MbufOrigin,
    pub is_aead: bool,
    pub aad: usize,
    /// The mbuf's buffer, of less than 64 KiB, and its data in that.
    pub buffer: Range<usize>,
    pub data: Range<usize>,
    pub digest: usize,
    /// These two count from the start of the data, in the algorithm's unit.
    pub cipher: Range<usize>,
    pub auth: Range<usize>,
}

/// An `rte_crypto_op` with its IVs, its mbuf and its bytes, in one block that a device can reach.
/// It must not be touched or dropped while a device has it.
pub struct Operation {
    block: NonNull<u8>,
    iova: u64,
    size: usize,
}

// SAFETY: it owns its block, which any thread may free.
unsafe impl Send for Operation {}

impl Operation {
    /// One with at least `len` bytes.
    pub fn new(len: usize) -> Option<Self> {
        // Aligned to its size, a block lies in one hugepage, and so is contiguous for a device.
        let size = (BYTES + len).next_power_of_two().max(LEAST_BLOCK);
        let block = allocate_in_heap(size, size, None, "a crypto operation").ok()?;
        // SAFETY: the block is in DPDK's heap.
        let iova = unsafe { sys::rte_malloc_virt2iova(block.as_ptr().cast()) };
        Some(Self { block, iova, size })
    }

    pub fn capacity(&self) -> usize {
        self.size - BYTES
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: they lie in the block, which began as zeros.
        unsafe { std::slice::from_raw_parts_mut(self.block.add(BYTES).as_ptr(), self.capacity()) }
    }

    /// The cipher's IV and the MAC's.
    pub fn ivs(&mut self) -> &mut [[u8; 32]; 2] {
        const { assert!(sys::SHIM_CRYPTO_OP_AUTH_IV == sys::SHIM_CRYPTO_OP_CIPHER_IV + 32) };
        // SAFETY: they lie in the block, apart from all else.
        unsafe { self.block.add(sys::SHIM_CRYPTO_OP_CIPHER_IV as usize).cast().as_mut() }
    }

    pub fn prepare(&mut self, request: &Request) {
        let place = |offset: usize| (BYTES + offset) as u32;
        let raw = sys::shim_crypto_request {
            session: request.session.0.as_ptr(),
            pool: request.origin.0,
            aad: place(request.aad),
            buffer: place(request.buffer.start),
            digest: place(request.digest),
            buffer_len: request.buffer.len() as u16,
            headroom: (request.data.start - request.buffer.start) as u16,
            data_len: request.data.len() as u16,
            aead: request.is_aead,
            cipher_offset: request.cipher.start as u32,
            cipher_len: request.cipher.len() as u32,
            auth_offset: request.auth.start as u32,
            auth_len: request.auth.len() as u32,
        };
        // SAFETY: the call writes only the part of the block before the bytes.
        unsafe { sys::shim_crypto_op_prepare(self.block.as_ptr().cast(), self.iova, &raw) };
    }

    /// Whether a queue pair has given it back since it was prepared.
    pub fn has_returned(&self) -> bool {
        // SAFETY: the flag lies in the block, and no device writes it.
        unsafe { self.block.add(sys::SHIM_CRYPTO_OP_RETURNED as usize).read() != 0 }
    }

    /// `None` if no driver has judged it.
    pub fn verdict(&self) -> Option<Verdict> {
        // SAFETY: the block begins with the operation.
        match u32::from(unsafe { sys::shim_crypto_op_status(self.block.as_ptr().cast()) }) {
            sys::RTE_CRYPTO_OP_STATUS_NOT_PROCESSED => None,
            sys::RTE_CRYPTO_OP_STATUS_SUCCESS => Some(Verdict::Done),
            sys::RTE_CRYPTO_OP_STATUS_AUTH_FAILED => Some(Verdict::WrongDigest),
            _ => Some(Verdict::Failed),
        }
    }
}

impl Drop for Operation {
    fn drop(&mut self) {
        // SAFETY: the block is ours, and in DPDK's heap.
        unsafe { sys::rte_free(self.block.as_ptr().cast()) };
    }
}

/// The only handle of one of a started device's queue pairs.
pub struct QueuePair {
    device: Cryptodev,
    index: u16,
    in_flight: usize,
}

impl QueuePair {
    /// The most operations of one `enqueue`.
    pub const BURST: usize = 32;

    /// # Safety
    /// The device was started with this pair, and there is no other handle of it.
    pub unsafe fn new(device: Cryptodev, index: u16) -> Self {
        Self { device, index, in_flight: 0 }
    }

    /// The operations that the device has not given back.
    pub fn in_flight(&self) -> usize {
        self.in_flight
    }

    /// Returns how many of the first operations the device took.
    ///
    /// # Safety
    /// Each is prepared for a session of this device, with places and lengths that suit it. Until
    /// one that was taken has returned, it is left alone and its session is not destroyed.
    pub unsafe fn enqueue<'a>(&mut self, operations: impl Iterator<Item = &'a Operation>) -> usize {
        let (mut blocks, mut count) = ([ptr::null_mut(); Self::BURST], 0);
        for (block, operation) in blocks.iter_mut().zip(operations) {
            *block = operation.block.as_ptr().cast();
            count += 1;
        }
        // SAFETY: the caller's promise, and nobody else uses the pair.
        let taken = usize::from(unsafe {
            sys::shim_cryptodev_enqueue(self.device.0, self.index, blocks.as_mut_ptr(), count)
        });
        self.in_flight += taken;
        taken
    }

    /// Marks finished operations as returned, and counts them.
    pub fn collect(&mut self) -> usize {
        if self.in_flight == 0 {
            return 0;
        }
        // SAFETY: nobody else uses the pair, and by the promise of `enqueue` its operations live.
        let count = usize::from(unsafe { sys::shim_cryptodev_collect(self.device.0, self.index) });
        self.in_flight -= count;
        count
    }
}
