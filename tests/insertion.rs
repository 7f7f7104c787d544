//! Checksum insertion after each edit to a packet, and with the metadata that senders really set.

mod common;

use common::frames::*;
use common::{Odp, cases, odp};
use odp::prelude::*;
use proptest::prelude::*;

const TAG: [u8; 4] = [0x81, 0, 0, 42];

/// A `loop` port that inserts every checksum.
struct Inserter {
    port: Pktio,
    pool: PacketPool,
}

impl Inserter {
    fn new(odp: &Odp, segment: usize) -> Self {
        let pool = odp.create_packet_pool(&PoolParams::new(256).size(segment)).unwrap();
        let port =
            odp.started("loop", &pool, PktioConfig::new().insert_checksums(Checksums::all()));
        Self { port, pool }
    }

    fn parsed(&self, frame: &[u8]) -> Packet {
        let mut packet = self.pool.alloc_from(frame).unwrap();
        packet.parse(&ParseParams::new());
        packet
    }

    /// A packet whose sender has set these offsets, and these flags.
    fn described(&self, frame: &[u8], l3: u16, l4: Option<u16>, flags: PacketFlags) -> Packet {
        let mut headers = Headers::default();
        (headers.l3_offset, headers.l4_offset, headers.flags) = (Some(l3), l4, flags);
        let mut packet = self.pool.alloc_from(frame).unwrap();
        packet.set_headers(headers);
        packet
    }

    fn through(&self, packet: Packet) -> Vec<u8> {
        let mut burst = Burst::<Packet>::new();
        self.port.output(0).unwrap().send(packet).unwrap();
        self.port.input(0).unwrap().receive(&mut burst);
        burst[0].to_vec()
    }
}

fn with_tag(frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &TAG, &frame[12..]].concat()
}

fn write_tag(packet: &mut Packet) {
    packet.copy_within(4..16, 0).unwrap();
    packet.write_at(12, &TAG).unwrap();
}

type Edit = fn(&mut Packet, &PacketPool);

/// Each way to give a frame a tag.
const TAGGINGS: [Edit; 6] = [
    |packet, _| {
        packet.push_head(4).unwrap();
        write_tag(packet);
    },
    |packet, _| {
        packet.extend_head(200).and_then(|()| packet.truncate_head(196)).unwrap();
        write_tag(packet);
    },
    |packet, _| packet.insert(12, 4).and_then(|()| packet.write_at(12, &TAG)).unwrap(),
    |packet, _| {
        let len = packet.len();
        packet.extend_tail(4).and_then(|()| packet.copy_within(12..len, 16)).unwrap();
        packet.write_at(12, &TAG).unwrap();
    },
    |packet, pool| {
        let rest = packet.split_off(12).unwrap();
        packet.append(pool.alloc_from(&TAG).unwrap()).and_then(|()| packet.append(rest)).unwrap();
    },
    |packet, pool| {
        let mut tagged = pool.alloc_from(&with_tag(&packet.to_vec())).unwrap();
        tagged.copy_metadata(packet);
        *packet = tagged;
    },
];

/// Each way to take a tag off.
const UNTAGGINGS: [Edit; 4] = [
    |packet, _| packet.copy_within(0..12, 4).and_then(|()| packet.pull_head(4)).unwrap(),
    |packet, _| packet.copy_within(0..12, 4).and_then(|()| packet.truncate_head(4)).unwrap(),
    |packet, _| packet.remove(12..16).unwrap(),
    |packet, _| {
        packet.copy_within(16..packet.len(), 12).and_then(|()| packet.truncate_tail(4)).unwrap()
    },
];

/// The edits that leave the frame as it was.
const NEUTRAL: [Edit; 4] = [
    |packet, _| packet.extend_tail(3).and_then(|()| packet.truncate_tail(3)).unwrap(),
    |packet, _| packet.make_contiguous(14..54, 64).unwrap(),
    |packet, pool| *packet = packet.copy(pool).unwrap(),
    |packet, _| *packet = packet.reference(0).unwrap(),
];

#[test]
fn after_every_edit_the_checksums_are_right_and_nothing_else_is_written() {
    let odp = odp();
    for (segment, len) in [(2048, 40), (256, 700)] {
        let inserter = Inserter::new(&odp, segment);
        for (frame, fields) in summed(len) {
            let bad = damaged(&frame, &fields);
            let groups = [
                (&TAGGINGS[..], bad.clone(), with_tag(&frame)),
                (&UNTAGGINGS, with_tag(&bad), frame.clone()),
                (&NEUTRAL, bad, frame),
            ];
            for (group, (edits, before, after)) in groups.iter().enumerate() {
                for (number, edit) in edits.iter().enumerate() {
                    let mut packet = inserter.parsed(before);
                    edit(&mut packet, &inserter.pool);
                    assert!(inserter.through(packet) == *after, "edit {number} of group {group}");
                }
            }
        }
    }
}

