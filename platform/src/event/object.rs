//! The memory behind every event that is not a packet.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use odp_api::{Batch, Reason, Result};

use super::TAG_BITS;
use super::pool::{Config, Handle, MAX_POOLS};
use super::slots::FLAGGED;
use crate::rte::{Mempool, Word};

const LINE: usize = 64;

/// The first cache line of an object.
pub struct Header {
    pool: Mempool,
    bytes: NonNull<[u8]>,
    user_area: NonNull<[u8]>,
    /// The pool's first and last address.
    pool_span: [usize; 2],
    pool_slot: u8,
    /// Only these two change, and are 0 while the object is free. The flags cover the flow id, so
    /// that a free tests one byte.
    flags: u8,
    flow_id: u32,
}

const USER_FLAG: u8 = 1;
const HAS_FLOW_ID: u8 = 2;

/// Owns an object, by its header's address plus `TAG`.
#[repr(transparent)]
pub struct Object<const TAG: usize>(NonNull<u8>);

// SAFETY: the object is owned, and any thread may return it.
unsafe impl<const TAG: usize> Send for Object<TAG> {}
// SAFETY: `&Object` only reads.
unsafe impl<const TAG: usize> Sync for Object<TAG> {}

/// Makes a pool whose objects are a header, then `size` aligned and zeroed bytes, then the user area.
pub fn create_pool(config: Config, size: u32) -> Result<Handle> {
    const { assert!(size_of::<Header>() <= LINE && TAG_BITS < LINE) };
    // C programs keep cache-aligned structures in user areas.
    let padded = size.next_multiple_of(if config.user_area == 0 { 16 } else { LINE as u32 });
    Handle::create(config, |params, what| {
        let slot = params.key;
        // The header's line, and at most `align - LINE` of padding.
        let whole = config.align + padded + config.user_area;
        let pool = Mempool::of_objects(params, what, whole)?;
        FLAGGED[slot].store(false, Relaxed);
        let part = |start, len: u32| NonNull::slice_from_raw_parts(start, len as usize);
        // SAFETY: the pool is new, and each object has room for all its parts.
        unsafe {
            let pool_span = pool.addresses().into_inner().into();
            pool.for_each(|object| {
                let start = object.add(LINE);
                let start = start.add(start.align_offset(config.align as usize));
                let (bytes, user_area) =
                    (part(start, size), part(start.add(padded as usize), config.user_area));
                let pool_slot = slot as u8;
                object.cast().write(Header {
                    pool,
                    bytes,
                    user_area,
                    pool_span,
                    pool_slot,
                    flags: 0,
                    flow_id: 0,
                });
            });
        }
        Ok(pool)
    })
}

impl<const TAG: usize> Object<TAG> {
    /// Fills the burst with objects, as far as the pool has them.
    ///
    /// # Safety
    /// The pool was made by [`create_pool`], and `T` is transparent over `Self`.
    #[inline(always)]
    pub unsafe fn alloc<T>(pool: &Handle, into: &mut Batch<T>) -> Result<(), Reason> {
        pool.fill(
            into,
            #[inline(always)]
            |into, count| {
                // SAFETY: the handle keeps the pool alive, and `fill` asks for no more than the room.
                unsafe {
                    let got = pool.mempool().get(into.spare().cast(), count, TAG);
                    into.adopt(if got { count } else { 0 });
                    got
                }
            },
        )
    }

    /// # Safety
    /// The pool was made by [`create_pool`].
    #[inline(always)]
    pub unsafe fn alloc_one(pool: &Handle) -> Result<Self, Reason> {
        // SAFETY: the handle keeps the pool alive.
        unsafe { pool.mempool().get_one(TAG) }.map(Self).ok_or(Reason::PoolEmpty)
    }

    /// Frees events of any types at once, if they are all of this one's pool and have nothing to reset.
    /// It reads no header but this one's.
    ///
    /// # Safety
    /// The words are events that need no drop but this type's, and the caller gives them up if it succeeds.
    #[inline(always)]
    pub unsafe fn free_all_of_pool(&self, words: &[Word]) -> bool {
        let &Header { pool, pool_slot, pool_span, .. } = self.header();
        // SAFETY: the pool is one block, so what lies in it is its objects, and the caller's promise.
        !FLAGGED[usize::from(pool_slot) % MAX_POOLS].load(Relaxed)
            && unsafe { pool.put_within(words, TAG, pool_span) }
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the word is the header's address plus the tag, and the object is borrowed.
        unsafe { self.0.sub(TAG).cast().as_ref() }
    }

