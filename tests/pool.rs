//! Pools, buffers and events.

mod common;

use common::{fails, odp};
use odp::prelude::*;

#[test]
fn every_event_can_be_allocated_and_comes_back() {
    let odp = odp();
    let _thread = odp.enter(ThreadKind::Worker).unwrap();
    for count in [1, 7, 100, 5000] {
        let (buffers, packets) = (odp.buffers(count), odp.packets(count));
        let mut events: Vec<Event> = Vec::new();
        events.extend(std::iter::from_fn(|| buffers.alloc().ok()).map(Event::from));
        events.extend(std::iter::from_fn(|| packets.alloc(60).ok()).map(Event::from));
        let distinct: std::collections::HashSet<u64> = events.iter().map(Event::to_u64).collect();
        assert_eq!((events.len(), distinct.len()), (2 * count, 2 * count));
        assert_eq!(buffers.alloc().unwrap_err(), Reason::PoolEmpty);
        drop(events);
        assert_eq!((buffers.available(), packets.available()), (count, count));
    }
}

#[test]
fn a_burst_gets_what_there_is() {
    let odp = odp();
    let pool = odp.buffers(45);
    let (mut first, mut second): (Burst<Buffer>, Burst<Buffer>) = Default::default();
    assert_eq!((pool.alloc_burst(&mut first), first.len()), (Ok(()), 32));
    assert_eq!((pool.alloc_burst(&mut second), second.len()), (Err(Reason::PoolEmpty), 13));
}

#[test]
fn one_threads_cache_does_not_take_a_small_pool() {
    let odp = odp();
    let _thread = odp.enter(ThreadKind::Worker).unwrap();
    for count in [8, 64, 512] {
        let pool = odp.buffers(count);
        let all = || std::iter::from_fn(|| pool.alloc().ok()).collect::<Vec<_>>().len();
        assert_eq!(all(), count);
        let elsewhere = std::thread::scope(|scope| scope.spawn(all).join().unwrap());
        assert!(elsewhere >= count * 9 / 10, "{elsewhere} of {count}");
    }
}

#[test]
fn buffers_have_their_size_and_alignment_and_do_not_overlap() {
    let odp = odp();
    let limits = odp.pool_capability();
    for (size, align) in
        [(0, 1), (1, 64), (100, 256), (limits.max_buffer_size, limits.max_buffer_align)]
    {
        let pool = odp.create_buffer_pool(&PoolParams::new(3).size(size).align(align)).unwrap();
        let mut buffers = [1u8, 2, 3].map(|mark| (mark, pool.alloc().unwrap()));
        buffers.iter_mut().for_each(|(mark, buffer)| buffer.fill(*mark));
        for (mark, buffer) in &buffers {
            assert_eq!((buffer.len(), buffer.as_ptr().addr() % align), (size, 0));
            assert!(buffer.iter().all(|byte| byte == mark));
        }
    }
}

#[test]
fn events_convert_to_their_own_type_only() {
    let odp = odp();
    let (buffers, packets) = (odp.buffers(4), odp.packets(4));
    assert_eq!(size_of::<Option<Event>>(), size_of::<usize>());

    let mut events: Burst<Event> = Burst::new();
    events.fill_from([packets.alloc_from(b"frame").unwrap().into()]);
    assert_eq!(Event::as_packets(&mut events).unwrap()[0].data(), b"frame");
    events.fill_from([buffers.alloc().unwrap().into()]);
    assert!(Event::as_packets(&mut events).is_none());

    let mut buffer = events.pop().unwrap();
    assert_eq!(
        (buffer.event_type(), events[0].event_type()),
        (EventType::Buffer, EventType::Packet)
    );
    assert!(buffer.as_packet().is_none() && events[0].as_buffer().is_none());
    buffer.as_buffer().unwrap()[0] = 9;
    assert_eq!(Buffer::try_from(Packet::try_from(buffer).unwrap_err()).unwrap()[0], 9);
}

#[test]
fn pools_are_found_by_name_and_type() {
    let odp = odp();
    let name = "é".repeat(15) + "x";
    let params = PoolParams::new(10).name(&name).size(300).cache(4);
    let (pool, _twin) =
        (odp.create_packet_pool(&params).unwrap(), odp.create_packet_pool(&params).unwrap());
    assert_eq!(PacketPool::lookup(&odp, &name), Some(pool.clone()));
    assert_eq!((BufferPool::lookup(&odp, &name), PacketPool::lookup(&odp, "")), (None, None));
    let info = pool.info();
    assert_eq!((info.event_type, info.params.name), (EventType::Packet, Some(name)));
    assert_eq!((info.params.count, info.params.size, info.params.cache), (10, 300, Some(4)));
}

#[test]
fn destroy_fails_while_the_pool_is_needed() {
    let odp = odp();
    let pool = odp.buffers(4);
    let (buffer, clone) = (pool.alloc().unwrap(), pool.clone());
    fails(clone.destroy(), &["1 more handles"]);
    let refused = pool.destroy().unwrap_err();
    common::mentions(&refused.to_string(), &["1 events out"]);
    drop(buffer);
    refused.item.destroy().unwrap();
}

