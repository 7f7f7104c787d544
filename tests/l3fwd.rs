//! The l3fwd example, run as its users run it.

mod common;

use std::fs;
use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use common::capture::{self, Frames};
use common::frames::{ethernet, ipv4, ipv6, sum};
use common::namespace::Namespace;
use common::program::{Ended, Running, example, run};
use tempfile::TempDir;

/// A directory for l3fwd to run in.
struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn l3fwd(&self, args: &str) -> Command {
        let mut command = example("l3fwd", args);
        command.current_dir(self.0.path());
        // The machine may have too few hugepages for both families' tables.
        command.env("ODP_PLATFORM_PARAMS", "--no-pci --no-huge");
        command
    }

    /// Sends the frames into port 0, and returns what left by ports 0 and 1.
    fn route(&self, args: &str, frames: &[Vec<u8>]) -> (Ended, [Frames; 2]) {
        self.write("in", capture::pcap(frames));
        let args = format!("-i pcap:in=in:out=a,pcap:out=b --json {args}");
        let ended = run(&mut self.l3fwd(&args)).succeeded();
        (ended, ["a", "b"].map(|name| capture::read(self.0.path().join(name))))
    }
}

/// The frame with its IPv4 header checksum made right, if it has one.
fn sealed(mut frame: Vec<u8>) -> Vec<u8> {
    if frame[12..14] == [8, 0] {
        let end = 14 + usize::from(frame[14] & 0xf) * 4;
        frame[24..26].fill(0);
        let checksum = sum(&frame[14..end]);
        frame[24..26].copy_from_slice(&checksum);
    }
    frame
}

fn with(frame: &[u8], at: usize, bytes: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[at..at + bytes.len()].copy_from_slice(bytes);
    sealed(frame)
}

