//! The queue chapter.

mod common;

use std::os::unix::thread::JoinHandleExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use common::events::*;
use common::{eventually, fails, mentions, odp};
use odp::prelude::*;

const LEVELS: [NonBlocking; 2] = [NonBlocking::Blocking, NonBlocking::LockFree];

fn single() -> QueueParams {
    QueueParams::plain().enqueue(OpMode::Single).dequeue(OpMode::Single)
}

#[test]
fn the_size_asked_for_is_the_size_given_and_what_is_refused_stays_with_the_caller() {
    let odp = odp();
    let pool = odp.buffers(2000);
    let plain = LEVELS.map(|level| QueueParams::plain().nonblocking(level));
    for params in plain.into_iter().chain(KINDS.map(QueueParams::scheduled)) {
        for (asked, size) in
            [(1, 1), (5, 5), (64, 64), (0, odp.queue_capability().default_size as i64)]
        {
            let queue = odp.create_queue(&params.clone().size(asked)).unwrap();
            fill(queue, &pool, 0..size - 1);
            let mut burst = Burst::<Event, 3>::new();
            burst.fill_from((size - 1..).map(|number| event(&pool, number)));
            assert_eq!(queue.enqueue_burst(&mut burst), Err(Reason::Full));
            let Refused { item, reason } = queue.enqueue(burst.pop().unwrap()).unwrap_err();
            assert_eq!(
                (numbers(burst.drain().chain([item])), reason),
                (vec![size, size + 1], Reason::Full)
            );
            assert_eq!(
                (queue.len(), queue.info().unwrap().size),
                (Ok(size as usize), size as usize)
            );
            assert!(contents(queue).into_iter().eq(0..size));
        }
    }
}

#[test]
fn a_plain_queue_is_first_in_first_out_lap_after_lap() {
    let odp = odp();
    let pool = odp.buffers(16);
    for level in LEVELS {
        let queue = odp.create_queue(&QueueParams::plain().size(7).nonblocking(level)).unwrap();
        let mut burst = Burst::<Event, 4>::new();
        for lap in 0..200 {
            fill(queue, &pool, lap..lap + 7);
            assert_eq!(numbers(queue.dequeue()), [lap]);
            assert_eq!([(); 2].map(|()| queue.dequeue_burst(&mut burst)), [Ok(4), Ok(0)]);
            assert!(numbers(burst.drain().chain(drained(queue))).into_iter().eq(lap + 1..lap + 7));
            assert_eq!((queue.dequeue().unwrap_err(), queue.is_empty()), (Reason::Empty, Ok(true)));
        }
    }
}

#[test]
fn the_advertised_limits_are_reached_and_then_refused() {
    let odp = odp();
    let (capability, small) = (odp.queue_capability(), QueueParams::plain().size(1));
    let largest = odp.plain(capability.max_size);
    let pool = odp.buffers(capability.max_size);
    fill(largest, &pool, 0..capability.max_size as i64);
    fails(odp.create_queue(&small.clone().size(capability.max_size + 1)), &["limit"]);
    fails(odp.create_queues(std::iter::repeat_n(&small, capability.max_queues)), &["queues exist"]);
    assert_eq!(odp.queues(), [largest]);
    let rest = odp.create_queues(std::iter::repeat_n(&small, capability.max_queues - 1)).unwrap();
    Queue::destroy_all(rest).unwrap();
}

#[test]
fn names_are_optional_may_repeat_and_are_only_text() {
    let odp = odp();
    let named = |name: &str| odp.create_queue(&QueueParams::plain().name(name));
    let (first, second, unnamed) =
        (named("%s%n é").unwrap(), named("%s%n é").unwrap(), odp.plain(1));
    assert_eq!((odp.lookup_queue("%s%n é"), odp.lookup_queue("")), (Some(first), None));
    first.destroy().unwrap();
    assert_eq!((odp.lookup_queue("%s%n é"), unnamed.info().unwrap().name), (Some(second), None));
    mentions(&format!("{second:?} {first:?}"), &["'%s%n é'", "0 of 1024 events", "destroyed"]);
    named(&"n".repeat(31)).unwrap();
    fails(named(&"n".repeat(32)), &["32 bytes", "31"]);
}