#[test]
fn offsets_alone_are_enough_and_wrong_flags_do_no_harm() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 2048);
    for (frame, fields) in summed(40) {
        let own = Headers::parse([&frame[..]], &ParseParams::new());
        let bad = damaged(&frame, &fields);
        for flags in [PacketFlags::empty(), PacketFlags::IPV4 | PacketFlags::TCP, PacketFlags::IPV6]
        {
            for l4 in [own.l4_offset, None, Some(20), Some(70)] {
                let packet = inserter.described(&bad, own.l3_offset.unwrap(), l4, flags);
                assert!(inserter.through(packet) == frame, "{flags:?}, {l4:?}");
            }
        }
    }
}

/// A frame in a UDP tunnel, whose own checksums are wrong, and where its inner IP header lies.
fn tunnelled(inner: &[u8]) -> (Vec<u8>, u16) {
    let mut outer = damaged(&udp(7, inner.len()), &[24]);
    outer[42..].copy_from_slice(inner);
    (outer, 42 + 14)
}

#[test]
fn the_offset_chooses_the_header_inside_a_tunnel_or_behind_no_link_layer() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 2048);
    let frame = udp(9, 40);
    let bad = damaged(&frame, &[24, 40]);
    let (outer, l3) = tunnelled(&bad);
    let mut packet = inserter.described(&outer, l3, None, PacketFlags::empty());
    // Bytes that come and go behind the header do not move it.
    packet.insert(100, 8).and_then(|()| packet.remove(100..108)).unwrap();
    assert_eq!(inserter.through(packet), tunnelled(&frame).0);
    let raw = inserter.described(&bad[14..], 0, None, PacketFlags::empty());
    assert_eq!(inserter.through(raw), frame[14..]);
}

#[test]
fn a_stale_offset_is_not_followed_into_a_payload_that_looks_like_ip() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 2048);
    let (middle, l3) = tunnelled(&damaged(&udp(9, 40), &[24, 40]));
    let edits: [fn(&mut Packet); 3] = [
        |packet| packet.pull_head(42).unwrap(),
        |packet| packet.truncate_head(42).unwrap(),
        |packet| packet.remove(14..56).unwrap(),
    ];
    for edit in edits {
        let mut packet = inserter.described(&tunnelled(&middle).0, l3, None, PacketFlags::IPV4);
        edit(&mut packet);
        let sent = inserter.through(packet);
        let headers = Headers::parse([&sent[..]], &ParseParams::new().checksums(Checksums::all()));
        assert_eq!(sent[42..], middle[42..]);
        assert_eq!([headers.l3_checksum, headers.l4_checksum], [ChecksumStatus::Good; 2]);
    }
}

#[test]
fn a_label_that_looks_like_ip_is_left_alone() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 2048);
    let mpls = ethernet(&[], 0x8847, &damaged(&ipv4(17, &[], 0, 7, 40), &[10, 26]));
    assert_eq!(inserter.through(inserter.parsed(&mpls)), mpls);
}

#[test]
fn whatever_offsets_and_flags_are_stored_only_checksums_change() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 256);
    let frames = prop::sample::select(summed(300));
    proptest!(cases(3000), |((frame, fields) in frames, l3 in 0..90_u16, l4 in 0..90_u16, flags: u32)| {
        let flags = PacketFlags::from_bits_truncate(flags);
        let packet = inserter.described(&damaged(&frame, &fields), l3, Some(l4), flags);
        prop_assert_eq!(inserter.through(packet), frame);
    });
}

#[test]
fn edits_that_cancel_out_leave_the_offsets_in_force() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 2048);
    let behind_label = |ip: &[u8]| ethernet(&[], 0x8847, &[&[0, 1, 1, 64], ip].concat());
    let ip = ipv4(17, &[], 0, 7, 40);
    let bad = behind_label(&damaged(&ip, &[10, 26]));
    let mut packet = inserter.described(&bad, 18, Some(38), PacketFlags::IPV4 | PacketFlags::UDP);
    packet.pull_head(18).unwrap();
    packet.push_head(18).unwrap().copy_from_slice(&bad[..18]);
    assert_eq!(inserter.through(packet), behind_label(&ip));
}

#[test]
fn the_checksum_behind_an_authentication_header_goes_where_that_header_says() {
    let odp = odp();
    let inserter = Inserter::new(&odp, 2048);
    let tcp = &ipv4(6, &[], 0, 7, 40)[20..];
    let mut frame = ethernet(&[], 0x0800, &ipv4(51, &[], 0, 7, 24 + tcp.len() - 12));
    frame[34..36].copy_from_slice(&[6, 4]);
    frame[58..].copy_from_slice(tcp);
    let bad = damaged(&frame, &[74]);
    assert_eq!(inserter.through(inserter.parsed(&bad)), bad);
    // The second offset is what a sender leaves who pushes a tag, and mends only the first.
    for l4 in [58, 54] {
        assert_eq!(
            inserter.through(inserter.described(&bad, 14, Some(l4), PacketFlags::TCP)),
            frame
        );
    }
}