fn between(source: &str, destination: &str) -> Vec<u8> {
    let octets = |text: &str| match text.parse().unwrap() {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let addresses = [octets(source), octets(destination)].concat();
    match addresses.len() {
        8 => with(&ethernet(&[], 0x0800, &ipv4(17, &[], 0, 7, 30)), 26, &addresses),
        _ => with(&ethernet(&[], 0x86dd, &ipv6(17, &[], 7, 30)), 22, &addresses),
    }
}

fn to(destination: &str) -> Vec<u8> {
    between(if destination.contains(':') { "2001:db8::9" } else { "192.0.2.9" }, destination)
}

/// The frame as a router sends it on, with its checksum computed afresh.
fn routed(frame: &[u8], next_hop: u8, source: &[u8]) -> Vec<u8> {
    let ttl = if frame[12] == 8 { 22 } else { 21 };
    let frame = with(frame, ttl, &[frame[ttl] - 1]);
    with(&frame, 0, &[&[2, 0, 0, 0, 0, next_hop], source].concat())
}

#[test]
fn packets_leave_by_their_longest_prefix_with_new_addresses_and_one_hop_less() {
    let routes = "-r default,0 -r 10.0.0.0/8,1 -r 10.1.0.0/25,0,02:00:00:00:00:77 \
                  -r 2001:db8::/32,pcap:out=b -r 2001:db8::5,1,02-00-00-00-00-55";
    let options = ethernet(&[], 0x0800, &ipv4(6, &[1; 8], 0x2000, 7, 1400));
    let padded = [to("10.0.0.1"), vec![0; 9]].concat();
    let first = [(to("11.0.0.1"), 0), (to("10.1.0.127"), 0x77), (to("2002::1"), 0)];
    let mut second = vec![(to("10.1.0.128"), 1), (options, 1), (padded, 1)];
    // Every value of the checksum's high byte, and the least TTL that passes.
    second.extend((0..=255).map(|id| (with(&to("10.0.0.1"), 18, &[id, 0, 0, 0, 2]), 1)));
    second.extend([(to("2001:db8::4"), 1), (to("2001:db8::5"), 0x55)]);
    let frames: Frames = first.iter().chain(&second).map(|(frame, _)| frame.clone()).collect();

    let (ended, sent) = Scratch::new().route(routes, &frames);
    for (sent, expected) in sent.iter().zip([&first[..], &second]) {
        let source = &sent[0][6..12];
        assert_ne!(source, &frames[0][6..12]);
        let expected = expected.iter().map(|(frame, hop)| routed(frame, *hop, source));
        assert_eq!(*sent, expected.collect::<Frames>());
    }
    assert_eq!((ended.totals(), ended.json("routes")), ([264, 264, 0], 6.0));
}

#[test]
fn each_packet_that_a_router_must_not_forward_is_counted_by_its_cause() {
    let (four, six) = (to("10.0.0.1"), to("2001:db8::1"));
    let martians = ["0.1.2.3", "127.0.0.1", "169.254.0.1", "224.0.0.5", "255.255.255.255"];
    let martians6 = ["::", "::1", "::ffff:10.0.0.1", "fe80::1", "febf::1", "ff02::1"];
    let mut martian: Frames = martians.into_iter().chain(martians6).map(to).collect();
    martian.extend(martians.map(|source| between(source, "10.0.0.1")));
    martian.extend(martians6.map(|source| between(source, "2001:db8::1")));
    let mut truncated: Frames = (1..four.len()).map(|len| four[..len].to_vec()).collect();
    truncated.extend((14..six.len()).map(|len| six[..len].to_vec()));
    truncated.push(four[..40].to_vec());
    truncated.last_mut().unwrap()[14] = 0x4f;
    let bad_header =
        [(&four, 14, 0x55), (&four, 14, 0x44), (&four, 17, 19), (&six, 14, 0x40)].to_vec();
    let causes: [(&str, Frames); 9] = [
        ("truncated", truncated),
        ("link_multicast", vec![with(&four, 0, &[0xff; 6]), with(&six, 0, &[0x33, 0x33])]),
        ("vlan", [0x8100, 0x88a8].map(|tag| ethernet(&[tag], 0x0800, &four[14..])).into()),
        ("not_ip", vec![ethernet(&[], 0x0806, &[0; 46])]),
        ("bad_header", bad_header.iter().map(|&(of, at, byte)| with(of, at, &[byte])).collect()),
        ("bad_checksum", [15, 24, 33].map(|at| common::frames::damaged(&four, &[at])).into()),
        ("martian", martian),
        ("ttl_expired", vec![with(&four, 22, &[0]), with(&four, 22, &[1]), with(&six, 21, &[1])]),
        ("no_route", vec![to("11.0.0.1"), to("2001:db9::1")]),
    ];
    let mut frames: Frames = causes.iter().flat_map(|(_, frames)| frames.clone()).collect();
    frames.extend([four, six]);

    let (ended, sent) = Scratch::new().route("-r 10.0.0.0/8,1 -r 2001:db8::/32,1", &frames);
    for (cause, frames) in causes {
        assert_eq!(ended.json(cause), frames.len() as f64, "{cause}");
    }
    assert_eq!(ended.totals()[..2], [frames.len() as u64, 2]);
    assert_eq!(sent.map(|frames| frames.len()), [0, 2]);
}

#[test]
fn what_an_output_refuses_or_discards_is_counted() {
    let scratch = Scratch::new();
    scratch.write("in", capture::pcap(&[to("10.0.0.1")]));
    // A capture with no output file has nowhere to send.
    let ended = run(&mut scratch.l3fwd("-i pcap:in=in -r default,0 --json")).succeeded();
    assert_eq!((ended.totals(), ended.json("output_discarded")), ([1, 0, 1], 1.0));

    // Each packet circles through the loop until its TTL is spent, so the loop fills.
    let args = "-i pcap:in=in:loops=0,loop -r default,1 --json -a 0.05";
    let mut forwarder = Running::until("forwarding", &mut scratch.l3fwd(args));
    while forwarder.answer(0, "dropped").ends_with(" 0 dropped") {}
    let ended = forwarder.signal(libc::SIGINT).succeeded();
    assert!(ended.totals()[2] > 0);
    assert!(ended.json("output_full") > 0.0, "{}", ended.stdout);
}

#[test]
fn a_route_file_reads_as_people_type_it() {
    let typed = "\u{feff}Prefix,Port,MAC\r\n# the caf\u{e9}\r\n\r\n  DEFAULT\t0 # the rest\r\n\
                 10.0.0.0/8, 1\r\n10.0.0.0/8 1\r\n\"10.0.0.7\";\"1\";\"02:00:00:00:00:AB\"\r\n\
                 ,,\r\n2001:DB8::/32\u{a0}1";
    let utf16: Vec<u8> = typed.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let frames = ["11.0.0.1", "10.0.0.1", "10.0.0.7", "2002::1", "2001:db8::1"].map(to);
    let scratch = Scratch::new();
    for file in [typed.into(), typed.replace('\n', "").into_bytes(), utf16] {
        scratch.write("routes", file);
        let (ended, sent) = scratch.route("--routes routes", &frames);
        let next_hops = sent.map(|sent| sent.iter().map(|frame| frame[5]).collect::<Vec<_>>());
        assert_eq!(next_hops, [vec![0, 0], vec![1, 0xab, 1]]);
        assert_eq!(ended.json("routes"), 5.0);
    }
}

#[test]
fn a_bad_route_is_refused_by_its_line_and_leaves_the_output_capture_alone() {
    let scratch = Scratch::new();
    scratch.write("out", "precious");
    let attempt = |args: &str| run(&mut scratch.l3fwd(&format!("-i null:0,pcap:out=out {args}")));
    for (line, cause) in [
        ("10.1.2.3/8 1", "write 10.0.0.0/8"),
        ("11.0.0.0/33 1", "32 bits"),
        ("11.0.0/8 1", "not an IP prefix"),
        ("11.0.0.0/8", "has no port"),
        ("11.0.0.0/8 2", "0 to 1 by position"),
        ("11.0.0.0/8 eth7", "\"eth7\" is not a port"),
        ("11.0.0.0/8 1 02:00:00", "not a MAC address"),
        ("11.0.0.0/8 1 10.0.0.1", "give its MAC address"),
        ("11.0.0.0/8 1 02:00:00:00:00:01 uplink", "\"uplink\" follows"),
        ("10.0.0.0/8 0", "another next hop at routes, line 2"),
        (&"1".repeat(2000), "1024 bytes"),
    ] {
        scratch.write("routes", format!("# routes\n10.0.0.0/8 1\n\n{line}\n"));
        attempt("-t 0.1 --routes routes").refused(&["routes, line 4", cause]);
    }
    let next_hop = |n: u32| format!("2001::{n:x} 1 2:0:0:0:{:x}:{:x}\n", n >> 8, n & 0xff);
    scratch.write("routes", (0..16_384).map(next_hop).collect::<String>());
    attempt("-t 0.1 --routes routes").refused(&["16383 different next hops"]);
    scratch.write("routes", "# nothing yet\n");
    attempt("-t 0.1 --routes routes").refused(&["has no routes"]);
    attempt("-t 0.1 --routes absent").refused(&["absent cannot be read"]);
    attempt("-t 0.1 --routes /dev/zero").refused(&["256 MiB"]);
    attempt("-t 0.1 -r 10.0.0.0/8,7").refused(&["-r '10.0.0.0/8,7'", "not a port"]);
    attempt("-t 0.1").refused(&["--route"]);
    assert_eq!(fs::read(scratch.0.path().join("out")).unwrap(), b"precious");
}

#[test]
fn a_reload_under_traffic_drops_nothing_and_a_bad_file_leaves_the_old_routes() {
    let scratch = Scratch::new();
    scratch.write("in", capture::pcap(&[to("10.0.0.1"), to("2001:db8::1")]));
    let routes = |mac: u8| format!("10.0.0.0/25 1 2:0:0:0:0:{mac}\n2001:db8::/64 1\n");
    scratch.write("routes", routes(0));
    let args = "-i pcap:in=in:loops=0,pcap:out=/dev/null --routes routes --json -a 0.02";
    let mut forwarder = Running::until("forwarding", &mut scratch.l3fwd(args));
    for round in 1..=5 {
        scratch.write("routes", routes(round) + &format!("10.0.0.0/{} 1\n", 25 + round));
        common::mentions(&forwarder.answer(libc::SIGHUP, "reload"), &["reloaded: 3 routes"]);
    }
    scratch.write("routes", "11.0.0.0/8 1\nnonsense\n");
    common::mentions(&forwarder.answer(libc::SIGHUP, "reload"), &["refused", "3 routes stay"]);
    while forwarder.answer(0, "Mpps").starts_with("0.000") {}

    let ended = forwarder.signal(libc::SIGTERM).succeeded();
    common::mentions(&ended.stderr, &["routes, line 2"]);
    assert_eq!((ended.totals()[2], ended.json("routes")), (0, 3.0));
}

/// Joins a host to the router's namespace as network `number`, with a static neighbour.
fn connect(host: &Namespace, router: &Namespace, port: &str, number: u8) {
    let gateway = format!("02:00:00:00:0{number}:01");
    router.sh(&format!(
        "ip link add {port} address {gateway} type veth peer name wire netns {}
         ip link set {port} up",
        host.path()
    ));
    host.sh(&format!(
        "echo 0 > /proc/sys/net/ipv6/conf/wire/disable_ipv6
         ip link set wire address 02:00:00:00:0{number}:02 up
         ip address add 198.18.{number}.2/24 dev wire
         ip address add 2001:db8:{number}::2/64 dev wire nodad
         for gateway in 198.18.{number}.1 2001:db8:{number}::1; do
             ip neighbour add $gateway lladdr {gateway} dev wire
             ip route add default via $gateway
         done"
    ));
}

fn stream_crosses(from: &Namespace, to: &Namespace, address: &str) {
    let patience = Duration::from_secs(60);
    let listener = to.inside(|| TcpListener::bind((address, 0)).unwrap());
    let address = listener.local_addr().unwrap();
    let mut sender = from.inside(|| TcpStream::connect_timeout(&address, patience).unwrap());
    let (mut receiver, _) = listener.accept().unwrap();
    sender.set_write_timeout(Some(patience)).unwrap();
    receiver.set_read_timeout(Some(patience)).unwrap();

    let stream: Vec<u8> = (0..500_000u32).flat_map(u32::to_le_bytes).collect();
    let mut arrived = vec![0; stream.len()];
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&stream).unwrap());
        receiver.read_exact(&mut arrived).unwrap();
    });
    assert!(arrived == stream);
}

