//! Frames pass whole and are counted, and go on doing so.

use odp::prelude::*;

use super::pair::{DRIVERS, EM, IGB, VIRTIO, on};

#[test]
#[ignore = "it runs in the guest"]
fn jumbo_frames_pass_in_segments() {
    // QEMU's vmxnet3 counts a frame that needs a second buffer as an error.
    on(&[IGB, EM, VIRTIO], |pair| {
        pair.peer.stop().unwrap();
        pair.peer.configure(&PktioConfig::new().promiscuous(true).mtu(9000)).unwrap();
        pair.peer.start().unwrap();
        pair.start(PktioConfig::new().mtu(9000));
        // Frames that end on either side of a segment's end, and the longest.
        pair.passes(&[18, 1473, 2002, 2005, 2006, 2007, 4054, 4055, 8972]);
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn a_port_survives_stop_and_start() {
    on(&DRIVERS, |pair| {
        pair.start(PktioConfig::new());
        for round in 1..=3 {
            pair.passes(&[18, 1472]);
            pair.port.stop().unwrap();
            assert!(!pair.port.link().up);
            let stats = pair.port.stats();
            assert_eq!((stats.in_packets, stats.out_packets), (2 * round, 2 * round));
            pair.port.start().unwrap();
            pair.await_links();
        }
        pair.passes(&[18, 1472]);
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn the_smallest_rings_wrap_around() {
    on(&DRIVERS, |pair| {
        let can = pair.port.capability();
        let [input, output] = [can.input_descriptors, can.output_descriptors].map(Option::unwrap);
        let [input, output] = [input, output].map(|sizes| 64.max(*sizes.start()));
        pair.start(PktioConfig::new().input_descriptors(input).output_descriptors(output));
        pair.passes(&Vec::from_iter(18..18 + input.max(output) + 40));
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn a_packet_in_segments_is_sent_whole_whether_it_is_copied_or_not() {
    on(&DRIVERS, |pair| {
        for segmented in [false, true] {
            pair.start(PktioConfig::new().segmented_output(segmented));
            let frame = pair.unicast(1, 1000);
            let mut packet = pair.pool.alloc_from(&frame[..100]).unwrap();
            assert!(packet.append(pair.pool.alloc_from(&frame[100..]).unwrap()).is_ok());
            assert_eq!(packet.segments().count(), 2);
            assert!(pair.port.output(0).unwrap().send(packet).is_ok());
            assert_eq!(pair.at_peer(1), [frame]);
        }
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn each_queue_counts_its_own_packets_and_bytes() {
    on(&[IGB], |pair| {
        pair.start(PktioConfig::new().inputs(8).outputs(8));
        let frames =
            Vec::from_iter((0..64).map(|flow| pair.unicast(flow * 1021, 18 + flow as usize)));
        let add =
            |sum: &mut (u64, u64), frame: &[u8]| *sum = (sum.0 + 1, sum.1 + frame.len() as u64);
        let (mut inputs, mut outputs) = ([(0, 0); 8], [(0, 0); 8]);
        pair.inward(&frames).iter().for_each(|came| add(&mut inputs[came.input], &came.frame));
        for (output, sum) in outputs.iter_mut().enumerate() {
            assert_eq!(pair.outward(output, &frames[..=output]), frames[..=output]);
            frames[..=output].iter().for_each(|frame| add(sum, frame));
        }
        let counted = [pair.port.input_stats(), pair.port.output_stats()]
            .map(|queues| Vec::from_iter(queues.iter().map(|queue| (queue.packets, queue.bytes))));
        assert_eq!(counted, [inputs, outputs]);
    });
}
