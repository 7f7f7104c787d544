//! MTUs, lifetimes, look-ups, and the size of the table.

use std::net::IpAddr;

use IpsecError::{HardBytes, HardPackets, Mtu, NoRoom, NoSa};
use odp::api::ipsec::*;
use odp::prelude::*;

use crate::common::frames::udp;
use crate::common::{fails, process};
use crate::rig::*;

#[test]
fn a_packet_beyond_the_mtu_is_unchanged_and_takes_no_number() {
    let rig = Rig::new();
    // 20 bytes of IP, 16 of ESP with its IV, 48 that are ciphered, and 16 of ICV.
    let sa = rig.sa(&gcm(9).mtu(100).check_mtu(true).decrement_ttl(true));
    let failed = rig.send(&sa, rig.packet(&udp(7, 19)), IpsecOptions::new()).unwrap_err();
    assert_eq!(failed.ipsec_error(), Some(Mtu));
    assert_eq!(failed.into_unverified_packet().to_vec(), udp(7, 19));
    let fitting = rig.protect(&sa, &udp(7, 18)).unwrap();
    assert_eq!((fitting.len(), sequence(&fitting)), (IP + 100, 1));

    let unchecked = IpsecOptions::new().check_mtu(false);
    assert!(rig.send(&sa, rig.packet(&udp(7, 19)), unchecked).is_ok());
    assert_eq!(bytes(rig.send(&sa, rig.packet(&udp(7, 65_500)), unchecked)), Err(Mtu));
    let endless = unchecked.tfc_padding(u32::MAX);
    assert_eq!(bytes(rig.send(&sa, rig.packet(&udp(7, 0)), endless)), Err(Mtu));
    sa.set_mtu(104).unwrap();
    assert!(rig.protect(&sa, &udp(7, 19)).is_ok());
    assert_eq!(sa.stats().unwrap().errors(Mtu), 3);
}

#[test]
fn lifetimes_warn_and_end_at_the_exact_packet_in_both_directions() {
    let rig = Rig::new();
    let by_packets = (IpsecLimit::new().packets(3), IpsecLimit::new().packets(5));
    let by_bytes = (IpsecLimit::new().bytes(399), IpsecLimit::new().bytes(500));
    let cases = [
        (by_packets, IpsecWarnings::SOFT_PACKETS, HardPackets),
        (by_bytes, IpsecWarnings::SOFT_BYTES, HardBytes),
    ];
    for ((soft, hard), warning, error) in cases {
        let (limited, free) =
            (rig.pair(&gcm(1).soft_limit(soft).hard_limit(hard)), rig.sa(&gcm(1)));
        for sa in [&limited.sender, &limited.receiver] {
            let (mut packets, mut failed) = (Burst::<Packet>::new(), Burst::<_>::new());
            // The last would still fit the limit of bytes.
            packets.fill_from([72, 72, 72, 72, 22, 72, 0].map(|len| rig.packet(&udp(7, len))));
            if sa.id() == limited.sender.id() {
                rig.ipsec.outbound(&mut packets, sa.id(), &[], &mut failed);
            } else {
                rig.ipsec.outbound(&mut packets, free.id(), &[], &mut failed);
                rig.ipsec.inbound(&mut packets, sa.id(), &mut failed);
            }
            let warnings = packets.iter().map(|packet| packet.ipsec_result().unwrap().warnings);
            let none = IpsecWarnings::empty();
            assert_eq!(warnings.collect::<Vec<_>>(), [none, none, none, warning, warning]);
            let stats = sa.stats().unwrap();
            assert_eq!((stats.packets, stats.bytes, stats.errors(error)), (5, 450, 2));
        }
    }
}

#[test]
fn a_packet_that_cannot_grow_fails_for_lack_of_room() {
    let rig = Rig::new();
    let sa = rig.sa(&gcm(9));
    let pool = rig.odp.create_packet_pool(&PoolParams::new(1).cache(0)).unwrap();
    let mut all: Vec<_> = std::iter::from_fn(|| pool.alloc_from(&udp(7, 0)).ok()).collect();
    let sent = rig.send(&sa, all.pop().unwrap(), IpsecOptions::new().tfc_padding(9000));
    assert_eq!(bytes(sent), Err(NoRoom));
}

