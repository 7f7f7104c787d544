//! Locks and the barrier: the platform's, in room that C provides.

use std::mem::forget;

use odp::sync::{Barrier, RwLock, SpinLock, TicketLock};
use skin::{RecursiveRwLock, RecursiveSpinLock};

use crate::prelude::*;

fn place<C, R>(room: *mut C) -> *mut R {
    const { assert!(size_of::<R>() <= size_of::<C>() && align_of::<R>() <= align_of::<C>()) };
    room.cast()
}

/// # Safety
/// The room is valid for writing.
unsafe fn put<C, R>(room: *mut C, lock: R) {
    // SAFETY: the caller's promise.
    unsafe { place::<C, R>(room).write(lock) }
}

/// # Safety
/// The room has been initialised as an `R`.
unsafe fn the<'a, C, R>(room: *mut C) -> &'a R {
    // SAFETY: the caller's promise.
    unsafe { &*place(room) }
}

/// A lock call has no way to fail, and must not go on without the lock.
fn id() -> usize {
    // SAFETY: the reference ends here.
    unsafe { crate::thread::current() }.ok().expect("a recursive lock is for ODP threads").id()
}

c_api! {
    fn odp_barrier_init(barrier: *mut odp_barrier_t, count: c_int) {
        put(barrier, Barrier::new(count.max(0) as usize))
    }
    fn odp_barrier_wait(barrier: *mut odp_barrier_t) { the::<_, Barrier>(barrier).wait(); }

    fn odp_spinlock_init(lock: *mut odp_spinlock_t) { put(lock, <SpinLock<()>>::default()) }
    fn odp_spinlock_lock(lock: *mut odp_spinlock_t) { forget(the::<_, SpinLock<()>>(lock).lock()) }
    fn odp_spinlock_trylock(lock: *mut odp_spinlock_t) -> c_int {
        the::<_, SpinLock<()>>(lock).try_lock().map(forget).is_some().into()
    }
    fn odp_spinlock_unlock(lock: *mut odp_spinlock_t) { the::<_, SpinLock<()>>(lock).force_unlock() }
    fn odp_spinlock_is_locked(lock: *mut odp_spinlock_t) -> c_int {
        the::<_, SpinLock<()>>(lock).is_locked().into()
    }

    fn odp_ticketlock_init(lock: *mut odp_ticketlock_t) { put(lock, <TicketLock<()>>::default()) }
    fn odp_ticketlock_lock(lock: *mut odp_ticketlock_t) { forget(the::<_, TicketLock<()>>(lock).lock()) }
    fn odp_ticketlock_trylock(lock: *mut odp_ticketlock_t) -> c_int {
        the::<_, TicketLock<()>>(lock).try_lock().map(forget).is_some().into()
    }
    fn odp_ticketlock_unlock(lock: *mut odp_ticketlock_t) { the::<_, TicketLock<()>>(lock).force_unlock() }
    fn odp_ticketlock_is_locked(lock: *mut odp_ticketlock_t) -> c_int {
        the::<_, TicketLock<()>>(lock).is_locked().into()
    }

    fn odp_rwlock_init(lock: *mut odp_rwlock_t) { put(lock, RwLock::new(())) }
    fn odp_rwlock_read_lock(lock: *mut odp_rwlock_t) { forget(the::<_, RwLock<()>>(lock).read()) }
    fn odp_rwlock_read_trylock(lock: *mut odp_rwlock_t) -> c_int {
        the::<_, RwLock<()>>(lock).try_read().map(forget).is_some().into()
    }
    fn odp_rwlock_read_unlock(lock: *mut odp_rwlock_t) { the::<_, RwLock<()>>(lock).force_unlock_read() }
    fn odp_rwlock_write_lock(lock: *mut odp_rwlock_t) { forget(the::<_, RwLock<()>>(lock).write()) }
    fn odp_rwlock_write_trylock(lock: *mut odp_rwlock_t) -> c_int {
        the::<_, RwLock<()>>(lock).try_write().map(forget).is_some().into()
    }
    fn odp_rwlock_write_unlock(lock: *mut odp_rwlock_t) { the::<_, RwLock<()>>(lock).force_unlock_write() }

    fn odp_spinlock_recursive_init(lock: *mut odp_spinlock_recursive_t) {
        put(lock, RecursiveSpinLock::default())
    }
    fn odp_spinlock_recursive_lock(lock: *mut odp_spinlock_recursive_t) {
        the::<_, RecursiveSpinLock>(lock).lock(id(), true);
    }
    fn odp_spinlock_recursive_trylock(lock: *mut odp_spinlock_recursive_t) -> c_int {
        the::<_, RecursiveSpinLock>(lock).lock(id(), false).into()
    }
    fn odp_spinlock_recursive_unlock(lock: *mut odp_spinlock_recursive_t) {
        the::<_, RecursiveSpinLock>(lock).unlock()
    }
    fn odp_spinlock_recursive_is_locked(lock: *mut odp_spinlock_recursive_t) -> c_int {
        the::<_, RecursiveSpinLock>(lock).is_locked().into()
    }

    fn odp_rwlock_recursive_init(lock: *mut odp_rwlock_recursive_t) {
        put(lock, RecursiveRwLock::default())
    }
    fn odp_rwlock_recursive_read_lock(lock: *mut odp_rwlock_recursive_t) {
        the::<_, RecursiveRwLock>(lock).read(id(), true);
    }
    fn odp_rwlock_recursive_read_trylock(lock: *mut odp_rwlock_recursive_t) -> c_int {
        the::<_, RecursiveRwLock>(lock).read(id(), false).into()
    }
    fn odp_rwlock_recursive_read_unlock(lock: *mut odp_rwlock_recursive_t) {
        the::<_, RecursiveRwLock>(lock).unlock_read(id())
    }
    fn odp_rwlock_recursive_write_lock(lock: *mut odp_rwlock_recursive_t) {
        the::<_, RecursiveRwLock>(lock).write(id(), true);
    }
    fn odp_rwlock_recursive_write_trylock(lock: *mut odp_rwlock_recursive_t) -> c_int {
        the::<_, RecursiveRwLock>(lock).write(id(), false).into()
    }
    fn odp_rwlock_recursive_write_unlock(lock: *mut odp_rwlock_recursive_t) {
        the::<_, RecursiveRwLock>(lock).unlock_write()
    }
}
