//! A kernel port's frames are those that a wire would have carried.

mod common;

use common::capture::frame;
use common::frames::{ethernet, ipv4, ipv6, sum, summed};
use common::namespace::in_namespace;
use common::wire::{Undone, VETH, Wire, receive, send, sh};
use common::{Odp, eventually};
use odp::prelude::*;

fn on_b(test: impl FnOnce(&Odp, &PacketPool, Pktio, Wire) + Send) {
    in_namespace(VETH, |odp, pool| {
        test(odp, pool, odp.started("b", pool, PktioConfig::new()), Wire::on("a"));
    });
}

#[test]
fn tags_keep_their_types_and_values() {
    on_b(|_, _, port, wire| {
        let stacks: [&[u16]; 5] =
            [&[0x8100], &[0x88a8], &[0x88a8, 0x8100], &[0x8100, 0x88a8, 0x8100], &[0x9100]];
        for tags in stacks {
            for control in [0u16, 5, 0x1000, 0xffff] {
                let mut sent = ethernet(tags, 0x88b5, &frame(1, 100));
                sent[14..16].copy_from_slice(&control.to_be_bytes());
                wire.send(&sent);
                assert_eq!(receive(&port, 1), [sent]);
            }
        }
    });
}

#[test]
fn fragments_are_not_reassembled_with_any_number_of_inputs() {
    in_namespace(VETH, |odp, pool| {
        let sent = [0x2000, 0x2000 | 125, 250]
            .map(|fragment| ethernet(&[], 0x0800, &ipv4(17, &[], fragment, 7, 992)));
        for inputs in [1, 4] {
            let port = odp.started("b", pool, PktioConfig::new().inputs(inputs));
            sent.iter().for_each(|frame| Wire::on("a").send(frame));
            let mut burst = Burst::<_>::new();
            eventually(|| {
                (0..inputs).for_each(|input| _ = port.input(input).unwrap().receive(&mut burst));
                (burst.len() == 3).then_some(())
            });
            assert_eq!(burst.drain().map(|packet| packet.to_vec()).collect::<Vec<_>>(), sent);
        }
    });
}

#[test]
fn long_frames_are_scattered_even_if_the_mtu_grows_after_the_start() {
    on_b(|odp, pool, b, _| {
        let a = odp.started("a", pool, PktioConfig::new());
        sh("ip link set dev a mtu 65535; ip link set dev b mtu 65535");
        assert_eq!(a.info().mtu, 65535);
        let lens = [14, 1514, 1950, 2048, 2049, 60, 9014, 65_549, 61];
        let sent = lens.map(|len| frame(len as u32, len));
        sent.iter().for_each(|frame| send(&a, pool, frame));
        assert!(receive(&b, sent.len()) == sent);
        let bytes = lens.iter().sum::<usize>() as u64;
        assert_eq!([a.stats().out_bytes, b.stats().in_bytes], [bytes; 2]);
    });
}

#[test]
fn a_frame_that_the_whole_pool_cannot_hold_is_counted() {
    in_namespace(VETH, |odp, _| {
        sh("ip link set dev a mtu 30000; ip link set dev b mtu 30000");
        let small = odp.create_packet_pool(&PoolParams::new(64).size(256)).unwrap();
        let port = odp.started("b", &small, PktioConfig::new());
        [30_000, 60].iter().for_each(|&len| Wire::on("a").send(&frame(1, len)));
        assert_eq!(receive(&port, 1), [frame(1, 60)]);
        assert_eq!((port.stats().in_packets, port.stats().in_errors), (1, 1));
    });
}

/// The frame as a host hands it to a NIC that is to finish the checksum at `field`.
fn unfinished(frame: &[u8], field: usize, offset: usize) -> (Vec<u8>, Option<[u16; 2]>) {
    let start = field - offset;
    let mut frame = frame.to_vec();
    if offset == 8 {
        frame[field..field + 4].fill(0);
    } else {
        // With a right checksum in them, the covered bytes add up to the pseudo-header's inverse.
        let seed = sum(&frame[start..]);
        frame[field..field + 2].copy_from_slice(&seed);
    }
    (frame, Some([start as u16, offset as u16]))
}

#[test]
fn unfinished_checksums_are_finished_and_wrong_ones_left_alone() {
    on_b(|_, _, port, wire| {
        for (index, (whole, fields)) in summed(101).into_iter().enumerate() {
            let field = *fields.last().unwrap();
            let (frame, checksum) = unfinished(&whole, field, [6, 16, 8][index / 4]);
            wire.send_undone(&frame, Undone { checksum, ..Default::default() });
            wire.send(&frame);
            assert_eq!(receive(&port, 2), [whole, frame]);
        }
    });
}

