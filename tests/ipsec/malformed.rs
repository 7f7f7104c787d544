//! Hostile input: each fault gives its own error and count, and nothing forged comes through.

use IpsecError::*;
use odp::api::Packet as _;
use odp::api::ipsec::*;
use odp::prelude::{FailedPacket, Packet};

use crate::common::frames::{ethernet, ipv4, ipv6, udp};
use crate::rig::*;

fn remains(outcome: Result<Packet, FailedPacket>) -> (IpsecError, Vec<u8>) {
    let failed = outcome.unwrap_err();
    (failed.ipsec_error().unwrap(), failed.into_unverified_packet().to_vec())
}

#[test]
fn no_changed_bit_and_no_cut_gives_another_payload() {
    let rig = Rig::new();
    let frame = udp(7, 21);
    for params in [gcm(9), cbc(9).udp_ports(4500, 4500), gmac(9).esn(true), ah(9)] {
        let pair = rig.pair(&params.clone().replay_window(0));
        let protected = rig.protect(&pair.sender, &frame).unwrap();
        let covered = IPSEC + params.udp_ports.map_or(0, |_| 8);
        let receive = |frame: &[u8]| bytes(rig.receive(pair.receiver.id(), rig.packet(frame)));
        let mut failures = 0;
        for bit in 8 * IP..8 * protected.len() {
            let mut changed = protected.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            match receive(&changed) {
                Ok(clear) => assert!(bit / 8 < covered && clear == frame, "bit {bit}"),
                Err(_) => failures += 1,
            }
        }
        for len in 1..protected.len() {
            assert_eq!(receive(&protected[..len]), Err(Protocol));
            failures += 1;
            if len >= IPSEC {
                assert!(receive(&mended(protected[..len].to_vec())).is_err());
                failures += 1;
            }
        }
        assert_eq!(pair.receiver.stats().unwrap().total_errors(), failures);
    }
}

#[test]
fn a_packet_that_fails_after_decryption_has_no_plain_text() {
    let rig = Rig::new();
    for (params, payload) in [(gcm(9), IPSEC + 16), (cbc(9), IPSEC + 24)] {
        let pair = rig.pair(&params.hard_limit(IpsecLimit::new().packets(1)));
        let sender = rig.sa(&if payload == IPSEC + 16 { gcm(9) } else { cbc(9) });
        let [first, mut forged, late] =
            [(); 3].map(|()| rig.protect(&sender, &udp(7, 3000)).unwrap());
        rig.unprotect(&first).unwrap();
        *forged.last_mut().unwrap() ^= 1;
        for (mut frame, error) in [(forged, Authentication), (late, HardPackets)] {
            let left = remains(rig.receive(pair.receiver.id(), rig.packet(&frame)));
            frame[payload..].fill(0);
            assert_eq!(left, (error, frame));
        }
    }
}

/// ESP with no algorithms, whose content is whatever an authentic peer may send.
fn esp(content: &[&[u8]]) -> Vec<u8> {
    let mut frame = udp(7, 0)[..IPSEC].to_vec();
    frame[IP + 9] = 50;
    frame.extend([0, 0, 0, 9, 0, 0, 0, 1]);
    mended([frame, content.concat()].concat())
}

#[test]
fn an_authentic_packet_is_checked_all_the_same() {
    let rig = Rig::new();
    let sa = rig.sa(&inbound(null(9)));
    let (v4, v6) = (ipv4(17, &[], 0, 7, 2), ipv6(17, &[], 7, 2));
    let changed = |at: usize, value| [&v4[..at], &[value], &v4[at + 1..]].concat();
    assert_eq!(rig.unprotect(&esp(&[&v4, &[1, 2, 2, 4]])), Ok(framed(&v4)));
    let longest: Vec<u8> = (1..=255).collect();
    assert_eq!(rig.unprotect(&esp(&[&v6, &longest, &[255, 41]])), Ok(framed(&v6)));
    let cases = [
        (esp(&[&v4, &[1, 3, 2, 4]]), Padding),
        (esp(&[&v4, &[0, 0, 2, 4]]), Padding),
        (esp(&[&v4, &[31, 4]]), Padding),
        (esp(&[&[1, 4]]), Padding),
        (esp(&[&[4]]), Protocol),
        (esp(&[&[0, 4]]), Protocol),
        (esp(&[&v4, &[0, 41]]), Protocol),
        (esp(&[&v6, &[0, 4]]), Protocol),
        (esp(&[&v4, &[0, 17]]), Protocol),
        (esp(&[&v4[..29], &[1, 1, 4]]), Protocol),
        (esp(&[&v6[..49], &[1, 1, 41]]), Protocol),
        (esp(&[&changed(0, 0x44), &[0, 4]]), Protocol),
        (esp(&[&changed(0, 0x4f), &[0, 4]]), Protocol),
        (esp(&[&changed(3, 19), &[0, 4]]), Protocol),
    ];
    for (number, (frame, error)) in cases.iter().enumerate() {
        assert_eq!(rig.unprotect(frame), Err(*error), "case {number}");
    }
    let stats = sa.stats().unwrap();
    assert_eq!((stats.packets, stats.errors(Padding), stats.errors(Protocol)), (2, 4, 10));
}