#[test]
fn a_look_up_prefers_the_destination_and_never_finds_a_disabled_sa() {
    let rig = Rig::new();
    let found = |params: Params| {
        let frame = rig.protect(&rig.sa(&params), &udp(7, 0)).unwrap();
        let received = rig.receive(IpsecSas::Lookup, rig.packet(&frame));
        received.ok().and_then(|packet| packet.ipsec_result()?.sa)
    };
    let by_destination = |params: Params| {
        let to = params.tunnel.unwrap().1;
        rig.sa(&inbound(params).lookup(IpsecLookup::SpiAndDestination(to)))
    };
    let (v4, v6) = (by_destination(null(9)), by_destination(over_ipv6(null(9))));
    let elsewhere = || null(9).tunnel(IpAddr::from([1; 4]), IpAddr::from([2; 4]));
    let _never = rig.sa(&inbound(null(9)).lookup(IpsecLookup::Disabled));
    assert_eq!(found(elsewhere()), None);

    let any = rig.sa(&inbound(null(9)));
    let all = [null(9), over_ipv6(null(9)), elsewhere()].map(found);
    assert_eq!(all, [&v4, &v6, &any].map(|sa| Some(sa.id())));
    v4.disable().unwrap();
    assert_eq!(found(null(9)), Some(any.id()));

    fails(rig.ipsec.create_sa(&inbound(null(9))), &["already", "0x9"]);
    let overlapping = rig.odp.ipsec(&IpsecConfig::new().spi_overlap(true)).unwrap();
    let newer = overlapping.create_sa(&inbound(null(9))).unwrap();
    assert_eq!(found(null(9)), Some(newer.id()));
    drop(newer);
    assert_eq!(found(null(9)), Some(any.id()));
}

#[test]
fn a_disabled_sa_keeps_its_counts_and_a_stale_id_names_no_other() {
    let rig = Rig::new();
    let sa = rig.sa(&null(9).user_value(77));
    rig.protect(&sa, &udp(7, 0)).unwrap();
    sa.disable().unwrap();
    assert_eq!(rig.protect(&sa, &udp(7, 0)), Err(NoSa));
    assert_eq!((sa.stats().unwrap().packets, sa.info().unwrap().enabled), (1, false));
    let stale = sa.id();
    assert_eq!((rig.ipsec.user_value(stale), rig.ipsec.sas()), (Some(77), vec![stale]));
    drop(sa);
    let same_index =
        std::iter::repeat_with(|| rig.sa(&null(9))).find(|sa| sa.id().index() == stale.index());
    assert_ne!(same_index.as_ref().unwrap().id(), stale);
    assert_eq!(rig.ipsec.user_value(stale), None);
}

#[test]
fn an_sa_ends_with_its_instance() {
    let sa = Rig::new().sa(&inbound(gcm(9)));
    let rig = Rig::new();
    fails(sa.stats(), &["destroyed"]);
    let successor = rig.sa(&inbound(gcm(9)));
    drop(sa);
    assert!(successor.info().unwrap().enabled);
}

#[test]
fn every_advertised_sa_can_exist_and_be_found() {
    process::passes_alone(|| {
        let rig = Rig::new();
        let most = rig.odp.ipsec_capability().unwrap().max_sas as u32;
        assert!(most >= 100_000);
        let mut params = inbound(null(0));
        let create = |spi| {
            params.spi = spi;
            rig.sa(&params)
        };
        let mut sas: Vec<_> = (0..most).map(create).collect();
        fails(rig.ipsec.create_sa(&null(9)), &["all", &most.to_string()]);
        sas.pop();

        let mut frame = rig.protect(&rig.sa(&null(0)), &udp(7, 0)).unwrap();
        let (mut packets, mut failed) = (Burst::<Packet>::new(), Burst::<_>::new());
        for spis in (0..most - 1).step_by(7).collect::<Vec<_>>().chunks(32) {
            for spi in spis {
                frame[IPSEC..][..4].copy_from_slice(&spi.to_be_bytes());
                packets.fill_from([rig.packet(&frame)]);
            }
            rig.ipsec.inbound(&mut packets, IpsecSas::Lookup, &mut failed);
            let found = packets.drain().map(|packet| packet.ipsec_result().unwrap().sa);
            assert!(found.eq(spis.iter().map(|&spi| Some(sas[spi as usize].id()))));
        }
    });
}
