//! Starting and ending, and threads.

mod common;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex};
use std::time::Duration;

use common::process::alone;
use common::{fails, mentions, odp};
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
                assert!(!worker.leave());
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

fn init_with(params: InitParams) -> odp::Result<Instance> {
    Instance::init(&params.platform(OPTIONS))
}

#[test]
fn limits_that_cannot_be_met_fail_at_init_and_the_others_hold() {
    let _turn = common::turn();
    let new = InitParams::new;
    fails(init_with(new().max_workers(usize::MAX).max_control_threads(1)), &["workers", "limit"]);
    fails(init_with(new().worker_cpus("1023".parse().unwrap())), &["worker CPUs '1023'"]);
    fails(init_with(new().control_cpus(CpuMask::new())), &["control CPUs"]);
    fails(init_with(new().shm_bytes(usize::MAX)), &["shared memory", "only"]);
    fails(init_with(new().shm_bytes(3 << 30)), &["shared memory", "only"]);
    fails(init_with(new().memory_model(MemoryModel::Process)), &["first instance"]);

    let first = CpuMask::of(affinity().iter().take(1)).unwrap();
    let odp = init_with(
        new().max_workers(1).max_control_threads(2).worker_cpus(first).shm_bytes(1 << 20),
    )
    .unwrap();
    let rest = Some(affinity() - first).filter(|rest| !rest.is_empty()).unwrap_or(first);
    assert_eq!(
        (odp.worker_cpus(0), odp.control_cpus(0), odp.max_threads()),
        (Ok(first), Ok(rest), 3)
    );
    let worker = odp.enter(ThreadKind::Worker).unwrap();
    common::crowd(1, |_| {
        fails(odp.enter(ThreadKind::Worker), &["1 threads of the kind Worker"]);
        assert!(!odp.enter(ThreadKind::Control).unwrap().leave());
    });
    assert!(worker.leave());
}

#[test]
fn the_running_instance_can_be_found_and_each_has_its_own_id() {
    let _turn = common::turn();
    assert!(Instance::current().is_none());
    let (odp, found) = (init().unwrap(), Instance::current().unwrap());
    let (id, refused) = (odp.id(), odp.term().unwrap_err());
    mentions(&refused.to_string(), &["1 more handles"]);
    assert_eq!(found.id(), id);
    drop((found, refused));
    assert_ne!(init().unwrap().id(), id);
}

#[test]
fn platform_parameters_supersede_the_environment() {
    let _turn = common::turn();
    if common::process::role().is_some() {
        return init().unwrap().term().unwrap();
    }
    common::program::run(common::process::again(&[], "x").env("ODP_PLATFORM_PARAMS", "--bogus"))
        .succeeded();
}

#[test]
fn every_level_goes_to_the_threads_log_function_or_else_to_the_instances() {
    static LINES: Mutex<Vec<String>> = Mutex::new(Vec::new());
    let _turn = common::turn();
    assert!(Dpdk::log_fn().is_none() && Dpdk::abort_fn().is_none());
    let odp = init_with(
        InitParams::new()
            .log(|level, text| LINES.lock().unwrap().push(format!("{level:?} {text}"))),
    )
    .unwrap();
    LINES.lock().unwrap().clear();
    use LogLevel::*;
    [Debug, Warning, Error, Unimplemented, Abort, Print]
        .into_iter()
        .for_each(|level| Dpdk::log(level, "%s{}"));
    common::crowd(1, |_| {
        Dpdk::set_thread_log(Some(|_, text| LINES.lock().unwrap().push(format!("own {text}"))));
        Dpdk::log_fn().unwrap()(Print, "a");
        Dpdk::set_thread_log(None);
        Dpdk::log(Print, "b");
    });
    let lines = LINES.lock().unwrap().join(",");
    assert_eq!(
        lines,
        "Debug %s{},Warning %s{},Error %s{},Unimplemented %s{},Abort %s{},Print %s{},own a,Print b"
    );
    // DPDK's own messages come the same way.
    assert!(
        odp.open("0000:ff:1f.6", &odp.create_packet_pool(&PoolParams::new(8)).unwrap()).is_err()
    );
    assert!(LINES.lock().unwrap()[8..].iter().any(|line| line.starts_with("Error EAL")));
}

