//! DMA on one thread.

use odp::prelude::*;

use crate::common::eventually;
use crate::{number_of, numbered, odp, pattern, sessions};

fn transfers(odp: &Instance, count: usize) -> DmaPool {
    odp.create_dma_pool(&PoolParams::new(count).cache(0)).unwrap()
}

#[test]
fn slices_are_copied_however_the_two_sides_are_cut() {
    let odp = odp();
    let bytes = pattern(100_000);
    for session in sessions(&odp, &DmaParams::new()) {
        for (from, to) in [(0, 100_000), (1, 99_999), (40_000, 40_000), (70_001, 13)] {
            let mut copy = vec![0; bytes.len()];
            let ((first, second), (head, tail)) = (bytes.split_at(from), copy.split_at_mut(to));
            session.copy(&[first, second], &mut [head, tail]).unwrap();
            assert!(copy == bytes, "cut at {from} and {to}");
        }
    }
}

#[test]
fn parts_of_segmented_packets_are_copied_and_nothing_else_is_written() {
    let odp = odp();
    let packets = odp.create_packet_pool(&PoolParams::new(64).size(256)).unwrap();
    let (transfers, bytes) = (transfers(&odp, 1), pattern(1000));
    for session in sessions(&odp, &DmaParams::new()) {
        let mut transfer = transfers.alloc().unwrap();
        transfer.add_source(packets.alloc_from(&bytes).unwrap(), 600..1000).unwrap();
        transfer.add_source_part(10..310).unwrap();
        transfer.add_destination(packets.alloc_from(&[0xff; 900]).unwrap(), 100..750).unwrap();
        transfer.add_destination_part(800..850).unwrap();
        assert_eq!(transfer.status(), DmaStatus::Idle);
        session.run(&mut transfer).unwrap();

        let copy = Packet::try_from(transfer.take_destinations().pop().unwrap()).unwrap();
        let gap = [0xff; 50];
        let expected = [&gap, &gap, &bytes[600..], &bytes[10..260], &gap, &bytes[260..310], &gap];
        assert!(copy.segments().count() > 1);
        assert_eq!(copy.to_vec(), expected.concat());
    }
}

#[test]
fn what_a_transfer_cannot_take_is_given_back_with_the_reason() {
    let odp = odp();
    let (packets, buffers, transfers) = (odp.packets(8), odp.buffers(32), transfers(&odp, 2));
    let mut transfer = transfers.alloc().unwrap();
    let mut shared = packets.alloc(100).unwrap();
    let _reference = shared.reference(0).unwrap();
    let refused = transfer.add_destination(shared, 0..10).unwrap_err();
    assert_eq!((refused.reason, refused.item.len()), (Reason::Shared, 100));
    assert_eq!(transfer.add_source(refused.item, 1..101).unwrap_err().reason, Reason::OutOfRange);
    let buffer = || buffers.alloc().unwrap();
    assert_eq!(transfer.add_source(buffer(), 0..65).unwrap_err().reason, Reason::OutOfRange);
    let other = transfers.alloc().unwrap();
    assert_eq!(transfer.add_source(other, 0..0).unwrap_err().reason, Reason::WrongType);
    assert_eq!(transfer.add_source_part(0..1), Err(Reason::OutOfRange));

    for _ in 0..DmaTransfer::MAX_SEGMENTS {
        transfer.add_source(buffer(), 0..1).unwrap();
    }
    assert_eq!(transfer.add_source(buffer(), 0..1).unwrap_err().reason, Reason::TooManySegments);
    assert_eq!(transfer.add_source_part(0..1), Err(Reason::TooManySegments));
    for session in sessions(&odp, &DmaParams::new()) {
        let refused = session.start(transfer).unwrap_err();
        assert_eq!(refused.reason, Reason::UnequalLengths);
        transfer = refused.item;
    }
    assert_eq!(transfer.take_sources().len(), DmaTransfer::MAX_SEGMENTS);
}

#[test]
fn a_pending_transfer_keeps_its_buffers_until_it_has_ended() {
    let odp = odp();
    let (buffers, transfers) = (odp.buffers(4), transfers(&odp, 2));
    for session in sessions(&odp, &DmaParams::new()) {
        let [first, second] =
            [1, 2].map(|n| session.start(numbered(&transfers, &buffers, n)).unwrap());
        eventually(|| second.has_ended().then_some(()));
        assert!(first.has_ended());
        assert_eq!(buffers.available(), 0);
        drop(first);
        assert_eq!(number_of(second.wait()), 2);
        assert_eq!((buffers.available(), transfers.available()), (4, 2));
    }
}

#[test]
fn completions_arrive_in_order_and_a_full_queue_refuses_the_start() {
    let odp = odp();
    let (buffers, transfers) = (odp.buffers(256), transfers(&odp, 128));
    for session in sessions(&odp, &DmaParams::new().in_order(true)) {
        for level in [NonBlocking::Blocking, NonBlocking::LockFree] {
            let queue = odp.create_queue(&QueueParams::plain().size(8).nonblocking(level)).unwrap();
            let start = |n| session.start_to(numbered(&transfers, &buffers, n), queue).err();
            let refused = (0..100).find_map(start).expect("the queue fills");
            assert_eq!((refused.reason, refused.item.status()), (Reason::Full, DmaStatus::Idle));
            assert!(refused.item.user_value() >= 8);
            for number in 0..refused.item.user_value() {
                assert_eq!(number_of(eventually(|| queue.dequeue().ok())), number);
            }
            queue.destroy().unwrap();
        }
    }
}

#[test]
fn a_dropped_session_delivers_its_events_and_frees_its_device() {
    let odp = odp();
    let (buffers, transfers, queue) = (odp.buffers(64), transfers(&odp, 32), odp.plain(64));
    for _ in 0..2 {
        let [session, _] = sessions(&odp, &DmaParams::new());
        for number in 0..32 {
            session.start_to(numbered(&transfers, &buffers, number), queue).unwrap();
        }
        drop(session);
        assert!(std::iter::from_fn(|| queue.dequeue().ok()).map(number_of).eq(0..32));
    }
}

#[test]
fn an_aggregator_tells_a_transfer_from_a_vector() {
    let odp = odp();
    let (buffers, transfers, vectors) = (odp.buffers(4), transfers(&odp, 2), odp.vectors(4, 2));
    let (queue, aggregator) =
        odp.aggregated(QueueParams::plain(), AggregatorParams::new(&vectors, 2));
    for session in sessions(&odp, &DmaParams::new()) {
        for number in 0..2 {
            session.start_to(numbered(&transfers, &buffers, number), aggregator).unwrap();
        }
        let event = eventually(|| queue.dequeue().ok());
        let vector = Vector::try_from(DmaTransfer::try_from(event).unwrap_err()).unwrap();
        let types: Vec<_> = vector.iter().map(Event::event_type).collect();
        assert_eq!(types, [EventType::DmaTransfer; 2]);
    }
}
