//! What a port does besides moving frames, on `loop`. `tests/vfio/` has real drivers.

mod common;

use std::time::{Duration, Instant};

use common::frames::*;
use common::{fails, odp};
use odp::prelude::*;

fn send(port: &Pktio, pool: &PacketPool, frame: &[u8]) {
    port.output(0).unwrap().send(pool.alloc_from(frame).unwrap()).unwrap();
}

fn receive(port: &Pktio, input: usize) -> Vec<Packet> {
    let mut burst = Burst::<Packet, 256>::new();
    port.input(input).unwrap().receive(&mut burst);
    burst.drain().collect()
}

#[test]
fn checksums_are_checked_when_that_is_asked_for() {
    use ChecksumStatus::*;
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(64).size(256)).unwrap();
    let [checking, plain] = [("loop", Checksums::all()), ("loop1", Checksums::empty())]
        .map(|(name, kinds)| odp.started(name, &pool, PktioConfig::new().check_checksums(kinds)));
    for (frame, fields) in summed(999) {
        let bad = damaged(&frame, &fields);
        for (port, frame, status) in
            [(&checking, &frame, Good), (&checking, &bad, Bad), (&plain, &bad, Unknown)]
        {
            send(port, &pool, frame);
            let headers = receive(port, 0)[0].headers();
            let l3 = if fields.len() == 2 { status } else { Unknown };
            assert_eq!(
                (headers.l3_checksum, headers.l4_checksum, headers.has_error()),
                (l3, status, status == Bad)
            );
        }
    }
}

#[test]
fn only_errors_in_the_chosen_protocols_are_dropped_and_counted() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(64).size(256)).unwrap();
    let over_ipv4 =
        |protocol, fragment| ethernet(&[], 0x0800, &ipv4(protocol, &[], fragment, 7, 40));
    let over_ipv6 = ethernet(&[], 0x86dd, &ipv6(17, &[], 7, 40));
    let frames = [
        (damaged(&over_ipv4(17, 0), &[24]), PacketFlags::IPV4),
        (over_ipv4(17, 0), PacketFlags::empty()),
        (damaged(&over_ipv6, &[14]), PacketFlags::IPV6),
        (damaged(&over_ipv6, &[60]), PacketFlags::UDP),
        (damaged(&over_ipv4(6, 0), &[50]), PacketFlags::TCP),
        // A first fragment's checksum cannot be judged.
        (damaged(&over_ipv4(17, 0x2000), &[40]), PacketFlags::empty()),
        (damaged(&over_ipv4(132, 0), &[42]), PacketFlags::SCTP),
    ];
    for &(_, chosen) in &frames {
        let config = PktioConfig::new().check_checksums(Checksums::all()).drop_errors(chosen);
        let port = odp.started("loop", &pool, config);
        frames.iter().for_each(|(frame, _)| send(&port, &pool, frame));
        let received: Vec<_> = receive(&port, 0).iter().map(Packet::to_vec).collect();
        let kept = frames.iter().filter(|(_, error)| !error.intersects(chosen));
        assert_eq!(received, kept.map(|(frame, _)| frame.clone()).collect::<Vec<_>>());
        assert_eq!(port.stats().in_errors, u64::from(!chosen.is_empty()));
    }
    let mut port = odp.open("loop", &pool).unwrap();
    fails(
        port.configure(&PktioConfig::new().drop_errors(PacketFlags::ARP)),
        &["drop_errors", "ARP"],
    );
}

#[test]
fn checksums_are_inserted_where_the_port_and_the_packet_allow_it() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(64).size(256)).unwrap();
    let [all, none] = [("loop", Checksums::all()), ("loop1", Checksums::empty())]
        .map(|(name, kinds)| odp.started(name, &pool, PktioConfig::new().insert_checksums(kinds)));
    let through = |port: &Pktio, packet| {
        port.output(0).unwrap().send(packet).unwrap();
        receive(port, 0)[0].to_vec()
    };
    for (frame, fields) in summed(999) {
        let bad = damaged(&frame, &fields);
        let wishing = |wish| {
            let mut packet = pool.alloc_from(&bad).unwrap();
            packet.override_checksum_insertion(wish, wish);
            packet
        };
        assert!(
            through(&all, wishing(None)) == frame && through(&none, wishing(Some(true))) == frame
        );
        assert!(through(&all, wishing(Some(false))) == bad && through(&none, wishing(None)) == bad);
        let last_holder = wishing(None).reference(0).unwrap();
        assert!(through(&all, last_holder) == frame);
        let mut original = wishing(None);
        assert!(through(&all, original.reference(0).unwrap()) == bad && original.to_vec() == bad);
    }
    let fragment = damaged(&ethernet(&[], 0x0800, &ipv4(17, &[], 0x2000, 7, 16)), &[40]);
    for frame in [&fragment[..], &fragment[..30], b"runt"] {
        assert_eq!(through(&all, pool.alloc_from(frame).unwrap()), frame);
    }
}

