//! The packet parser.

mod common;

use std::path::Path;
use std::process::Command;

use common::frames::*;
use common::program::run;
use common::{capture, skip_unless};
use odp::api::{Layer, Protocol};
use odp::prelude::{PacketFlags as Flags, *};

fn parse(frame: &[u8]) -> Headers {
    Headers::parse([frame], &ParseParams::new().checksums(Checksums::all()))
}

fn samples() -> Vec<Vec<u8>> {
    let arp = [&[0, 1, 8, 0, 6, 4, 0, 1][..], &[7; 20]].concat();
    let others = [
        ethernet(&[], 0x0806, &arp),
        ethernet(&[0x88a8, 0x8100], 0x0800, &ipv4(17, &[], 0, 7, 1600)),
        ethernet(&[], 0x0800, &ipv4(1, &[7, 3, 4, 0], 0, 0x0800, 9)),
        ethernet(&[], 0x86dd, &ipv6(58, &[(60, [1, 4, 0, 0, 0, 0])], 0x8000, 9)),
        ethernet(&[], 0x0800, &ipv4(17, &[], 0x2000, 7, 16)),
        ethernet(&[], 0x0800, &ipv4(6, &[], 3, 7, 4)),
        ethernet(&[], 0x86dd, &ipv6(17, &[(44, [0, 1, 0, 0, 0, 1])], 7, 16)),
        ethernet(&[], 0x86dd, &ipv6(17, &[(44, [0, 24, 0, 0, 0, 1])], 7, 16)),
    ];
    let both = |(frame, fields): (Vec<u8>, Vec<usize>)| [damaged(&frame, &fields), frame];
    summed(11).into_iter().flat_map(both).chain(others).collect()
}

/// Releases of tshark differ in how they print a flag.
fn is_set(flag: &str) -> bool {
    matches!(flag, "1" | "True")
}

/// Compares each frame's outermost layers with what tshark says of them.
fn agree(file: &Path) {
    let fields = "frame.protocols eth.dst.ig ip.hdr_len ip.flags.mf ip.frag_offset ipv6.fraghdr.offset ip.checksum.status \
                  udp.checksum.status tcp.checksum.status sctp.checksum.status udp.srcport tcp.srcport sctp.srcport";
    let options = "ip.check_checksum:TRUE udp.check_checksum:TRUE tcp.check_checksum:TRUE sctp.checksum:CRC-32C ip.defragment:FALSE ipv6.defragment:FALSE";
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-T", "fields", "-E", "occurrence=f", "-r"]).arg(file);
    tshark
        .args(fields.split_whitespace().flat_map(|field| ["-e", field]))
        .args(options.split(' ').flat_map(|option| ["-o", option]));
    let (lines, frames) = (run(&mut tshark).succeeded().stdout, capture::read(file));
    assert!(lines.lines().count() == frames.len() && !frames.is_empty());
    for (line, frame) in lines.lines().zip(&frames) {
        let (ours, theirs): (_, Vec<_>) = (parse(frame), line.split('\t').collect());
        let layers: Vec<_> = theirs[0]
            .split(':')
            .filter(|layer| *layer != "ethertype" && !layer.starts_with("ipv6."))
            .collect();
        let tags =
            layers[1..].iter().take_while(|layer| ["vlan", "ieee8021ad"].contains(layer)).count();
        let (l3, l4) = (layers[1 + tags], *layers.get(2 + tags).unwrap_or(&""));
        let fragment = l3 == "ip" && (is_set(theirs[3]) || theirs[4] != "0")
            || l3 == "ipv6" && !theirs[5].is_empty();
        let mut checks = vec![
            (Flags::ETH_MULTICAST, is_set(theirs[1])),
            (Flags::VLAN, tags > 0),
            (Flags::ARP, l3 == "arp"),
            (Flags::IPV4, l3 == "ip"),
            (Flags::IPV6, l3 == "ipv6"),
            (
                Flags::IP_OPTIONS,
                l3 == "ip" && theirs[2] != "20"
                    || theirs[0].contains(&format!("ethertype:{l3}:ipv6.")),
            ),
            (Flags::IP_FRAGMENT, fragment),
        ];
        if !fragment || ours.flags.contains(Flags::FIRST_FRAGMENT) {
            checks.extend(
                [(Flags::UDP, "udp"), (Flags::TCP, "tcp"), (Flags::SCTP, "sctp")]
                    .map(|(flag, name)| (flag, l4 == name)),
            );
            checks.push((Flags::ICMP, l4.starts_with("icmp")));
        }
        checks.into_iter().for_each(|(flag, set)| {
            assert_eq!(ours.flags.contains(flag), set, "{flag:?} of {line}")
        });
        let status =
            |text: &str| if text == "0" { ChecksumStatus::Bad } else { ChecksumStatus::Good };
        assert_eq!(
            ours.l3_checksum,
            if l3 == "ip" { status(theirs[6]) } else { ChecksumStatus::Unknown },
            "{line}"
        );
        if let Some(at) = ["udp", "tcp", "sctp"].iter().position(|&name| name == l4) {
            let port =
                u16::from_be_bytes(*frame[ours.l4_offset.unwrap().into()..].first_chunk().unwrap());
            assert_eq!(
                (port.to_string(), ours.l4_checksum),
                (
                    theirs[10 + at].into(),
                    if fragment { ChecksumStatus::Unknown } else { status(theirs[7 + at]) }
                ),
                "{line}"
            );
        }
        assert_eq!(
            ours.has_error(),
            [ours.l3_checksum, ours.l4_checksum].contains(&ChecksumStatus::Bad),
            "{line}"
        );
    }
}

