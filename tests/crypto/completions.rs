//! Asynchronous operations.

use odp::api::crypto::CryptoDirection;
use odp::prelude::*;

use crate::common::events::{SOON, drained, unpacked};
use crate::common::{Steps, eventually, fails, odp};
use crate::rig::*;

#[test]
fn completions_arrive_in_order_and_a_full_queue_leaves_the_rest_unprocessed() {
    let odp = odp();
    let (pool, [encoder, mut decoder]) = (packets(&odp, 128), gcm(&odp));
    for level in [NonBlocking::Blocking, NonBlocking::LockFree] {
        let queue = odp.create_queue(&QueueParams::plain().size(64).nonblocking(level)).unwrap();
        decoder.set_completion_queue(queue).unwrap();
        let mut burst = Burst::<Packet, 100>::new();
        burst.fill_from((0..).map(|number| sealed(&encoder, &pool, number, is_forged(number))));
        let result = decoder.enqueue_burst(&mut burst, |index, packet| {
            assert_eq!(index as u64, packet.user_value());
            whole()
        });
        assert_eq!((result, burst.len()), (Err(Reason::Full), 36));
        let refused = decoder.enqueue(burst.pop().unwrap(), &whole()).unwrap_err();
        assert_eq!(refused.reason, Reason::Full);
        burst.fill_from([refused.item]);

        let mut events: Vec<_> = (0..64).map(|_| queue.dequeue().unwrap()).collect();
        decoder.enqueue_burst(&mut burst, |_, _| whole()).unwrap();
        events.extend(drained(queue));
        assert!(events.into_iter().map(opened).eq((0..100).map(expected)));
    }
}

#[test]
fn a_completion_waits_for_its_contexts_turn_and_arrives_though_the_queue_fills() {
    let odp = odp();
    let (pool, [encoder, mut decoder]) = (packets(&odp, 16), gcm(&odp));
    let (from, to) = (odp.scheduled(SyncKind::Ordered, 4), odp.plain(2));
    decoder.set_completion_queue(to).unwrap();
    let packet = |number| sealed(&encoder, &pool, number, is_forged(number));
    let steps = Steps::default();
    odp.crowd(2, |me, thread| {
        let (event, context) = steps.at(me, || {
            from.enqueue(plain(&pool, 0)).unwrap();
            thread.schedule(SOON).unwrap()
        });
        steps.at(3 - me, || {
            assert!(to.dequeue().is_err());
            // The later context has both places promised, which must not keep the earlier one out.
            for number in 2 * me as u64..2 * me as u64 + 2 {
                decoder.enqueue(packet(number), &whole()).unwrap();
            }
            assert_eq!(decoder.enqueue(packet(9), &whole()).unwrap_err().reason, Reason::Full);
            drop((event, context));
        });
    });
    assert!(drained(to).into_iter().map(opened).eq((0..4).map(expected)));
}

#[test]
fn completions_pass_the_scheduler_and_an_aggregator_with_their_results() {
    let odp = odp();
    let (pool, vectors) = (packets(&odp, 64), odp.vectors(16, 4));
    let [encoder, mut decoder] = gcm(&odp);
    let params = QueueParams::scheduled(SyncKind::Atomic);
    let (queue, aggregator) = odp.aggregated(params, AggregatorParams::new(&vectors, 4));
    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    for destination in [queue, aggregator] {
        decoder.set_completion_queue(destination).unwrap();
        for number in 0..12 {
            decoder.enqueue(sealed(&encoder, &pool, number, is_forged(number)), &whole()).unwrap();
        }
        let mut events = Vec::new();
        eventually(|| {
            events.extend(unpacked(thread.schedule(SOON).map(|(event, _)| event)));
            (events.len() == 12).then_some(())
        });
        assert!(events.into_iter().map(opened).eq((0..12).map(expected)));
    }
}

