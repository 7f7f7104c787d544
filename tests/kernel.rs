//! Ports on the kernel's interfaces, all inside network namespaces that the tests make.

mod common;

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use common::capture::frame;
use common::frames::{ethernet, ipv6, udp};
use common::namespace::{Namespace, in_namespace};
use common::process::passes_alone;
use common::program::{Running, l2fwd};
use common::wire::{VETH, Wire, receive, send, sh};
use common::{eventually, odp};
use odp::api::PktioEvent::{LinkDown, LinkUp, Removed};
use odp::prelude::*;

#[test]
fn a_tcp_stream_crosses_l2fwd_intact() {
    let _turn = common::turn();
    let [Some(left), Some(middle), Some(right)] = [(); 3].map(|()| Namespace::new()) else {
        return;
    };
    for (host, side, number) in [(&left, "left", 1), (&right, "right", 2)] {
        middle.sh(&format!(
            "ip link add {side} type veth peer name wire netns {}; ip link set {side} up",
            host.path()
        ));
        host.sh(&format!("ip address add 198.18.0.{number}/24 dev wire; ip link set wire up"));
    }
    let mut forwarder = l2fwd("-i left,right -d 0 -s 0 -P --json");
    let forwarder = middle.inside(|| Running::until("forwarding", &mut forwarder));

    let listener = right.inside(|| TcpListener::bind("198.18.0.2:0").unwrap());
    let (address, patience) = (listener.local_addr().unwrap(), Duration::from_secs(60));
    let mut sender = left.inside(|| TcpStream::connect_timeout(&address, patience).unwrap());
    let (mut receiver, _) = listener.accept().unwrap();
    sender.set_write_timeout(Some(patience)).unwrap();
    receiver.set_read_timeout(Some(patience)).unwrap();

    let stream: Vec<u8> = (0..2_500_000u32).flat_map(u32::to_le_bytes).collect();
    let mut arrived = vec![0; stream.len()];
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&stream).unwrap());
        receiver.read_exact(&mut arrived).unwrap();
    });
    assert!(arrived == stream);
    assert!(forwarder.signal(libc::SIGINT).succeeded().totals()[1] > 10_000_000 / 1500);
    assert!(!middle.sh("ip link show left").contains("PROMISC"));
}

/// Sends a frame from one port, and returns the next that any input of the other gets.
fn cross(pool: &PacketPool, from: &Pktio, to: &Pktio, inputs: usize, frame: &[u8]) -> Vec<u8> {
    from.output(0).unwrap().send(pool.alloc_from(frame).unwrap()).unwrap();
    let mut burst = Burst::<_, 1>::new();
    eventually(|| (0..inputs).find(|&index| to.input(index).unwrap().receive(&mut burst) != 0));
    burst[0].to_vec()
}

#[test]
fn an_interface_has_several_queues_and_starts_again() {
    in_namespace(VETH, |odp, pool| {
        let (a, mut b) = (odp.started("a", pool, PktioConfig::new()), odp.open("b", pool).unwrap());
        for (round, inputs) in (1..).zip([1, b.capability().max_inputs, 2]) {
            b.configure(&PktioConfig::new().inputs(inputs)).unwrap();
            b.start().unwrap();
            assert_eq!(cross(pool, &a, &b, inputs, &frame(round, 1514)), frame(round, 1514));
            assert_eq!(cross(pool, &b, &a, 1, &frame(round, 60)), frame(round, 60));
            b.stop().unwrap();
            assert_eq!(
                (b.stats().in_packets, b.stats().out_bytes),
                (round.into(), (60 * round).into())
            );
        }
    });
}

