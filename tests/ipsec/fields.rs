//! What a tunnel copies between headers, and the options of a packet and of the configuration.

use std::collections::HashSet;

use odp::api::ipsec::*;
use odp::prelude::*;

use crate::common::frames::{ipv4, ipv6, sum, udp};
use crate::rig::*;

/// An IPv4 frame with another traffic class.
fn with_class(mut frame: Vec<u8>, class: u8) -> Vec<u8> {
    frame[IP + 1] = class;
    mended(frame)
}

#[test]
fn the_outer_header_has_the_sas_fields_or_copies_or_the_packets() {
    let rig = Rig::new();
    let own = OuterFields::new().dscp(5).ttl(9).flow_label(0x12345);
    let copying =
        |params: Params| params.copy_dscp(true).copy_dont_fragment(true).copy_flow_label(true);
    let overriding = IpsecOptions::new().outer(OuterFields::new().dscp(1).ttl(2).flow_label(3));
    let none = IpsecOptions::new();
    let outer = |params: Params, frame: &[u8], options| {
        let sa = rig.sa(&params.outer(own));
        bytes(rig.send(&sa, rig.packet(frame), options)).unwrap().split_off(IP)
    };

    let inner = with_class(framed(&ipv4(17, &[], 0x4000, 7, 10)), 46 << 2 | 2);
    let cases = [
        (gcm(9), none, [5 << 2 | 2, 0, 9]),
        (copying(gcm(9)), none, [46 << 2 | 2, 0x40, 9]),
        (copying(gcm(9)), overriding, [1 << 2 | 2, 0, 2]),
    ];
    for (params, options, expected) in cases {
        let header = outer(params, &inner, options);
        assert_eq!([header[1], header[6], header[8]], expected);
        assert_eq!(sum(&header[..20]), [0, 0]);
    }

    let mut inner = framed(&ipv6(17, &[], 7, 10));
    inner[IP..][..4].copy_from_slice(&[0x6b, 0x9a, 0xbc, 0xde]);
    let cases = [
        (gcm(9), none, [0x61, 0x51, 0x23, 0x45, 9]),
        (copying(gcm(9)), none, [0x6b, 0x9a, 0xbc, 0xde, 9]),
        (copying(gcm(9)), overriding, [0x60, 0x50, 0, 3, 2]),
    ];
    for (params, options, expected) in cases {
        let header = outer(over_ipv6(params), &inner, options);
        assert_eq!([&header[..4], &header[7..8]].concat(), expected);
    }
}

#[test]
fn congestion_marks_go_inwards_as_rfc_6040_says() {
    let rig = Rig::new();
    let pair = rig.pair(&gcm(9).copy_dscp(true));
    // A row for each inner value, and a column for each outer one.
    let table = [[0, 0, 0, 9], [1, 1, 1, 3], [2, 1, 2, 3], [3, 3, 3, 3]];
    for (inner, row) in (0..).zip(table) {
        for (outer, ecn) in (0..).zip(row) {
            let protected = rig.protect(&pair.sender, &with_class(udp(7, 10), inner)).unwrap();
            let received = rig.unprotect(&with_class(protected, 7 << 2 | outer));
            let expected = (ecn != 9).then(|| with_class(udp(7, 10), 7 << 2 | ecn));
            assert_eq!(received, expected.ok_or(IpsecError::Congestion), "{inner} in {outer}");
        }
    }
}

#[test]
fn each_end_decrements_the_ttl_and_drops_what_has_none_left() {
    let rig = Rig::new();
    let pair = rig.pair(&gcm(9).decrement_ttl(true));
    let v4 = |ttl| {
        let mut frame = udp(7, 10);
        frame[IP + 8] = ttl;
        mended(frame)
    };
    let v6 = |ttl| {
        let mut frame = framed(&ipv6(17, &[], 7, 10));
        frame[IP + 7] = ttl;
        frame
    };
    for frame in [&v4 as &dyn Fn(u8) -> Vec<u8>, &v6] {
        let there = |ttl| rig.protect(&pair.sender, &frame(ttl));
        assert_eq!(rig.unprotect(&there(3).unwrap()), Ok(frame(1)));
        assert_eq!(rig.unprotect(&there(2).unwrap()), Err(IpsecError::TtlExpired));
        assert_eq!([there(1), there(0)], [const { Err(IpsecError::TtlExpired) }; 2]);
    }
}

