//! C's handles. Each is one word: an event, a queue or a timer itself, or a pointer into a table.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, transmute_copy};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull, null_mut};

use odp::prelude::*;
use odp_dpdk::skin;

use crate::call::{Failure, Outcome, require};

pub type odp_buffer_t = Word<Buffer>;
pub type odp_dma_compl_t = Word<DmaTransfer>;
pub type odp_event_t = Word<Event>;
pub type odp_event_vector_t = Word<Vector>;
pub type odp_packet_t = Word<Packet>;
pub type odp_packet_buf_t = Word<PacketBuffer>;
pub type odp_packet_tx_compl_t = Word<TransmitCompletion>;
pub type odp_packet_vector_t = Word<Vector>;
pub type odp_queue_t = Word<Queue>;
pub type odp_stash_t = Word<skin::Registered<skin::stash::StashRing>>;
pub type odp_timeout_t = Word<Timeout>;
pub type odp_timer_t = Word<Timer>;
pub type odp_pktio_t = Entry<PktioKind>;
pub type odp_pool_t = Entry<PoolKind>;
pub type odp_shm_t = Entry<ShmKind>;
pub type odp_timer_pool_t = Entry<TimerPoolKind>;

const IS_INVALID: &str = "the handle is the invalid one";

/// A live `T` that C owns, or 0 for none.
#[repr(transparent)]
pub struct Word<T>(*mut u8, PhantomData<T>);

impl<T> Word<T> {
    pub const INVALID: Self = Self(null_mut(), PhantomData);

    #[inline]
    pub fn is_valid(&self) -> bool {
        !self.0.is_null()
    }

    #[inline]
    pub fn valid(self) -> Outcome<Self> {
        require(self.is_valid(), IS_INVALID)?;
        Ok(self)
    }

    /// # Safety
    /// C gives the handle up.
    #[inline]
    pub unsafe fn take(self) -> T {
        // SAFETY: the caller's promise.
        unsafe { ptr::read(&*self) }
    }

    #[inline]
    pub fn word(self) -> Option<NonNull<u8>> {
        NonNull::new(self.0)
    }

    /// The handle that C already has of this object.
    pub fn alias(value: &T) -> Self {
        const { assert!(size_of::<T>() == size_of::<Self>()) };
        // SAFETY: each such `T` is transparent over a word.
        unsafe { transmute_copy(value) }
    }

    /// The same handle as another type of event.
    #[inline]
    pub fn cast<U>(self) -> Word<U> {
        Word(self.0, PhantomData)
    }
}

impl<T> Clone for Word<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Word<T> {}

impl<T> Failure for Word<T> {
    const VALUE: Self = Self::INVALID;
}

impl<T> From<T> for Word<T> {
    #[inline]
    fn from(value: T) -> Self {
        const { assert!(size_of::<T>() == size_of::<Self>()) };
        // SAFETY: each such `T` is transparent over a word.
        unsafe { transmute_copy(&ManuallyDrop::new(value)) }
    }
}

impl<T> Deref for Word<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        assert!(self.is_valid(), "the handle is the invalid one");
        // SAFETY: the word is a live `T`.
        unsafe { &*ptr::from_ref(self).cast() }
    }
}

impl<T> DerefMut for Word<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        assert!(self.is_valid(), "the handle is the invalid one");
        // SAFETY: the word is a live `T`, which the caller owns.
        unsafe { &mut *ptr::from_mut(self).cast() }
    }
}

/// What an [`Entry`] points to. Each chapter says that for its own handle, since its objects hold C's
/// types, which hold handles in turn.
pub trait Kind {
    type Object;
}

pub enum PktioKind {}
pub enum PoolKind {}
pub enum ShmKind {}
pub enum TimerPoolKind {}

/// A live object in a chapter's table, or null for none.
#[repr(transparent)]
pub struct Entry<K>(*mut u8, PhantomData<K>);

impl<K: Kind> Entry<K> {
    pub const INVALID: Self = Self(null_mut(), PhantomData);

    /// # Safety
    /// The pointer is null, or its object lives while the handle is used.
    #[inline]
    pub unsafe fn new(object: *mut K::Object) -> Self {
        Self(object.cast(), PhantomData)
    }

    #[inline]
    pub fn as_ptr(self) -> *mut K::Object {
        self.0.cast()
    }

    #[inline]
    pub fn is_valid(&self) -> bool {
        !self.0.is_null()
    }

    #[inline]
    pub fn valid(&self) -> Outcome<&K::Object> {
        require(self.is_valid(), IS_INVALID)?;
        Ok(self)
    }
}

impl<K> Clone for Entry<K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for Entry<K> {}

impl<K: Kind> Failure for Entry<K> {
    const VALUE: Self = Self::INVALID;
}

impl<K: Kind> Deref for Entry<K> {
    type Target = K::Object;

    #[inline]
    fn deref(&self) -> &K::Object {
        assert!(self.is_valid(), "the handle is the invalid one");
        // SAFETY: the pointer is to a live object.
        unsafe { &*self.as_ptr() }
    }
}