#[test]
fn a_handle_is_harmless_after_its_queue_or_instance_has_gone() {
    let first = odp();
    let (pool, old) = (first.buffers(1), first.plain(1));
    old.destroy().unwrap();
    let new = first.plain(1);
    assert_ne!(old.to_u64(), new.to_u64());
    assert_eq!(old.enqueue(event(&pool, 0)).unwrap_err().reason, Reason::Destroyed);
    drop((pool, first));
    assert_eq!(new.dequeue().unwrap_err(), Reason::Destroyed);
    let _second = odp();
    assert_eq!((old.len(), new.len()), (Err(Reason::Destroyed), Err(Reason::Destroyed)));
    fails(new.destroy(), &["destroyed"]);
    fails(new.set_context(1), &["destroyed"]);
}

#[test]
fn an_instance_lists_its_queues_or_takes_them_and_their_events_with_it() {
    let _turn = common::turn();
    let odp = common::start("");
    let pool = odp.create_buffer_pool(&PoolParams::new(4)).unwrap();
    fill(odp.create_queue(&QueueParams::plain().name("left")).unwrap(), &pool, 0..4);
    fails(odp.term(), &["queue 'left'"]);
    assert_eq!(pool.available(), 4);
}

#[test]
fn a_queue_in_use_is_not_destroyed_and_works_on() {
    let odp = odp();
    let (pool, mut thread) = (odp.buffers(4), odp.enter(ThreadKind::Worker).unwrap());
    for sync in KINDS {
        let queue = odp.scheduled(sync, 4);
        fill(queue, &pool, [1]);
        fails(queue.destroy(), &["not empty"]);
        let (_, context) = thread.schedule(SOON).unwrap();
        fails(queue.destroy(), &["holds its context"]);
        fails(queue.set_context(0), &["holds"]);
        context.release();
        fill(queue, &pool, [2]);
        assert_eq!(next(&mut thread, SOON), Some(2));
        queue.destroy().unwrap();
    }
    let queue = odp.create_queue(&single()).unwrap();
    let end = queue.consumer().unwrap();
    fails(Queue::destroy_all([queue, odp.plain(1)]), &["consumer"]);
    assert_eq!((odp.queues(), drop(end)).0, [queue]);
}

#[test]
fn operation_modes_decide_who_may_call() {
    let odp = odp();
    let pool = odp.buffers(4);
    for mode in [OpMode::Single, OpMode::Disabled] {
        let queue = odp.create_queue(&QueueParams::plain().enqueue(mode).dequeue(mode)).unwrap();
        assert_eq!(queue.enqueue(event(&pool, 0)).unwrap_err().reason, Reason::WrongMode);
        assert_eq!(queue.dequeue().unwrap_err(), Reason::WrongMode);
    }
    assert_eq!(odp.scheduled(SyncKind::Parallel, 1).dequeue().unwrap_err(), Reason::WrongMode);
    fails(odp.plain(1).producer(), &["Multi", "not Single"]);
    let queue = odp.create_queue(&single()).unwrap();
    let producer = queue.producer().unwrap();
    fails(queue.producer(), &["already taken"]);
    drop(producer);
    queue.producer().unwrap();
    for params in [
        QueueParams::plain().nonblocking(NonBlocking::WaitFree),
        QueueParams::scheduled(SyncKind::Atomic).nonblocking(NonBlocking::LockFree),
    ] {
        assert_eq!(odp.create_queue(&params).unwrap_err().kind(), odp::ErrorKind::Unsupported);
    }
}

#[test]
fn single_thread_ends_carry_events_in_order_at_every_level() {
    let odp = odp();
    let pool = odp.buffers(64);
    for level in LEVELS.into_iter().chain([NonBlocking::WaitFree]) {
        let queue = odp.create_queue(&single().size(20).nonblocking(level)).unwrap();
        common::crowd(2, |me| {
            if me == 0 {
                let (mut producer, mut burst) =
                    (queue.producer().unwrap(), Burst::<Event, 3>::new());
                for first in (0..30_000).step_by(3) {
                    burst.fill_from((first..).map(|number| event(&pool, number)));
                    eventually(|| producer.enqueue_burst(&mut burst).ok());
                }
            } else {
                let mut consumer = queue.consumer().unwrap();
                (0..30_000).for_each(|next| {
                    assert_eq!(number(&mut eventually(|| consumer.dequeue())), next)
                });
            }
        });
    }
}