#[test]
fn a_packet_with_no_sa_comes_back_unchanged_and_is_counted() {
    let rig = Rig::new();
    let _receivers =
        [null(9), null(8).udp_ports(4500, 4500)].map(|params| rig.sa(&inbound(params)));
    let in_udp = |payload: &[u8]| {
        let mut frame = udp(4500, payload.len());
        frame[IPSEC + 8..].copy_from_slice(payload);
        frame
    };
    let mut fragment = esp(&[&[0, 59]]);
    fragment[IP + 6] = 0x20;
    let cases = [
        (udp(7, 30), NoSa),
        (framed(&ipv4(6, &[], 0x2000, 7, 12)), NoSa),
        (framed(&ipv6(6, &[(44, [0, 1, 0, 0, 0, 0])], 7, 12)), NoSa),
        (ethernet(&[], 0x0806, &[0; 28]), NoSa),
        (rig.protect(&rig.sa(&null(10)), &udp(7, 0)).unwrap(), NoSa),
        (rig.protect(&rig.sa(&ah(9)), &udp(7, 0)).unwrap(), NoSa),
        (in_udp(&[0; 32]), NoSa),
        (in_udp(&[0xff]), KeepAlive),
        (in_udp(&[0, 0, 0, 8, 0]), Protocol),
        (fragment, Protocol),
        (framed(&ipv6(50, &[(44, [0, 1, 0, 0, 0, 0])], 0, 30)), Protocol),
    ];
    for (frame, error) in cases {
        let before = rig.ipsec.unmatched_stats().errors(error);
        let outcome = rig.receive(IpsecSas::Lookup, rig.packet(&frame));
        assert_eq!(outcome.as_ref().unwrap_err().ipsec_result().unwrap().sa, None);
        assert_eq!(remains(outcome), (error, frame));
        assert_eq!(rig.ipsec.unmatched_stats().errors(error), before + 1);
    }
}

#[test]
fn a_packet_must_suit_the_sa_that_it_is_given() {
    let rig = Rig::new();
    let pair = rig.pair(&hmac(9));
    for other in [hmac(10), ah(9), hmac(9).udp_ports(4500, 4500)] {
        let frame = rig.protect(&rig.sa(&other), &udp(7, 0)).unwrap();
        assert_eq!(bytes(rig.receive(pair.receiver.id(), rig.packet(&frame))), Err(Protocol));
    }
    let frame = rig.protect(&pair.sender, &udp(7, 0)).unwrap();
    assert_eq!(bytes(rig.receive(pair.sender.id(), rig.packet(&frame))), Err(NoSa));
    assert_eq!(rig.protect(&pair.receiver, &udp(7, 0)), Err(NoSa));
}

#[test]
fn only_sound_ip_goes_out_and_fragments_only_in_a_tunnel() {
    let rig = Rig::new();
    let [tunnel, transport] = [gcm(1), transport(ah(2))].map(|params| rig.sa(&params));
    let fragment = framed(&ipv4(17, &[], 0x2000, 7, 8));
    assert!(rig.protect(&tunnel, &fragment).is_ok());
    let bad_option = framed(&ipv4(17, &[7, 9, 0, 0], 0, 7, 8));
    for frame in [fragment, bad_option] {
        assert_eq!(rig.protect(&transport, &frame), Err(Protocol));
    }
    for frame in [ethernet(&[], 0x8847, &udp(7, 0)[IP..]), udp(7, 9)[..50].to_vec(), vec![1]] {
        assert_eq!(rig.protect(&tunnel, &frame), Err(Protocol));
    }
}
