//! The barrier and the locks, under more threads than CPUs.

mod common;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use common::crowd;
use odp::sync::{Barrier, RwLock, SpinLock, TicketLock};

#[test]
fn the_barrier_is_reusable_at_once_and_has_one_leader_a_round() {
    let (barrier, arrived) = (Barrier::new(8), AtomicUsize::new(0));
    let led = crowd(8, |_| {
        let round = |round: &usize| {
            arrived.fetch_add(1, Relaxed);
            let leader = barrier.wait();
            assert!((8 * round..8 * round + 8).contains(&arrived.load(Relaxed)));
            leader
        };
        (1..=2000).filter(round).count()
    });
    assert_eq!(led.iter().sum::<usize>(), 2000);
    assert!(Barrier::new(0).wait() && Barrier::new(1).wait());
}

#[test]
fn the_barrier_works_between_processes() {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping is fresh and large enough, and the child only spins, yields and exits.
    unsafe {
        let place = libc::mmap(std::ptr::null_mut(), 4096, access, flags, -1, 0)
            .cast::<(Barrier, AtomicUsize)>();
        place.write((Barrier::new(2), AtomicUsize::new(0)));
        let ((barrier, value), child) = (&*place, libc::fork());
        for round in 1..=500 {
            (child == 0).then(|| value.store(round, Relaxed));
            barrier.wait();
            assert!(child == 0 || value.load(Relaxed) == round);
            barrier.wait();
        }
        if child == 0 {
            libc::_exit(0);
        }
        assert_eq!(libc::waitpid(child, std::ptr::null_mut(), 0), child);
    }
}

#[test]
fn locks_lose_no_update_and_show_no_half_of_one() {
    let (spin, ticket, shared) = (SpinLock::new(0), TicketLock::new(0), RwLock::new((0, 0)));
    crowd(8, |_| {
        for _ in 0..3000 {
            *spin.lock() += 1;
            *ticket.lock() += 1;
            let (first, second) = *shared.read();
            assert_eq!(first, second);
            let mut pair = shared.write();
            *pair = (pair.0 + 1, pair.1 + 1);
        }
    });
    assert_eq!((*spin.lock(), *ticket.lock(), shared.read().0), (24_000, 24_000, 24_000));
}

#[test]
fn trying_fails_only_while_the_lock_is_held() {
    let (spin, ticket, shared) = (SpinLock::new(()), TicketLock::new(()), RwLock::new(()));
    let free = || {
        let exclusive =
            [spin.try_lock().is_some(), ticket.try_lock().is_some(), shared.try_write().is_some()];
        (exclusive, shared.try_read().is_some())
    };
    let held = (spin.lock(), ticket.lock(), shared.read());
    assert_eq!(free(), ([false; 3], true));
    drop(held);
    let _writer = shared.write();
    assert_eq!(free(), ([true, true, false], false));
}
