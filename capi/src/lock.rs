//! Locks and the barrier: the platform's, in room that C provides. C has no guards, so they are
//! forgotten, and unlocking is a call.

use std::mem::forget;

use odp::sync::{Barrier, RwLock, SpinLock, TicketLock};
use skin::{RecursiveRwLock, RecursiveSpinLock};

use crate::prelude::*;
use crate::thread;

/// Whether taking a recursive lock waits for it.
const WAIT: bool = true;
const TRY: bool = false;

/// A C type that is room for one of the platform's locks.
trait Room {
    type Lock;
}

impl Room for odp_barrier_t {
    type Lock = Barrier;
}

impl Room for odp_spinlock_t {
    type Lock = SpinLock<()>;
}

impl Room for odp_ticketlock_t {
    type Lock = TicketLock<()>;
}

impl Room for odp_rwlock_t {
    type Lock = RwLock<()>;
}

impl Room for odp_spinlock_recursive_t {
    type Lock = RecursiveSpinLock;
}

impl Room for odp_rwlock_recursive_t {
    type Lock = RecursiveRwLock;
}

fn place<R: Room>(room: *mut R) -> *mut R::Lock {
    const { assert!(size_of::<R::Lock>() <= size_of::<R>()) };
    const { assert!(align_of::<R::Lock>() <= align_of::<R>()) };
    room.cast()
}

/// # Safety
/// The room has been initialised, and stays while the result is used.
unsafe fn lock_in<'a, R: Room>(room: *mut R) -> &'a R::Lock {
    // SAFETY: the caller's promise.
    unsafe { &*place(room) }
}

/// Keeps a lock if it has been taken, and tells C whether it has.
fn keep<G>(guard: Option<G>) -> c_int {
    let is_taken = guard.map(forget).is_some();
    is_taken.into()
}

/// A lock call has no way to fail, and must not go on without the lock.
fn thread_id() -> usize {
    let Ok(id) = thread::id() else { panic!("a recursive lock is for ODP threads") };
    id
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_barrier_init(barrier: *mut odp_barrier_t, count: c_int) {
    let new = Barrier::new(count.max(0) as usize);
    // SAFETY: C passes room for a barrier, which no thread uses.
    unsafe { place(barrier).write(new) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_barrier_wait(barrier: *mut odp_barrier_t) {
    // SAFETY: C has initialised the barrier.
    let barrier = unsafe { lock_in(barrier) };
    barrier.wait();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_init(lock: *mut odp_spinlock_t) {
    // SAFETY: C passes room for a lock, which no thread uses.
    unsafe { place(lock).write(SpinLock::default()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_lock(lock: *mut odp_spinlock_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    forget(lock.lock())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_trylock(lock: *mut odp_spinlock_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    keep(lock.try_lock())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_unlock(lock: *mut odp_spinlock_t) {
    // SAFETY: C has initialised the lock, and holds it.
    unsafe { lock_in(lock).force_unlock() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_is_locked(lock: *mut odp_spinlock_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.is_locked().into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ticketlock_init(lock: *mut odp_ticketlock_t) {
    // SAFETY: C passes room for a lock, which no thread uses.
    unsafe { place(lock).write(TicketLock::default()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ticketlock_lock(lock: *mut odp_ticketlock_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    forget(lock.lock())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ticketlock_trylock(lock: *mut odp_ticketlock_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    keep(lock.try_lock())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ticketlock_unlock(lock: *mut odp_ticketlock_t) {
    // SAFETY: C has initialised the lock, and holds it.
    unsafe { lock_in(lock).force_unlock() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ticketlock_is_locked(lock: *mut odp_ticketlock_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.is_locked().into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_init(lock: *mut odp_rwlock_t) {
    // SAFETY: C passes room for a lock, which no thread uses.
    unsafe { place(lock).write(RwLock::default()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_read_lock(lock: *mut odp_rwlock_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    forget(lock.read())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_read_trylock(lock: *mut odp_rwlock_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    keep(lock.try_read())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_read_unlock(lock: *mut odp_rwlock_t) {
    // SAFETY: C has initialised the lock, and holds it for reading.
    unsafe { lock_in(lock).force_unlock_read() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_write_lock(lock: *mut odp_rwlock_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    forget(lock.write())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_write_trylock(lock: *mut odp_rwlock_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    keep(lock.try_write())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_write_unlock(lock: *mut odp_rwlock_t) {
    // SAFETY: C has initialised the lock, and every guard of it is forgotten.
    unsafe { lock_in(lock).force_unlock_write() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_recursive_init(lock: *mut odp_spinlock_recursive_t) {
    // SAFETY: C passes room for a lock, which no thread uses.
    unsafe { place(lock).write(RecursiveSpinLock::default()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_recursive_lock(lock: *mut odp_spinlock_recursive_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.lock(thread_id(), WAIT);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_recursive_trylock(lock: *mut odp_spinlock_recursive_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.lock(thread_id(), TRY).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_recursive_unlock(lock: *mut odp_spinlock_recursive_t) {
    // SAFETY: C has initialised the lock, and holds it.
    unsafe { lock_in(lock).unlock() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_spinlock_recursive_is_locked(
    lock: *mut odp_spinlock_recursive_t,
) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.is_locked().into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_init(lock: *mut odp_rwlock_recursive_t) {
    // SAFETY: C passes room for a lock, which no thread uses.
    unsafe { place(lock).write(RecursiveRwLock::default()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_read_lock(lock: *mut odp_rwlock_recursive_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.read(thread_id(), WAIT);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_read_trylock(lock: *mut odp_rwlock_recursive_t) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.read(thread_id(), TRY).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_read_unlock(lock: *mut odp_rwlock_recursive_t) {
    // SAFETY: C has initialised the lock, and holds it for reading.
    unsafe { lock_in(lock).unlock_read(thread_id()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_write_lock(lock: *mut odp_rwlock_recursive_t) {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.write(thread_id(), WAIT);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_write_trylock(
    lock: *mut odp_rwlock_recursive_t,
) -> c_int {
    // SAFETY: C has initialised the lock.
    let lock = unsafe { lock_in(lock) };
    lock.write(thread_id(), TRY).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_rwlock_recursive_write_unlock(lock: *mut odp_rwlock_recursive_t) {
    // SAFETY: C has initialised the lock, and holds it for writing.
    unsafe { lock_in(lock).unlock_write() }
}
