//! The process memory model.

mod common;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use common::events::*;
use common::process::{Hugepages, again, free_hugepages, leftovers, passes_alone, role};
use common::program::{Running, run};
use common::{eventually, fails, mentions};
use odp::prelude::*;
use odp::sync::Barrier;

fn params() -> InitParams {
    // With physical addresses, the largest block would depend on how the kernel's pages happen to lie.
    InitParams::new().memory_model(MemoryModel::Process).platform("--no-pci --iova-mode va")
}

fn fork(odp: &Instance, work: impl Fn(usize, &mut Thread)) -> odp::Result<()> {
    // SAFETY: the tests are alone in their processes, and only borrow what they inherit.
    unsafe { odp.fork_workers(&CpuMask::of(odp.cpus().iter().take(2)).unwrap(), work) }
}

fn share_everything() {
    let odp = Instance::init(&params()).unwrap();
    let (count, parent) = (odp.cpus().len().min(2), odp.enter(ThreadKind::Control).unwrap());
    let barrier = odp.reserve_shm_for(&ShmParams::new(0), Barrier::new(count)).unwrap();
    let packets = odp.create_packet_pool(&PoolParams::new(4096)).unwrap();
    let mut port = odp.open("loop", &packets).unwrap();
    port.configure(&PktioConfig::new().output_queues(true)).and_then(|()| port.start()).unwrap();

    fork(&odp, |me, thread| {
        let wait = || barrier.get::<Barrier>().unwrap().wait();
        assert_eq!(thread.id(), me + 1);
        // The first makes everything after the fork, and the other finds it by name.
        let made = (me == 0).then(|| {
            let pool = odp.create_buffer_pool(&PoolParams::new(30_000).size(8).name("p")).unwrap();
            let [from, to] = [
                QueueParams::scheduled(SyncKind::Ordered).name("from"),
                QueueParams::plain().name("to"),
            ]
            .map(|params| odp.create_queue(&params.size(20_000)).unwrap());
            from.set_context(to).unwrap();
            fill(from, &pool, 0..20_000);
            let left = odp
                .reserve_shm_for(&ShmParams::new(0).name("left"), AtomicUsize::new(20_000))
                .unwrap();
            let mapped = odp
                .reserve_shm(
                    &ShmParams::new(8).name("mapped").external_access(true).single_address(true),
                )
                .unwrap();
            mapped.atomics::<AtomicU64>().unwrap()[0]
                .store(mapped.as_ptr().addr().get() as u64, SeqCst);
            (pool, left, mapped)
        });
        wait();
        let (pool, [left, mapped]) = (
            BufferPool::lookup(&odp, "p").unwrap(),
            ["left", "mapped"].map(|name| odp.lookup_shm(name).unwrap()),
        );
        assert_eq!(
            mapped.atomics::<AtomicU64>().unwrap()[0].load(SeqCst),
            mapped.as_ptr().addr().get() as u64
        );
        serve(thread, left.get().unwrap(), 3, |events, context| {
            for number in numbers(events.drain()) {
                insist(*context.get().unwrap(), event(&pool, -number), Hint::default());
            }
        });
        port.output_queues()[0].enqueue(packets.alloc_from(&[me as u8; 60]).unwrap()).unwrap();
        wait();
        drop(made);
    })
    .unwrap();

    let [from, to] = ["from", "to"].map(|name| odp.lookup_queue(name).unwrap());
    assert!(contents(to).into_iter().eq((0..20_000).map(|number| -number)));
    assert_eq!(port.input(0).unwrap().receive(&mut Burst::<Packet>::new()), count);
    Queue::destroy_all([from, to]).unwrap();
    drop((barrier, port, packets));
    assert!(parent.leave());
    odp.term().unwrap();
}

#[test]
fn forked_workers_share_what_is_made_before_and_after_the_fork() {
    passes_alone(share_everything);
}

#[test]
fn routes_that_a_forked_worker_adds_are_found_and_changed_by_the_others() {
    passes_alone(|| {
        let odp = Instance::init(&params().platform("--no-pci --no-huge")).unwrap();
        let table = odp.create_route_table(&RouteTableParams::new()).unwrap();
        let insert = |hop| table.update(&[RouteChange::Insert("10.0.0.1".parse().unwrap(), hop)]);
        let find = || {
            let mut hop = [None];
            table.reader().unwrap().read().lookup_ipv4(&[[10, 0, 0, 1].into()], &mut hop);
            hop[0]
        };
        fork(&odp, |me, _| {
            if me == 0 {
                insert(1).unwrap();
            }
            assert_eq!(eventually(find), 1);
        })
        .unwrap();
        assert_eq!(find(), Some(1));
        insert(2).unwrap();
        assert_eq!(find(), Some(2));
        drop(table);
        odp.term().unwrap();
    });
}