#[test]
fn what_the_program_prints_through_c_while_dpdk_starts_arrives() {
    // SAFETY: it is a C string.
    let puts = |text: &std::ffi::CStr| _ = unsafe { libc::puts(text.as_ptr()) };
    let ended = alone(|| {
        // SAFETY: as above.
        let params = InitParams::new().log(|_, _| _ = unsafe { libc::puts(c"logged".as_ptr()) });
        let (starting, mut lines) = (std::thread::spawn(|| init_with(params).unwrap()), 0);
        while !starting.is_finished() {
            puts(c"meanwhile");
            lines += 1;
            std::thread::sleep(Duration::from_millis(1));
        }
        starting.join().unwrap();
        // SAFETY: null means all streams. Else the harness's own lines could split one of ours.
        unsafe { libc::fflush(std::ptr::null_mut()) };
        eprintln!("{lines} lines");
    });
    if let Some(ended) = ended.map(|ended| ended.succeeded()) {
        mentions(&ended.stdout, &["logged"]);
        assert_eq!(
            ended.stderr.trim(),
            format!("{} lines", ended.stdout.matches("meanwhile").count())
        );
    }
}

#[test]
fn abort_logs_its_message_and_calls_the_abort_function() {
    let ended = alone(|| {
        let _odp = init_with(InitParams::new().abort(|| std::process::exit(42))).unwrap();
        Dpdk::abort("out of luck")
    });
    assert!(
        ended.is_some_and(|ended| ended.code == Some(42) && ended.stderr.contains("out of luck"))
    );
}

fn end_abnormally(from_signal: bool) {
    extern "C" fn handler(_: i32) {
        // SAFETY: nobody uses a port, and the process ends here.
        unsafe { libc::_exit(if Instance::term_abnormal(true) { 7 } else { 8 }) }
    }
    let ended = alone(|| {
        let odp = init().unwrap();
        let pool = odp.create_packet_pool(&PoolParams::new(100).name("rx")).unwrap();
        let mut ports = ["null:0", "loop"].map(|name| odp.open(name, &pool).unwrap());
        ports[1].start().unwrap();
        let _packet = pool.alloc(60);
        // SAFETY: nobody uses a port, and the process ends here.
        unsafe {
            if from_signal {
                libc::signal(libc::SIGUSR1, handler as *const () as usize);
                libc::raise(libc::SIGUSR1);
            }
            let whole = Instance::term_abnormal(false);
            // Only a stopped port can be configured.
            let stopped = dpdk_sys::rte_eth_dev_configure(1, 1, 1, &Default::default()) == 0;
            libc::_exit(if whole && stopped { 7 } else { 8 })
        }
    });
    let ended = ended.unwrap();
    assert_eq!((ended.code, ended.stderr.contains("port 0")), (Some(7), false), "{}", ended.stderr);
    mentions(
        &ended.stderr,
        &["port 1 stopped", "pool 'rx': 99 of 100 free", "0 ODP threads", "instance"],
    );
}

#[test]
fn abnormal_termination_stops_the_ports_and_says_what_it_can() {
    end_abnormally(false);
}

#[test]
fn abnormal_termination_works_in_a_signal_handler() {
    end_abnormally(true);
}

#[test]
fn instances_and_threads_come_and_go_with_no_leak() {
    common::process::passes_alone(|| {
        extern "C" fn count(_: *const dpdk_sys::rte_memzone, zones: *mut std::ffi::c_void) {
            // SAFETY: it is the counter below.
            unsafe { *zones.cast::<usize>() += 1 };
        }
        let cycle = || {
            let odp = init().unwrap();
            let pool = odp.create_packet_pool(&PoolParams::new(256)).unwrap();
            let mut port = odp.open("loop", &pool).unwrap();
            port.start().unwrap();
            let blocks = [false, true]
                .map(|export| odp.reserve_shm(&ShmParams::new(99).export(export)).unwrap());
            common::crowd(10, |_| (odp.enter(ThreadKind::Worker).map(|_| pool.alloc(60))).is_ok());
            drop((port, pool, blocks));
            odp.term().unwrap();
            let mut zones = 0_usize;
            // SAFETY: the counter outlives the walk, and the other call only reads.
            let lcores = unsafe {
                dpdk_sys::rte_memzone_walk(Some(count), (&raw mut zones).cast());
                dpdk_sys::rte_lcore_count()
            };
            (zones, lcores, std::fs::read_dir("/proc/self/fd").unwrap().count())
        };
        let first = cycle();
        (0..100).for_each(|_| assert_eq!(cycle(), first));
    });
}