/// Frame `index` of a flow, with `payload` from `offset` of its stream and these TCP flags.
fn piece(
    version: u8,
    protocol: u8,
    (index, offset): (u16, u32),
    flags: u8,
    payload: &[u8],
) -> Vec<u8> {
    let len = payload.len();
    let (mut ip, l4, addresses) = match version {
        4 => (ipv4(protocol, &[], 0, 7, len), 20, 12..20),
        _ => (ipv6(protocol, &[], 7, len), 40, 8..40),
    };
    if version == 4 {
        ip[4..6].copy_from_slice(&index.wrapping_add(0xfffe).to_be_bytes());
        ip[10..12].fill(0);
        let checksum = sum(&ip[..20]);
        ip[10..12].copy_from_slice(&checksum);
    }
    if protocol == 6 {
        ip[l4 + 4..l4 + 8].copy_from_slice(&offset.wrapping_sub(2000).to_be_bytes());
        ip[l4 + 13] = flags;
    }
    let (data, field) = (ip.len() - len, l4 + if protocol == 6 { 16 } else { 6 });
    ip[data..].copy_from_slice(payload);
    ip[field..field + 2].fill(0);
    let l4_len = ((ip.len() - l4) as u16).to_be_bytes();
    let checksum = sum(&[&ip[addresses], &[0, protocol], &l4_len, &ip[l4..]].concat());
    ip[field..field + 2].copy_from_slice(&checksum);
    ethernet(&[], if version == 4 { 0x0800 } else { 0x86dd }, &ip)
}

#[test]
fn a_merged_frame_arrives_as_the_frames_that_it_stands_for() {
    const ACK: u8 = 0x10;
    const FIRST: u8 = 0x80;
    const LAST: u8 = 0x09;
    on_b(|_, _, port, wire| {
        for (version, protocol, kind) in [(4, 6, 0x81), (6, 6, 0x84), (4, 17, 5), (6, 17, 5)] {
            for (len, size) in [(1001, 500), (60_000, 1400)] {
                let stream = frame(3, len);
                let whole = piece(version, protocol, (0, 0), FIRST | ACK | LAST, &stream);
                let offset = if protocol == 6 { 16 } else { 6 };
                let field = if version == 4 { 34 } else { 54 } + offset;
                let (merged, checksum) = unfinished(&whole, field, offset);
                wire.send_undone(&merged, Undone { checksum, segments: (kind, size as u16) });

                let count = len.div_ceil(size);
                let expected = stream.chunks(size).enumerate().map(|(index, payload)| {
                    let first = if index == 0 { FIRST } else { 0 };
                    let last = if index + 1 == count { LAST } else { 0 };
                    let place = (index as u16, (index * size) as u32);
                    piece(version, protocol, place, first | ACK | last, payload)
                });
                assert!(receive(&port, count) == expected.collect::<Vec<_>>(), "{kind} {len}");
            }
        }
        assert_eq!(port.stats().in_packets, 4 * (3 + 43));
    });
}

#[test]
fn a_frame_that_is_merged_inside_a_tunnel_is_counted() {
    on_b(|_, _, port, wire| {
        let made =
            sh("ip link add name v type vxlan id 1 remote 198.18.0.2 dstport 4789 || echo no");
        if common::skip_unless(made.is_empty(), "the kernel has no VXLAN") {
            return;
        }
        sh("ip address add 198.18.0.1/24 dev a; ip link set dev v up
            ip neighbour add 198.18.0.2 lladdr 02:00:00:00:00:02 dev a");
        let (merged, checksum) = unfinished(&piece(4, 6, (0, 0), 0x10, &frame(3, 3000)), 50, 16);
        Wire::as_host("v").send_undone(&merged, Undone { checksum, segments: (1, 1000) });
        wire.send(&frame(1, 60));
        assert_eq!(receive(&port, 1), [frame(1, 60)]);
        assert_eq!((port.stats().in_packets, port.stats().in_errors), (1, 1));
    });
}

#[test]
fn what_the_host_sends_is_not_input() {
    in_namespace(VETH, |odp, pool| {
        for inputs in [1, 3] {
            let port = odp.started("b", pool, PktioConfig::new().inputs(inputs));
            let host = Wire::as_host("b");
            (0..2000).for_each(|number| host.send(&frame(number, 60)));
            send(&port, pool, &frame(1, 60));
            Wire::on("a").send(&frame(7, 70));
            let mut burst = Burst::<_>::new();
            eventually(|| (0..inputs).find(|&at| port.input(at).unwrap().receive(&mut burst) != 0));
            assert_eq!(burst[0].to_vec(), frame(7, 70));
            assert_eq!((port.stats().in_packets, port.stats().in_discards), (1, 0));
        }
    });
}