/// Runs the test again with hugetlbfs mounted, in a mount namespace of its own.
fn with_hugetlbfs(dir: &tempfile::TempDir, role: &str) -> std::process::Command {
    let mount = r#"mount -t hugetlbfs none "$0" && exec "$@""#;
    again(&["unshare", "-m", "sh", "-c", mount, dir.path().to_str().unwrap()], role)
}

fn can_mount() -> bool {
    let works = run(&mut common::program::command("unshare", "-m true")).code == Some(0);
    !common::skip_unless(works, "it needs a mount namespace")
}

#[test]
fn they_do_so_on_hugepages_too() {
    if role().is_some() {
        share_everything();
        return assert!(free_hugepages() < 100);
    }
    let (_turn, dir) = (common::turn(), tempfile::tempdir().unwrap());
    let Some(_pages) = Hugepages::reserve(128).filter(|_| can_mount()) else { return };
    run(&mut with_hugetlbfs(&dir, "huge")).succeeded();
    assert_eq!(free_hugepages(), 128);
}

#[test]
fn what_cannot_be_shared_is_refused_with_the_reason() {
    passes_alone(|| {
        fails(
            Instance::init(&params().scheduler(SchedulerKind::Eventdev)),
            &["software scheduler"],
        );
        fails(Instance::init(&params().platform("--in-memory")), &["--in-memory", "private"]);
        let odp = Instance::init(&params()).unwrap();
        let pool = odp.create_packet_pool(&PoolParams::new(64)).unwrap();
        fails(odp.open("pcap:out=/dev/null", &pool), &["capture cannot be shared"]);
        let (mut port, step) = (
            odp.open("loop", &pool).unwrap(),
            odp.reserve_shm_for(&ShmParams::new(0), AtomicUsize::new(0)).unwrap(),
        );
        let step: &AtomicUsize = step.get().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                eventually(|| (step.load(SeqCst) != 0).then_some(()));
                let started = port.start();
                step.store(usize::MAX, SeqCst);
                fails(started, &["while forked workers run"]);
            });
            let work = |_, _: &mut Thread| {
                fails(odp.open("null:0", &pool), &["forked process cannot open"]);
                fails(odp.reserve_shm(&ShmParams::new(1).export(true)), &["cannot export"]);
                fails(Instance::current().unwrap().term(), &["cannot end ODP"]);
                step.fetch_max(1, SeqCst);
                eventually(|| (step.load(SeqCst) == usize::MAX).then_some(()));
            };
            fork(&odp, work).unwrap();
        });
        fails(fork(&odp, |me, _| assert_ne!(me, 0)), &["worker 0 panicked"]);
        assert!(odp.threads(ThreadKind::Worker).is_empty());
        drop((port, pool));
    });
}

#[test]
fn the_thread_model_has_no_forked_workers() {
    fails(fork(&common::odp(), |_, _| ()), &["process memory model"]);
}

#[test]
fn a_killed_worker_ends_the_instance_with_no_hang() {
    passes_alone(|| {
        let odp = Instance::init(&params()).unwrap();
        let pool = odp.create_buffer_pool(&PoolParams::new(8)).unwrap();
        fill(odp.create_queue(&QueueParams::scheduled(SyncKind::Atomic)).unwrap(), &pool, 0..2);
        let die = |_, thread: &mut Thread| {
            let _held = thread.schedule(Wait::Forever);
            // SAFETY: it touches no memory.
            unsafe { libc::raise(libc::SIGKILL) };
        };
        fails(fork(&odp, die), &["killed by signal 9"]);
        mentions(&odp.term().unwrap_err().to_string(), &["thread 0"]);
        fails(Instance::init(&params()), &["did not leave"]);
    });
}

#[test]
fn a_killed_family_leaves_no_file_or_hugepage() {
    if role().is_some() {
        let odp = Instance::init(&params()).unwrap();
        return fork(&odp, |_, thread| {
            (println!("working"), drop(thread.schedule(Wait::Forever))).1
        })
        .unwrap();
    }
    let (_turn, before, dir) = (common::turn(), leftovers(), tempfile::tempdir().unwrap());
    // This returns when the last process has closed its output.
    Running::until("working", &mut again(&[], "normal")).signal(libc::SIGKILL);
    assert_eq!(leftovers(), before);
    let Some(_pages) = Hugepages::reserve(128).filter(|_| can_mount()) else { return };
    for _ in 0..2 {
        let running = Running::until("working", &mut with_hugetlbfs(&dir, "huge"));
        assert!(free_hugepages() < 100);
        running.signal(libc::SIGKILL);
        eventually(|| (free_hugepages() == 128).then_some(()));
        assert_eq!(leftovers(), before);
    }
}
