//! DPDK's virtual drivers as ports. Each test has a process of its own, for its `--vdev` options.

mod common;

use std::fs::{self, File};
use std::path::Path;

use common::capture::{self, Frames, frame, numbered, pcap};
use common::frames::{ethernet, ipv4};
use common::namespace::Namespace;
use common::process::passes_alone;
use common::program::{Running, l2fwd, run};
use common::wire::{VETH, Wire, receive, send, sh};
use common::{Odp, eventually, fails, odp_with, skip_unless};
use odp::prelude::*;
use tempfile::tempdir;

/// Runs a test alone, in an empty directory, unless one of the drivers is not installed.
fn with_drivers(drivers: &[&str], test: impl FnOnce()) {
    let is_installed = |driver: &&str| {
        // The EAL gives up at the first device that has no driver, before it makes any.
        let options = format!("--no-pci --no-huge --vdev {driver}0 --vdev none");
        let ended = run(l2fwd("-i none").env("ODP_PLATFORM_PARAMS", options));
        !ended.stderr.contains(&format!("failed to parse device \"{driver}0"))
    };
    if common::process::role().is_none()
        && skip_unless(drivers.iter().all(is_installed), &format!("it needs {drivers:?}"))
    {
        return;
    }
    passes_alone(|| {
        let dir = tempdir().unwrap();
        std::env::set_current_dir(&dir).unwrap();
        test();
    });
}

/// The same in a network namespace that has the veth pair.
fn with_veth(driver: &str, test: impl FnOnce() + Send) {
    let Some(namespace) = Namespace::new() else { return };
    with_drivers(&[driver], || {
        namespace.sh(VETH);
        namespace.inside(test);
    });
}

/// Frames that a driver might alter: the longest, one with two tags, and a fragment.
fn awkward() -> Frames {
    let fragment = ethernet(&[], 0x0800, &ipv4(17, &[], 0x2000, 7, 992));
    vec![frame(1, 60), frame(2, 1514), ethernet(&[0x88a8, 0x8100], 0x88b5, &[7; 50]), fragment]
}

/// Packets and bytes, received and sent.
fn counts(port: &Pktio) -> [u64; 4] {
    let stats = port.stats();
    [stats.in_packets, stats.in_bytes, stats.out_packets, stats.out_bytes]
}

/// What [`counts`] gives when the awkward frames have passed each way that often.
fn rounds(times: u64) -> [u64; 4] {
    let frames = awkward();
    let (packets, bytes) = (frames.len() as u64, frames.concat().len() as u64);
    [packets, bytes, packets, bytes].map(|count| count * times)
}

fn await_link(port: &Pktio, up: bool) {
    eventually(|| (port.link().up == up).then_some(()));
}

/// Sends the awkward frames, and checks that they arrive.
#[track_caller]
fn cross(pool: &PacketPool, from: &Pktio, to: &Pktio) {
    await_link(from, true);
    await_link(to, true);
    for frame in awkward() {
        let mut packet = Some(pool.alloc_from(&frame).unwrap());
        eventually(|| {
            // A memif client announces its room when it looks for input.
            assert_eq!(to.input(0).unwrap().receive(&mut Burst::<_>::new()), 0);
            packet = from.output(0).unwrap().send(packet.take()?).err().map(|back| back.item);
            packet.is_none().then_some(())
        });
        assert_eq!(receive(to, 1), [frame]);
    }
}

/// Takes a port through two starts for each of two openings. `trade` passes the awkward frames once
/// each way. `is_open` tells whether anything of the port can be seen from outside.
fn live_twice(
    odp: &Odp,
    name: &str,
    trade: impl Fn(&PacketPool, &Pktio),
    is_open: impl Fn() -> bool,
) {
    for _ in 0..2 {
        let pool = odp.packets(4096);
        let mut port = odp.open(name, &pool).unwrap();
        for round in 1..=2 {
            port.start().unwrap();
            assert!(is_open());
            trade(&pool, &port);
            port.stop().unwrap();
            assert!(!port.link().up);
            assert_eq!(counts(&port), rounds(round));
        }
        drop(port);
        eventually(|| (!is_open()).then_some(()));
        assert_eq!(pool.available(), 4096);
    }
}

