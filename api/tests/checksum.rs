//! The Internet checksum, against RFC 1071's plain definition.

use odp_api::checksum::{sum, update, update_udp};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn plain_sum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let mut total: u64 = bytes.chunks(2).map(word).sum();
    while total > 0xffff {
        total = (total & 0xffff) + (total >> 16);
    }
    total as u16
}

#[test]
fn the_sum_of_rfc_1071s_example_is_its_own() {
    assert_eq!(sum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), 0xddf2);
}

#[test]
fn every_length_at_every_alignment_has_the_plain_sum() {
    let bytes: Vec<u8> =
        (0..600_u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
    for start in 0..33 {
        for end in start..bytes.len() {
            assert_eq!(sum(&bytes[start..end]), plain_sum(&bytes[start..end]), "{start}..{end}");
        }
    }
}

#[test]
fn no_carry_is_lost_in_the_longest_input() {
    for len in [65_535, 65_536, 65_537, 262_144, 3_000_001] {
        for byte in [0, 0xfe, 0xff] {
            let bytes = vec![byte; len];
            assert_eq!(sum(&bytes), plain_sum(&bytes), "{len} bytes of {byte:#x}");
        }
    }
}

#[test]
fn an_update_gives_rfc_1624s_example_and_never_udps_zero() {
    let (old, new) = (0x5555_u16.to_be_bytes(), 0x3285_u16.to_be_bytes());
    assert_eq!(update(0xdd2f, &old, &new), 0);
    assert_eq!(update_udp(0xdd2f, &old, &new), 0xffff);
    assert_eq!(update_udp(0, &old, &new), 0);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(147), failure_persistence: None, ..Config::default() })]

    #[test]
    fn an_update_equals_a_new_checksum(
        mut bytes in prop::collection::vec(any::<u8>(), 80),
        word in 1..20_usize,
        new in prop::sample::select(vec![1, 2, 4, 16, 32]).prop_flat_map(|len| prop::collection::vec(any::<u8>(), len)),
    ) {
        bytes[0] = 0x45;
        let part = 2 * word..2 * word + new.len();
        let updated = update(!plain_sum(&bytes), &bytes[part.clone()], &new);
        bytes[part].copy_from_slice(&new);
        prop_assert_eq!(updated, !plain_sum(&bytes));
    }
}
