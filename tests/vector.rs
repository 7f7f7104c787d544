//! Event vectors and aggregators.

mod common;

use std::time::{Duration, Instant};

use common::capture::frame;
use common::events::*;
use common::frames::{self, ethernet};
use common::{eventually, fails, mentions, odp};
use odp::prelude::*;

/// The numbers in each vector that waits in a plain queue; a single event's stands negated.
fn waiting(queue: Queue) -> Vec<Vec<i64>> {
    let open = |mut event: Event| match event.event_type() {
        EventType::Vector => numbers([event]),
        _ => vec![-number(&mut event)],
    };
    std::iter::from_fn(|| queue.dequeue().ok()).map(open).collect()
}

#[test]
fn a_vectors_table_is_edited_in_place() {
    let odp = odp();
    let (vectors, buffers, packets) = (odp.vectors(1, 3), odp.buffers(3), odp.packets(1));
    let mut vector = vectors.alloc().unwrap();
    assert_eq!((vector.len(), vector.capacity(), vector.content_type()), (0, 3, None));
    assert_eq!((vector.pool(), vectors.alloc().unwrap_err()), (vectors.clone(), Reason::PoolEmpty));
    vector.fill_from((1..).map(|number| event(&buffers, number)));
    assert_eq!(vector.content_type(), Some(EventType::Buffer));
    mentions(&format!("{vector:?}"), &["3 of 3", "Buffer", &format!("{:#x}", vector.to_u64())]);
    vector[1] = packets.alloc(60).unwrap().into();
    assert_eq!((vector.content_type(), buffers.available()), (None, 1));
    vector.retain(|event| event.event_type() == EventType::Buffer);

    let events: Vec<_> = vector.into_events().collect();
    assert_eq!((vectors.available(), buffers.available()), (1, 1));
    let mut vector = vectors.alloc().unwrap();
    vector.fill_from(events);
    assert_eq!(vector.iter_mut().map(number).collect::<Vec<_>>(), [1, 3]);
    drop(Event::from(vector));
    assert_eq!((vectors.available(), buffers.available()), (1, 3));
}

#[test]
fn a_user_area_keeps_its_bytes_and_the_flag_starts_clear() {
    fn check<E: odp::api::UserArea>(size: usize, alloc: impl Fn() -> E) {
        let mut both = [alloc(), alloc()];
        for event in &mut both {
            assert!(event.user_area() == vec![0; size] && !event.user_flag());
            event.user_area_mut().fill(7);
            event.set_user_flag(true);
            assert!(event.user_flag());
        }
        drop(both);
        assert!(alloc().user_area() == vec![7; size] && !alloc().user_flag());
    }
    let odp = odp();
    let most = odp.pool_capability().max_user_area;
    for size in [0, 5, most] {
        let params = PoolParams::new(2).size(3).user_area(size);
        let (vectors, timeouts) =
            (odp.create_vector_pool(&params).unwrap(), odp.create_timeout_pool(&params).unwrap());
        let buffers = odp.create_buffer_pool(&params).unwrap();
        check(size, || vectors.alloc().unwrap());
        check(size, || timeouts.alloc().unwrap());
        check(size, || buffers.alloc().unwrap());
        assert_eq!((&*buffers.alloc().unwrap(), vectors.alloc().unwrap().len()), (&[0; 3][..], 0));
    }
    fails(odp.create_vector_pool(&PoolParams::new(1).user_area(most + 1)), &["user area", "limit"]);
}

#[test]
fn vectors_nested_to_any_depth_are_freed_whole() {
    let odp = odp();
    let (vectors, buffers) = (odp.vectors(200_001, 3), odp.buffers(100_000));
    let mut outer = vectors.alloc().unwrap();
    for _ in 0..100_000 {
        let inner = std::mem::replace(&mut outer, vectors.alloc().unwrap());
        outer.fill_from([vectors.alloc().unwrap().into(), event(&buffers, 0), inner.into()]);
    }
    drop(outer);
    assert_eq!((vectors.available(), buffers.available()), (200_001, 100_000));
}

