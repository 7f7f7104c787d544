//! Starting and ending, and threads.

mod common;

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use common::{fails, odp};
use odp::prelude::*;

const OPTIONS: &str = "--no-pci --no-huge";

fn init() -> odp::Result<Instance> {
    Instance::init(&InitParams::new().platform(OPTIONS))
}

fn affinity() -> CpuMask {
    common::affinity("/proc/thread-self")
}

#[test]
fn one_instance_runs_at_a_time_and_another_may_follow() {
    let _turn = common::turn();
    let first = init().unwrap();
    fails(init(), &["already running"]);
    first.term().unwrap();
    fails(
        Instance::init(&InitParams::new().platform("-m 64")),
        &["once a process", OPTIONS, "-m 64"],
    );
    init().unwrap().term().unwrap();
}

#[test]
fn term_lists_what_is_alive_and_leaves_it_working() {
    let _turn = common::turn();
    let odp = init().unwrap();
    let thread = odp.enter(ThreadKind::Control).unwrap();
    let pool = odp.create_packet_pool(&PoolParams::new(64).name("rx")).unwrap();
    let port = odp.open("loop", &pool).unwrap();
    let refused = odp.term().unwrap_err();
    common::mentions(&refused.to_string(), &["thread 0", "pool 'rx'", "port 'loop'"]);

    let packet = pool.alloc(60).unwrap();
    drop((thread, pool, port));
    let refused = refused.item.term().unwrap_err();
    common::mentions(&refused.to_string(), &["events of pool 'rx'"]);
    drop(packet);
    refused.item.term().unwrap();
}

#[test]
fn every_drop_order_is_safe_and_frees_everything() {
    let _turn = common::turn();
    for mut order in 0..120 {
        let odp = init().unwrap();
        let thread = odp.enter(ThreadKind::Worker).unwrap();
        let pool = odp.create_packet_pool(&PoolParams::new(256)).unwrap();
        let mut port = odp.open("loop", &pool).unwrap();
        port.start().unwrap();
        port.output(0).unwrap().send(pool.alloc(60).unwrap()).unwrap();
        let packet = pool.alloc_from(b"still here").unwrap();
        let check = move || assert_eq!(packet.data(), b"still here");
        let mut ends: Vec<Box<dyn FnOnce()>> = vec![
            Box::new(|| drop(odp)),
            Box::new(|| drop(thread)),
            Box::new(|| drop(pool)),
            Box::new(|| drop(port)),
            Box::new(check),
        ];
        // More rounds than there can be pools or ports, so a leak would run out of them.
        for left in (1..=5).rev() {
            ends.remove(order % left)();
            order /= left;
        }
    }
}

#[test]
fn a_thread_enters_once_and_its_id_is_reused() {
    let odp = odp();
    let thread = odp.enter(ThreadKind::Control).unwrap();
    assert_eq!((thread.id(), thread.kind()), (0, ThreadKind::Control));
    fails(odp.enter(ThreadKind::Worker), &["already an ODP thread"]);
    for round in 0..300 {
        let visit = || {
            let worker = odp.enter(ThreadKind::Worker).unwrap();
            assert_eq!(odp.threads(ThreadKind::Worker), ThreadMask::of([1]).unwrap());
            if round % 2 == 0 {
                std::mem::forget(worker);
            }
        };
        std::thread::scope(|scope| scope.spawn(visit).join().unwrap());
    }
    assert_eq!(odp.threads(ThreadKind::Control), ThreadMask::of([0]).unwrap());
}

#[test]
fn the_most_threads_can_be_reached_and_not_passed() {
    let odp = odp();
    let (most, odp) = (odp.max_threads(), &*odp);
    assert!(most >= 127);
    let (full, done) = (Barrier::new(most + 1), Barrier::new(most + 1));
    std::thread::scope(|scope| {
        for _ in 0..most {
            scope.spawn(|| {
                let _thread = odp.enter(ThreadKind::Worker);
                full.wait();
                done.wait();
            });
        }
        full.wait();
        let (entered, one_more) =
            (odp.threads(ThreadKind::Worker).len(), odp.enter(ThreadKind::Worker));
        let ran = AtomicUsize::new(0);
        let workers = odp.run_workers(&odp.cpus(), |_, _| ran.fetch_add(1, Relaxed));
        done.wait();
        assert_eq!((entered, ran.into_inner()), (most, 0));
        fails(one_more, &[&most.to_string()]);
        fails(workers, &[&most.to_string()]);
    });
}

#[test]
fn workers_are_pinned_and_the_caller_is_not() {
    let before = affinity();
    let odp = odp();
    let cpus = odp.worker_cpus(0).unwrap();
    let seen = odp.run_workers(&cpus, |index, thread| (index, thread.cpu(), affinity())).unwrap();
    let expected =
        cpus.iter().enumerate().map(|(index, cpu)| (index, cpu, CpuMask::of([cpu]).unwrap()));
    assert_eq!(seen, expected.collect::<Vec<_>>());
    let _thread = odp.enter(ThreadKind::Control).unwrap();
    assert_eq!((cpus, affinity()), (before, before));

    fails(odp.worker_cpus(cpus.len() + 1), &["workers", &format!("may use {}", cpus.len())]);
    fails(odp.run_workers(&"1023".parse().unwrap(), |_, _| ()), &["1023"]);
}

#[test]
fn a_workers_panic_reaches_the_caller_and_frees_its_id() {
    let odp = odp();
    let run = || odp.run_workers(&odp.cpus(), |index, _| assert_ne!(index, 0));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).is_err());
    assert!(odp.threads(ThreadKind::Worker).is_empty());
}

#[test]
fn time_passes_as_the_systems_does() {
    let outer = std::time::Instant::now();
    let start = Dpdk::now();
    std::thread::sleep(Duration::from_millis(20));
    let passed = Dpdk::now() - start;
    assert!(Duration::from_millis(20) <= passed && passed <= outer.elapsed());
    assert_eq!(start - Dpdk::now(), Duration::ZERO);
    assert_eq!((start + Duration::MAX).as_nanos(), u64::MAX);
}
