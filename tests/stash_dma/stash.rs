//! Stashes on one thread.

use std::collections::VecDeque;
use std::fmt::Debug;

use odp::prelude::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use crate::common::{self, fails};
use crate::odp;

/// Each step is a put or a get, a batch or a burst, and a count.
fn follow_model<T: StashObject + PartialEq + Debug>(odp: &Instance, object: fn(u128) -> T) {
    let steps = vec((any::<bool>(), any::<bool>(), 0..20_usize), 0..60);
    let result = TestRunner::new(common::cases(40)).run(&steps, |steps| {
        let (stash, mut model) = (odp.create_stash::<T>(None, 13).unwrap(), VecDeque::<T>::new());
        let mut objects = (1_u128..).map(|n| object(n.wrapping_mul(u128::MAX / 0x1235)));
        for (is_put, is_batch, count) in steps {
            let possible = if is_put { 16 - model.len() } else { model.len() };
            let expected = if is_batch && count > possible { 0 } else { count.min(possible) };
            let mut burst: Vec<T> = objects.by_ref().take(count).collect();
            let moved = match (is_put, is_batch) {
                (true, true) => stash.put_batch(&burst).map_or(0, |()| count),
                (true, false) => stash.put_burst(&burst),
                (false, true) => stash.get_batch(&mut burst).map_or(0, |()| count),
                (false, false) => stash.get_burst(&mut burst),
            };
            prop_assert_eq!(moved, expected);
            match is_put {
                true => model.extend(&burst[..moved]),
                false => prop_assert!(model.drain(..moved).eq(burst.drain(..moved))),
            }
            prop_assert_eq!(stash.len(), model.len());
        }
        Ok(())
    });
    result.unwrap();
}

#[test]
fn objects_of_every_size_leave_in_order_and_a_batch_moves_all_or_none() {
    let odp = odp();
    follow_model(&odp, |n| n as u8);
    follow_model(&odp, |n| n as i16);
    follow_model(&odp, |n| n as u32);
    follow_model(&odp, |n| n as usize);
    follow_model(&odp, |n| n);
}

#[test]
fn a_stash_is_found_by_name_and_size_until_its_last_handle_goes() {
    let odp = odp();
    let small = odp.create_stash::<u8>(Some("ids"), 1).unwrap();
    let large = odp.create_stash::<u64>(Some("ids"), 1).unwrap();
    assert_eq!((large.put(7), large.put(8)), (Ok(()), Err(Reason::Full)));
    assert_eq!(odp.lookup_stash("ids"), Some(small));
    assert_eq!(odp.lookup_stash::<u8>("ids"), None);

    let found = odp.lookup_stash::<u64>("ids").unwrap();
    drop(large);
    assert_eq!((found.get(), found.get()), (Some(7), None));
}

#[test]
fn the_limits_can_be_reached_and_not_passed() {
    let odp = odp();
    let most = Stash::<u8>::MAX_CAPACITY;
    fails(odp.create_stash::<u8>(Some("none"), 0), &["stash 'none'", "the count is 0"]);
    fails(odp.create_stash::<u8>(None, most + 1), &["16777217", "16777216"]);
    assert_eq!(odp.create_stash::<u8>(None, most).unwrap().put_burst(&vec![1; most + 1]), most);

    let all: Vec<_> = std::iter::from_fn(|| odp.create_stash::<u8>(None, 1).ok()).collect();
    assert_eq!(all.len(), Stash::<u8>::MAX_STASHES);
    fails(odp.create_stash::<u8>(None, 1), &["the limit of 4096"]);
}

#[test]
fn a_stash_or_a_session_keeps_the_instance_from_ending() {
    let _turn = common::turn();
    let odp = common::start("--vdev dma_skeleton");
    let stash = odp.create_stash::<u8>(Some("left"), 1).unwrap();
    let session = odp.create_dma_session(&DmaParams::new()).unwrap();
    let refused = odp.term().unwrap_err();
    common::mentions(&refused.to_string(), &["stash 'left'", "a DMA session"]);
    drop((stash, session));
    refused.item.term().unwrap();
}
