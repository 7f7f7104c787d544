//! Ports on the kernel's interfaces, all inside network namespaces that the tests make.

mod common;

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use common::capture::frame;
use common::namespace::Namespace;
use common::program::{Running, l2fwd};
use common::{Odp, eventually, odp};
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
        host.sh(&format!(
            "ip address add 198.18.0.{number}/24 dev wire; ip link set wire up; ethtool -K wire tx off tso off gso off"
        ));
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

fn in_namespace(script: &str, test: impl FnOnce(&Odp, &PacketPool) + Send) {
    let Some(namespace) = Namespace::new() else { return };
    namespace.sh(script);
    let odp = odp();
    namespace.inside(|| test(&odp, &odp.packets(4096)));
}

const VETH: &str =
    "ip link add name a type veth peer name b; ip link set dev a up; ip link set dev b up";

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
fn frames_that_do_not_fit_are_counted_and_never_shortened() {
    in_namespace(
        &format!("{VETH}; ip link set dev a mtu 9000; ip link set dev b mtu 9000"),
        |odp, pool| {
            let wide = odp.create_packet_pool(&PoolParams::new(128).size(9216)).unwrap();
            let a = odp.started("a", &wide, PktioConfig::new());
            let wide_b = odp.started("b", &wide, PktioConfig::new());
            assert_eq!(cross(pool, &wide_b, &a, 1, &frame(0, 9014)), frame(0, 9014));
            drop(wide_b);
            let b = odp.started("b", pool, PktioConfig::new());
            for len in [13, 9015, 9014] {
                a.output(0).unwrap().send(pool.alloc_from(&frame(0, len)).unwrap()).unwrap();
            }
            assert_eq!(cross(pool, &a, &b, 1, &frame(1, 60)), frame(1, 60));
            assert_eq!(
                (a.stats().out_discards, a.stats().out_packets, b.stats().in_errors),
                (2, 2, 1)
            );
        },
    );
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
