//! Packets that a driver would not take as they are.

use odp::prelude::*;

use crate::common::frames::udp;
use crate::rig::{every_profile, every_profile_with};

#[test]
fn no_offload_is_asked_for_until_it_is_needed() {
    every_profile(|rig| {
        let has_vector = rig.is(&["ixgbe", "ixgbevf", "i40e", "ice", "iavf", "bnxt"]);
        let port = rig.start(PktioConfig::new());
        assert_eq!((rig.nic.settings().tx_offloads, rig.nic.settings().rx_offloads), (0, 0));
        assert_eq!(rig.nic.uses_vector_tx(), has_vector);
        drop(port);
        let port = rig.start(PktioConfig::new().segmented_output(true));
        let available = rig.pool.available();
        rig.nic.hold_wire(true);
        rig.send(&port, rig.chain(udp(7, 258).chunks(100)));
        assert_eq!(rig.pool.available(), available - 3, "the ring has the segments as they were");
    });
}

#[test]
fn a_short_frame_leaves_padded_with_zeros() {
    every_profile(|rig| {
        for segmented in [false, true] {
            let port = rig.start(PktioConfig::new().segmented_output(segmented));
            for len in 14..=60 {
                let mut plain = rig.packet(&[9; 60]);
                plain.truncate_tail(60 - len).unwrap();
                let mut at_the_end = rig.packet(&[9; 2048]);
                at_the_end.pull_head(2048 - len).unwrap();
                let mut original = rig.packet(&[9; 60]);
                let shared = original.reference(60 - len).unwrap();
                for packet in [plain, at_the_end, shared] {
                    let sent = rig.send(&port, packet).concat();
                    assert!((len..=60).contains(&sent.len()), "{len} bytes became {sent:?}");
                    assert_eq!(sent, [vec![9; len], vec![0; sent.len() - len]].concat());
                }
                assert_eq!(original.to_vec(), [9; 60]);
            }
        }
    });
}

#[test]
fn a_packet_of_any_segments_leaves_whole_and_in_its_turn() {
    every_profile(|rig| {
        let frame = udp(7, 1158);
        for segmented in [false, true] {
            let port = rig.start(PktioConfig::new().segmented_output(segmented));
            let mut burst = Burst::<Packet, 64>::new();
            for count in [1_usize, 2, 8, 9, 16, 17, 31, 32, 40, 41, 300, 1] {
                let starts: Vec<_> = (0..=count).map(|at| at * frame.len() / count).collect();
                burst.fill_from([rig.chain(starts.windows(2).map(|at| &frame[at[0]..at[1]]))]);
            }
            let (head, tail) = frame.split_at(14);
            let mut original = rig.packet(&frame);
            let hosts = rig.packet(&frame).into_raw();
            // SAFETY: the mbuf is ours, and stays a sound packet.
            let hosts = unsafe {
                strict_port::append_empty_segment(hosts);
                Packet::from_raw(hosts)
            };
            burst.fill_from([rig.chain([head, tail]), original.reference(0).unwrap(), hosts]);
            let count = burst.len();
            assert_eq!(port.output(0).unwrap().transmit(&mut burst), count);
            assert!(rig.nic.take_sent() == vec![frame.clone(); count]);
            assert_eq!(port.stats().out_discards, 0);
        }
    });
}

#[test]
fn a_jumbo_frame_of_too_many_segments_leaves_whole() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new().mtu(9000).input_descriptors(128));
        let frame = udp(7, 8972);
        assert!(rig.send(&port, rig.chain(frame.chunks(200))) == [frame]);
    });
}

#[test]
fn a_frame_that_cannot_be_sent_is_counted_and_holds_up_no_other() {
    every_profile_with(PoolParams::new(4096).size(16384), |rig| {
        let port = rig.start(PktioConfig::new());
        let mut burst = Burst::<Packet>::new();
        burst.fill_from([udp(7, 16000), udp(7, 18)].map(|frame| rig.packet(&frame)));
        assert_eq!(port.output(0).unwrap().transmit(&mut burst), 2);
        assert_eq!(rig.nic.take_sent(), [udp(7, 18)]);
        assert_eq!((port.stats().out_packets, port.stats().out_discards), (1, 1));
    });
}

#[test]
fn what_a_stop_finds_unsent_or_unread_is_counted() {
    every_profile(|rig| {
        let mut port = rig.start(PktioConfig::new());
        for held in [false, true] {
            rig.nic.hold_wire(held);
            (0..50).for_each(|flow| _ = rig.send(&port, rig.packet(&udp(flow, 18))));
        }
        (0..5).for_each(|flow| rig.nic.inject(&rig.flow(flow)));
        port.stop().unwrap();
        let stats = port.stats();
        assert_eq!((stats.out_packets, stats.out_discards, stats.in_discards), (50, 50, 5));
    });
}