#[test]
fn flows_are_spread_over_the_inputs_and_each_keeps_to_one() {
    let odp = odp();
    let pool = odp.packets(256);
    for ports in [true, false] {
        let port = odp.started("loop", &pool, PktioConfig::new().inputs(4).hash_ports(ports));
        (0..200).for_each(|number| send(&port, &pool, &udp(number % 50, number.into())));
        let inputs: Vec<_> = (0..4).map(|input| receive(&port, input)).collect();
        assert_eq!(
            inputs.iter().filter(|packets| !packets.is_empty()).count(),
            if ports { 4 } else { 1 }
        );
        for (input, packets) in inputs.iter().enumerate() {
            assert!(
                packets.len() % 4 == 0
                    && packets.is_sorted_by_key(|packet| packet.len())
                    && port.capability().flow_hash
            );
            assert!(packets.iter().all(|packet| packet.flow_hash().unwrap() as usize % 4 == input));
            assert_eq!(port.input_stats()[input].packets, packets.len() as u64);
        }
        assert!(port.extended_stats().contains(&("rx_good_packets".into(), 200)));
    }
}

#[test]
fn a_port_is_stopped_and_given_another_mtu_and_filter() {
    let odp = odp();
    let pool = odp.packets(64);
    let mut port = odp.open("loop", &pool).unwrap();
    fails(
        port.configure(&PktioConfig::new().mtu(port.capability().max_mtu + 1)),
        &["MTU in 68..="],
    );
    let own = |frame: Vec<u8>, to: [u8; 6]| [&to[..], &frame[6..]].concat();
    let mac = port.info().mac.0;
    let frames = [
        udp(7, 9000 - 28),
        udp(7, 9001 - 28),
        own(udp(7, 100), mac),
        own(udp(7, 1473), mac),
        own(udp(7, 1), [0xff; 6]),
    ];
    for (mtu, promiscuous, expected, discards) in [
        (9000, true, vec![0, 2, 3, 4], 1),
        (1500, false, vec![2, 4], 4),
        (9001, false, vec![2, 3, 4], 4),
    ] {
        assert!(!port.link().up);
        port.configure(&PktioConfig::new().mtu(mtu).promiscuous(promiscuous))
            .and_then(|()| port.start())
            .unwrap();
        assert!(
            port.link().up
                && port.link().mbps.is_some()
                && (port.info().mtu, port.info().promiscuous) == (mtu, promiscuous)
        );
        frames.iter().for_each(|frame| send(&port, &pool, frame));
        assert!(
            receive(&port, 0)
                .iter()
                .map(|packet| packet.to_vec())
                .eq(expected.into_iter().map(|at| frames[at].clone()))
        );
        port.stop().unwrap();
        assert_eq!(
            (port.stats().out_discards, (port.stats().out_packets + discards) % 5),
            (discards, 0)
        );
    }
}

#[test]
fn a_received_packet_has_its_port_and_time_and_nothing_of_the_senders() {
    let odp = odp();
    let pool = odp.packets(256);
    let (null, port) = (
        odp.started("null:0", &pool, PktioConfig::new()),
        odp.started("loop", &pool, PktioConfig::new().timestamps(true)),
    );
    let mut packet = receive(&null, 0).remove(0);
    assert_eq!((packet.input_port(), packet.timestamp()), (Some(null.info().index), None));
    packet.set_user_value(1);
    port.output(0).unwrap().send(packet).unwrap();
    let (before, packet) = (Dpdk::now(), receive(&port, 0).remove(0));
    assert_eq!((packet.input_port(), packet.user_value()), (Some(port.info().index), 0));
    assert!((before..=Dpdk::now()).contains(&packet.timestamp().unwrap()));
}

#[test]
fn a_receive_waits_for_its_timeout_or_a_packet() {
    let odp = odp();
    let (pool, mut burst) = (odp.packets(8), Burst::<Packet>::new());
    let (port, start) = (odp.started("loop", &pool, PktioConfig::new()), Instant::now());
    let mut input = port.input(0).unwrap();
    assert!(
        input.receive_within(Duration::from_millis(5), &mut burst) == 0
            && start.elapsed().as_millis() >= 5
    );
    std::thread::scope(|scope| {
        scope.spawn(|| send(&port, &pool, b"late"));
        assert_eq!(input.receive_within(Duration::MAX, &mut burst), 1);
    });
}
