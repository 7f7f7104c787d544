//! Mistakes that safe code can make: forgotten guards, panics in callbacks, stale handles, and
//! numbers or bursts at their extremes.

mod common;

use std::mem::forget;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use common::events::*;
use common::process::passes_alone;
use common::{fails, frames, odp, start, turn};
use odp::prelude::*;

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// A value whose destructor panics.
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("in a destructor");
    }
}

#[test]
fn a_forgotten_drain_leaks_and_leaves_the_burst_empty() {
    let mut burst = Burst::<_, 4>::new();
    let item = std::rc::Rc::new(());
    burst.fill_from(std::iter::repeat(item.clone()));
    let mut drain = burst.drain();
    drain.next();
    forget(drain);
    assert_eq!((burst.len(), burst.room()), (0, 4));
    drop(burst);
    assert_eq!(std::rc::Rc::strong_count(&item), 4);
}

#[test]
fn a_panic_in_retain_or_fill_leaves_each_event_in_the_burst_once() {
    let odp = odp();
    let (pool, mut burst) = (odp.buffers(8), Burst::<Event, 8>::new());
    let source = (0..).map(|at| if at < 5 { event(&pool, at) } else { panic!("in an iterator") });
    assert!(panics(|| burst.fill_from(source)));
    let keep = |event: &mut Event| match number(event) {
        3 => panic!("in a filter"),
        own => own != 0,
    };
    assert!(panics(|| burst.retain(keep)));
    let mut left = numbers(burst.drain());
    left.sort();
    assert_eq!((left, pool.available()), (vec![0, 1, 2, 3, 4], 8));
}

#[test]
fn a_forgotten_ordered_lock_is_left_with_its_context() {
    let odp = odp();
    let (pool, queue) =
        (odp.buffers(2), odp.scheduled(ScheduleParams::new(SyncKind::Ordered).locks(1), 2));
    queue.set_lock_context(0, 0_i64).unwrap();
    fill(queue, &pool, 0..2);
    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    for round in 0..2 {
        let (_, mut context) = thread.schedule(SOON).unwrap();
        let mut lock = context.order_lock(0).unwrap();
        assert_eq!(std::mem::replace(lock.get_mut::<i64>().unwrap(), round + 1), round);
        forget(lock);
        assert_eq!(context.order_lock(0).err(), Some(Reason::BadLock));
        fails(queue.set_lock_context(0, 9_i64), &["holds"]);
    }
}

#[test]
fn a_forgotten_context_keeps_its_queue_and_value_until_the_thread_leaves() {
    let odp = odp();
    let pool = odp.buffers(1);
    for kind in KINDS {
        let (queue, mut thread) = (odp.scheduled(kind, 1), odp.enter(ThreadKind::Worker).unwrap());
        queue.set_context(1_u8).unwrap();
        fill(queue, &pool, [0]);
        forget(thread.schedule(SOON).unwrap().1);
        assert!(queue.set_context(2_u8).is_err());
        fails(queue.destroy(), &["holds its context"]);
        drop(thread);
        assert_eq!(queue.with_context(|value: &u8| *value).unwrap(), 1);
        queue.destroy().unwrap();
    }
}

#[test]
fn a_value_stays_while_it_is_read_and_a_readers_panic_lets_go_of_it() {
    let odp = odp();
    for queue in KINDS.map(|kind| odp.scheduled(kind, 1)).into_iter().chain([odp.plain(1)]) {
        queue.set_context(String::from("first")).unwrap();
        let meddle = |value: &String| {
            (queue.set_context(0_u8).is_err(), queue.destroy().is_err(), value.clone())
        };
        assert_eq!(queue.with_context(meddle).unwrap(), (true, true, "first".into()));
        assert!(panics(|| queue.with_context(|_: &String| panic!("in a reader"))));
        queue.destroy().unwrap();
    }
}

#[test]
fn a_value_outlasts_the_instances_last_handle_while_it_is_read() {
    let _turn = turn();
    let odp = start("");
    let queue = odp.create_queue(&QueueParams::plain()).unwrap();
    queue.set_context([7_u64; 32]).unwrap();
    let read = move |value: &[u64; 32]| (drop(odp), *value).1;
    assert_eq!(queue.with_context(read).unwrap(), [7; 32]);
    assert_eq!(queue.len(), Err(Reason::Destroyed));
}