fn has_tshark() -> bool {
    !skip_unless(Command::new("tshark").arg("-v").output().is_ok(), "it needs tshark")
}

#[test]
fn it_agrees_with_tshark_on_every_protocol() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture::pcap(&samples())).unwrap();
    has_tshark().then(|| agree(file.path()));
}

#[test]
fn it_agrees_with_tshark_on_real_captures() {
    let captures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/captures");
    if !skip_unless(captures.exists(), "the real captures are not beside the repository")
        && has_tshark()
    {
        ["gre.pcap", "icmpv6.pcap", "tcp-reset.pcap"]
            .into_iter()
            .for_each(|name| agree(&captures.join(name)));
    }
}

#[test]
fn segments_make_no_difference_and_a_frame_that_is_cut_short_has_an_error() {
    for frame in samples() {
        for size in [1, 3, 16] {
            assert_eq!(
                Headers::parse(frame.chunks(size), &ParseParams::new().checksums(Checksums::all())),
                parse(&frame)
            );
        }
        (0..frame.len()).for_each(|len| {
            assert!(
                Headers::parse([&frame[..len]], &ParseParams::new()).has_error(),
                "{len} of {frame:x?}"
            )
        });
    }
}

#[test]
fn each_layer_has_its_own_error() {
    let frame = udp(7, 20);
    let with = |at: usize, byte| {
        let mut frame = frame.clone();
        frame[at] = byte;
        Headers::parse([&frame[..]], &ParseParams::new()).flags
            & (Flags::L2_ERROR | Flags::L3_ERROR | Flags::L4_ERROR)
    };
    assert_eq!(
        [with(12, 5), with(14, 0x44), with(14, 0x65), with(17, 19), with(16, 9)],
        [Flags::L2_ERROR, Flags::L3_ERROR, Flags::L3_ERROR, Flags::L3_ERROR, Flags::L3_ERROR]
    );
    assert_eq!(
        [with(39, 7), with(39, 29), with(23, 6), with(39, 8)],
        [Flags::L4_ERROR, Flags::L4_ERROR, Flags::L4_ERROR, Flags::empty()]
    );
    assert!(
        parse(&ethernet(&[], 0x0800, &ipv4(17, &[7, 0, 0, 0], 0, 7, 0)))
            .flags
            .contains(Flags::L3_ERROR)
    );
    assert!(parse(&ethernet(&[0x8100; 20_000], 0x0800, &[])).has_error());
}

#[test]
fn parsing_starts_and_ends_where_it_is_told() {
    let frame = ethernet(&[0x88a8, 0x8100], 0x86dd, &ipv6(6, &[(43, [0, 1, 0, 0, 0, 0])], 7, 1500));
    let all = parse(&frame);
    assert!(all.flags.contains(Flags::QINQ | Flags::JUMBO | Flags::SOURCE_ROUTED | Flags::L4));
    assert_eq!(
        (all.l3_offset, all.l4_offset, all.l3_type, all.l4_type),
        (Some(22), Some(70), Some(0x86dd), Some(6))
    );
    let link = Headers::parse([&frame[..]], &ParseParams::new().last_layer(Layer::L2));
    assert_eq!(
        (link.l3_offset, link.l4_offset, link.flags.contains(Flags::L3)),
        (Some(22), None, false)
    );
    let inner = Headers::parse(
        [&frame[..]],
        &ParseParams::new().offset(22).protocol(Protocol::Ipv6).last_layer(Layer::L3),
    );
    assert_eq!(
        (inner.l2_offset, inner.l4_offset, inner.flags.contains(Flags::TCP)),
        (None, Some(70), false)
    );
    assert!(Headers::parse([&frame[..]], &ParseParams::new().offset(usize::MAX)).has_error());
}