#[test]
fn a_queue_that_cannot_take_every_completion_is_refused() {
    let odp = odp();
    let (pool, vectors, [mut session, _]) = (odp.packets(2048), odp.vectors(4, 4), gcm(&odp));
    let refused = session.enqueue(plain(&pool, 1), &whole()).unwrap_err();
    assert_eq!(refused.reason, Reason::WrongMode);

    let port = odp.started("loop", &pool, PktioConfig::new().output_queues(true));
    fails(session.set_completion_queue(port.output_queues()[0]), &["output queue"]);
    let typed = AggregatorParams::new(&vectors, 4).event_type(EventType::Packet);
    let (_, aggregator) = odp.aggregated(QueueParams::plain(), typed);
    fails(session.set_completion_queue(aggregator), &["one type"]);

    let queue = odp.plain(4);
    session.set_completion_queue(queue).unwrap();
    queue.destroy().unwrap();
    fails(session.set_completion_queue(queue), &["destroyed"]);
    let refused = session.enqueue(refused.item, &whole()).unwrap_err();
    assert_eq!(refused.reason, Reason::Destroyed);
    assert_eq!(refused.item.to_vec(), plain(&pool, 1).to_vec());
}

/// A decoder on a device that has only queue pairs, so that its jobs are submitted as hardware's are.
fn offloaded_decoder(odp: &Instance) -> CryptoSession {
    let params = gcm_params(CryptoDirection::Decode).device("crypto_openssl");
    odp.create_crypto_session(&params).unwrap()
}

#[test]
fn submitted_jobs_of_every_kind_arrive_in_order_though_their_session_has_gone() {
    let odp = odp();
    let (pool, [encoder, _]) = (packets(&odp, 128), gcm(&odp));
    let (queue, mut decoder) = (odp.plain(64), offloaded_decoder(&odp));
    decoder.set_completion_queue(queue).unwrap();
    for number in 0..40 {
        let packet = sealed(&encoder, &pool, number, is_forged(number));
        let result = match number % 6 {
            0 => decoder.enqueue(plain(&pool, number), &whole().skip()),
            1 | 2 => decoder.enqueue(packet.copy(&pool).unwrap(), &whole().source(&packet, 0)),
            _ => decoder.enqueue(packet, &whole()),
        };
        result.unwrap();
    }
    fails(queue.destroy(), &["awaits 40"]);
    drop(decoder);
    let events = (0..40).map(|_| eventually(|| queue.dequeue().ok()));
    assert!(events.map(opened).eq((0..40).map(expected)));
    queue.destroy().unwrap();
}

#[test]
fn a_full_device_leaves_the_rest_unprocessed_and_schedule_calls_collect_its_jobs() {
    const COUNT: usize = 500;
    let odp = odp();
    let (pool, [encoder, _]) = (packets(&odp, COUNT), gcm(&odp));
    let mut decoder = offloaded_decoder(&odp);
    decoder.set_completion_queue(odp.scheduled(SyncKind::Atomic, 1024)).unwrap();
    let mut burst = Burst::<Packet, COUNT>::new();
    burst.fill_from((0..).map(|number| sealed(&encoder, &pool, number, is_forged(number))));
    assert_eq!(decoder.enqueue_burst(&mut burst, |_, _| whole()), Err(Reason::Full));
    assert!(burst[0].has_passed_crypto(), "it still has the result of its encoding");

    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    for number in 0..COUNT as u64 {
        let (event, _) = thread.schedule(SOON).unwrap();
        assert_eq!(opened(event), expected(number));
        let result = decoder.enqueue_burst(&mut burst, |_, _| whole());
        assert_eq!(result, if burst.is_empty() { Ok(()) } else { Err(Reason::Full) });
    }
}

#[test]
fn jobs_on_several_queue_pairs_all_reach_their_own_queues() {
    let odp = odp();
    let (pool, [encoder, _]) = (packets(&odp, 256), gcm(&odp));
    let start = |_| {
        let (queue, mut decoder) = (odp.plain(64), offloaded_decoder(&odp));
        decoder.set_completion_queue(queue).unwrap();
        let mut burst = Burst::<Packet, 50>::new();
        burst.fill_from((0..).map(|number| sealed(&encoder, &pool, number, is_forged(number))));
        decoder.enqueue_burst(&mut burst, |_, _| whole()).unwrap();
        (queue, decoder)
    };
    for (queue, _decoder) in [(); 2].map(start) {
        let events = (0..50).map(|_| eventually(|| queue.dequeue().ok()));
        assert!(events.map(opened).eq((0..50).map(expected)));
    }
}