#[test]
fn a_destructor_that_panics_runs_once_and_leaves_nothing_locked() {
    let odp = odp();
    let queue = odp.plain(1);
    queue.set_context(Bomb).unwrap();
    assert!(panics(|| queue.set_context(Bomb)));
    assert!(panics(|| queue.destroy()));
    assert_eq!((queue.len(), odp.queues()), (Err(Reason::Destroyed), vec![]));

    let block = odp.reserve_shm_for(&ShmParams::new(1), Bomb).unwrap();
    assert!(panics(|| drop(block)));
    assert_eq!(odp.shm_blocks(), []);
}

#[test]
fn a_forgotten_end_of_a_port_is_taken_until_the_port_stops() {
    let odp = odp();
    let pool = odp.packets(8);
    let mut port = odp.started("loop", &pool, PktioConfig::new());
    for _ in 0..2 {
        let (input, mut output) = (port.input(0).unwrap(), port.output(0).unwrap());
        output.send(pool.alloc(60).unwrap()).unwrap();
        forget((input, output));
        fails(port.input(0), &["already taken"]);
        fails(port.output(0), &["already taken"]);
        port.stop().unwrap();
        assert_eq!(pool.available(), 8);
        port.start().unwrap();
    }
}

#[test]
fn events_and_their_pools_work_in_the_next_instance() {
    let _turn = turn();
    let first = start("");
    let params = PoolParams::new(4).size(64).cache(0);
    let (buffers, vectors) =
        (first.create_buffer_pool(&params).unwrap(), first.create_vector_pool(&params).unwrap());
    let mut packet = first.create_packet_pool(&params).unwrap().alloc_from(&[5; 60]).unwrap();
    let mut vector = vectors.alloc().unwrap();
    vector.fill_from([event(&buffers, 1), event(&buffers, 2)]);
    drop((first, buffers, vectors));

    let second = start("");
    // It would take the memory of a pool that had been freed too early.
    let other = second.create_buffer_pool(&params).unwrap();
    let (queue, reference) =
        (second.create_queue(&QueueParams::plain()).unwrap(), packet.reference(10).unwrap());
    drop(packet);
    assert_eq!((reference.data(), vector.pool().available()), (&[5; 50][..], 3));
    queue.enqueue(vector).unwrap();
    fill(queue, &other, [3]);
    assert_eq!(contents(queue), [1, 2, 3]);
    queue.destroy().unwrap();
    drop(other);
    second.term().unwrap();
}

#[test]
fn a_burst_with_no_room_or_no_events_moves_nothing() {
    let odp = odp();
    let (pool, packets) = (odp.buffers(2), odp.packets(256));
    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    let mut none = Burst::<Event, 0>::new();
    let lock_free = odp.create_queue(&QueueParams::plain().nonblocking(NonBlocking::LockFree));
    for queue in [odp.plain(1), lock_free.unwrap()] {
        fill(queue, &pool, [1]);
        assert_eq!(
            (queue.enqueue_burst(&mut none), queue.dequeue_burst(&mut none)),
            (Ok(()), Ok(0))
        );
        assert_eq!(contents(queue), [1]);
    }
    for kind in KINDS {
        let queue = odp.scheduled(kind, 2);
        fill(queue, &pool, 0..2);
        assert_eq!(next(&mut thread, SOON), Some(0));
        assert!(thread.schedule_burst(Wait::Forever, &mut none).is_none());
        assert_eq!(next(&mut thread, SOON), Some(1));
    }
    let port = odp.started("null:0", &packets, PktioConfig::new());
    let mut none = Burst::<Packet, 0>::new();
    assert_eq!(packets.alloc_burst(60, &mut none), Ok(()));
    assert_eq!(port.input(0).unwrap().receive(&mut none), 0);
    assert_eq!(port.output(0).unwrap().transmit(&mut none), 0);
    Event::free_burst(&mut none);
    assert_eq!(packets.available(), 256);
}

#[test]
fn packet_sizes_that_would_overflow_are_refused_and_change_nothing() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(8).size(256)).unwrap();
    let bytes = [3; 600];
    let (mut packet, other) = (pool.alloc_from(&bytes).unwrap(), pool.alloc(10).unwrap());
    for huge in [1 << 16, (1 << 32) + 1, usize::MAX / 2 + 1, usize::MAX - 599, usize::MAX] {
        let results = [
            pool.alloc(huge).map(drop),
            packet.push_head(huge).map(drop),
            packet.push_tail(huge).map(drop),
            packet.pull_head(huge),
            packet.pull_tail(huge),
            packet.extend_head(huge),
            packet.extend_tail(huge),
            packet.truncate_head(huge),
            packet.truncate_tail(huge),
            packet.insert(1, huge),
            packet.insert(huge, 1),
            packet.remove(1..huge),
            packet.read_at(huge, &mut [0; 600]),
            packet.write_at(huge, &[0; 600]),
            packet.copy_within(0..600, huge),
            packet.copy_from(huge, &other, 0..10),
            packet.copy_part(1..huge, &pool).map(drop),
            packet.make_contiguous(1..huge, 1),
            packet.make_contiguous(0..1, huge),
            packet.split_off(huge).map(drop),
            packet.reference(huge).map(drop),
            packet.reset(huge),
        ];
        assert_eq!(results.iter().position(Result::is_ok), None, "with {huge}");
        assert_eq!(packet.segments().flatten().copied().collect::<Vec<_>>(), bytes);
        assert_eq!(pool.available(), 4);
    }
}