#[test]
fn a_vector_goes_on_when_it_is_full_or_hinted() {
    let odp = odp();
    let (pool, vectors) = (odp.buffers(32), odp.vectors(8, 5));
    let params = QueueParams::plain().aggregator(AggregatorParams::new(&vectors, 3));
    let (queue, three) = odp.aggregated(params.clone(), AggregatorParams::new(&vectors, 5));
    let five = queue.aggregator(1).unwrap();
    assert_eq!((five.aggregator_of(), queue.aggregator_of()), (Some((queue, 1)), None));
    assert_eq!(five.info().unwrap().aggregators[0], params.aggregators[0]);
    let mut burst: Burst<Event> = Burst::new();
    burst.fill_from((1..=7).map(|number| event(&pool, number)));
    three.enqueue_burst(&mut burst).unwrap();
    fill(five, &pool, [20, 21]);
    assert_eq!(
        (waiting(queue), three.len(), five.len()),
        (vec![vec![1, 2, 3], vec![4, 5, 6]], Ok(1), Ok(2))
    );
    mentions(&format!("{five:?}"), &["aggregator 1", "2 of 5"]);

    three.enqueue_hinted(event(&pool, 8), Hint::START).unwrap();
    three.enqueue_hinted(event(&pool, 9), Hint::END).unwrap();
    queue.enqueue_hinted(event(&pool, 30), Hint::END).unwrap();
    assert_eq!(waiting(queue), [vec![7], vec![8, 9], vec![-30]]);
    fails(queue.destroy(), &["2 events"]);
    assert_eq!(contents(queue), [20, 21]);
    queue.destroy().unwrap();
    assert_eq!(five.enqueue(event(&pool, 0)).unwrap_err().reason, Reason::Destroyed);
    vectors.destroy().unwrap();
}

#[test]
fn a_part_filled_vector_comes_out_when_its_timeout_is_due() {
    let odp = odp();
    odp.configure_scheduler(&ScheduleConfig::new().idle_sleep(Duration::from_secs(1))).unwrap();
    let (pool, mut thread) = (odp.buffers(8), odp.enter(ThreadKind::Worker).unwrap());
    let (vectors, timeout) = (odp.vectors(4, 4), Duration::from_millis(5));
    let single = QueueParams::plain().enqueue(OpMode::Single).dequeue(OpMode::Single);
    for params in
        KINDS.map(QueueParams::scheduled).into_iter().chain([QueueParams::plain(), single])
    {
        let (queue, entrance) =
            odp.aggregated(params.clone(), AggregatorParams::new(&vectors, 4).timeout(timeout));
        let (mut producer, mut consumer) = (entrance.producer().ok(), queue.consumer().ok());
        for round in [1, 3] {
            let start = Instant::now();
            for event in [round, round + 1].map(|number| event(&pool, number)) {
                match &mut producer {
                    Some(producer) => producer.enqueue_hinted(event, Hint::default()).unwrap(),
                    None => entrance.enqueue(event).unwrap(),
                }
            }
            let vector = match (params.schedule, &mut consumer) {
                (Some(_), _) => {
                    thread.schedule(SOON).filter(|got| got.1.queue() == queue).unwrap().0
                }
                (_, Some(consumer)) => eventually(|| consumer.dequeue()),
                _ => eventually(|| queue.dequeue().ok()),
            };
            assert!(start.elapsed() >= timeout);
            assert_eq!(numbers([vector]), [round, round + 1]);
        }
    }
}

#[test]
fn a_timeout_is_served_while_other_work_never_runs_out() {
    let odp = odp();
    let (pool, mut thread) = (odp.buffers(8), odp.enter(ThreadKind::Worker).unwrap());
    let aggregator = AggregatorParams::new(&odp.vectors(1, 4), 4);
    fails(odp.create_queue(&QueueParams::plain().aggregator(aggregator)), &["pool is gone"]);
    let vectors = odp.vectors(1, 4);
    let aggregator = AggregatorParams::new(&vectors, 4).timeout(Duration::from_millis(1));
    let (queue, entrance) = odp.aggregated(QueueParams::scheduled(SyncKind::Parallel), aggregator);
    fill(queue, &pool, 0..4);
    fill(entrance, &pool, [9]);
    let vector = eventually(|| {
        Vector::try_from(thread.schedule(SOON)?.0).map_err(|single| queue.enqueue(single)).ok()
    });
    assert_eq!(numbers([vector.into()]), [9]);
}

#[test]
fn with_no_vector_or_no_room_events_go_singly_or_are_refused() {
    let odp = odp();
    let (pool, vectors) = (odp.buffers(16), odp.vectors(2, 2));
    let (queue, entrance) =
        odp.aggregated(QueueParams::plain().size(4), AggregatorParams::new(&vectors, 2));
    let mut burst: Burst<Event> = Burst::new();
    burst.fill_from((1..=8).map(|number| event(&pool, number)));
    assert_eq!(entrance.enqueue_burst(&mut burst), Err(Reason::Full));
    assert_eq!(waiting(queue), [vec![1, 2], vec![3, 4], vec![-5], vec![-6]]);
    // A vector that is open has its place, though the queue fills up meanwhile.
    entrance.enqueue(burst.drain().next().unwrap()).unwrap();
    fill(queue, &pool, 11..15);
    entrance.enqueue_burst(&mut burst).unwrap();
    assert_eq!(entrance.enqueue(event(&pool, 0)).unwrap_err().reason, Reason::Full);
    assert_eq!(contents(queue), [11, 12, 13, 14, 7, 8]);
}

