//! Ports whose input and output are queues.

mod common;

use std::sync::atomic::AtomicUsize;

use common::capture::frame;
use common::events::*;
use common::{Steps, eventually, fails, odp};
use odp::prelude::*;

fn queued(input: QueueParams) -> PktioConfig {
    PktioConfig::new().input_queues(input).output_queues(true)
}

fn send(queue: Queue, pool: &PacketPool, numbers: std::ops::Range<u32>) {
    for number in numbers {
        queue.enqueue(pool.alloc_from(&frame(number, 60)).unwrap()).unwrap();
    }
}

fn bytes(event: Event) -> Vec<u8> {
    Packet::try_from(event).unwrap().to_vec()
}

#[test]
fn packets_come_through_plain_and_scheduled_queues_in_order() {
    let odp = odp();
    let (pool, mut thread) = (odp.packets(256), odp.enter(ThreadKind::Worker).unwrap());
    for input in KINDS.map(QueueParams::scheduled).into_iter().chain([QueueParams::plain()]) {
        let port = odp.started("loop", &pool, queued(input.clone().size(5)));
        let (from, to) = (port.input_queues()[0], port.output_queues()[0]);
        send(to, &pool, 0..100);
        for number in 0..100 {
            let event = match input.schedule {
                Some(_) => thread.schedule(SOON).filter(|got| got.1.queue() == from).unwrap().0,
                None => from.dequeue().unwrap(),
            };
            assert_eq!(bytes(event), frame(number, 60));
        }
        assert!(thread.schedule(Wait::No).is_none());
    }
}

#[test]
fn a_ports_queues_refuse_what_they_cannot_do() {
    let odp = odp();
    let (pool, buffers) = (odp.packets(64), odp.buffers(1));
    let mut port = odp.started("loop", &pool, queued(QueueParams::plain()));
    let (from, to, packet) =
        (port.input_queues()[0], port.output_queues()[0], || pool.alloc(60).unwrap());
    fails(from.destroy(), &["attached to a port"]);
    fails(port.input(0), &["input queues"]);
    fails(port.output(0), &["output queues"]);
    from.enqueue(packet()).unwrap();
    assert!(from.dequeue().is_ok());
    assert_eq!(to.enqueue(event(&buffers, 0)).unwrap_err().reason, Reason::WrongType);
    assert_eq!(to.dequeue().unwrap_err(), Reason::WrongMode);
    port.stop().unwrap();
    assert_eq!(to.enqueue(packet()).unwrap_err().reason, Reason::Stopped);
    fails(
        port.configure(&queued(QueueParams::plain().nonblocking(NonBlocking::LockFree))),
        &["blocking"],
    );
    port.start().unwrap();
    send(to, &pool, 0..9);
    assert_eq!(bytes(from.dequeue().unwrap()), frame(0, 60));
    drop(port);
    assert_eq!((from.len(), pool.available()), (Err(Reason::Destroyed), 64));
}

#[test]
fn an_output_queue_keeps_an_ordered_contexts_order_on_the_wire() {
    let odp = odp();
    let (pool, source) = (odp.packets(1024), odp.scheduled(SyncKind::Ordered, 1000));
    let port = odp.started("loop", &pool, queued(QueueParams::plain()));
    send(source, &pool, 0..1000);
    let (left, to) = (AtomicUsize::new(1000), port.output_queues()[0]);
    odp.crowd(8, |me, thread| {
        serve(thread, &left, 1 + me, |events, _context| {
            std::thread::yield_now();
            to.enqueue_burst(events).unwrap();
        })
    });
    (0..1000).for_each(|number| {
        assert_eq!(bytes(port.input_queues()[0].dequeue().unwrap()), frame(number, 60))
    });
}

#[test]
fn held_back_packets_wait_for_a_full_port_or_are_counted_when_it_stops() {
    let odp = odp();
    let (pool, source) = (odp.packets(2048), odp.scheduled(SyncKind::Ordered, 2));
    for read in [true, false] {
        let (mut port, steps) =
            (odp.started("loop", &pool, queued(QueueParams::plain())), Steps::default());
        let (from, to) = (port.input_queues()[0], port.output_queues()[0]);
        send(source, &pool, 0..2);
        odp.crowd(2, |me, thread| {
            let (_, context) = steps.at(me, || thread.schedule(SOON).unwrap());
            steps.at(3 - me, || {
                (send(to, &pool, me as u32 * 1000..me as u32 * 500 + 1000), context.release())
            });
        });
        let mut thread = odp.enter(ThreadKind::Worker).unwrap();
        for number in (0..1500).filter(|_| read) {
            let event = eventually(|| (next(&mut thread, Wait::No), from.dequeue().ok()).1);
            assert_eq!(bytes(event), frame(number, 60));
        }
        port.stop().unwrap();
        let stats = port.stats();
        assert_eq!((stats.out_packets + stats.out_discards, stats.out_discards == 0), (1500, read));
    }
}

#[test]
fn a_call_that_does_not_wait_returns_past_many_idle_inputs() {
    let odp = odp();
    let (pool, mut thread) = (odp.packets(64), odp.enter(ThreadKind::Worker).unwrap());
    let config = queued(QueueParams::scheduled(SyncKind::Atomic)).inputs(16);
    let ports: Vec<_> =
        (1..=8).map(|at| odp.started(&format!("loop{at}"), &pool, config.clone())).collect();
    assert!((0..1000).all(|_| thread.schedule(Wait::No).is_none()));
    send(ports[5].output_queues()[0], &pool, 0..1);
    assert_eq!(thread.schedule(SOON).unwrap().1.queue(), ports[5].input_queues()[0]);
}

#[test]
fn a_port_closes_under_a_thread_that_holds_its_queue() {
    let odp = odp();
    let (pool, mut thread) = (odp.packets(256), odp.enter(ThreadKind::Worker).unwrap());
    for sync in KINDS {
        let port = odp.started("null:0", &pool, queued(QueueParams::scheduled(sync)));
        port.input_queues()[0].set_context(String::from("still here")).unwrap();
        let (_, context) = thread.schedule(SOON).unwrap();
        drop(port);
        assert_eq!(context.get::<String>().unwrap(), "still here");
        context.release();
        while thread.schedule(Wait::No).is_some() {}
    }
}
