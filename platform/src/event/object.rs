//! The memory behind every event that is not a packet.

use std::ptr::NonNull;

use odp_api::{Batch, Reason, Result};

use super::TAG_BITS;
use super::pool::{Handle, Shape};
use crate::rte::Mempool;

const LINE: usize = 64;

/// The first cache line of an object. It is written once, when the pool is made.
pub struct Header {
    pool: Mempool,
    bytes: NonNull<[u8]>,
}

/// Owns an object, by its header's address plus `TAG`.
#[repr(transparent)]
pub struct Object<const TAG: usize>(NonNull<u8>);

// SAFETY: the object is owned, and any thread may return it.
unsafe impl<const TAG: usize> Send for Object<TAG> {}
// SAFETY: `&Object` only reads.
unsafe impl<const TAG: usize> Sync for Object<TAG> {}

/// Makes a mempool whose objects are a header and then `shape.size` aligned bytes.
pub fn create_mempool(key: usize, what: &str, shape: &Shape) -> Result<Mempool> {
    const { assert!(size_of::<Header>() <= LINE && TAG_BITS < LINE) };
    // The header's line, and at most `align - LINE` of padding.
    let pool = Mempool::of_objects(key, what, shape.count, shape.cache, shape.align + shape.size)?;
    // SAFETY: the pool is new, and each object has room for the header, padding and bytes.
    unsafe {
        pool.for_each(|object| {
            let start = object.add(LINE);
            let start = start.add(start.align_offset(shape.align as usize));
            let bytes = NonNull::slice_from_raw_parts(start, shape.size as usize);
            object.cast().write(Header { pool, bytes });
        });
    }
    Ok(pool)
}

impl<const TAG: usize> Object<TAG> {
    /// Fills the burst with objects, as far as the pool has them.
    ///
    /// # Safety
    /// The pool was made by [`create_mempool`], and `T` is transparent over `Self`.
    #[inline]
    pub unsafe fn alloc<T>(pool: &Handle, into: &mut Batch<T>) -> Result<(), Reason> {
        pool.fill(into, |into, count| {
            let objects = into.spare().cast::<NonNull<u8>>();
            // SAFETY: the handle keeps the pool alive, and `fill` asks for no more than the room.
            unsafe {
                let got = pool.mempool().get(objects, count);
                if got {
                    (0..count)
                        .for_each(|index| *objects.add(index) = (*objects.add(index)).add(TAG));
                    into.adopt(count);
                }
                got
            }
        })
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the word is the header's address plus the tag, and the header never changes.
        unsafe { self.0.sub(TAG).cast().as_ref() }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the bytes are part of the object, and DPDK's memory starts zeroed.
        unsafe { self.header().bytes.as_ref() }
    }

    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`, and the object is borrowed mutably.
        unsafe { &mut *self.header().bytes.as_ptr() }
    }
}

impl<const TAG: usize> Drop for Object<TAG> {
    #[inline]
    fn drop(&mut self) {
        let pool = self.header().pool;
        // SAFETY: the object is ours, and came from that pool.
        unsafe { pool.put(self.0.sub(TAG)) }
    }
}