#[test]
fn each_frame_that_arrives_is_received_or_counted() {
    in_namespace(VETH, |odp, pool| {
        let mut port = odp.started("b", pool, PktioConfig::new());
        let wire = Wire::on("a");
        for round in 1..=2 {
            (0..3000).for_each(|number| wire.send(&frame(number, 60)));
            assert_eq!(receive(&port, 1000), (0..1000).map(|n| frame(n, 60)).collect::<Vec<_>>());
            assert_eq!(port.stats().in_discards, round * 2000 - 24);
            port.stop().unwrap();
            assert_eq!(
                [port.stats().in_packets, port.stats().in_discards],
                [round * 1000, round * 2000]
            );
            assert_eq!(
                [odp.snapshot().drops.overrun, odp.snapshot().drops.stranded],
                [round * 1976, round * 24]
            );
            port.start().unwrap();
        }
    });
}

#[test]
fn an_empty_pool_delays_frames_and_loses_none() {
    in_namespace(VETH, |odp, _| {
        let pool = odp.packets(64);
        let port = odp.started("b", &pool, PktioConfig::new());
        let hoard: Vec<_> = (0..64).map(|_| pool.alloc(1).unwrap()).collect();
        Wire::on("a").send(&frame(1, 60));
        assert_eq!(port.input(0).unwrap().receive(&mut Burst::<_>::new()), 0);
        drop(hoard);
        assert_eq!(receive(&port, 1), [frame(1, 60)]);
    });
}

#[test]
fn only_what_leaves_counts_as_output() {
    in_namespace(&format!("{VETH}; tc qdisc add dev a root pfifo"), |odp, pool| {
        let mut port = odp.started("a", pool, PktioConfig::new());
        let mut counted = [0; 2];
        let mut check = |port: &Pktio, script: &str, is_up: bool, sent: u64| {
            sh(script);
            let mut burst = Burst::<_>::new();
            burst.fill_from(
                [60, 13, 1514, 1515, 60].map(|len| pool.alloc_from(&frame(0, len)).unwrap()),
            );
            assert_eq!(port.output(0).unwrap().transmit(&mut burst), 5);
            counted = [counted[0] + sent, counted[1] + 5 - sent];
            assert_eq!([port.stats().out_packets, port.stats().out_discards], counted, "{script}");
            assert_eq!(
                (port.link().up, odp.snapshot().drops.unsendable),
                (is_up, counted[1]),
                "{script}"
            );
        };
        check(&port, "true", true, 3);
        check(&port, "ip link set dev b down", false, 0);
        check(&port, "ip link set dev b up mtu 1000", true, 2);
        check(&port, "ip link set dev a down; ip link set dev b mtu 1500", false, 0);
        check(&port, "ip link set dev a up mtu 1000", true, 2);
        check(&port, "ip link delete dev a", false, 0);
        let events: Vec<_> = std::iter::from_fn(|| port.next_event()).collect();
        assert_eq!(events, [LinkUp, LinkDown, LinkUp, LinkDown, LinkUp, LinkDown, Removed]);
        assert!(port.failed());
        port.stop().unwrap();
        common::fails(port.start(), &["interface 'a' has gone"]);
        sh(VETH);
        port.start().unwrap();
        check(&port, "true", true, 3);
    });
}

#[test]
fn a_port_reports_its_interface_as_it_is_now() {
    in_namespace(VETH, |odp, pool| {
        let port = odp.started("b", pool, PktioConfig::new().inputs(1));
        sh("ip link set dev b down; ip link set dev b name c address 02:00:00:00:00:07 mtu 1400");
        assert_eq!(port.link(), odp::api::Link::default());
        sh("ip link set dev c up");
        assert_eq!((port.info().mac, port.info().mtu), (MacAddr([2, 0, 0, 0, 0, 7]), 1400));
        assert_eq!((port.link().mbps, port.link().full_duplex), (Some(10_000), true));
        Wire::on("a").send(&frame(1, 60));
        assert_eq!(receive(&port, 1), [frame(1, 60)]);
    });
}

