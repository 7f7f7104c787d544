//! One SA under many workers: the order of its numbers and results, and of its last event.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use odp::api::ipsec::{IpsecError, IpsecSas};
use odp::prelude::*;

use crate::common::events::unpacked;
use crate::common::{device, eventually, skip_unless};
use crate::events::Seen::{Disabled, Esp, Failed};
use crate::events::*;

const COUNT: u32 = 1000;
const WORKERS: usize = 5;

fn ordered_queue(rig: &QueueRig) -> Queue {
    rig.odp.scheduled(ScheduleParams::from(SyncKind::Ordered).locks(1), 2048)
}

fn fill(queue: Queue, packets: impl Fn(u32) -> Packets) {
    (0..COUNT / 100).for_each(|hundred| queue.enqueue_burst(&mut packets(100 * hundred)).unwrap());
}

/// Has workers give `work` the packets of each context, until it has had [`COUNT`].
fn serve(rig: &QueueRig, work: impl Fn(&mut Context, &mut Packets) + Sync) {
    let done = AtomicU32::new(0);
    rig.odp.crowd(WORKERS, |worker, thread| {
        let mut events = Burst::<Event>::with_capacity(3 + worker);
        eventually(|| {
            if let Some(mut context) = thread.schedule_burst(Wait::No, &mut events) {
                let mut packets = Packets::new();
                packets.fill_from(unpacked(events.drain()).map(|event| event.try_into().unwrap()));
                let count = packets.len() as u32;
                // Later contexts get ahead.
                if packets[0].user_value() % 3 == 0 {
                    std::thread::yield_now();
                }
                work(&mut context, &mut packets);
                done.fetch_add(count, SeqCst);
            }
            (done.load(SeqCst) == COUNT).then_some(())
        });
    });
}

/// Protects the packets in one call, and checks that each one's number is its place in the queue.
fn protect(ipsec: Ipsec, sa: &IpsecSa, packets: &mut Batch<Packet>, wrong: &AtomicU32) {
    ipsec.outbound(packets, sa.id(), &[], &mut Burst::<FailedPacket>::new());
    let is_wrong = |packet: &Packet| see_packet(packet) != Esp(packet.user_value() as u32 + 1);
    wrong.fetch_add(packets.drain().filter(is_wrong).count() as u32, SeqCst);
}

fn protect_singly(ipsec: Ipsec, sa: &IpsecSa, packets: &mut Packets, wrong: &AtomicU32) {
    for packet in packets.drain() {
        let mut one = Burst::<Packet, 1>::new();
        one.fill_from([packet]);
        protect(ipsec, sa, &mut one, wrong);
        std::thread::yield_now();
    }
}

#[test]
fn sequence_numbers_are_in_packet_order_with_a_call_a_burst_or_a_packet() {
    let rig = QueueRig::new();
    let vectors = rig.odp.vectors(COUNT as usize, 4);
    let params = QueueParams::scheduled(SyncKind::Ordered).size(2048);
    let (_, aggregator) = rig.odp.aggregated(params, AggregatorParams::new(&vectors, 4));
    let queue = ordered_queue(&rig);
    for (queue, is_single) in [(queue, false), (queue, true), (aggregator, true)] {
        let (sa, wrong) = (rig.peer(7), AtomicU32::new(0));
        fill(queue, |first| rig.packets(first..first + 100));
        serve(&rig, |_, packets| match is_single {
            true => protect_singly(rig.ipsec, &sa, packets, &wrong),
            false => protect(rig.ipsec, &sa, packets, &wrong),
        });
        assert_eq!((wrong.into_inner(), sa.info().unwrap().sequence), (0, COUNT.into()));
    }
}

#[test]
fn numbering_nests_with_an_ordered_lock_either_way() {
    let rig = QueueRig::new();
    let (queue, sa, wrong) = (ordered_queue(&rig), rig.peer(7), AtomicU32::new(0));
    fill(queue, |first| rig.packets(first..first + 100));
    serve(&rig, |context, packets| {
        if packets[0].user_value() % 2 == 0 {
            let mut first = Packets::new();
            first.fill_from(packets.drain().take(1));
            protect(rig.ipsec, &sa, &mut first, &wrong);
        }
        let _lock = context.order_lock(0).unwrap();
        protect(rig.ipsec, &sa, packets, &wrong);
    });
    assert_eq!((wrong.into_inner(), sa.info().unwrap().sequence), (0, COUNT.into()));
}