    #[inline]
    fn header_mut(&mut self) -> &mut Header {
        // SAFETY: as in `header`, and the object is borrowed mutably.
        unsafe { self.0.sub(TAG).cast().as_mut() }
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

    /// The bytes, for a type that keeps a structure in them.
    #[inline]
    pub fn raw(&self) -> NonNull<[u8]> {
        self.header().bytes
    }

    #[inline]
    pub fn pool_slot(&self) -> usize {
        self.header().pool_slot.into()
    }

    pub fn pool(&self) -> Handle {
        Handle::of_event(self.pool_slot())
    }

    #[inline]
    pub fn user_area(&self) -> &[u8] {
        // SAFETY: as in `bytes`.
        unsafe { self.header().user_area.as_ref() }
    }

    #[inline]
    pub fn user_area_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes_mut`.
        unsafe { &mut *self.header().user_area.as_ptr() }
    }

    #[inline]
    pub fn user_flag(&self) -> bool {
        self.header().flags & USER_FLAG != 0
    }

    #[cold]
    fn note_flag(&self) {
        let flagged = &FLAGGED[self.pool_slot()];
        if !flagged.load(Relaxed) {
            flagged.store(true, Relaxed);
        }
    }

    #[inline]
    pub fn set_user_flag(&mut self, flag: bool) {
        // Only a change writes, so that the line can stay in every core's cache.
        if self.user_flag() != flag {
            self.note_flag();
            self.header_mut().flags ^= USER_FLAG;
        }
    }

    #[inline]
    pub fn flow_id(&self) -> u32 {
        self.header().flow_id
    }

    #[inline]
    pub fn set_flow_id(&mut self, id: u32) {
        // As for the user flag.
        if self.flow_id() == id {
            return;
        }
        if self.header().flags == 0 {
            self.note_flag();
        }
        let header = self.header_mut();
        header.flags |= HAS_FLOW_ID;
        header.flow_id = id;
    }
}

impl<const TAG: usize> Drop for Object<TAG> {
    #[inline]
    fn drop(&mut self) {
        if self.header().flags != 0 {
            std::hint::cold_path();
            let header = self.header_mut();
            (header.flags, header.flow_id) = (0, 0);
        }
        let pool = self.header().pool;
        // SAFETY: the object is ours, and came from that pool.
        unsafe { pool.put(self.0.sub(TAG)) }
    }
}

/// Gives an event type that wraps an [`Object`] its user area.
macro_rules! user_area {
    ($event:ident) => {
        impl odp_api::UserArea for $event {
            #[inline]
            fn user_area(&self) -> &[u8] {
                self.0.user_area()
            }

            #[inline]
            fn user_area_mut(&mut self) -> &mut [u8] {
                self.0.user_area_mut()
            }

            #[inline]
            fn user_flag(&self) -> bool {
                self.0.user_flag()
            }

            #[inline]
            fn set_user_flag(&mut self, flag: bool) {
                self.0.set_user_flag(flag)
            }
        }
    };
}
pub(super) use user_area;

/// The same, and gives its pool type the allocation.
macro_rules! object_type {
    ($event:ident, $pool:ident, $tag:ident) => {
        super::object::user_area!($event);

        impl odp_api::$pool<Dpdk> for $pool {
            #[inline]
            fn alloc(&self) -> Result<$event, odp_api::Reason> {
                // SAFETY: `create_pool` made the pool for this type, which is an object.
                unsafe { Object::<$tag>::alloc_one(&self.0) }.map($event)
            }

            #[inline]
            fn alloc_burst(
                &self,
                into: &mut odp_api::Batch<$event>,
            ) -> Result<(), odp_api::Reason> {
                // SAFETY: `create_pool` made the pool for this type, which is an object.
                unsafe { Object::<$tag>::alloc(&self.0, into) }
            }
        }
    };
}
pub(super) use object_type;