#[test]
fn false_headers_harm_no_packet_on_its_way_out() {
    use PacketFlags as Flags;
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(8).size(256)).unwrap();
    let port = odp.started("loop", &pool, PktioConfig::new().insert_checksums(Checksums::all()));
    let (mut input, mut output) = (port.input(0).unwrap(), port.output(0).unwrap());
    let frame = frames::udp(1, 300);
    let end = frame.len() as u16;
    let offsets = [0, 14, 34, 250, 255, end - 7, end - 1, end, u16::MAX - 1, u16::MAX];
    for network in [Flags::IPV4, Flags::IPV6, Flags::all()] {
        for transport in [Flags::UDP, Flags::TCP, Flags::SCTP] {
            for (l3, l4) in offsets.into_iter().flat_map(|l3| offsets.map(|l4| (l3, l4))) {
                let (mut packet, mut headers) =
                    (pool.alloc_from(&frame).unwrap(), Headers::default());
                (headers.flags, headers.l3_offset, headers.l4_offset) =
                    (network | transport, Some(l3), Some(l4));
                packet.set_headers(headers);
                output.send(packet).unwrap();
                let mut back = Burst::<Packet>::new();
                assert_eq!((input.receive(&mut back), back[0].len()), (1, frame.len()));
            }
        }
    }
    assert_eq!(pool.available(), 8);
}

#[test]
fn a_log_function_cannot_enter() {
    static ANSWERS: std::sync::Mutex<Vec<odp::Result<()>>> = std::sync::Mutex::new(Vec::new());
    fn meddle(_: LogLevel, _: &str) {
        let answer = Instance::current().unwrap().enter(ThreadKind::Worker).map(drop);
        ANSWERS.lock().unwrap().push(answer);
    }
    passes_alone(|| {
        let odp = start("--log-level lib.eal:debug --vdev event_sw0");
        let refused = |work: &dyn Fn()| {
            Dpdk::set_thread_log(Some(meddle));
            work();
            Dpdk::set_thread_log(None);
            let answers = std::mem::take(&mut *ANSWERS.lock().unwrap());
            assert!(!answers.is_empty());
            answers.into_iter().for_each(|answer| fails(answer, &["a log function cannot"]));
        };
        refused(&|| drop(odp.enter(ThreadKind::Worker).unwrap()));

        // A plain thread borrows an lcore id to run the device's service.
        let pool = odp.create_buffer_pool(&PoolParams::new(1).size(8)).unwrap();
        let queue = odp.create_queue(&QueueParams::scheduled(SyncKind::Atomic)).unwrap();
        fill(queue, &pool, 0..1);
        refused(&|| assert_eq!(queue.drain(&mut Burst::<Event>::new()), Ok(1)));
    });
}

#[test]
fn a_dropped_pool_lasts_while_a_packet_allocates_from_it() {
    passes_alone(|| {
        let odp = start("");
        let other = odp.create_buffer_pool(&PoolParams::new(1).size(8)).unwrap();
        // A ring's count can read as its capacity while other threads move it, and 3 is one.
        let pool = odp.create_packet_pool(&PoolParams::new(3).cache(0).name("kept")).unwrap();
        let mut packet = pool.alloc(64).unwrap();
        drop(pool);
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            for _ in 0..3 {
                // Each handle that goes looks for pools to free.
                scope.spawn(|| {
                    while !done.load(Relaxed) {
                        drop(other.clone());
                    }
                });
            }
            let references = (0..2_000_000).filter(|_| packet.reference(0).is_ok()).count();
            done.store(true, Relaxed);
            assert_eq!(references, 2_000_000);
        });
        drop(other);
        fails(odp.term().map_err(|refused| refused.reason), &["events of pool 'kept'"]);
    });
}