/// Trades with the far end of a kernel interface.
fn over_wire<'a>(odp: &'a Odp, far: &'a str) -> impl Fn(&PacketPool, &Pktio) + 'a {
    move |pool, port| {
        let far = odp.started(far, pool, PktioConfig::new());
        cross(pool, &far, port);
        cross(pool, port, &far);
    }
}

/// An l2fwd that sends each frame back through a device.
fn reflector(device: &str) -> Running {
    let name = device.split(',').next().unwrap();
    let mut peer = l2fwd(&format!("-i {name} -c 1 -d 0 -s 0 -a 0"));
    peer.env("ODP_PLATFORM_PARAMS", format!("--no-pci --no-huge --vdev {device}"));
    Running::start(&mut peer)
}

fn exists(path: &str) -> bool {
    Path::new(path).exists()
}

/// Sends more frames than a port holds, and checks that each is received or counted.
fn overrun(mut port: Pktio, wire: &Wire) {
    (0..5000).for_each(|number| wire.send(&frame(number, 60)));
    assert_eq!(receive(&port, 100), (0..100).map(|number| frame(number, 60)).collect::<Vec<_>>());
    port.stop().unwrap();
    assert_eq!([port.stats().in_packets, port.stats().in_discards], [100, 4900]);
}

/// Checks that a port whose link is down neither counts nor loses what it is given.
fn refuses_output(port: &Pktio, pool: &PacketPool) {
    await_link(port, false);
    let before = port.stats();
    assert!(port.output(0).unwrap().send(pool.alloc_from(&frame(1, 60)).unwrap()).is_err());
    assert_eq!(port.stats(), before);
}

#[test]
fn af_xdp_carries_frames_and_leaves_no_program() {
    with_veth("net_af_xdp", || {
        let odp = odp_with("--vdev net_af_xdp0,iface=b");
        let has_program = || sh("ip link show dev b").contains("prog/xdp");
        live_twice(&odp, "net_af_xdp0", over_wire(&odp, "a"), has_program);
    });
}

#[test]
fn af_xdp_counts_truly_and_has_its_interfaces_link() {
    with_veth("net_af_xdp", || {
        sh("ip link set dev b promisc on");
        let (odp, wire) = (odp_with("--vdev net_af_xdp0,iface=b"), Wire::on("a"));
        let pool = odp.packets(64);
        overrun(odp.started("0", &pool, PktioConfig::new()), &wire);

        let port = odp.started("0", &pool, PktioConfig::new());
        common::mentions(&sh("ip -details link show dev b"), &["PROMISC", "allmulti 1"]);
        let hoard: Vec<_> = (0..64).map(|_| pool.alloc(1).unwrap()).collect();
        wire.send(&frame(1, 60));
        eventually(|| {
            assert_eq!(port.input(0).unwrap().receive(&mut Burst::<_>::new()), 0);
            (port.stats().in_discards == 1).then_some(())
        });
        assert_eq!(counts(&port), [0; 4]);
        drop(hoard);

        let far = odp.packets(64);
        let far = odp.started("a", &far, PktioConfig::new());
        let mut whole = pool.alloc_from(&frame(3, 200)).unwrap();
        port.output(0).unwrap().send(whole.reference(20).unwrap()).unwrap();
        assert_eq!(receive(&far, 1), [&frame(3, 200)[20..]]);
        sh("ip link set dev a down");
        refuses_output(&port, &pool);
    });
}

#[test]
fn af_xdp_starts_after_a_failure_and_outlives_its_interface() {
    with_veth("net_af_xdp", || {
        let odp = odp_with("--vdev net_af_xdp0,iface=b");
        let pool = odp.packets(1024);
        let mut port = odp.open("net_af_xdp0", &pool).unwrap();
        sh("ip link set dev b mtu 9000");
        // More often than DPDK has port numbers.
        (0..40).for_each(|_| fails(port.start(), &["an MTU of at most 3302"]));
        sh("ip link set dev b mtu 1500");

        let mut other = reflector("net_af_xdp0,iface=b");
        other.answer(0, "forwarding");
        fails(port.start(), &["no other socket uses"]);
        other.signal(libc::SIGINT).succeeded();
        eventually(|| port.start().ok());
        assert_eq!(port.info().mtu, 1500);
        over_wire(&odp, "a")(&pool, &port);

        sh("ip link delete dev a");
        assert!(port.failed());
        drop(port);
        assert_eq!(pool.available(), 1024);
    });
}

