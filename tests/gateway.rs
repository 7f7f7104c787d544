//! The ipsec_gateway example, run as its users run it. tests/vfio has it talk to Linux.

mod common;

use std::collections::HashMap;
use std::fs;
use std::net::IpAddr;
use std::process::Command;

use common::capture::{self, Frames};
use common::frames::{damaged, ethernet, ipv4, ipv6, sum};
use common::gateway::{count, key};
use common::program::{Ended, Running, example, run};
use common::{eventually, mentions};
use tempfile::TempDir;

const CLEAR: usize = 0;
const CIPHER: usize = 1;
const NEXT_HOPS: &str =
    "next-hop clear any 02:00:00:00:00:0a\nnext-hop cipher any 02:00:00:00:00:0b\n";

/// A directory for the gateway to run in.
struct Scratch(TempDir);

impl Scratch {
    fn with(config: impl AsRef<[u8]>) -> Self {
        let scratch = Self(TempDir::new().unwrap());
        scratch.write("conf", config);
        scratch
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn gateway(&self, args: &str) -> Command {
        let mut command = example("ipsec_gateway", &format!("-f conf {args}"));
        command.current_dir(self.0.path()).env("ODP_PLATFORM_PARAMS", "--no-pci --no-huge");
        command
    }

    /// A gateway whose ports receive the frames `loops` times.
    fn on_captures(&self, inputs: [&[Vec<u8>]; 2], loops: usize) -> Command {
        let [clear, cipher] = [CLEAR, CIPHER].map(|port| {
            self.write(&format!("in{port}"), capture::pcap(inputs[port]));
            format!("pcap:in=in{port}:out=out{port}:loops={loops}")
        });
        self.gateway(&format!("--clear {clear} --cipher {cipher} -a 0 --json"))
    }

    fn outputs(&self) -> [Frames; 2] {
        ["out0", "out1"].map(|name| capture::read(self.0.path().join(name)))
    }
}

/// Sends frames into each port, and returns what has left by each.
fn pass(config: &str, inputs: [&[Vec<u8>]; 2]) -> (Ended, [Frames; 2]) {
    let scratch = Scratch::with(format!("{NEXT_HOPS}{config}"));
    let ended = run(&mut scratch.on_captures(inputs, 1)).succeeded();
    (ended, scratch.outputs())
}

/// Asserts the count of each cause, and that there is no other.
#[track_caller]
fn dropped(ended: &Ended, causes: &[(&str, u64)]) {
    for &(cause, count) in causes {
        assert_eq!(ended.json(cause) as u64, count, "{cause}: {}", ended.stdout);
    }
    let total: u64 = causes.iter().map(|&(_, count)| count).sum();
    assert_eq!(ended.json("dropped") as u64, total, "{}", ended.stdout);
}

fn octets(address: &str) -> Vec<u8> {
    match address.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// A frame to port 12345 of an address, from 10.0.0.1 or 2001:db8::1. `fragment` is IPv4's field.
fn packet(to: &str, protocol: u8, source_port: u16, fragment: u16, len: usize) -> Vec<u8> {
    if to.contains(':') {
        let mut ip = ipv6(protocol, &[], source_port, len);
        ip[24..40].copy_from_slice(&octets(to));
        return ethernet(&[], 0x86dd, &ip);
    }
    let mut ip = ipv4(protocol, &[], fragment, source_port, len);
    ip[16..20].copy_from_slice(&octets(to));
    ip[10..12].fill(0);
    let checksum = sum(&ip[..20]);
    ip[10..12].copy_from_slice(&checksum);
    ethernet(&[], 0x0800, &ip)
}

fn udp(to: &str, source_port: u16) -> Vec<u8> {
    packet(to, 17, source_port, 0, 30)
}

/// Asserts that frames are the `sent` ones but for their link headers and for `hops` routers' work.
#[track_caller]
fn routed(frames: &[Vec<u8>], sent: &[Vec<u8>], hops: u8) {
    let after_hops = |frame: &Vec<u8>| {
        let mut frame = frame.clone();
        if frame[12] == 0x86 {
            frame[21] -= hops;
        } else {
            frame[22] -= hops;
            frame[24..26].fill(0);
            let checksum = sum(&frame[14..34]);
            frame[24..26].copy_from_slice(&checksum);
        }
        frame.split_off(12)
    };
    let frames: Frames = frames.iter().map(|frame| frame[12..].into()).collect();
    assert_eq!(frames, Vec::from_iter(sent.iter().map(after_hops)));
}

/// An SA named by its SPI, from which its keys are made too.
fn sa(spi: u32, direction: &str, kind: &str) -> String {
    let [aead, cipher, mac] = [20, 16, 32].map(|len| key(spi, len));
    let (ipv4, ipv6) = ("src 192.0.2.1 dst 192.0.2.2", "src fd00::1 dst fd00::2");
    let rest = match kind {
        "gcm" => format!("esp {ipv4} aead aes-gcm {aead} esn"),
        "udp" => format!("esp {ipv4} aead aes-gcm {aead} udp 4500 4500"),
        "cbc" => format!("esp {ipv6} cipher aes-cbc {cipher} auth hmac-sha256 {mac}"),
        "ah" => format!("ah {ipv4} auth hmac-sha256 {mac}"),
        _ => panic!("no kind {kind}"),
    };
    format!("sa s{spi} {direction} {rest} spi {spi}\n")
}

#[test]
fn a_bad_line_is_refused_by_number_and_no_word_of_it_is_quoted() {
    let secret = key(9, 20);
    let esp = "sa b out esp spi 301 src 192.0.2.1 dst 192.0.2.2";
    let cases = [
        ("KEY", "word 1 is not one of sa, policy, next-hop, address"),
        ("sa KEY out", "word 2 is not an SA's name"),
        ("sa b out esp spi KEY", "word 6 is not an SPI from 256"),
        ("sa b out esp src KEY", "word 6 is not a host's address"),
        ("ESP aead KEY", "word 12 is not one of aes-gcm, chacha20-poly1305"),
        ("ESP aead aes-gcm KEY0", "word 13 is not a key of 40 or 56 or 72 hexadecimal digits"),
        ("ESP aead aes-gcm KEY KEY", "word 14 is not one of spi"),
        ("ESP aead aes-gcm", "the line ends where it needs a key"),
        ("ESP auth hmac-sha1 KEY", "ESP needs aead, or both cipher and auth"),
        ("ESP cipher aes-ctr KEY", "ESP needs aead, or both cipher and auth"),
        ("ESP aead aes-gcm KEY spi 302", "word 14 repeats a setting"),
        ("ESP aead aes-gcm KEY window 64", "only an inbound SA has a window"),
        (&format!("ESP aead aes-gcm {}", key(300, 20)), "a key is also on line 3"),
        (&sa(301, "in", "gcm").replace("spi 301", "spi 300"), "the same protocol, spi and dst"),
        (&sa(301, "in", "gcm").replace("s301", "s300"), "line 3 has an SA of that name"),
        (&sa(301, "in", "gcm").replace("192.0.2.1", "fd00::1"), "different IP versions"),
        (&sa(301, "out", "cbc"), "no 'next-hop cipher' line covers"),
        ("policy out src KEY drop", "word 4 is not any, or a prefix"),
        ("policy out dst 10.0.0.1/8 drop", "no host bits"),
        ("policy out src 10.0.0.0/8 dst ::/0 drop", "different IP versions"),
        ("policy out dport 80 drop", "a port needs proto"),
        ("policy out proto tcp dport 90-80 drop", "word 6 is not a port"),
        ("policy out drop KEY", "word 4 follows the line's end"),
        ("policy out protect s301", "no SA's name"),
        ("policy in protect s300", "the SA of line 3 is for the other direction"),
        ("policy out protect s300 s300", "takes one SA"),
        ("next-hop clear any KEY", "word 4 is not a MAC address"),
        ("next-hop cipher 192.0.2.2 02:00:00:00:00:02", "another next hop"),
        (&"KEY ".repeat(30), "limit of 1024 bytes"),
    ];
    let good = format!(
        "next-hop cipher 192.0.2.2 02:00:00:00:00:01\n\n{}policy out protect s300 # all\n",
        sa(300, "out", "gcm")
    );
    for (line, cause) in cases {
        let line = line.replace("ESP", esp).replace("KEY", &secret);
        let ended = run(&mut Scratch::with(format!("{good}{line}")).gateway("--check"));
        ended.refused(&["conf, line 5: ", cause]);
        let said = ended.stdout + &ended.stderr;
        let mut runs = said.split(|character: char| !character.is_ascii_hexdigit());
        assert!(runs.all(|run| run.len() < 12), "{said}");
    }
    run(&mut Scratch::with("# nothing\n").gateway("--check")).refused(&["conf has no policy"]);
}

#[test]
fn the_manuals_file_is_read_however_an_editor_saves_it() {
    let manual = include_str!("../docs/ipsec-gateway.md");
    let file = manual.split("```conf\n").nth(1).unwrap().split("```").next().unwrap();
    let file = file.replace("KEY_OUT", &key(1, 20)).replace("KEY_IN", &key(2, 20));
    let utf16 = format!("\u{feff}{file}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let shouted = format!("\u{feff}{}", file.to_uppercase().replace(' ', "\t"));
    for bytes in [file.replace('\n', "\r\n").into_bytes(), shouted.into_bytes(), utf16] {
        let ended = run(&mut Scratch::with(bytes).gateway("--check")).succeeded();
        assert_eq!(ended.stdout, "good: 2 SAs and 4 policies\n");
    }
}

#[test]
fn the_first_policy_that_matches_decides_and_all_else_is_dropped() {
    let config = sa(300, "in", "gcm")
        + "address clear 10.0.0.254
           next-hop cipher 10.1.2.0/24 02:00:00:00:00:0c
           policy out dst 10.1.0.0/16 proto udp sport 100-200 drop
           policy out src 10.0.0.0/8 dst 10.0.0.0/8 bypass
           policy out dst 10.1.2.3 drop
           policy out dst 2001:db8:1::/48 proto tcp dport 12345 bypass
           policy in dst 10.5.0.0/16 protect s300
           policy in dst 10.4.0.0/14 bypass";
    let allowed = [
        udp("10.1.2.3", 99),
        udp("10.1.3.3", 201),
        packet("10.1.3.3", 6, 100, 1, 8),
        packet("2001:db8:1::9", 6, 7, 0, 8),
    ];
    let refused = [
        udp("10.1.2.3", 100),
        udp("10.1.2.3", 200),
        packet("10.1.2.3", 17, 99, 1, 8),
        udp("11.0.0.1", 7),
        udp("2001:db8:1::9", 7),
        udp("10.0.0.254", 7),
        damaged(&udp("10.1.2.3", 99), &[24]),
        ethernet(&[0x8100], 0x0800, &udp("10.1.2.3", 99)[14..]),
    ];
    let inbound = [udp("10.6.0.1", 7), udp("10.5.0.1", 7), udp("10.8.0.1", 7)];
    let (ended, outputs) = pass(&config, [&[&refused[..], &allowed].concat(), &inbound]);
    routed(&outputs[CIPHER], &allowed, 1);
    routed(&outputs[CLEAR], &inbound[..1], 1);
    let next_hops: Vec<_> = outputs.concat().iter().map(|frame| frame[5]).collect();
    assert_eq!(next_hops, [0x0a, 0x0c, 0x0b, 0x0b, 0x0b]);
    let policy = [("policy", 2), ("fragment", 1), ("no_policy", 3), ("unprotected", 1)];
    dropped(&ended, &[&policy[..], &[("local", 1), ("bad_checksum", 1), ("vlan", 1)]].concat());
}

#[test]
fn a_tunnels_packet_passes_once_and_only_if_its_policy_names_its_sa() {
    let tunnels = [(300, "gcm"), (301, "cbc"), (302, "ah"), (303, "udp")];
    let sas = |direction| tunnels.map(|(spi, kind)| sa(spi, direction, kind)).concat();
    let policies =
        tunnels.map(|(spi, _)| format!("policy out proto udp sport {spi} protect s{spi}\n"));
    let to_each = |to: &str| tunnels.map(|(spi, _)| udp(to, spi as u16));
    let sent = ["10.1.0.1", "2001:db8:1::1", "10.2.0.1", "10.3.0.1", "10.4.0.1", "10.1.0.2"];
    let sent = sent.map(to_each).concat();
    let (_, [_, protected]) = pass(&(sas("out") + &policies.concat()), [&sent, &[]]);
    assert_eq!(protected.len(), sent.len());

    let config = sas("in")
        + "policy in dst 10.1.0.0/16 protect s300 s301 s302 s303
           policy in dst ::/0 protect s300 s301 s302 s303
           policy in dst 10.2.0.0/16 protect s301
           policy in dst 10.3.0.0/16 bypass";
    let (first, last) = protected.split_at(20);
    let altered: Frames = last.iter().map(|frame| damaged(frame, &[frame.len() - 20])).collect();
    let unknown_spi = damaged(&last[0], &[34]);
    let input = [first, &altered, last, last, &[unknown_spi]].concat();
    let (ended, [delivered, _]) = pass(&config, [&[], &input]);
    routed(&delivered, &[&sent[..8], &sent[9..10], &sent[20..]].concat(), 2);
    let ipsec = [("auth_failed", 4), ("replayed", 4), ("unknown_spi", 1)];
    dropped(&ended, &[&ipsec[..], &[("wrong_sa", 7), ("no_policy", 4)]].concat());
}

#[test]
fn the_gateway_answers_for_its_own_addresses_only() {
    let asker = [&[2, 0, 0, 0, 0, 1][..], &octets("10.0.0.1")].concat();
    let request = |target| {
        let arp = [&[0, 1, 8, 0, 6, 4, 0, 1][..], &asker, &[0; 6], &octets(target)].concat();
        ethernet(&[], 0x0806, &arp)
    };
    let requests = ["10.0.0.254", "192.0.2.2", "10.0.0.9"].map(request);
    let config = sa(300, "in", "gcm") + "address clear 10.0.0.254\npolicy in protect s300";
    let (ended, outputs) = pass(&config, [&requests, &requests]);
    for (answers, own) in outputs.iter().zip(["10.0.0.254", "192.0.2.2"]) {
        let [answer] = &answers[..] else { panic!("{answers:?}") };
        let arp = [&[8, 6, 0, 1, 8, 0, 6, 4, 0, 2], &answer[6..12], &octets(own), &asker].concat();
        assert_eq!((&answer[..6], &answer[12..42]), (&asker[..6], &arp[..]));
    }
    dropped(&ended, &[("not_ip", 4)]);
}

/// The SPI, the sequence number and the inner UDP source port of an AH packet with HMAC-SHA-256.
fn ah_fields(frame: &[u8]) -> [u32; 3] {
    let word = |at: usize| u32::from_be_bytes(frame[at..at + 4].try_into().unwrap());
    [word(38), word(42), word(82) >> 16]
}

#[test]
fn reloads_lose_nothing_and_keep_sequence_numbers_and_replay_windows() {
    const PERIOD: u32 = 50;
    let sent = Vec::from_iter((0..PERIOD).map(|number| udp("10.1.0.1", number as u16)));
    let (_, [_, protected]) =
        pass(&(sa(400, "out", "gcm") + "policy out protect s400"), [&sent, &[]]);
    let config = |spi: u32| {
        let sas = sa(400, "in", "gcm") + &sa(spi, "out", "ah");
        format!("{NEXT_HOPS}{sas}policy in protect s400\npolicy out protect s{spi}\n")
    };
    let scratch = Scratch::with(config(300));
    let mut command = scratch.on_captures([&sent, &protected], 0);
    let workers = std::thread::available_parallelism().unwrap().get().min(2);
    let mut gateway = Running::until("protecting", command.arg(format!("-c{workers}")));

    let reloads = [
        (config(300) + "policy out drop", "reloaded: 2 SAs and 3 policies; 2 SAs are unchanged"),
        (config(301) + "nonsense", "reload refused"),
        (config(301).replace(" esn", " esn window 64"), "reload refused"),
        (config(302), "1 SAs are unchanged"),
        (config(302).replace("s400", "renamed"), "2 SAs are unchanged"),
    ];
    let see_traffic = |gateway: &mut Running| {
        for counter in ["encapsulated", "replayed"] {
            let goal = count(gateway, counter) + 4 * u64::from(PERIOD);
            eventually(|| (count(gateway, counter) >= goal).then_some(()));
        }
    };
    for (file, answer) in reloads {
        see_traffic(&mut gateway);
        scratch.write("conf", file);
        mentions(&gateway.answer(libc::SIGHUP, "reload"), &[answer]);
    }
    see_traffic(&mut gateway);
    let ended = gateway.signal(libc::SIGTERM).succeeded();
    mentions(&ended.stderr, &["conf, line 7: word 1", "line 3: a changed SA needs a new key"]);

    let [delivered, outbound] = scratch.outputs();
    assert_eq!(delivered.len(), sent.len(), "a replay has passed");
    assert_eq!(ended.json("dropped"), ended.json("replayed"));
    assert_eq!(outbound.len() as f64, ended.json("encapsulated"));
    let mut last_numbers = HashMap::new();
    for (frame, position) in outbound.iter().zip(0..) {
        let [spi, sequence, source_port] = ah_fields(frame);
        assert_eq!(source_port, position % PERIOD, "a packet is lost or out of order");
        assert_eq!(sequence, last_numbers.insert(spi, sequence).unwrap_or(0) + 1);
    }
    assert!(last_numbers.len() == 2 && last_numbers.contains_key(&302), "{last_numbers:?}");
}