#[test]
fn limits_can_be_reached_and_bad_parameters_are_named() {
    let odp = odp();
    let limits = odp.pool_capability();
    let create = |params: PoolParams| odp.create_packet_pool(&params);
    create(PoolParams::new(1024).cache(limits.max_cache)).unwrap();
    let widest = create(PoolParams::new(1).size(limits.max_segment_size)).unwrap();
    assert_eq!(
        widest.alloc(limits.max_segment_size).unwrap().data().len(),
        limits.max_segment_size
    );
    drop(widest);

    fails(create(PoolParams::new(0)), &["count is 0"]);
    fails(create(PoolParams::new(usize::MAX)), &["count"]);
    fails(create(PoolParams::new(1 << 30)), &["memory", "-m"]);
    fails(create(PoolParams::new(1).size(limits.max_segment_size + 1)), &["size", "limit"]);
    fails(create(PoolParams::new(1).align(24)), &["alignment is 24"]);
    fails(create(PoolParams::new(30).cache(21)), &["cache is 21", "limit is 20"]);
    fails(create(PoolParams::new(1).name("n".repeat(32))), &["32 bytes", "31"]);

    let _all: Vec<_> = (0..limits.max_pools).map(|_| odp.buffers(1)).collect();
    fails(create(PoolParams::new(1)), &[&limits.max_pools.to_string()]);
}

#[test]
fn pools_may_be_dropped_while_many_threads_free_into_them() {
    let odp = odp();
    for _ in 0..100 {
        let pool = odp.buffers(4096);
        let shares: Vec<Vec<Buffer>> =
            (0..8).map(|_| (0..500).map(|_| pool.alloc().unwrap()).collect()).collect();
        std::thread::scope(|scope| {
            for (index, share) in shares.into_iter().enumerate() {
                let odp = &odp;
                scope.spawn(move || {
                    let _cache = (index % 2 == 0).then(|| odp.enter(ThreadKind::Worker).unwrap());
                    share.into_iter().for_each(|mut buffer| buffer.fill(0xff));
                });
            }
            drop(pool);
            // Each new pool looks for retired ones to free, and would take over their memory.
            assert_eq!(odp.buffers(4096).available(), 4096);
        });
    }
}

#[test]
fn a_burst_is_freed_whatever_it_holds() {
    let odp = common::odp();
    let _thread = odp.enter(ThreadKind::Worker).unwrap();
    let cached =
        |cache| odp.create_buffer_pool(&PoolParams::new(600).size(8).cache(cache)).unwrap();
    let (pools, packets) = ([cached(64), cached(0), cached(64)], odp.packets(600));
    let whole = || {
        pools.iter().map(BufferPool::available).chain([packets.available()]).all(|free| free == 600)
    };
    let from = |source: usize| {
        pools
            .get(source)
            .map_or_else(
                || packets.alloc(60).map(Event::from),
                |pool| pool.alloc().map(Event::from),
            )
            .unwrap()
    };
    for (count, first, last) in [0, 1, 15, 16, 33, 500]
        .into_iter()
        .flat_map(|count| (0..16).map(move |pair| (count, pair / 4, pair % 4)))
    {
        let mut events = Burst::<Event, 500>::new();
        events.fill_from((1..=count).map(|at| from(if at == count { last } else { first })));
        Event::free_burst(&mut events);
        assert!(events.is_empty() && whole(), "{count} from {first} and {last}");
    }
    let mut buffers = Burst::<Buffer, 600>::with_capacity(32);
    pools[0].alloc_burst(&mut buffers).unwrap();
    buffers[20].set_user_flag(true);
    Event::free_burst(&mut buffers);
    let all: Vec<_> = std::iter::from_fn(|| pools[0].alloc().ok()).collect();
    let distinct: std::collections::HashSet<_> = all.iter().map(Buffer::to_u64).collect();
    assert!(distinct.len() == 600 && !all.iter().any(Buffer::user_flag));
}

#[test]
fn a_retired_pool_outlives_the_handles_that_its_packets_give() {
    let odp = odp();
    for _ in 0..30 {
        let pool = odp.create_packet_pool(&PoolParams::new(64).cache(0)).unwrap();
        let packets = [(); 6].map(|()| std::sync::Mutex::new(pool.alloc(1).ok()));
        let id = pool.id();
        drop(pool);
        odp.crowd(packets.len(), |index, _| {
            let mut packet = packets[index].lock().unwrap().take().unwrap();
            for _ in 0..200 {
                // For a moment this handle may be all that keeps the pool.
                let pool = packet.pool().unwrap();
                drop(packet);
                assert_eq!(pool.id(), id);
                packet = common::eventually(|| pool.alloc(1).ok());
            }
        });
    }
}