#[test]
fn af_xdp_leaves_another_process_its_queue() {
    with_veth("net_af_xdp", || {
        let odp = odp_with("--vdev net_af_xdp0,iface=b");
        let pool = odp.packets(1024);
        let port = odp.started("net_af_xdp0", &pool, PktioConfig::new());
        reflector("net_af_xdp0,iface=b").signal(0).refused(&["net_af_xdp0"]);
        over_wire(&odp, "a")(&pool, &port);
    });
}

#[test]
fn drivers_on_packet_sockets_give_way_to_ours() {
    with_veth("net_pcap", || {
        let odp = odp_with("--vdev net_af_packet0,iface=b --vdev net_pcap1,iface=b");
        let both = ["0", "1"].map(|name| odp.open(name, &odp.packets(64)).unwrap());
        assert!(both.map(|port| port.info().driver) == ["net_af_packet"; 2]);
        for name in ["net_af_packet0", "1"] {
            let is_open = || !sh("ip -details link show dev b").contains("allmulti 0");
            live_twice(&odp, name, over_wire(&odp, "a"), is_open);
            overrun(odp.started(name, &odp.packets(64), PktioConfig::new()), &Wire::on("a"));
        }
    });
}

fn with_tap(test: impl FnOnce() + Send) {
    if !skip_unless(File::open("/dev/net/tun").is_ok(), "there is no /dev/net/tun to open") {
        with_veth("net_tap", test);
    }
}

#[test]
fn tap_carries_frames_and_leaves_no_interface() {
    with_tap(|| {
        let odp = odp_with("--vdev net_tap0,iface=t");
        for name in ["net_tap0", "tap:t"] {
            live_twice(&odp, name, over_wire(&odp, "t"), || sh("ip link").contains(": t:"));
        }
    });
}

#[test]
fn tap_counts_truly_and_has_its_interfaces_link() {
    with_tap(|| {
        let odp = odp_with("");
        let pool = odp.packets(256);
        let port = odp.started("tap:t", &pool, PktioConfig::new());
        overrun(port, &Wire::as_host("t"));

        let port = odp.started("tap:t", &pool, PktioConfig::new());
        let hoard: Vec<_> = std::iter::from_fn(|| pool.alloc(1).ok()).collect();
        Wire::on("t").send(&frame(1, 60));
        eventually(|| {
            assert_eq!(port.input(0).unwrap().receive(&mut Burst::<_>::new()), 0);
            (port.stats().in_discards == 1).then_some(())
        });
        drop(hoard);
        sh("ip link set dev t down");
        refuses_output(&port, &pool);
    });
}

/// A memif device on the socket `memif.sock`, whose path the driver wants in full.
fn memif(role: &str) -> String {
    let socket = std::path::absolute("memif.sock").unwrap();
    format!("net_memif0,role={role},socket={},socket-abstract=no", socket.display())
}

/// Waits until the driver has unmapped the peer's rings, which it does with no regard for a user.
fn end_memif_peer(peer: Running) {
    let is_mapped = || fs::read_to_string("/proc/self/maps").unwrap().contains("memif_region");
    assert!(is_mapped());
    peer.signal(libc::SIGKILL);
    eventually(|| (!is_mapped()).then_some(()));
}

#[test]
fn memif_carries_frames_and_leaves_no_socket() {
    with_drivers(&["net_memif"], || {
        let odp = odp_with(&format!("--vdev {}", memif("server")));
        let trade = |pool: &PacketPool, port: &Pktio| {
            let peer = reflector(&memif("client"));
            cross(pool, port, port);
            let before = counts(port);
            end_memif_peer(peer);
            refuses_output(port, pool);
            assert_eq!(counts(port), before);
        };
        live_twice(&odp, "net_memif0", trade, || exists("memif.sock"));
    });
}

#[test]
fn a_memif_server_frees_its_abstract_name() {
    with_veth("net_memif", || {
        let odp = odp_with("--vdev net_memif0,role=server");
        let pool = odp.packets(4096);
        for _ in 0..2 {
            let port = odp.started("net_memif0", &pool, PktioConfig::new());
            let peer = reflector("net_memif0");
            cross(&pool, &port, &port);
            end_memif_peer(peer);
            drop(port);
            reflector("net_memif0").signal(0).refused(&["Failed to connect"]);
        }
    });
}

