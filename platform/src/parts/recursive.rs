//! Locks that a thread may take again while it has them. They guard no value, since it could not be
//! lent twice. Each call names the calling thread by an id below 128 that no other thread uses.

use std::mem::forget;
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};

use super::{RwLock, SpinLock};

/// Only the thread that has the lock changes this, and only it can find its own id here.
#[derive(Default)]
struct Holder {
    /// Its id plus one.
    id: AtomicU32,
    depth: AtomicU32,
}

impl Holder {
    fn enter(&self, id: usize, take: impl FnOnce() -> bool) -> bool {
        let has = self.id.load(Relaxed) == id as u32 + 1 || take();
        if has {
            self.id.store(id as u32 + 1, Relaxed);
            self.depth.fetch_add(1, Relaxed);
        }
        has
    }

    /// Returns whether that was the outermost.
    fn leave(&self) -> bool {
        (self.depth.fetch_sub(1, Relaxed) == 1).then(|| self.id.store(0, Relaxed)).is_some()
    }
}

/// A recursive spin lock.
#[derive(Default)]
pub struct RecursiveSpinLock(SpinLock<()>, Holder);

impl RecursiveSpinLock {
    /// Takes the lock, with `wait` at any cost, and returns whether it did.
    pub fn lock(&self, id: usize, wait: bool) -> bool {
        self.1.enter(id, || {
            if wait { Some(self.0.lock()) } else { self.0.try_lock() }.map(forget).is_some()
        })
    }

    /// # Safety
    /// The calling thread has the lock.
    pub unsafe fn unlock(&self) {
        if self.1.leave() {
            // SAFETY: `lock` forgot the guard.
            unsafe { self.0.force_unlock() };
        }
    }

    /// Whether somebody has the lock just now.
    pub fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

/// A recursive reader-writer lock. A reader cannot become the writer.
pub struct RecursiveRwLock(RwLock<()>, Holder, [AtomicU16; 128]);

impl Default for RecursiveRwLock {
    fn default() -> Self {
        Self(RwLock::default(), Holder::default(), [const { AtomicU16::new(0) }; _])
    }
}

impl RecursiveRwLock {
    /// As [`RecursiveSpinLock::lock`], for reading.
    pub fn read(&self, id: usize, wait: bool) -> bool {
        let has = self.2[id].load(Relaxed) != 0
            || if wait { Some(self.0.read()) } else { self.0.try_read() }.map(forget).is_some();
        self.2[id].fetch_add(has.into(), Relaxed);
        has
    }

    /// As [`RecursiveSpinLock::lock`], for writing.
    pub fn write(&self, id: usize, wait: bool) -> bool {
        self.1.enter(id, || {
            if wait { Some(self.0.write()) } else { self.0.try_write() }.map(forget).is_some()
        })
    }

    /// # Safety
    /// The calling thread has the lock for reading.
    pub unsafe fn unlock_read(&self, id: usize) {
        if self.2[id].fetch_sub(1, Relaxed) == 1 {
            // SAFETY: `read` forgot the guard.
            unsafe { self.0.force_unlock_read() };
        }
    }

    /// # Safety
    /// The calling thread has the lock for writing.
    pub unsafe fn unlock_write(&self) {
        if self.1.leave() {
            // SAFETY: `write` forgot the guard.
            unsafe { self.0.force_unlock_write() };
        }
    }
}
