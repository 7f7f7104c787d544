//! l2fwd's own forwarding code, run under an allocator that counts.

#[path = "../examples/l2fwd/forward.rs"]
mod forward;

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use forward::{Counters, Route};
use odp::prelude::*;

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Runs `work` until `done`, and returns how often it allocated.
fn allocations(work: impl FnOnce(&AtomicBool), done: impl Fn() -> bool + Sync) -> u64 {
    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            common::eventually(|| done().then_some(()));
            stop.store(true, Relaxed);
        });
        let before = ALLOCATIONS.get();
        assert_ne!(before, 0, "the allocator does not count");
        work(&stop);
        ALLOCATIONS.get() - before
    })
}

#[test]
fn forwarding_allocates_nothing_and_leaves_the_pool_whole() {
    let odp = common::odp();
    let _thread = odp.enter(ThreadKind::Worker).unwrap();
    let pool = odp.packets(4096);
    let ports =
        ["null:0", "null:1", "loop"].map(|name| odp.started(name, &pool, PktioConfig::new()));
    let counters: [Counters; 2] = Default::default();
    // Nobody reads the loop port, so the second route soon has to drop.
    let mut inputs = [0, 1].map(|from| {
        let (mac, counters) = (Some(ports[from].info().mac), &counters[from]);
        (
            ports[from].input(0).unwrap(),
            Route { to: from + 1, dst: mac, src: mac, patient: false, counters },
        )
    });
    let mut outputs = ports.each_ref().map(|port| port.output(0).unwrap());

    let work = |stop: &AtomicBool| forward::forward::<Dpdk>(&mut inputs, &mut outputs, 32, stop);
    assert_eq!(allocations(work, || counters[0].read().0 > 1_000_000), 0);
    assert_ne!(counters[1].read().1, 0);
    drop((inputs, outputs));
    drop(ports);
    assert_eq!(pool.available(), 4096);
}
