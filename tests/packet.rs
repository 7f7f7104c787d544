//! A packet's bytes, in one segment and in many.

mod common;

use common::capture::frame;
use common::odp;
use odp::prelude::*;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

#[test]
fn reads_and_writes_agree_with_a_plain_vector() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(8).size(256)).unwrap();
    let inputs = (0..1500usize, prop::collection::vec((0..1600usize, 0..700usize), 1..6));
    let check = |(len, edits): (usize, Vec<(usize, usize)>)| {
        let mut model = frame(0, len);
        let mut packet = pool.alloc_from(&model).unwrap();
        prop_assert_eq!(packet.segments().count(), len.div_ceil(256).max(1));
        for (offset, len) in edits {
            let (bytes, mut read) = (frame(offset as u32, len), vec![0; len]);
            let results = [packet.read_at(offset, &mut read), packet.write_at(offset, &bytes)];
            match model.get_mut(offset..offset + len) {
                Some(part) => {
                    prop_assert_eq!((results, &*read), ([Ok(()); 2], &*part));
                    part.copy_from_slice(&bytes);
                }
                None => prop_assert_eq!(results, [Err(Reason::OutOfRange); 2]),
            }
            prop_assert_eq!((packet.len(), &packet.to_vec()), (model.len(), &model));
        }
        Ok(())
    };
    TestRunner::new(common::cases(500)).run(&inputs, check).unwrap();
}

#[test]
fn the_longest_packet_fits_the_smallest_segments() {
    let odp = odp();
    let limits = odp.pool_capability();
    let segments = limits.max_packet_len / limits.min_segment_size;
    let pool = odp.create_packet_pool(&PoolParams::new(segments + 1).size(1)).unwrap();
    let bytes = frame(1, limits.max_packet_len);
    assert_eq!(pool.alloc_from(&bytes).unwrap().to_vec(), bytes);
    for len in [limits.max_packet_len + 1, usize::MAX] {
        assert_eq!(pool.alloc(len).unwrap_err(), Reason::TooLong);
    }
}

#[test]
fn a_chain_that_cannot_be_finished_takes_nothing() {
    let odp = odp();
    let pool = odp.packets(4);
    let mut held = pool.alloc(2049).unwrap();
    assert_eq!((pool.alloc(5000).unwrap_err(), pool.available()), (Reason::PoolEmpty, 2));
    assert_eq!(held.write_at(usize::MAX, b"x"), Err(Reason::OutOfRange));
    assert_eq!(held.data_mut().unwrap().len(), 2048);
}

/// Applies one edit to a packet and, if the packet takes it, to its model.
fn edit(
    pools: &[PacketPool; 2],
    packet: &mut Packet,
    model: &mut Vec<u8>,
    kept: &mut Vec<(Packet, Vec<u8>)>,
    (action, a, b): (u8, usize, usize),
) {
    let (len, new) = (model.len(), frame(a as u32, b));
    let (at, part) = (a % (len + 2), a % (len + 2)..a % (len + 2) + b);
    let (inside, shared) = (part.end <= len, packet.is_shared());
    let (first, last) = (packet.data().len(), packet.segments().last().unwrap().len());
    // Whether it must work, the result, and the change to the model: a part, and what replaces it.
    let (valid, result, change) = match action {
        0 => (
            b <= packet.headroom(),
            packet.push_head(b).map(|bytes| bytes.copy_from_slice(&new)),
            (0..0, new),
        ),
        1 => (
            b <= packet.tailroom(),
            packet.push_tail(b).map(|bytes| bytes.copy_from_slice(&new)),
            (len..len, new),
        ),
        2 => (b < first || b == 0, packet.pull_head(b), (0..b, vec![])),
        3 => (b < last || b == 0, packet.pull_tail(b), (len.saturating_sub(b)..len, vec![])),
        4 => (true, packet.extend_head(b).and_then(|()| packet.write_at(0, &new)), (0..0, new)),
        5 => {
            (true, packet.extend_tail(b).and_then(|()| packet.write_at(len, &new)), (len..len, new))
        }
        6 => (b < len || b == 0, packet.truncate_head(b), (0..b, vec![])),
        7 => (b < len || b == 0, packet.truncate_tail(b), (len.saturating_sub(b)..len, vec![])),
        8 => (
            at <= len,
            packet.insert(at, b).and_then(|()| packet.write_at(at, &new)),
            (at..at, new),
        ),
        9 => (inside && (b < len || b == 0), packet.remove(part.clone()), (part, vec![])),
        10 => (
            true,
            packet.append(pools[a % 2].alloc_from(&new).unwrap()).map_err(|refused| refused.reason),
            (len..len, new),
        ),
        11 => (
            (1..len).contains(&at),
            packet.split_off(at).map(|rest| kept.push((rest, model[at..].into()))),
            (at..len, vec![]),
        ),
        12 => (
            at < len,
            packet.reference(at).map(|other| kept.push((other, model[at..].into()))),
            (0..0, vec![]),
        ),
        13 => (
            inside,
            packet
                .copy_part(part.clone(), &pools[1])
                .map(|copy| kept.push((copy, model[part].into()))),
            (0..0, vec![]),
        ),
        14 => (
            inside,
            packet.copy_within(part.clone(), a % 7 % (at + 1)),
            (a % 7 % (at + 1)..a % 7 % (at + 1) + b, model.get(part).unwrap_or(&[]).into()),
        ),
        15 => (inside, packet.copy_within(0..b, at), (part, model.get(..b).unwrap_or(&[]).into())),
        16 => (
            true,
            packet
                .copy(&pools[0])
                .map(|copy| kept.push((std::mem::replace(packet, copy), model.clone()))),
            (0..0, vec![]),
        ),
        _ => {
            let (part, align) = (at..at + b % 257, 1 << (b % 7));
            let result = packet.make_contiguous(part.clone(), align);
            let mut skipped = at;
            let piece = packet.segments().find_map(|segment| {
                segment
                    .get(skipped..)
                    .filter(|rest| !rest.is_empty())
                    .or_else(|| (skipped -= segment.len(), None).1)
            });
            assert!(
                result.is_err()
                    || part.is_empty()
                    || piece.is_some_and(
                        |piece| piece.len() >= part.len() && piece.as_ptr().addr() % align == 0
                    )
            );
            (part.end <= len, result, (0..0, vec![]))
        }
    };
    assert!(
        result.is_ok() == valid || shared && action / 2 == 7 && result == Err(Reason::Shared),
        "{action} {a} {b}: {result:?}"
    );
    if result.is_ok() {
        model.splice(change.0, change.1);
    }
}

