//! The parser's short way, held equal to its general one.

mod common;

use common::frames::*;
use common::{cases, odp};
use odp::prelude::*;
use odp_api::implementor::{parse_general, parse_plain};
use proptest::prelude::*;

fn plain_frame(tags: &[u16], is_ipv6: bool, protocol: u8, len: usize) -> Vec<u8> {
    match is_ipv6 {
        true => ethernet(tags, 0x86dd, &ipv6(protocol, &[], 7, len)),
        false => ethernet(tags, 0x0800, &ipv4(protocol, &[], 0, 7, len)),
    }
}

/// Plain frames, of which some have a few bytes of their headers changed, or their end.
fn nearly_plain_frames() -> impl Strategy<Value = Vec<u8>> {
    let tags =
        prop::collection::vec(prop::sample::select(vec![0x8100, 0x8100, 0x88a8, 0x9100]), 0..4);
    let protocol = prop::sample::select(vec![6, 17, 6, 17, 132]);
    let len = prop_oneof![0..60_usize, 1440..1500_usize];
    let telling = vec![0, 1, 4, 6, 8, 17, 20, 0x20, 0x40, 0x45, 0x46, 0x81, 0xe0, 0xef, 0xf0, 0xff];
    let value = prop_oneof![any::<u8>(), prop::sample::select(telling)];
    let changes = prop::collection::vec(
        (0..90_usize, value, prop_oneof![4 => Just(1), 1 => 2..7_usize]),
        0..3,
    );
    let resize = prop_oneof![3 => Just(0), 1 => -30..30_isize];
    (tags, any::<bool>(), protocol, len, changes, resize).prop_map(
        |(tags, is_ipv6, protocol, len, changes, resize)| {
            let mut frame = plain_frame(&tags, is_ipv6, protocol, len);
            for (at, value, count) in changes {
                frame.iter_mut().skip(at).take(count).for_each(|byte| *byte = value);
            }
            frame.resize(frame.len().saturating_add_signed(resize), 0);
            frame
        },
    )
}

#[test]
fn plain_tcp_and_udp_take_the_short_way() {
    for tags in [&[][..], &[0x8100], &[0x88a8, 0x8100], &[0x8100, 0x8100]] {
        for (is_ipv6, protocol, len) in
            [(false, 6, 6), (false, 17, 18), (true, 6, 0), (true, 17, 0)]
        {
            let frame = plain_frame(tags, is_ipv6, protocol, len);
            let params = ParseParams::new().checksums(Checksums::all());
            let headers = parse_plain(&frame, frame.len(), &params).expect("the short way");
            assert_eq!(headers.l4_checksum, ChecksumStatus::Good);
        }
    }
}

proptest! {
    #![proptest_config(cases(40_000))]

    #[test]
    fn what_the_short_way_finds_is_what_the_general_way_does(
        frame in nearly_plain_frames(),
        first_len in prop_oneof![3 => Just(usize::MAX), 1 => 0..120_usize],
        checksums in 0..16_u8,
    ) {
        let (first, rest) = frame.split_at(first_len.min(frame.len()));
        let params = ParseParams::new().checksums(Checksums::from_bits_truncate(checksums));
        if let Some(short) = parse_plain(first, frame.len(), &params) {
            prop_assert_eq!(short, parse_general([first, rest].into_iter(), &params));
        }
    }
}

#[test]
fn a_packets_headers_are_the_same_asked_for_stored_in_a_burst_or_parsed() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(64).size(256)).unwrap();
    proptest!(cases(2000), |(frame in nearly_plain_frames())| {
        let expected = parse_general([&frame[..]].into_iter(), &ParseParams::new());
        let mut packets = [(); 2].map(|()| pool.alloc_from(&frame).unwrap());
        prop_assert_eq!(packets[0].headers(), expected);
        prop_assert_eq!(packets[0].parse(&ParseParams::new()), expected);
        Packet::parse_burst(&mut packets);
        for packet in &packets {
            prop_assert_eq!(odp_dpdk::skin::stored_headers(packet), Some(expected));
        }
    });
}
