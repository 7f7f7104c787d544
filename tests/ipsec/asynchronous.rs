//! Results and status events in queues, aggregators and classes.

use odp::api::ipsec::{IpsecConfig, IpsecDirection, IpsecError, IpsecOptions, IpsecSas};
use odp::prelude::*;

use crate::common::{eventually, fails};
use crate::events::Seen::{Clear, Disabled, Esp, Failed};
use crate::events::*;

#[test]
fn outbound_results_go_to_each_sas_queue_with_their_failures_in_place() {
    let rig = QueueRig::new();
    let queues = [0; 2].map(|_| rig.odp.plain(0));
    let sas = [0, 0, 1].map(|queue| rig.sa(outbound(7, queues[queue]).mtu(40)));
    let ids = [0, 0, 1, 2, 0, 2].map(|sa| sas[sa].id());
    let mut options = [IpsecOptions::new(); 6];
    options[4] = options[4].check_mtu(true);
    rig.ipsec.outbound_async(&mut rig.packets(0..6), &ids[..], &options).unwrap();
    assert_eq!(seen(queues[0]), [Esp(1), Esp(2), Esp(1), Failed(IpsecError::Mtu)]);
    assert_eq!(seen(queues[1]), esp(1..3));
}

#[test]
fn inbound_results_go_to_the_sas_queue_and_those_with_no_sa_to_the_default() {
    let rig = QueueRig::new();
    let (queue, default) = (rig.odp.plain(0), rig.odp.plain(0));
    let _sa = rig.sa(inbound(7, queue));
    let mut packets = rig.protected(&rig.peer(7), 0..70);
    forge(&mut packets[1]);
    packets[2] = rig.protected(&rig.peer(8), 2..3).pop().unwrap();
    packets[69].pull_tail(1).unwrap();
    rig.ipsec.inbound_async(&mut packets, IpsecSas::Lookup, default).unwrap();
    let front = vec![Clear(0), Failed(IpsecError::Authentication)];
    assert_eq!(seen(queue), [front, clear(3..69)].concat());
    assert_eq!(seen(default), [Failed(IpsecError::NoSa), Failed(IpsecError::Protocol)]);
}

#[test]
fn a_full_queue_leaves_packets_untouched_and_spends_no_sequence_number() {
    let rig = QueueRig::new();
    let queue = rig.odp.plain(8);
    let sa = rig.sa(outbound(7, queue));
    let (mut packets, mut results) = (rig.packets(0..100), Vec::new());
    while let Err(reason) = rig.ipsec.outbound_async(&mut packets, sa.id(), &[]) {
        results.extend(seen(queue));
        assert_eq!((reason, packets[0].to_vec()), (Reason::Full, frame(results.len() as u32)));
    }
    results.extend(seen(queue));
    assert_eq!(results, esp(1..101));
}

#[test]
fn the_status_of_a_destroyed_sa_claims_the_next_place_in_a_full_queue() {
    let rig = QueueRig::new();
    let queue = rig.odp.plain(8);
    let sas: Vec<_> = (0..100).map(|_| rig.sa(outbound(7, queue))).collect();
    rig.ipsec.outbound_async(&mut rig.packets(0..8), sas[0].id(), &[]).unwrap();
    let mut owed: Vec<_> = sas.iter().map(|sa| Disabled(sa.id())).collect();
    for sa in sas {
        sa.disable().unwrap();
        sa.disable().unwrap();
    }
    assert_eq!(see(queue.dequeue().unwrap()), Esp(1));
    assert!(queue.enqueue(rig.pool.alloc_from(&frame(0)).unwrap()).is_err());
    let all = seen(queue);
    assert_eq!(all[..7], esp(2..9));
    owed.retain(|status| !all.contains(status));
    assert_eq!((all.len(), owed), (107, vec![]));
}

#[test]
fn a_status_is_an_event_of_its_own_type_that_a_scheduler_brings() {
    let rig = QueueRig::new();
    let queue = rig.odp.scheduled(SyncKind::Atomic, 0);
    drop(rig.sa(outbound(7, queue)));
    let sa = rig.sa(outbound(7, queue));
    sa.disable().unwrap();
    let mut thread = rig.odp.enter(ThreadKind::Worker).unwrap();
    let mut event = eventually(|| thread.schedule(Wait::No).map(|(event, _)| event));
    event.set_flow_id(5);
    assert_eq!((event.event_type(), event.flow_id()), (EventType::IpsecStatus, 5));
    let event = TransmitCompletion::try_from(event).unwrap_err();
    assert_eq!(see(Vector::try_from(event).unwrap_err()), Disabled(sa.id()));
}