#[test]
fn segment_operations_agree_with_a_plain_vector_and_keep_the_metadata() {
    let odp = odp();
    let pools = [256, 1000].map(|size| {
        odp.create_packet_pool(&PoolParams::new(2000).size(size).user_area(8)).unwrap()
    });
    let sizes = prop_oneof![0..4_usize, 0..140_usize, 250..260_usize, 0..1500_usize];
    let inputs = (0..900_usize, prop::collection::vec((0..18_u8, 0..9000_usize, sizes), 1..30));
    let check = |(len, edits): (usize, Vec<_>)| {
        let (mut model, mut kept) = (frame(0, len), Vec::new());
        let mut packet = pools[0].alloc_from(&model).unwrap();
        packet.user_area_mut().fill(9);
        packet.set_user_value(7);
        for step in edits {
            edit(&pools, &mut packet, &mut model, &mut kept, step);
            prop_assert_eq!((packet.len(), &packet.to_vec()), (model.len(), &model));
            prop_assert!(model.is_empty() || packet.segments().all(|segment| !segment.is_empty()));
            prop_assert_eq!((packet.user_area(), packet.user_value()), (&[9; 64][..], 7));
        }
        prop_assert!(kept.iter().all(|(other, model)| other.to_vec() == *model));
        Ok(())
    };
    TestRunner::new(common::cases(1000)).run(&inputs, check).unwrap();
}

#[test]
fn an_edit_that_runs_out_of_segments_changes_nothing() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(3).size(256)).unwrap();
    let mut packet = pool.alloc_from(&frame(1, 300)).unwrap();
    let results = [
        packet.extend_head(600),
        packet.extend_tail(600),
        packet.insert(9, 600),
        packet.make_contiguous(250..260, 1),
        packet.reference(0).map(drop),
    ];
    assert_eq!(
        (results, packet.extend_tail(usize::MAX)),
        ([Err(Reason::PoolEmpty); 5], Err(Reason::TooLong))
    );
    assert_eq!((packet.to_vec(), pool.available()), (frame(1, 300), 1));
}

#[test]
fn shared_bytes_are_read_only_until_one_holder_is_left() {
    let odp = odp();
    let pool = odp.packets(8);
    let mut packet = pool.alloc_from(b"header:payload").unwrap();
    let mut reference = packet.reference(7).unwrap();
    assert_eq!(reference.data().as_ptr(), packet.data()[7..].as_ptr());
    for one in [&mut packet, &mut reference] {
        assert!(
            one.is_shared()
                && one.data_mut().is_none()
                && one.push_head(1).is_err()
                && one.push_tail(1).is_err()
        );
        assert_eq!(
            (one.write_at(0, b"x"), one.reset(5)),
            (Err(Reason::Shared), Err(Reason::Shared))
        );
    }
    reference.extend_head(4).and_then(|()| reference.write_at(0, b"own:")).unwrap();
    assert_eq!(reference.to_vec(), b"own:payload");
    drop(packet);
    assert_eq!((reference.is_shared(), reference.write_at(4, b"P")), (false, Ok(())));
}

#[test]
fn metadata_starts_clear_is_copied_and_is_reset() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(2).user_area(1)).unwrap();
    let all = |packet: &Packet| {
        (
            packet.user_flag(),
            packet.user_value(),
            packet.flow_hash(),
            packet.timestamp(),
            packet.input_port(),
            odp_dpdk::skin::stored_headers(packet),
        )
    };
    let clear = (false, 0, None, None, None, None);
    for _ in 0..2 {
        let mut packet = pool.alloc_from(&common::frames::udp(7, 9)).unwrap();
        assert_eq!(
            (all(&packet), packet.pool(), packet.headroom()),
            (clear, Some(pool.clone()), 128)
        );
        let headers = packet.parse(&ParseParams::new().checksums(Checksums::all()));
        packet.pull_head(14).unwrap();
        packet.set_user_flag(true);
        packet.set_user_value(u64::MAX);
        packet.set_flow_hash(Some(0));
        packet.set_timestamp(Some(Time::from_nanos(5)));
        packet.set_input_port(Some(3));
        let set = (true, u64::MAX, Some(0), Some(Time::from_nanos(5)), Some(3), Some(headers));
        let mut copy = packet.copy(&pool).unwrap();
        assert_eq!((all(&packet), all(&copy), copy.headers()), (set, set, headers));
        copy.user_area_mut()[0] = 1;
        assert_eq!((copy.reset(2049), copy.reset(2048)), (Err(Reason::TooLong), Ok(())));
        assert_eq!((all(&copy), copy.len(), copy.user_area()[0]), (clear, 2048, 1));
    }
}
