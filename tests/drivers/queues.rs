//! Queues, their rings and their counters.

use std::time::Duration;

use odp::prelude::*;

use crate::common::frames::udp;
use crate::common::{fails, mentions};
use crate::rig::{every_profile, every_profile_with, receive, tcp, warnings};

#[test]
fn up_to_64_queues_each_carry_their_flows_in_order_and_count_them() {
    every_profile_with(PoolParams::new(49152), |rig| {
        let inputs = rig.facts.max_rx_queues.min(64);
        let port = rig.start(PktioConfig::new().inputs(inputs).outputs(64).input_descriptors(128));
        let mut counts = vec![0; inputs];
        for flows in (0..1024).collect::<Vec<u16>>().chunks(32) {
            for len in [6, 7] {
                flows.iter().for_each(|&flow| rig.nic.inject(&rig.addressed(&tcp(flow, len))));
            }
            for (input, count) in counts.iter_mut().enumerate() {
                let packets = receive(&port, input);
                let (first, second) = packets.split_at(packets.len() / 2);
                assert!(packets.len().is_multiple_of(2));
                for (first, second) in first.iter().zip(second) {
                    assert_eq!((first.len(), second.len()), (60, 61));
                    assert_eq!(first.data()[34..36], second.data()[34..36]);
                }
                *count += packets.len() as u64;
            }
        }
        assert!(!counts.contains(&0), "{counts:?}");
        let stats = port.input_stats().into_iter().map(|queue| (queue.packets, queue.bytes));
        assert!(stats.eq(counts.iter().map(|&count| (count, count / 2 * 121))));
        assert_eq!((port.stats().in_packets, port.stats().in_bytes), (2048, 1024 * 121));

        for output in 0..64 {
            port.output(output).unwrap().send(rig.packet(&udp(7, 18))).unwrap();
        }
        let (stats, queues) = (port.output_stats(), rig.facts.max_tx_queues.min(64));
        let each = 64 / queues as u64;
        assert_eq!((rig.nic.take_sent().len(), stats.len()), (64, queues));
        assert!(stats.iter().all(|queue| (queue.packets, queue.bytes) == (each, each * 60)));
        assert_eq!((port.stats().out_packets, port.stats().out_bytes), (64, 64 * 60));
    });
}

#[test]
fn only_the_queues_that_work_are_advertised() {
    every_profile_with(PoolParams::new(32768), |rig| {
        let mut port = rig.open();
        let capability = port.capability();
        let most = capability.max_inputs;
        assert!((rig.facts.max_rx_queues.min(64)..=rig.facts.max_rx_queues).contains(&most));
        assert!(capability.parallel_outputs <= rig.facts.max_tx_queues);
        match port.configure(&PktioConfig::new().inputs(most + 1)) {
            // Other devices of these drivers have more.
            Ok(()) => assert!(rig.is(&["ixgbe", "iavf"]) && warnings("more than 16 inputs") == 1),
            error => fails(error, &[&format!("at most {most} inputs")]),
        }
    });
}

#[test]
fn any_numbers_of_inputs_and_outputs_get_every_frame() {
    every_profile(|rig| {
        let mut port = rig.open();
        for (inputs, outputs) in [(3, 1), (1, 4), (2, 3), (4, 0)] {
            let config = PktioConfig::new().inputs(inputs).outputs(outputs).input_descriptors(256);
            port.configure(&config).and_then(|()| port.start()).unwrap();
            (0..200).for_each(|flow| rig.nic.inject(&rig.flow(flow)));
            let counts: Vec<_> = (0..inputs).map(|input| receive(&port, input).len()).collect();
            assert!(counts.iter().sum::<usize>() == 200 && !counts.contains(&0), "{counts:?}");
            port.stop().unwrap();
        }
    });
}

#[test]
fn an_input_that_nobody_reads_holds_up_no_other() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new().inputs(2).input_descriptors(128));
        let mut flows = (0..64).map(|flow| rig.flow(flow));
        let [neglected, served] = [0, 1].map(|input| {
            flows.find(|frame| rig.deliver(&port, frame).unwrap().0 == input).unwrap()
        });
        (0..130).for_each(|_| rig.nic.inject(&neglected));
        rig.nic.inject(&served);
        assert_eq!(receive(&port, 1).len(), 1);
        assert_eq!(port.stats().in_discards, if rig.is(&["ixgbevf"]) { 0 } else { 2 });
    });
}