#[test]
fn flows_spread_over_the_inputs_and_keep_their_order() {
    in_namespace(VETH, |odp, pool| {
        let from = odp.started("a", pool, PktioConfig::new().outputs(3));
        assert!(from.capability().parallel_outputs >= 3);
        let by_port = |flow| udp(flow, 20);
        let by_address = |flow: u16| {
            let mut frame = ethernet(&[0x8100], 0x86dd, &ipv6(17, &[], 7, 20));
            frame[41] = flow as u8;
            frame
        };
        let cases: [(_, &dyn Fn(u16) -> Vec<u8>, _); 3] =
            [(true, &by_port, 2), (false, &by_port, 1), (false, &by_address, 2)];
        for (hash_ports, make, busy) in cases {
            let port = odp.started("b", pool, PktioConfig::new().inputs(2).hash_ports(hash_ports));
            for output in 0..3 {
                for flow in 0..100 {
                    let packet = pool.alloc_from(&make(flow)).unwrap();
                    from.output(output).unwrap().send(packet).unwrap();
                }
            }
            let mut got = [Vec::new(), Vec::new()];
            eventually(|| {
                for (input, frames) in got.iter_mut().enumerate() {
                    let mut burst = Burst::<_>::new();
                    port.input(input).unwrap().receive(&mut burst);
                    frames.extend(burst.drain().map(|packet| packet.to_vec()));
                }
                (got[0].len() + got[1].len() == 300).then_some(())
            });
            for (stats, frames) in port.input_stats().iter().zip(&got) {
                assert_eq!(stats.bytes, frames.concat().len() as u64);
            }
            assert_eq!(got.iter().filter(|frames| !frames.is_empty()).count(), busy);
            assert!(got.iter().all(|frames| *frames == [&frames[..frames.len() / 3]; 3].concat()));
        }
        from.output(0).unwrap().send(pool.alloc(2000).unwrap()).unwrap();
        let sent: Vec<_> = from.output_stats().iter().map(|stats| stats.packets).collect();
        assert_eq!((sent, from.stats().out_discards), (vec![300; 3], 1));
    });
}

#[test]
fn two_processes_each_get_every_frame_and_a_kill_leaves_nothing_behind() {
    in_namespace(VETH, |odp, pool| {
        let modes = || {
            let link = sh("ip -details link show dev b");
            ["promiscuity 0", "allmulti 0"].map(|off| !link.contains(off))
        };
        let other = Running::until("forwarding", &mut l2fwd("-i b,pcap:out=/dev/null -P"));
        let port = odp.started("b", pool, PktioConfig::new().inputs(2).promiscuous(true));
        let wire = Wire::on("a");
        (0..100).for_each(|flow| wire.send(&udp(flow, 20)));
        eventually(|| {
            (0..2).for_each(|at| _ = port.input(at).unwrap().receive(&mut Burst::<_>::new()));
            (port.stats().in_packets == 100).then_some(())
        });
        drop(port);
        assert_eq!(modes(), [true; 2]);
        other.signal(libc::SIGKILL);
        assert_eq!(modes(), [false; 2]);
    });
}

#[test]
fn all_multicast_arrives_unless_the_port_has_a_list() {
    in_namespace(VETH, |odp, pool| {
        let group = |number| MacAddr([1, 0, 0x5e, 0, 0, number]);
        let to = |MacAddr(address)| [&address, &frame(1, 60)[6..]].concat();
        let (other, broadcast) = (MacAddr([0x33, 0x33, 0x5e, 0, 0, 0]), MacAddr([0xff; 6]));
        let most = odp.open("b", pool).unwrap().capability().max_multicast as u8;
        let sent = [group(0), group(most), group(most - 1), other, broadcast].map(to);
        let listed = PktioConfig::new().multicast((0..most).map(group).collect::<Vec<_>>());
        let cases: [(_, &[usize], _); 4] = [
            (PktioConfig::new(), &[0, 1, 2, 3, 4], "allmulti 1"),
            (listed.clone(), &[0, 2, 4], "link  01:00:5e:00:00:05"),
            (listed.promiscuous(true), &[0, 1, 2, 3, 4], "promiscuity 1"),
            (PktioConfig::new().multicast([]), &[4], "allmulti 0"),
        ];
        for (config, arrive, state) in cases {
            let port = odp.started("b", pool, config);
            common::mentions(&sh("ip -details link show dev b; ip maddress show dev b"), &[state]);
            sent.iter().for_each(|frame| Wire::on("a").send(frame));
            let expected: Vec<_> = arrive.iter().map(|&index| sent[index].clone()).collect();
            assert_eq!(receive(&port, arrive.len()), expected, "{state}");
        }
    });
}