#[test]
fn an_aggregator_stops_at_the_first_event_of_another_type_wherever_it_stands() {
    use EventType::{Buffer, Packet, Timeout, Vector};
    const LEN: usize = 19;
    let odp = odp();
    let (buffers, packets, vectors) = (odp.buffers(64), odp.packets(64), odp.vectors(64, LEN));
    let timeouts = odp.create_timeout_pool(&PoolParams::new(64)).unwrap();
    let make = |kind| match kind {
        Buffer => Event::from(buffers.alloc().unwrap()),
        Packet => packets.alloc(60).unwrap().into(),
        Timeout => timeouts.alloc().unwrap().into(),
        _ => vectors.alloc().unwrap().into(),
    };
    for (wanted, usual) in
        [Buffer, Packet, Timeout].into_iter().flat_map(|kind| [(None, kind), (Some(kind), kind)])
    {
        let mut params = AggregatorParams::new(&vectors, LEN);
        params.event_type = wanted;
        let (queue, entrance) = odp.aggregated(QueueParams::plain(), params);
        for (odd, place) in
            (0..LEN).flat_map(|place| [Buffer, Packet, Timeout, Vector].map(|odd| (odd, place)))
        {
            let mut burst = Burst::<Event, LEN>::new();
            burst.fill_from((0..LEN).map(|at| make(if at == place { odd } else { usual })));
            let expected = match odd {
                Vector => (Err(Reason::NestedVector), LEN - place),
                _ if wanted.is_some() && odd != usual => (Err(Reason::WrongType), LEN - place),
                _ => (Ok(()), 0),
            };
            let got = (entrance.enqueue_burst(&mut burst), burst.len());
            assert_eq!(got, expected, "{odd:?} at {place} among {usual:?}, for {wanted:?}");
            queue.drain(&mut Burst::<Event>::new()).unwrap();
        }
    }
}

#[test]
fn what_an_aggregator_cannot_do_is_refused_with_the_reason() {
    let odp = odp();
    let (pool, packets, vectors) = (odp.buffers(4), odp.packets(4), odp.vectors(4, 4));
    let any = AggregatorParams::new(&vectors, 4);
    let (queue, typed) =
        odp.aggregated(QueueParams::plain().aggregator(any.event_type(EventType::Buffer)), any);
    let mut burst: Burst<Event> = Burst::new();
    burst.fill_from([
        event(&pool, 1),
        packets.alloc(60).unwrap().into(),
        vectors.alloc().unwrap().into(),
    ]);
    assert_eq!((typed.enqueue_burst(&mut burst), burst.len()), (Err(Reason::WrongType), 2));
    assert_eq!(
        (queue.aggregator(1).unwrap().enqueue_burst(&mut burst), burst.len()),
        (Err(Reason::NestedVector), 1)
    );
    assert_eq!(
        (typed.dequeue().unwrap_err(), typed.drain(&mut burst)),
        (Reason::WrongMode, Err(Reason::WrongMode))
    );
    fails(typed.destroy(), &["only with its queue"]);
    fails(typed.set_context(1), &["no context"]);
    fails(typed.with_context(|_: &u8| ()), &["no context"]);
    fails(typed.aggregator(0), &["no aggregators"]);
    fails(queue.aggregator(2), &["it has 2"]);
    fails(vectors.clone().destroy(), &["aggregators"]);

    let create =
        |aggregator| odp.create_queue(&QueueParams::plain().name("q").aggregator(aggregator));
    fails(create(AggregatorParams::new(&vectors, 5)), &["'q'", "size is 5", "2..=4"]);
    fails(create(AggregatorParams::new(&vectors, 0)), &["size is 0"]);
    fails(create(any.event_type(EventType::Vector)), &["inside a vector"]);
    fails(create(any.timeout(Duration::MAX)), &["timeout"]);
    fails(
        odp.create_queue(&QueueParams::plain().nonblocking(NonBlocking::LockFree).aggregator(any)),
        &["LockFree"],
    );
    let input = QueueParams::plain().aggregator(any.event_type(EventType::Buffer));
    fails(
        odp.open("loop", &packets).unwrap().configure(&PktioConfig::new().input_queues(input)),
        &["take packets"],
    );
}