#[test]
fn padding_hides_the_length_carries_only_zeros_and_is_removed() {
    let rig = Rig::new();
    let pair = rig.pair(&hmac(9));
    let frame = udp(7, 2);
    // What lies behind the IP packet is the link's padding, or an earlier packet's bytes.
    let mut packet = rig.packet(&[frame.clone(), vec![0xee; 500]].concat());
    packet.pull_tail(490).unwrap();
    let sent =
        bytes(rig.send(&pair.sender, packet, IpsecOptions::new().tfc_padding(3000))).unwrap();
    let payload = &sent[IPSEC + 8..sent.len() - 16];
    assert_eq!(payload, [&frame[IP..], &[0; 3000], &[0, 4]].concat());
    assert_eq!(rig.unprotect(&sent), Ok(frame));
}

#[test]
fn a_dummy_carries_nothing_of_its_packet_and_arrives_as_a_dummy() {
    let rig = Rig::new();
    let pair = rig.pair(&hmac(9));
    for (frame, link, len) in [(udp(7, 500), IP, 14), (udp(7, 0), IP, 0), (vec![0xee], 0, 302)] {
        let options = IpsecOptions::new().dummy(true).tfc_padding(len);
        let sent = rig.send(&pair.sender, rig.packet(&frame), options).unwrap();
        let trailer: &[u8] = if len == 0 { &[1, 2, 2, 59] } else { &[0, 59] };
        let expected = [&vec![0; len as usize], trailer].concat();
        assert_eq!(sent.to_vec()[link + 28..sent.len() - 16], expected);
        let received = rig.receive(IpsecSas::Lookup, sent).unwrap();
        assert!(received.ipsec_result().unwrap().dummy);
        assert_eq!(received.headers().l3_type, None);
    }
    let dummy = IpsecOptions::new().dummy(true);
    let padded = IpsecOptions::new().tfc_padding(1);
    let wide = IpsecOptions::new().outer(OuterFields::new().dscp(64));
    for (params, options) in
        [(transport(gcm(1)), dummy), (gcm(1), wide), (ah(1), dummy), (ah(1), padded)]
    {
        let sent = rig.send(&rig.sa(&params), rig.packet(&udp(7, 0)), options);
        assert_eq!(bytes(sent), Err(IpsecError::Protocol));
    }
}

#[test]
fn inner_checksums_are_inserted_and_checked_if_the_configuration_asks() {
    let config = IpsecConfig::new().parse(Layer::L4).check_checksums(Checksums::all());
    let rig = Rig::with(&config.insert_checksums(Checksums::all()));
    let pair = rig.pair(&gcm(9));
    let mut unsummed = udp(7, 10);
    unsummed[IP + 10] ^= 1;
    unsummed[IPSEC + 6] ^= 1;
    for (inserts_l4, status) in [(true, ChecksumStatus::Good), (false, ChecksumStatus::Bad)] {
        let mut packet = rig.packet(&unsummed);
        packet.override_checksum_insertion(None, (!inserts_l4).then_some(false));
        let sent = rig.send(&pair.sender, packet, IpsecOptions::new()).unwrap();
        let received = rig.receive(IpsecSas::Lookup, sent).unwrap();
        let headers = received.headers();
        assert_eq!((headers.l3_checksum, headers.l4_checksum), (ChecksumStatus::Good, status));
        assert!(headers.flags.contains(PacketFlags::ETH | PacketFlags::UDP));
    }
}

#[test]
fn an_sa_that_is_made_again_repeats_no_iv() {
    let rig = Rig::new();
    for (params, iv_len) in [(gcm(9), 8), (cbc(9), 16)] {
        let mut seen = HashSet::new();
        for _ in 0..3 {
            let sa = rig.sa(&params);
            for _ in 0..50 {
                let sent = rig.protect(&sa, &udp(7, 10)).unwrap();
                assert!(seen.insert(sent[IPSEC + 8..][..iv_len].to_vec()));
            }
        }
        // A CBC IV is no counter: no two have a half in common.
        let halves: HashSet<_> = seen.iter().flat_map(|iv| iv.chunks(8)).collect();
        assert_eq!(halves.len(), 150 * iv_len / 8);
    }
}

#[test]
fn a_payload_that_has_passed_a_nat_has_a_right_checksum() {
    let rig = Rig::with(&IpsecConfig::new().parse(Layer::L4).check_checksums(Checksums::all()));
    let pair = rig.pair(&transport(gcm(9)).udp_ports(4500, 4500));
    for protocol in [6, 17] {
        let mut frame = rig.protect(&pair.sender, &framed(&ipv4(protocol, &[], 0, 7, 9))).unwrap();
        frame[IP + 12..][..4].copy_from_slice(&[203, 0, 113, 5]);
        frame[IPSEC..][..2].copy_from_slice(&61_000_u16.to_be_bytes());
        let received = rig.receive(IpsecSas::Lookup, rig.packet(&mended(frame))).unwrap();
        assert_eq!(received.headers().l4_checksum, ChecksumStatus::Good);
    }
}