#[test]
fn the_kernels_ping_and_tcp_are_routed_between_namespaces_over_ipv4_and_ipv6() {
    let has_ipv6 = fs::exists("/proc/sys/net/ipv6").unwrap();
    if common::skip_unless(has_ipv6, "the kernel has no IPv6") {
        return;
    }
    let [Some(left), Some(router), Some(right)] = [(); 3].map(|()| Namespace::new()) else {
        return;
    };
    connect(&left, &router, "left", 1);
    connect(&right, &router, "right", 2);
    let scratch = Scratch::new();
    scratch.write(
        "routes",
        "198.18.1.0/24 left 02:00:00:00:01:02
         198.18.2.0/24 right 02:00:00:00:02:02
         2001:db8:1::/64 left 02:00:00:00:01:02
         2001:db8:2::/64 right 02:00:00:00:02:02",
    );
    let mut forwarder = scratch.l3fwd("-i left,right --routes routes --json -c 0");
    let forwarder = router.inside(|| Running::until("forwarding", &mut forwarder));

    for address in ["198.18.2.2", "2001:db8:2::2"] {
        common::mentions(&left.sh(&format!("ping -c 1 -w 60 {address}")), &["ttl=63"]);
        stream_crosses(&left, &right, address);
    }
    let ended = forwarder.signal(libc::SIGINT).succeeded();
    assert!(ended.totals()[1] > 4_000_000 / 1500);
}
