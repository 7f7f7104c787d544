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