#[test]
fn an_aggregator_collects_the_successes_and_is_flushed_before_the_status() {
    let rig = QueueRig::new();
    let vectors = rig.odp.vectors(8, 4);
    let only_packets = AggregatorParams::new(&vectors, 4).event_type(EventType::Packet);
    let (queue, aggregator) = rig.odp.aggregated(QueueParams::plain(), only_packets);
    let sa = rig.sa(inbound(7, aggregator));
    let mut packets = rig.protected(&rig.peer(7), 0..7);
    forge(&mut packets[0]);
    rig.ipsec.inbound_async(&mut packets, sa.id(), queue).unwrap();
    sa.disable().unwrap();
    assert_eq!(queue.len().unwrap(), 4);
    let wanted = [vec![Failed(IpsecError::Authentication)], clear(1..7), vec![Disabled(sa.id())]];
    assert_eq!(seen(queue), wanted.concat());
}

#[test]
fn results_come_as_vectors_while_their_pool_has_any() {
    let rig = QueueRig::new();
    let (vectors, queue) = (rig.odp.vectors(3, 4), rig.odp.plain(0));
    let ipsec = rig.odp.ipsec(&IpsecConfig::new().vectors(vectors.id(), 3)).unwrap();
    let sa = rig.sa(inbound(7, queue));
    let mut packets = rig.protected(&rig.peer(7), 0..10);
    forge(&mut packets[4]);
    ipsec.inbound_async(&mut packets, sa.id(), queue).unwrap();
    let mut events = dequeued(queue);
    let sizes = events.iter_mut().map(|event| event.as_vector().map(|vector| vector.len()));
    assert_eq!(sizes.collect::<Vec<_>>(), [Some(3), Some(1), None, Some(3), None, None]);
    let all: Vec<_> = crate::common::events::unpacked(events).map(see).collect();
    assert_eq!(all, [clear(0..4), vec![Failed(IpsecError::Authentication)], clear(5..10)].concat());
    fails(rig.odp.ipsec(&IpsecConfig::new().vectors(vectors.id(), 5)), &["1 to 4", "not 5"]);
}

#[test]
fn successes_are_classified_by_their_inner_headers_until_the_class_has_gone() {
    let rig = QueueRig::new();
    let (own, ([even, odd], classes, rule)) = (rig.odp.plain(0), rig.even_and_odd());
    let (sa, peer) = (rig.sa(inbound(7, own).class(classes[0])), rig.peer(7));
    let mut packets = rig.protected(&peer, 0..5);
    forge(&mut packets[2]);
    rig.ipsec.inbound_async(&mut packets, sa.id(), own).unwrap();
    assert_eq!((seen(even), seen(odd)), (vec![Clear(0), Clear(4)], vec![Clear(1), Clear(3)]));
    assert_eq!(seen(own), [Failed(IpsecError::Authentication)]);

    rig.odp.change_rules(&[rule], &[]).unwrap();
    classes.into_iter().for_each(|class| rig.odp.destroy_class(class).unwrap());
    rig.ipsec.inbound_async(&mut rig.protected(&peer, 5..7), sa.id(), own).unwrap();
    assert_eq!(seen(own), clear(5..7));
}

#[test]
fn what_has_nowhere_to_go_is_refused_with_its_cause() {
    let rig = QueueRig::new();
    let queue = rig.odp.plain(0);
    let (disabled, orphan) = (rig.sa(outbound(7, queue)), rig.sa(outbound(7, queue)));
    disabled.disable().unwrap();
    assert_eq!(seen(queue), [Disabled(disabled.id())]);
    let mut packets = rig.packets(0..2);
    let mut refusal = |sa: &IpsecSa| rig.ipsec.outbound_async(&mut packets, sa.id(), &[]);
    assert_eq!(refusal(&rig.peer(7)), Err(Reason::WrongMode));
    assert_eq!(refusal(&disabled), Err(Reason::Destroyed));
    queue.destroy().unwrap();
    assert_eq!(refusal(&orphan), Err(Reason::Destroyed));
    assert_eq!(packets.iter().map(see_packet).collect::<Vec<_>>(), clear(0..2));

    let create = |params| rig.ipsec.create_sa(&params);
    fails(create(outbound(7, queue)), &["queue", "destroyed"]);
    let single = rig.odp.create_queue(&QueueParams::plain().enqueue(OpMode::Single)).unwrap();
    fails(create(outbound(7, single)), &["single producer"]);
    let config = PktioConfig::new().input_queues(QueueParams::scheduled(SyncKind::Atomic));
    let port = rig.odp.started("loop", &rig.pool, config);
    fails(create(inbound(7, port.input_queues()[0])), &["port's"]);
    let class = rig.odp.create_class(&ClassParams::drop()).unwrap();
    fails(create(params(IpsecDirection::Inbound, 7).class(class)), &["needs a queue"]);
    rig.odp.destroy_class(class).unwrap();
    fails(create(inbound(7, rig.odp.plain(0)).class(class)), &["class", "destroyed"]);
}
