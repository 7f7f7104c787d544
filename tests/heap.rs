//! l2fwd's own forwarding code, run under an allocator that counts.

#[path = "../examples/l2fwd/forward.rs"]
mod forward;

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use forward::{Counters, Forwarder, Route};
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
fn allocations(stop: &AtomicBool, work: impl FnOnce(), done: impl Fn() -> bool + Sync) -> u64 {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            common::eventually(|| done().then_some(()));
            stop.store(true, Relaxed);
        });
        let before = ALLOCATIONS.get();
        assert_ne!(before, 0, "the allocator does not count");
        work();
        ALLOCATIONS.get() - before
    })
}

#[test]
fn forwarding_allocates_nothing_and_leaves_the_pool_whole() {
    let odp = common::odp();
    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    let pool = odp.packets(4096);
    let scheduled = [SyncKind::Atomic, SyncKind::Ordered].map(QueueParams::scheduled).map(Some);
    let vectors = odp.vectors(64, 32);
    let aggregated =
        QueueParams::scheduled(SyncKind::Atomic).aggregator(AggregatorParams::new(&vectors, 32));
    for input in [None, Some(QueueParams::plain()), Some(aggregated)].into_iter().chain(scheduled) {
        let mut config = PktioConfig::new().output_queues(input.is_some());
        let sink = odp.started("loop", &pool, config.clone());
        config.input_queues = input.clone();
        let ports = ["null:0", "null:1"].map(|name| odp.started(name, &pool, config.clone()));
        let (counters, stop): ([Counters; 2], AtomicBool) = Default::default();
        // Nobody reads the loop port, so the second route soon has to drop.
        let exits = [&ports[1], &sink];
        let route = |to: usize| {
            let (mac, queue) =
                (Some(exits[to].info().mac), exits[to].output_queues().first().copied());
            Route {
                to,
                queue,
                addresses: forward::Addresses::new(mac, mac),
                check: to == 1,
                copy_from: (to == 1).then_some(&pool),
                patient: false,
                counters: &counters[to],
            }
        };
        let outputs = exits.iter().flat_map(|port| port.output(0)).collect();
        let mut forwarder: Forwarder<'_, Dpdk> =
            Forwarder { routes: vec![route(0), route(1)], outputs, burst: 32, stop: &stop };
        let mut inputs: Vec<_> = ports.iter().flat_map(|port| port.input(0)).zip(0..).collect();
        let queues: Vec<_> = ports.iter().flat_map(Pktio::input_queues).copied().zip(0..).collect();
        queues.iter().for_each(|&(queue, route)| queue.set_context::<usize>(route).unwrap());

        let work = || match input.map(|input| input.schedule) {
            None => forwarder.direct(&mut inputs),
            Some(None) => forwarder.plain(&queues, || false),
            Some(Some(_)) => forwarder.scheduled(&mut thread, || false),
        };
        assert_eq!(allocations(&stop, work, || counters[0].read().0 > 300_000), 0);
        assert_ne!(counters[1].read().1, 0);
    }
    assert_eq!(pool.available(), 4096);
}

#[test]
fn looking_up_routes_allocates_nothing() {
    let odp = common::odp();
    let table = odp.create_route_table(&RouteTableParams::new()).unwrap();
    let route = |prefix: &str| RouteChange::Insert(prefix.parse().unwrap(), 1);
    table.update(&[route("10.0.0.0/30"), route("::/126")]).unwrap();
    let mut reader = table.reader().unwrap();
    let mut hops = [None; 200];

    let before = ALLOCATIONS.get();
    reader.read().lookup_ipv4(&[[10, 0, 0, 1].into(); 100], &mut hops[..100]);
    reader.read().lookup_ipv6(&[1.into(); 100], &mut hops[100..]);
    assert_eq!(ALLOCATIONS.get(), before);
    assert_eq!(hops, [Some(1); 200]);
}