#[test]
fn outputs_beyond_the_devices_queues_take_turns() {
    every_profile(|rig| {
        let queues = rig.facts.max_tx_queues;
        if queues <= 16 {
            let (port, pool) = (rig.start(PktioConfig::new().outputs(queues + 1)), rig.pool);
            rig.nic.linger(Duration::from_millis(2));
            rig.odp.crowd(2, |worker, _| {
                let mut output = port.output(worker * queues).unwrap();
                (0..10).for_each(|_| output.send(pool.alloc_from(&udp(7, 18)).unwrap()).unwrap());
            });
            assert_eq!(rig.nic.take_sent().len(), 20);
        }
    });
}

#[test]
fn a_port_with_no_inputs_sends() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new().inputs(0));
        assert_eq!(rig.send(&port, rig.packet(&udp(7, 18))), [udp(7, 18)]);
    });
}

#[test]
fn a_burst_smaller_than_the_drivers_least_still_receives() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new());
        let frames: Vec<_> = (0..21).map(|flow| rig.flow(flow)).collect();
        frames.iter().for_each(|frame| rig.nic.inject(frame));
        let (mut input, mut received) = (port.input(0).unwrap(), Vec::new());
        for room in (1..8).cycle().take(21) {
            let mut burst = Burst::<Packet>::with_capacity(room);
            input.receive(&mut burst);
            received.extend(burst.drain().map(|packet| packet.to_vec()));
        }
        assert_eq!(received, frames);
    });
}

#[test]
fn rings_have_the_descriptors_that_were_asked_for() {
    every_profile(|rig| {
        let sizes = || (rig.nic.settings().rx_descriptors, rig.nic.settings().tx_descriptors);
        let config = PktioConfig::new().input_descriptors(128).output_descriptors(512);
        let expected = (128, if rig.is(&["virtio"]) { 256 } else { 512 });
        rig.lasts(config, |_| assert_eq!(sizes(), expected));
    });
}

#[test]
fn a_ring_size_is_kept_or_is_refused_with_the_range() {
    every_profile_with(PoolParams::new(16384), |rig| {
        let mut port = rig.open();
        let rx = port.capability().input_descriptors.unwrap();
        let tx = port.capability().output_descriptors.unwrap();
        let config = |rx, tx| PktioConfig::new().input_descriptors(rx).output_descriptors(tx);
        for (rx, tx) in [(*rx.start(), *tx.start()), (200, 512), (256, 520), (224, 544)] {
            if let Err(error) = port.configure(&config(rx, tx)) {
                mentions(&error.to_string(), &["descriptors", "the nearest is"]);
                assert!(rx >= 200);
                continue;
            }
            port.start().unwrap();
            assert_eq!(rig.nic.settings().rx_descriptors, rx);
            assert!(rig.receives(&port, &rig.flow(7)));
            assert_eq!(rig.send(&port, rig.packet(&udp(7, 18))).len(), 1);
            port.stop().unwrap();
        }
        fails(port.configure(&config(rx.end() + 1, 512)), &["descriptors", &rx.end().to_string()]);
        fails(port.configure(&config(512, tx.end() + 1)), &["descriptors", &tx.end().to_string()]);
        fails(port.configure(&config(0, 512)), &["descriptors"]);
    });
}

#[test]
fn counters_outlast_a_stop_and_a_reset() {
    every_profile(|rig| {
        let mut port = rig.start(PktioConfig::new().input_descriptors(128));
        let counts = |port: &Pktio| {
            let stats = port.stats();
            [stats.in_packets, stats.out_packets, stats.in_errors]
        };
        let errors = u64::from(!rig.is(&["ixgbevf"]));
        let pass = |port: &Pktio| {
            rig.nic.inject(&rig.addressed(&udp(7, 1600)));
            rig.send(port, rig.deliver(port, &rig.flow(7)).unwrap().1);
        };
        pass(&port);
        port.stop().unwrap();
        assert_eq!(counts(&port), [1, 1, errors]);
        port.start().unwrap();
        pass(&port);
        assert_eq!(counts(&port), [2, 2, 2 * errors]);
        if rig.facts.resets {
            rig.reset(&port, 0);
            pass(&port);
            assert_eq!(counts(&port), [3, 3, 3 * errors]);
        }
    });
}