#[test]
fn a_context_passes_the_lock_on_before_it_ends_and_its_results_precede_the_status() {
    if skip_unless(device().is_none(), "an event device chooses which worker gets an event") {
        return;
    }
    let rig = QueueRig::new();
    let (queue, results) = (ordered_queue(&rig), rig.odp.plain(0));
    let mut thread = rig.odp.enter(ThreadKind::Worker).unwrap();
    // The first context of a queue is not counted, so it has to say that its call is the last.
    for ipsec in [rig.ipsec.last_call(), rig.ipsec] {
        let sa = rig.sa(outbound(7, results));
        let protect = |event: Event| {
            let mut packets = Packets::new();
            packets.fill_from([event.try_into().unwrap()]);
            ipsec.outbound_async(&mut packets, sa.id(), &[]).unwrap();
        };
        queue.enqueue_burst(&mut rig.packets(0..2)).unwrap();
        let (event, context) = thread.schedule(Wait::Forever).unwrap();
        protect(event);
        rig.odp.crowd(1, |_, other| {
            let (event, _context) = other.schedule(Wait::Forever).unwrap();
            protect(event);
        });
        assert_eq!(odp_dpdk::skin::long_waits_for_numbers(), 0);
        sa.disable().unwrap();
        assert_eq!(seen(results), [Esp(1)]);
        drop(context);
        let next = || see(eventually(|| results.dequeue().ok()));
        assert_eq!([next(), next()], [Esp(2), Disabled(sa.id())]);
    }
}

/// Takes a plain queue's events up to a status, while `work` runs.
fn collect_during(
    results: Queue,
    work: impl FnOnce(),
    progress: impl Fn(usize) + Sync,
) -> Vec<Seen> {
    std::thread::scope(|scope| {
        let collector = scope.spawn(|| {
            let mut all = Vec::new();
            while !matches!(all.last(), Some(Disabled(_))) {
                all.push(see(eventually(|| results.dequeue().ok())));
                progress(all.len());
            }
            all
        });
        work();
        collector.join().unwrap()
    })
}

/// Tries again while the queue is full.
fn insist(mut call: impl FnMut() -> Result<(), Reason>) -> Result<(), Reason> {
    eventually(|| Some(call()).filter(|result| *result != Err(Reason::Full)))
}

#[test]
fn a_small_queue_gets_every_result_of_ordered_contexts_in_order() {
    let rig = QueueRig::new();
    let (queue, results, peer) = (ordered_queue(&rig), rig.odp.plain(8), rig.peer(7));
    for is_inbound in [false, true] {
        let sa = rig.sa(if is_inbound { inbound(7, results) } else { outbound(7, results) });
        fill(queue, |first| match is_inbound {
            true => rig.protected(&peer, first..first + 100),
            false => rig.packets(first..first + 100),
        });
        let process = |packets: &mut Packets| match is_inbound {
            true => rig.ipsec.inbound_async(packets, IpsecSas::Lookup, results),
            false => rig.ipsec.outbound_async(packets, sa.id(), &[]),
        };
        let work = || {
            serve(&rig, |_, packets| insist(|| process(packets)).unwrap());
            sa.disable().unwrap();
        };
        let wanted = if is_inbound { clear(0..COUNT) } else { esp(1..COUNT + 1) };
        assert_eq!(
            collect_during(results, work, |_| {}),
            [wanted, vec![Disabled(sa.id())]].concat()
        );
    }
}

#[test]
fn an_sa_that_is_disabled_under_traffic_has_its_status_behind_every_result() {
    let rig = QueueRig::new();
    let (queue, results) = (ordered_queue(&rig), rig.odp.plain(64));
    for moment in [1, 50, 300] {
        let (sa, accepted) = (rig.sa(outbound(7, results)), AtomicU32::new(0));
        fill(queue, |first| rig.packets(first..first + 100));
        let work = |_: &mut Context, packets: &mut Packets| {
            let offered = packets.len();
            let result = insist(|| rig.ipsec.outbound_async(packets, sa.id(), &[]));
            assert!(matches!(result, Ok(()) | Err(Reason::Destroyed)));
            accepted.fetch_add((offered - packets.len()) as u32, SeqCst);
        };
        let disable = |count| {
            if count == moment {
                sa.disable().unwrap()
            }
        };
        let mut all = collect_during(results, || serve(&rig, work), disable);
        assert_eq!((all.len() as u32 - 1, seen(results)), (accepted.into_inner(), vec![]));
        all.retain(|event| *event != Failed(IpsecError::NoSa));
        assert_eq!(all, [esp(1..all.len() as u32), vec![Disabled(sa.id())]].concat());
    }
}