#[test]
fn many_producers_and_consumers_lose_and_reorder_nothing() {
    let odp = odp();
    let pool = odp.buffers(1024);
    for level in LEVELS {
        let queue = odp.create_queue(&QueueParams::plain().size(50).nonblocking(level)).unwrap();
        let got = odp.crowd(8, |me, _| {
            let send =
                |count: i64| insist(queue, event(&pool, count * 4 + me as i64), Hint::default());
            let receive = |_| number(&mut eventually(|| queue.dequeue().ok()));
            if me < 4 {
                (0..10_000).map(send).flat_map(|()| None).collect()
            } else {
                Vec::from_iter((0..10_000).map(receive))
            }
        });
        for (got, producer) in
            got.iter().flat_map(|got| (0..4).map(move |producer| (got, producer)))
        {
            assert!(got.iter().filter(|&number| number % 4 == producer).is_sorted());
        }
        let mut all = got.concat();
        all.sort();
        assert!(all.into_iter().eq(0..40_000));
    }
}

#[test]
fn queues_come_and_go_under_threads_that_still_use_their_handles() {
    let odp = odp();
    let (pool, instance): (_, &Instance) = (odp.buffers(1024), &odp);
    let current = std::sync::RwLock::new(odp.plain(4));
    let over = AtomicBool::new(false);
    odp.crowd(6, |me, thread| {
        while me != 0 && !over.load(SeqCst) {
            let queue = *current.read().unwrap();
            let _ = (queue.enqueue(event(&pool, 0)), queue.dequeue(), thread.schedule(Wait::No));
            std::thread::yield_now();
        }
        for round in (0..400).filter(|_| me == 0) {
            let params = match KINDS.get(round % 5) {
                Some(&sync) => QueueParams::scheduled(sync),
                None => QueueParams::plain().nonblocking(LEVELS[round % 2]),
            };
            let queue = *current.read().unwrap();
            eventually(|| (queue.drain(&mut Burst::<_>::new()), queue.destroy().ok()).1);
            *current.write().unwrap() = instance.create_queue(&params.size(4)).unwrap();
            std::thread::yield_now();
        }
        over.store(true, SeqCst);
    });
    drained(*current.read().unwrap());
    assert_eq!(pool.available(), 1024);
}

#[test]
fn a_lock_free_queue_moves_while_a_thread_is_stopped_inside_it() {
    static STOPPED: AtomicBool = AtomicBool::new(false);
    static INSIDE: AtomicBool = AtomicBool::new(false);
    extern "C" fn stop(_: i32) {
        STOPPED.store(true, SeqCst);
        while STOPPED.load(SeqCst) {
            std::thread::yield_now();
        }
    }
    let odp = odp();
    let queue = odp.create_queue(&QueueParams::plain().nonblocking(NonBlocking::LockFree)).unwrap();
    let (pool, laps) = (odp.buffers(64), Arc::new(AtomicUsize::new(1)));
    fill(queue, &pool, 0..64);
    let counter = Arc::downgrade(&laps);
    let victim = std::thread::spawn(move || {
        let mut burst = Burst::<Event>::new();
        while let Some(laps) = counter.upgrade() {
            INSIDE.store(true, SeqCst);
            queue.dequeue_burst(&mut burst).and_then(|_| queue.enqueue_burst(&mut burst)).unwrap();
            INSIDE.store(false, SeqCst);
            laps.fetch_add(1, SeqCst);
        }
    });
    // SAFETY: the handler only uses an atomic and yields.
    unsafe { libc::signal(libc::SIGUSR1, stop as *const () as usize) };
    let mut caught = 0;
    while caught < 200 {
        let before = laps.load(SeqCst);
        eventually(|| (laps.load(SeqCst) != before).then_some(()));
        // SAFETY: the thread is ours, and runs until `laps` is dropped.
        unsafe { libc::pthread_kill(victim.as_pthread_t(), libc::SIGUSR1) };
        eventually(|| STOPPED.load(SeqCst).then_some(()));
        caught += usize::from(INSIDE.load(SeqCst));
        (0..100).for_each(|_| queue.enqueue(queue.dequeue().unwrap()).unwrap());
        STOPPED.store(false, SeqCst);
    }
    drop(laps);
    victim.join().unwrap();
    assert_eq!(contents(queue).iter().sum::<i64>(), (0..64).sum());
}

#[test]
fn a_context_is_typed_replaceable_and_dropped_with_its_queue() {
    let odp = odp();
    let (queue, value) = (odp.plain(1), Arc::new(7));
    fails(queue.with_context(|_: &u8| ()), &["no context of type u8"]);
    (0..2).for_each(|_| queue.set_context(value.clone()).unwrap());
    assert_eq!(queue.with_context(Arc::<i32>::strong_count), Ok(2));
    fails(queue.with_context(|_: &i32| ()), &["i32"]);
    fails(queue.with_context(|_: &Arc<i32>| queue.destroy()).unwrap(), &["holds"]);
    queue.destroy().unwrap();
    assert_eq!(Arc::strong_count(&value), 1);
}
