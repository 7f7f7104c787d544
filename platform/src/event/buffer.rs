//! Buffers and their pools.

use std::fmt;
use std::ops::{Deref, DerefMut};

use odp_api::{Batch, EventType, IntoEvent, PoolParams, Reason, Result};

use super::BUFFER;
use super::object::{self, Object};
use super::pool::{self, Handle, Shape, pool_type};
use crate::Dpdk;

/// A block of bytes that travels as an event. See [`odp_api::Buffer`].
#[repr(transparent)]
pub struct Buffer(Object<BUFFER>);

impl odp_api::Buffer<Dpdk> for Buffer {}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.0.bytes()
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.0.bytes_mut()
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Buffer({:#x}, {} bytes)", self.to_u64(), self.len())
    }
}

pool_type! {
    /// A pool of buffers. See [`odp_api::BufferPool`].
    BufferPool, Buffer
}

impl BufferPool {
    pub(crate) fn create(params: &PoolParams) -> Result<Self> {
        let shape = Shape::new(EventType::Buffer, params, 0..=pool::MAX_BUFFER_SIZE)?;
        Handle::create(shape, object::create_mempool).map(Self)
    }
}

impl odp_api::BufferPool<Dpdk> for BufferPool {
    #[inline]
    fn alloc(&self) -> Result<Buffer, Reason> {
        pool::one(|burst| self.alloc_burst(burst))
    }

    #[inline]
    fn alloc_burst(&self, into: &mut Batch<Buffer>) -> Result<(), Reason> {
        // SAFETY: `create` made the pool, and a buffer is an object.
        unsafe { Object::<BUFFER>::alloc(&self.0, into) }
    }
}
