//! The packets that rings keep from their pool.

use std::time::Duration;

use odp::prelude::*;

use crate::common::fails;
use crate::common::frames::udp;
use crate::rig::{every_profile, every_profile_with, patiently, receive, warnings};

#[test]
fn by_default_transmit_rings_cannot_empty_the_pool() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new().outputs(8));
        let frame = udp(7, 18);
        for output in 0..8 {
            let mut output = port.output(output).unwrap();
            (0..1100).for_each(|_| output.send(rig.packet(&frame)).unwrap());
        }
        assert!(rig.receives(&port, &rig.flow(7)));
        assert_eq!((port.stats().in_no_buffers, warnings("pool")), (0, 0));
    });
}

#[test]
fn transmit_rings_that_could_empty_the_pool_get_a_warning_or_if_chosen_an_error() {
    every_profile_with(PoolParams::new(1024), |rig| {
        let config = PktioConfig::new().inputs(4).outputs(4).input_descriptors(128);
        fails(rig.open().configure(&config.clone().output_descriptors(512)), &["pool", "sending"]);
        rig.start(config);
        assert_eq!(warnings("may run dry"), 1);
    });
}

#[test]
fn a_pool_that_cannot_fill_the_receive_rings_is_refused_before_the_start() {
    every_profile_with(PoolParams::new(1000), |rig| {
        let (mut port, mut refused) = (rig.open(), 0);
        for (inputs, descriptors, mtu) in
            [(1, 128, 1500), (1, 512, 1500), (2, 256, 1500), (1, 256, 9000), (4, 256, 1500)]
        {
            let config = PktioConfig::new().inputs(inputs).input_descriptors(descriptors).mtu(mtu);
            match port.configure(&config) {
                Ok(()) => port.start().and_then(|()| port.stop()).unwrap(),
                error => {
                    fails(error, &["pool", "1000"]);
                    refused += 1;
                }
            }
        }
        assert!((1..5).contains(&refused));
    });
}

#[test]
fn a_dry_pool_shows_in_the_counters_and_the_port_goes_on_after_it() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new());
        let hoard: Vec<_> = std::iter::from_fn(|| rig.pool.alloc(1).ok()).collect();
        assert!(rig.deliver(&port, &rig.flow(7)).is_none());
        assert_ne!(port.stats().in_no_buffers, 0);
        drop(hoard);
        assert_eq!(receive(&port, 0).len(), 1);
    });
}

#[test]
fn an_idle_ring_gives_its_packets_back_where_the_driver_allows_it() {
    let plain = PktioConfig::new();
    let summing = PktioConfig::new().insert_checksums(Checksums::all());
    let segmented = PktioConfig::new().segmented_output(true);
    every_profile(|rig| {
        for config in [&plain, &summing, &segmented] {
            let port = rig.start(config.clone());
            let mut output = port.output(0).unwrap();
            rig.nic.hold_wire(true);
            (0..192).for_each(|flow| output.send(rig.packet(&udp(flow, 18))).unwrap());
            rig.nic.hold_wire(false);
            if rig.nic.facts().cleanup || rig.is(&["vmxnet3"]) {
                patiently(|| (rig.nic.kept_by_tx() < 32).then_some(()));
            } else if rig.is(&["iavf"]) {
                // There the call would free packets twice. It would be due by now.
                rig.await_ticks(5);
            }
            assert_eq!(rig.nic.take_sent().len(), 192);
        }
    });
}

#[test]
fn a_sender_waits_while_its_ring_is_cleaned() {
    every_profile(|rig| {
        if rig.is(&["ena"]) {
            let port = rig.start(PktioConfig::new());
            rig.send(&port, rig.packet(&udp(7, 18)));
            rig.nic.linger(Duration::from_millis(100));
            patiently(|| (rig.nic.cleanups() != 0).then_some(()));
            assert_eq!(rig.send(&port, rig.packet(&udp(7, 18))).len(), 1);
        }
    });
}

#[test]
fn descriptors_lie_on_the_ports_node_or_the_one_that_is_named() {
    every_profile(|rig| {
        rig.nic.set_node(0);
        let port = rig.start(PktioConfig::new());
        assert_eq!((port.info().node, rig.nic.settings().socket), (Some(0), 0));
        drop(port);
        rig.nic.set_node(-1);
        let mut port = rig.start(PktioConfig::new().node(0));
        assert_eq!((port.info().node, rig.nic.settings().socket), (None, 0));
        port.stop().unwrap();
        fails(port.configure(&PktioConfig::new().node(31)), &["node 31"]);
    });
}

#[test]
fn a_worker_on_the_far_node_gets_one_warning() {
    every_profile(|rig| {
        rig.nic.set_node(31);
        let port = rig.start(PktioConfig::new());
        let before = warnings("node");
        rig.odp
            .crowd(1, |_, _| (0..3).for_each(|flow| assert!(rig.receives(&port, &rig.flow(flow)))));
        assert_eq!(warnings("node"), before + 1);
    });
}

#[test]
fn a_port_starts_again_on_a_pool_that_only_just_fills_its_rings() {
    every_profile_with(PoolParams::new(300), |rig| {
        let descriptors = if rig.is(&["vmxnet3"]) { 128 } else { 256 };
        let mut port = rig.start(PktioConfig::new().outputs(0).input_descriptors(descriptors));
        port.stop().and_then(|()| port.start()).unwrap();
        assert!(rig.receives(&port, &rig.flow(7)));
    });
}
