//! Which input a flow comes to.

use std::collections::BTreeSet;

use odp::api::HashFields;
use odp::prelude::*;

use crate::common::fails;
use crate::common::frames::{ethernet, ipv4, ipv6};
use crate::rig::{Rig, every_profile};

const TCP: u8 = 6;
const UDP: u8 = 17;
const SCTP: u8 = 132;
const OTHER: u8 = 47;

fn four() -> PktioConfig {
    PktioConfig::new().inputs(4).input_descriptors(128)
}

fn frame(rig: &Rig, v6: bool, protocol: u8, host: u8, port: u8) -> Vec<u8> {
    let mut frame = match v6 {
        true => ethernet(&[], 0x86dd, &ipv6(protocol, &[], port.into(), 18)),
        false => ethernet(&[], 0x0800, &ipv4(protocol, &[], 0, port.into(), 18)),
    };
    frame[29] = host;
    rig.addressed(&frame)
}

fn inputs(rig: &Rig, port: &Pktio, frame: impl Fn(u8) -> Vec<u8>) -> BTreeSet<usize> {
    (0..64).map(|number| rig.deliver(port, &frame(number)).unwrap().0).collect()
}

#[test]
fn each_advertised_field_spreads_its_packets() {
    every_profile(|rig| {
        let has = rig.open().capability().hash_fields;
        assert!(has.contains(HashFields::IPV4_TCP | HashFields::IPV6_TCP));
        for (field, v6, protocol) in [
            (HashFields::IPV4, false, OTHER),
            (HashFields::IPV4_TCP, false, TCP),
            (HashFields::IPV4_UDP, false, UDP),
            (HashFields::IPV6, true, OTHER),
            (HashFields::IPV6_TCP, true, TCP),
            (HashFields::IPV6_UDP, true, UDP),
        ] {
            let needs_ports = protocol == OTHER && rig.is(&["i40e"]);
            if needs_ports {
                fails(rig.open().configure(&four().hash_fields(field)), &["only with their ports"]);
                continue;
            } else if !has.contains(field) {
                fails(rig.open().configure(&four().hash_fields(field)), &["hash", "IPV4_TCP"]);
                continue;
            }
            let port = rig.start(four().hash_fields(field));
            let by_host = inputs(rig, &port, |host| frame(rig, v6, protocol, host, 7));
            let by_port = inputs(rig, &port, |port| frame(rig, v6, protocol, 1, port));
            assert_eq!((by_host.len(), by_port.len()), (4, if protocol == OTHER { 1 } else { 4 }));
            assert_eq!(inputs(rig, &port, |host| frame(rig, !v6, protocol, host, 7)), [0].into());
        }
    });
}

#[test]
fn addresses_alone_spread_tcp_or_the_port_says_that_they_cannot() {
    every_profile(|rig| {
        let needs_ports = rig.open().capability().hash_needs_ports;
        assert_eq!(needs_ports, rig.is(&["i40e", "ena"]));
        let mut port = rig.open();
        let configured = port.configure(&four().hash_ports(false));
        if needs_ports {
            return fails(configured, &["ports"]);
        }
        configured.and_then(|()| port.start()).unwrap();
        assert_eq!(inputs(rig, &port, |host| frame(rig, false, TCP, host, 7)).len(), 4);
        assert_eq!(inputs(rig, &port, |port| frame(rig, false, TCP, 1, port)).len(), 1);
    });
}

#[test]
fn a_symmetric_hash_brings_both_directions_to_one_input() {
    every_profile(|rig| {
        assert_eq!(rig.open().capability().symmetric_hash, rig.facts.symmetric_key);
        rig.lasts(four().symmetric_hash(true), |port| {
            for (v6, addresses, ports) in [(false, 26..34, 34..38), (true, 22..54, 54..58)] {
                let there = |number| frame(rig, v6, TCP, number, number / 2);
                assert_eq!(inputs(rig, port, there).len(), 4);
                for there in (0..64).map(there) {
                    let mut back = there.clone();
                    back[addresses.clone()].rotate_left(addresses.len() / 2);
                    back[ports.clone()].rotate_left(2);
                    let [there, back] = [there, back].map(|way| rig.deliver(port, &way).unwrap());
                    assert_eq!((there.0, there.1.flow_hash()), (back.0, back.1.flow_hash()));
                }
            }
        });
    });
}

#[test]
fn the_table_chooses_the_input() {
    every_profile(|rig| {
        // mlx5 reports the size of the table that it last had.
        rig.start(four());
        let table = [3, 3, 1, 3, 3, 3, 3, 3];
        let size = rig.open().capability().hash_table_size;
        fails(rig.open().configure(&four().hash_table(vec![0; size + 1])), &["table"]);
        fails(rig.open().configure(&four().hash_table([4])), &["table"]);
        // vmxnet3 says nothing of its table until it is started.
        if size == 0 && rig.is(&["vmxnet3"]) {
            return;
        }
        let flow = |port| frame(rig, false, TCP, 1, port);
        rig.lasts(four().hash_table(table), |port| {
            assert_eq!(inputs(rig, port, flow), [1, 3].into());
            for (input, packet) in (0..64).filter_map(|number| rig.deliver(port, &flow(number))) {
                assert!(packet.flow_hash().is_none_or(|hash| table[hash as usize % 8] == input));
            }
        });
        assert_eq!(inputs(rig, &rig.start(four()), flow).len(), 4);
    });
}

#[test]
fn a_device_that_keeps_its_own_key_is_not_called_symmetric() {
    every_profile(|rig| {
        if rig.is(&["ena"]) {
            rig.nic.keep_key();
            let mut port = rig.open();
            port.configure(&four().symmetric_hash(true)).unwrap();
            fails(port.start(), &["symmetric_hash", "a key of its own"]);
        }
    });
}

#[test]
fn by_default_sctp_is_spread_too() {
    every_profile(|rig| {
        let port = rig.start(four());
        let spread = inputs(rig, &port, |host| frame(rig, false, SCTP, host, 7));
        assert_eq!(spread.len(), if rig.is(&["ena"]) { 1 } else { 4 });
    });
}
