//! What goes out comes in again, in each mix of protocol, mode, IP version, algorithm and packet shape.

use odp::api::crypto::{Auth, Cipher, Key};
use odp::api::ipsec::*;
use odp::prelude::*;

use crate::common::frames::{ethernet, ipv4, ipv6, udp};
use crate::rig::*;

fn frames() -> Vec<Vec<u8>> {
    let padding = [1, 4, 0, 0, 0, 0];
    let mut frames: Vec<_> = (0..16).map(|len| udp(7, len)).collect();
    frames.push(framed(&ipv4(6, &[148, 4, 0, 0, 7, 7, 4, 0, 0, 0, 0, 0], 0x4000, 7, 1300)));
    frames.push(framed(&ipv6(17, &[], 7, 33)));
    frames.push(framed(&ipv6(
        6,
        &[(0, padding), (60, padding), (43, [0; 6]), (60, padding)],
        7,
        9,
    )));
    frames.push(ethernet(&[0x88a8, 0x8100], 0x86dd, &ipv6(17, &[], 7, 700)));
    frames
}

/// Each way to carry the algorithms of `base`.
fn mixes(base: &Params) -> Vec<Params> {
    let mut all = vec![base.clone(), over_ipv6(base.clone()), transport(base.clone())];
    if base.protocol == IpsecProtocol::Esp {
        all.extend(all.clone().into_iter().map(|params| params.udp_ports(4500, 4500)));
    }
    all.extend(all.clone().into_iter().map(|params| params.esn(true)));
    all
}

#[test]
fn each_mix_gives_the_frame_back() {
    let rig = Rig::new();
    let gmac_in_ah = gmac(9).protocol(IpsecProtocol::Ah);
    for params in [gcm(9), cbc(9), gmac(9), null(9), ah(9), gmac_in_ah].iter().flat_map(mixes) {
        let pair = rig.pair(&params);
        for frame in frames() {
            let protected = rig.protect(&pair.sender, &frame).unwrap();
            let headers = rig.packet(&protected).headers();
            let carrier = params.udp_ports.map_or(PacketFlags::IPSEC, |_| PacketFlags::UDP);
            assert!(headers.flags.contains(carrier) && !headers.has_error(), "{params:?}");
            assert_eq!(rig.unprotect(&protected), Ok(frame), "{params:?}");
        }
        let (sent, received) = (pair.sender.stats().unwrap(), pair.receiver.stats().unwrap());
        assert_eq!((sent.packets, sent.total_errors()), (frames().len() as u64, 0));
        assert_eq!(sent, received);
    }
}

#[test]
fn each_advertised_algorithm_works_and_notices_a_change() {
    let rig = Rig::new();
    let capability = rig.odp.ipsec_capability().unwrap();
    let mut all = Vec::new();
    for one in &capability.ciphers {
        let params = hmac(9).cipher(one.cipher, key(one.key_len));
        let salt_len = match one.cipher {
            Cipher::AesCcm => 3,
            Cipher::AesCtr | Cipher::AesGcm | Cipher::ChaCha20Poly1305 => 4,
            _ => 0,
        };
        all.push(params.salt(Key::new(&SALT[..salt_len])));
    }
    for one in capability.auths.iter().filter(|one| one.auth != Auth::Null) {
        let base = match one.auth.aead_cipher() {
            Some(cipher) => all.iter().find(|params| params.cipher == cipher).unwrap().clone(),
            None if one.auth == Auth::AesGmac => gmac(9),
            None => null(9),
        };
        let params = base.auth(one.auth, key(one.key_len)).icv_len(one.icv_len);
        if params.cipher == Cipher::Null {
            all.push(params.clone().protocol(IpsecProtocol::Ah));
        }
        all.push(params);
    }
    assert!(all.iter().any(|params| params.cipher == Cipher::AesGcm));
    for params in all.iter().flat_map(|params| [params.clone(), params.clone().esn(true)]) {
        let pair = rig.pair(&params);
        let protected = rig.protect(&pair.sender, &udp(7, 100)).unwrap();
        let mut changed = protected.clone();
        changed[IPSEC + 70] ^= 1;
        assert_eq!(rig.unprotect(&changed), Err(IpsecError::Authentication), "{params:?}");
        assert_eq!(rig.unprotect(&protected), Ok(udp(7, 100)), "{params:?}");
    }
}

/// The frame in two segments, of which the first has `cut` bytes.
fn cut_at(rig: &Rig, frame: &[u8], cut: usize) -> Packet {
    let mut packet = rig.packet(&frame[..cut]);
    packet.append(rig.packet(&frame[cut..])).unwrap();
    assert_eq!(packet.segments().count(), 2);
    packet
}