#[test]
fn every_limit_of_the_capability_is_reached() {
    let odp = odp();
    let most = odp.queue_capability().aggregators;
    assert_eq!(most.max_size, odp.pool_capability().max_vector_size);
    fails(odp.create_vector_pool(&PoolParams::new(1).size(most.max_size + 1)), &["limit"]);
    let (pool, vectors) =
        (odp.buffers(most.max_size), odp.vectors(most.max_per_queue, most.max_size));
    let mut params = QueueParams::plain().size(1);
    params.aggregators = vec![
        AggregatorParams::new(&vectors, most.max_size)
            .timeout(most.max_timeout);
        most.max_per_queue
    ];
    (params.aggregators[1].timeout, params.aggregators[2].max_size) =
        (most.min_timeout, most.min_size);
    let queue = odp.create_queue(&params).unwrap();
    for (index, count) in [(0, most.max_size as i64), (1, 1), (2, most.min_size as i64)] {
        fill(queue.aggregator(index).unwrap(), &pool, 0..count);
        assert!(numbers([eventually(|| queue.dequeue().ok())]).into_iter().eq(0..count));
    }
    (3..most.max_per_queue).for_each(|index| fill(queue.aggregator(index).unwrap(), &pool, [0]));
    assert_eq!(drained(queue).len(), most.max_per_queue - 3);
    fails(
        odp.create_queue(&params.clone().aggregator(params.aggregators[0])),
        &["aggregators", "limit"],
    );
}

#[test]
fn a_profile_keeps_a_packets_fragments_together() {
    let odp = odp();
    let (pool, vectors) = (odp.packets(32), odp.vectors(8, 16));
    let ipv4 = |offset: u16, more: bool| {
        ethernet(&[0x8100], 0x0800, &frames::ipv4(17, &[], offset | u16::from(more) << 13, 7, 8))
    };
    let ipv6 = |offset: u16, more: bool| {
        let [high, low] = (offset << 3 | u16::from(more)).to_be_bytes();
        ethernet(
            &[],
            0x86dd,
            &frames::ipv6(17, &[(0, [0; 6]), (44, [high, low, 0, 0, 0, 1])], 7, 8),
        )
    };
    let makers: [&dyn Fn(u16, bool) -> Vec<u8>; 2] = [&ipv4, &ipv6];
    for (own, profile) in [Profile::Ipv4Fragments, Profile::Ipv6Fragments].into_iter().enumerate() {
        let aggregator = AggregatorParams::new(&vectors, 16).profile(profile);
        let port = odp.started(
            "loop",
            &pool,
            PktioConfig::new().input_queues(QueueParams::plain().aggregator(aggregator)),
        );
        let (make, other) = (makers[own], makers[1 - own]);
        let cut = make(0, true)[..20].to_vec();
        for frame in [
            make(0, false),
            cut,
            make(0, true),
            other(9, false),
            make(5, true),
            make(9, false),
            make(0, false),
        ] {
            port.output(0).unwrap().send(pool.alloc_from(&frame).unwrap()).unwrap();
        }
        let sizes =
            std::iter::from_fn(|| Some(port.input_queues()[0].dequeue().ok()?.as_vector()?.len()));
        assert_eq!(sizes.collect::<Vec<_>>(), [2, 4]);
    }
}

#[test]
fn receive_fills_a_vectors_table_and_transmit_takes_it_with_no_copy() {
    let odp = odp();
    let (pool, mut thread) = (odp.packets(64), odp.enter(ThreadKind::Worker).unwrap());
    let vectors = odp.vectors(1, 16);
    let input =
        QueueParams::scheduled(SyncKind::Atomic).aggregator(AggregatorParams::new(&vectors, 10));
    let mut port = odp.started("loop", &pool, PktioConfig::new().input_queues(input));
    let mut burst: Burst<Packet> = Burst::new();
    burst.fill_from((0..10).map(|number| pool.alloc_from(&frame(number, 60)).unwrap()));
    let mbufs: Vec<_> = burst.iter().map(|packet| packet.to_u64()).collect();
    assert_eq!(port.output(0).unwrap().transmit(&mut burst), 10);
    for _ in 0..2 {
        let mut vector = Vector::try_from(thread.schedule(SOON).unwrap().0).unwrap();
        let table = vector.as_ptr();
        // SAFETY: the table holds that many events, and each is one word.
        assert_eq!(unsafe { std::slice::from_raw_parts(table.cast::<u64>(), vector.len()) }, mbufs);
        let packets = Event::as_packets(&mut vector).unwrap();
        assert_eq!(
            (packets.as_ptr().addr(), port.output(0).unwrap().transmit(packets)),
            (table.addr(), 10)
        );
    }
    // With the only vector taken the packets come singly, and a stop passes on a part-filled one.
    let taken = vectors.alloc().unwrap();
    assert!((0..10).all(|_| thread.schedule(SOON).unwrap().0.event_type() == EventType::Packet));
    drop(taken);
    port.output(0).unwrap().send(pool.alloc(60).unwrap()).unwrap();
    assert!(thread.schedule(BRIEFLY).is_none());
    port.stop().unwrap();
    assert_eq!(thread.schedule(SOON).unwrap().0.as_vector().unwrap().len(), 1);
}
