//! Grace periods for readers that come and go: any thread of any process, with no registration.
//!
//! A reader claims a free place for the length of one read. It tries first where it succeeded last, so
//! each thread soon has a cache line of its own.

use super::padded::Padded;
use super::sync::{AtomicU64, Backoff, Ordering, fence, fence_after_update};

/// Room for `PLACES` reads at once; a further one waits.
pub struct Readers<const PLACES: usize> {
    /// Each is odd during a read, and different for each.
    epochs: [Padded<AtomicU64>; PLACES],
}

impl<const PLACES: usize> Default for Readers<PLACES> {
    fn default() -> Self {
        Self { epochs: std::array::from_fn(|_| Padded(AtomicU64::new(0))) }
    }
}

/// A read in progress.
pub struct Read<'a> {
    place: &'a AtomicU64,
    epoch: u64,
}

impl<const PLACES: usize> Readers<PLACES> {
    /// Begins a read. `hint` is the place to try first, and becomes the one that was free.
    #[inline]
    pub fn begin(&self, hint: &mut usize) -> Read<'_> {
        let mut backoff = Backoff::default();
        loop {
            let place = &*self.epochs[*hint % PLACES];
            let free = place.load(Ordering::Relaxed) & !1;
            if place.compare_exchange(free, free + 1, Ordering::Relaxed, Ordering::Relaxed).is_ok()
            {
                // Pairs with the fence in `wait`: either the writer sees us, or we see its change.
                fence_after_update(Ordering::SeqCst);
                return Read { place, epoch: free + 1 };
            }
            *hint = (*hint + 1) % PLACES;
            backoff.snooze();
        }
    }

    /// Waits for the reads that may have missed what the caller has stored.
    pub fn wait(&self) {
        // Pairs with the fence in `begin`.
        fence(Ordering::SeqCst);
        for place in &self.epochs {
            // Acquire pairs with the Release in a read's drop.
            let observe = || place.load(Ordering::Acquire);
            let epoch = observe();
            let mut backoff = Backoff::default();
            while epoch & 1 == 1 && observe() == epoch {
                backoff.snooze();
            }
        }
    }
}

impl Drop for Read<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `wait`: the read ends before its object is freed.
        self.place.store(self.epoch + 1, Ordering::Release);
    }
}