#[test]
fn segments_may_end_anywhere() {
    let rig = Rig::new();
    let frame = framed(&ipv6(17, &[(0, [1, 4, 0, 0, 0, 0])], 7, 5));
    let in_udp = transport(cbc(9)).udp_ports(4500, 4500);
    for params in [gcm(9), in_udp, ah(9), transport(ah(9)), gmac(9).esn(true)] {
        let pair = rig.pair(&params.replay_window(0));
        for cut in 1..frame.len() {
            let sent = rig.send(&pair.sender, cut_at(&rig, &frame, cut), IpsecOptions::new());
            assert_eq!(rig.unprotect(&bytes(sent).unwrap()).unwrap(), frame, "cut at {cut}");
        }
        let protected = rig.protect(&pair.sender, &frame).unwrap();
        for cut in 1..protected.len() {
            let received = rig.receive(IpsecSas::Lookup, cut_at(&rig, &protected, cut));
            assert_eq!(bytes(received).unwrap(), frame, "cut at {cut}");
        }
    }
}

#[test]
fn packets_grow_beyond_their_room_and_keep_their_user_value() {
    let rig = Rig::new();
    for params in [gcm(9), cbc(9), ah(9)] {
        let pair = rig.pair(&params);
        let segment = rig.packet(&[0]).tailroom() + 1;
        for len in (segment - 80..segment - 35).step_by(3).chain([9000, 60_000]) {
            let frame = udp(7, len);
            let mut packet = rig.packet(&frame);
            packet.set_user_value(77);
            let sent = rig.send(&pair.sender, packet, IpsecOptions::new()).unwrap();
            let received = rig.receive(IpsecSas::Lookup, sent).unwrap();
            assert_eq!((received.user_value(), received.to_vec()), (77, frame));
        }
        let frame = udp(7, 100);
        let mut cramped = rig.packet(&frame);
        let headroom = cramped.headroom();
        cramped.push_head(headroom).unwrap();
        cramped.write_at(0, &frame).unwrap();
        cramped.pull_tail(headroom).unwrap();
        let sent = bytes(rig.send(&pair.sender, cramped, IpsecOptions::new())).unwrap();
        assert_eq!(rig.unprotect(&sent), Ok(frame));
    }
}

#[test]
fn bytes_that_another_packet_shares_are_not_written() {
    let rig = Rig::new();
    for params in [gcm(9).decrement_ttl(true), transport(ah(9))] {
        let pair = rig.pair(&params);
        let mut clear = rig.packet(&udp(7, 100));
        let reference = clear.reference(0).unwrap();
        let mut sent = rig.send(&pair.sender, reference, IpsecOptions::new()).unwrap();
        let protected = sent.to_vec();
        let received = rig.receive(IpsecSas::Lookup, sent.reference(0).unwrap()).unwrap();
        assert_eq!(received.to_vec()[IPSEC..], udp(7, 100)[IPSEC..]);
        assert_eq!((clear.to_vec(), sent.to_vec()), (udp(7, 100), protected));
    }
}

#[test]
fn a_stored_offset_says_where_ip_is_and_stored_headers_follow() {
    let rig = Rig::new();
    let pair = rig.pair(&over_ipv6(gcm(9)));
    for before in [0, 3, 114] {
        let frame = [vec![0xee; before], ipv4(17, &[], 0, 7, 50)].concat();
        let mut packet = rig.packet(&frame);
        packet.parse(&ParseParams::new().offset(before).protocol(Protocol::Ipv4));
        let inner = packet.headers();
        let sent = rig.send(&pair.sender, packet, IpsecOptions::new()).unwrap();
        let params = ParseParams::new().offset(before).protocol(Protocol::Ipv6);
        assert_eq!(sent.headers(), Headers::parse(sent.segments(), &params));
        let received = rig.receive(IpsecSas::Lookup, sent).unwrap();
        assert_eq!((received.headers(), received.to_vec()), (inner, frame));
    }
}

#[test]
fn a_long_burst_keeps_its_order_and_sets_its_failures_apart() {
    let rig = Rig::new();
    let pairs = [gcm(1), cbc(2), ah(3)].map(|params| rig.pair(&params));
    let stale = rig.sa(&gcm(4)).id();
    let is_stale = |index: usize| index.is_multiple_of(31);
    let sa = |index: usize| if is_stale(index) { stale } else { pairs[index / 2 % 3].sender.id() };
    let sas: Vec<_> = (0..100).map(sa).collect();
    let (mut packets, mut failed) = (Burst::<_, 100>::new(), Burst::<_, 3>::new());
    packets.fill_from((0..100).map(|index| rig.packet(&udp(index, 20))));

    rig.ipsec.outbound(&mut packets, &sas[..], &[], &mut failed);
    let failures = failed.drain().map(|packet| packet.into_unverified_packet().to_vec());
    assert_eq!(failures.collect::<Vec<_>>(), [0, 31, 62].map(|index| udp(index, 20)));
    rig.ipsec.inbound(&mut packets, IpsecSas::Lookup, &mut failed);

    let good: Vec<_> = (0..100).filter(|&index| !is_stale(index)).collect();
    assert_eq!(packets.len(), good.len());
    for (packet, index) in packets.iter().zip(good) {
        assert_eq!(packet.to_vec(), udp(index as u16, 20));
        assert_eq!(packet.ipsec_result().unwrap().sa, Some(pairs[index / 2 % 3].receiver.id()));
    }
}