#[test]
fn vhost_carries_frames_and_leaves_no_socket() {
    with_drivers(&["net_vhost", "net_virtio_user"], || {
        let odp = odp_with("--vdev net_vhost0,iface=vhost.sock");
        let trade = |pool: &PacketPool, port: &Pktio| {
            refuses_output(port, pool);
            let mut peer = reflector("net_virtio_user0,path=vhost.sock");
            peer.answer(0, "forwarding");
            cross(pool, port, port);
            peer.signal(libc::SIGINT).succeeded();
            refuses_output(port, pool);
        };
        live_twice(&odp, "net_vhost0", trade, || exists("vhost.sock"));
    });
}

#[test]
fn virtio_user_carries_frames_and_gives_its_packets_back() {
    with_drivers(&["net_vhost", "net_virtio_user"], || {
        let peer = reflector("net_vhost0,iface=vhost.sock");
        let sockets = || {
            let all = fs::read_to_string("/proc/net/unix").unwrap();
            all.lines().filter(|line| line.ends_with("vhost.sock")).count()
        };
        eventually(|| exists("vhost.sock").then_some(()));
        let odp = odp_with("--vdev net_virtio_user0,path=vhost.sock");
        let trade = |pool: &PacketPool, port: &Pktio| cross(pool, port, port);
        live_twice(&odp, "net_virtio_user0", trade, || sockets() > 1);

        let pool = odp.packets(4096);
        let port = odp.started("net_virtio_user0", &pool, PktioConfig::new());
        cross(&pool, &port, &port);
        peer.signal(libc::SIGINT).succeeded();
        await_link(&port, false);
        drop(port);
        fails(odp.open("0", &pool), &["net_virtio_user0,path=vhost.sock"]);
    });
}

#[test]
fn pcap_counts_what_an_empty_pool_loses_and_completes_its_file() {
    with_drivers(&["net_pcap"], || {
        fs::write("in", pcap(&[numbered(1), awkward()].concat())).unwrap();
        let odp = odp_with("--vdev net_pcap0,rx_pcap=in,tx_pcap=out");
        let pool = odp.packets(64);
        let port = odp.started("net_pcap0", &pool, PktioConfig::new());
        let hoard: Vec<_> = (0..64).map(|_| pool.alloc(1).unwrap()).collect();
        assert_eq!(port.input(0).unwrap().receive(&mut Burst::<_>::new()), 0);
        drop(hoard);
        receive(&port, 4).iter().for_each(|frame| send(&port, &pool, frame));
        assert_eq!((counts(&port), port.stats().in_discards), (rounds(1), 1));
        drop((port, pool, odp));
        assert_eq!(capture::read("out"), awkward());
    });
}

#[test]
fn pcap_does_not_share_its_file_with_text() {
    with_drivers(&["net_pcap"], || {
        for output in ["-", "/dev/stdout"] {
            let peer = reflector(&format!("net_pcap0,tx_pcap={output}"));
            peer.signal(0).refused(&["standard output"]);
        }
    });
}

#[test]
fn a_ring_keeps_no_packet_after_a_stop() {
    with_drivers(&["net_ring"], || {
        let odp = odp_with("--vdev net_ring0");
        let pool = odp.packets(64);
        let mut port = odp.started("net_ring0", &pool, PktioConfig::new().outputs(3));
        cross(&pool, &port, &port);
        (0..3).for_each(|at| port.output(at).unwrap().send(pool.alloc(60).unwrap()).unwrap());
        port.stop().unwrap();
        let stats = port.stats();
        assert_eq!([stats.out_packets, stats.in_packets, stats.in_discards], [7, 4, 3]);
        assert_eq!(pool.available(), 64);
    });
}

#[test]
fn a_device_that_nobody_opens_goes_with_the_instance_and_keeps_its_number() {
    with_drivers(&["net_memif"], || {
        let options = format!("--vdev {}", memif("server"));
        let odp = odp_with(&options);
        assert!(exists("memif.sock"));
        drop(odp);
        assert!(!exists("memif.sock"));
        let odp = odp_with(&options);
        let pool = odp.packets(64);
        let _null = odp.open("null:0", &pool).unwrap();
        fails(odp.open("none", &pool), &["0 (net_memif0)"]);
        let port = odp.open("0", &pool).unwrap();
        assert_eq!((port.info().driver.as_str(), exists("memif.sock")), ("net_memif", true));
        fails(odp.open("net_memif0", &pool), &["already open"]);
    });
}
