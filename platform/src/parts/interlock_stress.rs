//! The interlock with the kernel's own fences, which loom cannot model.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::interlock::{Hold, Interlock};

/// Two steps, so that two threads at once lose a count.
fn increment(counter: &AtomicU64) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

#[test]
fn users_are_never_inside_with_their_supervisor() {
    const ROUNDS: u64 = 200;
    super::prepare_fences();
    let users = 2 * std::thread::available_parallelism().unwrap().get();
    let locks: Vec<(Interlock, AtomicU64)> = (0..users).map(|_| Default::default()).collect();
    let is_over = AtomicBool::new(false);
    let use_lock = |(lock, counter): &(Interlock, AtomicU64)| {
        let mut entries = 0;
        while !is_over.load(Relaxed) {
            for _ in 0..1000 {
                entries += lock.enter().map_or(0, |_inside| (increment(counter), 1).1);
            }
            std::thread::yield_now();
        }
        entries
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = locks.iter().map(|lock| scope.spawn(|| use_lock(lock))).collect();
        for hold in [Hold::Wait, Hold::Refuse].into_iter().cycle().take(ROUNDS as usize) {
            Interlock::hold_all(locks.iter().map(|lock| &lock.0), hold);
            for (lock, counter) in &locks {
                (0..100).for_each(|_| increment(counter));
                lock.release();
            }
            std::thread::yield_now();
        }
        is_over.store(true, Relaxed);
        for (thread, (_, counter)) in threads.into_iter().zip(&locks) {
            let entries = thread.join().unwrap();
            assert_eq!(counter.load(Relaxed), entries + 100 * ROUNDS);
        }
    });
}
