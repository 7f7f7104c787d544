//! The plain types, against simple models.

use std::collections::BTreeSet;
use std::rc::Rc;

use odp_api::{Burst, CpuMask, MacAddr, ThreadMask};
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(147), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_burst_is_a_bounded_vector_that_frees_each_item_once(
        capacity in 0..10usize,
        steps in vec((0..6, 0..9usize), 0..40),
    ) {
        let token = Rc::new(());
        let item = |number| (number, token.clone());
        let (mut burst, mut model) = (Burst::<_, 8>::with_capacity(capacity), Vec::new());
        for (step, number) in steps {
            match step {
                0 => {
                    prop_assert_eq!(burst.push(item(number)).is_ok(), model.len() < capacity.min(8));
                    model.push(number);
                }
                1 => prop_assert_eq!(burst.pop().map(|item| item.0), model.pop()),
                2 => {
                    burst.fill_from((0..number).map(item));
                    model.extend(0..number);
                }
                3 => {
                    let front = model.drain(..number.min(model.len()));
                    prop_assert!(burst.drain().take(number).map(|item| item.0).eq(front));
                }
                4 => {
                    burst.retain(|item| item.0 % 3 != number % 3);
                    model.retain(|item| item % 3 != number % 3);
                }
                _ => {
                    burst.truncate(number);
                    model.truncate(number);
                }
            }
            model.truncate(capacity.min(8));
            prop_assert!(burst.iter().map(|item| &item.0).eq(&model));
            prop_assert_eq!(Rc::strong_count(&token), model.len() + 1);
        }
        drop(burst);
        prop_assert_eq!(Rc::strong_count(&token), 1);
    }

    #[test]
    fn a_mask_is_a_set_that_survives_printing(a in btree_set(0..128usize, 0..90), b in btree_set(0..128usize, 0..90)) {
        let mask = |set: &BTreeSet<usize>| ThreadMask::of(set.iter().copied()).unwrap();
        let (x, y) = (mask(&a), mask(&b));
        prop_assert_eq!([x & y, x | y, x ^ y, x - y], [&a & &b, &a | &b, &a ^ &b, &a - &b].map(|set| mask(&set)));
        prop_assert_eq!((x.len(), x.iter().collect::<BTreeSet<_>>()), (a.len(), a));
        prop_assert_eq!([x.to_string().parse(), format!("{x:#x}").parse()], [Ok(x), Ok(x)]);
    }
}

#[test]
fn a_bad_mask_is_refused_with_its_fault() {
    let too_wide = format!("0x1{}", "0".repeat(256));
    let cases =
        [("3-1", "backwards"), ("1,,2", "not a number"), ("0x", "no digits"), ("0xfg", "'g'")];
    for (text, fault) in cases.into_iter().chain([("0-99999999999", "1023"), (&too_wide, "1024")]) {
        let error = text.parse::<CpuMask>().unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
    assert_eq!(" 1023, 0 - 1\r\n".parse::<CpuMask>().unwrap().to_string(), "0-1,1023");
}

#[test]
fn a_mac_address_is_six_pairs() {
    assert_eq!("2-0-A-b-0C-ff".parse::<MacAddr>().unwrap().to_string(), "02:00:0a:0b:0c:ff");
    for text in ["", "1:2:3:4:5", "1:2:3:4:5:6:7", "1:2:3:4:5:+6", "1:2:3:4:5:006", "1:2:3:4:5:é"]
    {
        assert!(text.parse::<MacAddr>().is_err(), "{text}");
    }
}