#[test]
fn a_setting_that_belongs_to_the_interface_is_refused_by_name() {
    in_namespace(VETH, |odp, pool| {
        let (mut port, new) = (odp.open("b", pool).unwrap(), PktioConfig::new);
        let cases = [
            (new().mac(MacAddr([2; 6])), "setting mac"),
            (new().vlans([1]), "setting vlans"),
            (new().strip_vlan(true), "setting strip_vlan"),
            (new().speed(100), "setting speed"),
            (new().input_descriptors(512), "setting input_descriptors"),
        ];
        for (config, words) in cases {
            common::fails(port.configure(&config), &[words, "multicast, symmetric_hash"]);
        }
        common::fails(port.configure(&new().mtu(1000)), &["ip link set"]);
    });
}

#[test]
fn a_port_stays_in_the_namespace_that_it_was_opened_in() {
    let [Some(home), Some(away)] = [(); 2].map(|()| Namespace::new()) else { return };
    home.sh(VETH);
    away.sh("ip link add name x mtu 900 type veth peer name y mtu 900");
    let odp = odp();
    let pool = odp.packets(1024);
    let [mut a, mut b] = home.inside(|| ["a", "b"].map(|name| odp.open(name, &pool).unwrap()));
    away.inside(|| {
        a.start().and_then(|()| b.start()).unwrap();
        assert_eq!((a.link().up, a.info().mtu), (true, 1500));
        assert_eq!(cross(&pool, &a, &b, 1, &frame(1, 1514)), frame(1, 1514));
    });
}

#[test]
fn forked_workers_share_a_ports_rings_and_counters() {
    let Some(namespace) = Namespace::new() else { return };
    let test = || {
        sh(VETH);
        let params = InitParams::new().memory_model(MemoryModel::Process);
        let odp = Instance::init(&params.platform("--no-pci --no-huge")).unwrap();
        let pool = odp.create_packet_pool(&PoolParams::new(4096)).unwrap();
        let [mut a, mut b] = ["a", "b"].map(|name| odp.open(name, &pool).unwrap());
        a.start().and_then(|()| b.start()).unwrap();
        let cpu = CpuMask::of(odp.cpus().iter().take(1)).unwrap();
        for number in 0..2 {
            let work = |_, _: &mut Thread| {
                send(&a, &pool, &frame(number, 60));
                assert_eq!(receive(&b, 1), [frame(number, 60)]);
            };
            // SAFETY: the test is alone in its process, and only borrows what it inherits.
            unsafe { odp.fork_workers(&cpu, work) }.unwrap();
        }
        assert_eq!(cross(&pool, &a, &b, 1, &frame(2, 60)), frame(2, 60));
        assert_eq!([a.stats().out_packets, b.stats().in_packets], [3; 2]);
    };
    passes_alone(|| namespace.inside(test));
}

#[test]
fn a_tap_port_is_a_kernel_interface_while_it_is_open() {
    if common::skip_unless(File::open("/dev/net/tun").is_ok(), "there is no /dev/net/tun to open") {
        return;
    }
    in_namespace("true", |odp, pool| {
        let tap = odp.started("tap:t0", pool, PktioConfig::new().inputs(2));
        let kernel = odp.started("t0", pool, PktioConfig::new());
        assert_eq!(cross(pool, &kernel, &tap, 2, &frame(1, 1514)), frame(1, 1514));
        tap.output(0).unwrap().send(pool.alloc(2000).unwrap()).unwrap();
        assert_eq!(cross(pool, &tap, &kernel, 1, &frame(2, 60)), frame(2, 60));
        assert_eq!(tap.stats().out_discards, 1);
        drop((kernel, tap));
        common::fails(odp.open("t0", pool), &["unknown port"]);
    });
}
