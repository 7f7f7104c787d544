//! Buffers: blocks of memory that travel as events, for an application's own messages.

use std::ops::DerefMut;

use crate::{IntoEvent, Platform, UserArea};

/// A block of bytes from a [`BufferPool`](crate::BufferPool). It derefs to all of them; a new
/// buffer holds whatever its last user left.
pub trait Buffer<P: Platform>:
    IntoEvent<P> + TryFrom<P::Event, Error = P::Event> + DerefMut<Target = [u8]> + UserArea
{
    /// The pool that it came from.
    fn pool(&self) -> P::BufferPool;
}
