//! The application's typed values on queues and ordered locks.

use std::any::TypeId;
use std::cell::UnsafeCell;
use std::ptr::NonNull;

use odp_api::Result;

use super::{Kind, Queue, context};
use crate::memory;
use crate::rte::Shared;

/// A place for a value of any type, which lies in shared memory. All zeros is an empty one.
#[derive(Default)]
pub struct Value {
    type_of: Option<fn() -> TypeId>,
    value: Option<NonNull<()>>,
    drop: Option<unsafe fn(NonNull<()>)>,
}

// SAFETY: `new` takes only values that are `Send` and `Sync`.
unsafe impl Send for Value {}

/// Never inlined, so that a crate has it once for each type.
#[inline(never)]
fn type_of<T: 'static>() -> TypeId {
    TypeId::of::<T>()
}

impl Value {
    fn new<T: Send + Sync + 'static>(value: T) -> Result<Self> {
        // SAFETY: `Value::drop` passes the pointer that is made below.
        let drop = |value: NonNull<()>| drop(unsafe { Shared::from_raw(value.cast::<T>()) });
        let value = Shared::new(value, "a queue's context")?.into_raw().cast();
        Ok(Self { type_of: Some(type_of::<T>), value: Some(value), drop: Some(drop) })
    }

    /// The value in `place`, if it is a `T`.
    ///
    /// # Safety
    /// Nobody replaces the value meanwhile.
    #[inline(always)]
    pub unsafe fn find<T: 'static>(place: &UnsafeCell<Self>) -> Option<NonNull<T>> {
        // SAFETY: the caller's promise.
        let this = unsafe { &*place.get() };
        // The same function gives the same answer, and one word is quicker to compare than that.
        let same =
            this.type_of.map_or(0, |own| own as usize) == type_of::<T> as fn() -> TypeId as usize;
        if same || this.is(type_of::<T>) { this.value.map(NonNull::cast) } else { None }
    }

    #[cold]
    fn is(&self, type_of: fn() -> TypeId) -> bool {
        self.type_of.is_some_and(|own| own() == type_of())
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        if let (Some(drop), Some(value)) = (self.drop, self.value) {
            // SAFETY: the value is ours, and the function is for its type.
            unsafe { drop(value) }
        }
    }
}

impl Queue {
    fn check_has_context(self) -> Result<()> {
        ensure!(self.aggregator_index().is_none(), Invalid, "an aggregator has no context");
        Ok(())
    }

    /// Replaces the queue's value, or that of one of its locks.
    pub(crate) fn set_value<T: Send + Sync + 'static>(
        self,
        lock: Option<usize>,
        value: T,
    ) -> Result<()> {
        self.check_has_context()?;
        // Declared first, so that the application's destructor runs outside the gate.
        let mut value = Value::new(value)?;
        let head = self.head()?;
        ensure!(
            head.readers == 0 && !context::is_held(self),
            Busy,
            "a thread holds the queue's context"
        );
        // SAFETY: the order lives while the gate is open.
        let order = head.order.map(|order| unsafe { order.as_ref() });
        let locks = order.map_or(&[][..], |order| &order.values[..order.locks]);
        let place = lock.map_or(Some(&self.slot().value.0), |lock| locks.get(lock));
        let place =
            place.ok_or_else(|| error!(Invalid, "the queue has {} ordered locks", locks.len()))?;
        // SAFETY: nobody holds or reads the queue, and nobody can begin to while we are inside.
        std::mem::swap(unsafe { &mut *place.get() }, &mut value);
        Ok(())
    }

    pub(crate) fn with_value<T: 'static, R>(self, read: impl FnOnce(&T) -> R) -> Result<R> {
        struct Reading(Queue);
        impl Drop for Reading {
            fn drop(&mut self) {
                match self.0.kind() {
                    // SAFETY: it was held below.
                    Kind::Atomic => unsafe { self.0.slot().head.0.release(self.0.key()) },
                    _ => self.0.head().expect("a queue with a reader exists").readers -= 1,
                }
            }
        }
        self.check_has_context()?;
        let _instance = memory::keep_instance()?;
        let mut head = self.head()?;
        // SAFETY: we are inside the gate.
        let value = unsafe { Value::find::<T>(&self.slot().value.0) };
        let type_name = std::any::type_name::<T>();
        let value = value
            .ok_or_else(|| error!(NotFound, "the queue has no context of type {type_name}"))?;
        if self.kind() == Kind::Atomic {
            head.hold();
        } else {
            head.readers += 1;
            drop(head);
        }
        let _reading = Reading(self);
        // SAFETY: while we read, the value is not replaced, and no atomic context can write it.
        Ok(read(unsafe { value.as_ref() }))
    }
}
