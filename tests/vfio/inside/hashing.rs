//! Receive-side scaling, which of QEMU's NICs only igb has.

use std::collections::BTreeSet;

use odp::api::HashFields;
use odp::prelude::*;

use super::pair::{Arrival, IGB, Pair, on};
use crate::common::frames::{ethernet, ipv4, ipv6};

/// A frame of each of 16 flows that differ in a port alone, and the replies to them.
fn conversations(pair: &Pair, version: u8, protocol: u8) -> [Vec<Vec<u8>>; 2] {
    let request = |flow: u16| {
        let frame = match version {
            4 => ethernet(&[], 0x0800, &ipv4(protocol, &[], 0, flow * 1021, 18)),
            _ => ethernet(&[], 0x86dd, &ipv6(protocol, &[], flow * 1021, 18)),
        };
        [&pair.port.info().mac.0, &frame[6..]].concat()
    };
    let (addresses, ports) = if version == 4 { (26..34, 34..38) } else { (22..54, 54..58) };
    let reply = |mut frame: Vec<u8>| {
        frame[addresses.clone()].rotate_left(addresses.len() / 2);
        frame[ports.clone()].rotate_left(2);
        frame
    };
    [(0..16).map(request).collect(), (0..16).map(request).map(reply).collect()]
}

/// The input and the hash of each frame.
fn places(pair: &Pair, frames: &[Vec<u8>]) -> Vec<(usize, Option<u32>)> {
    let came = pair.inward(frames);
    let place = |frame: &Vec<u8>| {
        let Arrival { input, hash, .. } = came.iter().find(|came| came.frame == *frame).unwrap();
        (*input, *hash)
    };
    frames.iter().map(place).collect()
}

fn spreads(places: &[(usize, Option<u32>)]) -> bool {
    places.iter().any(|place| place.0 != places[0].0)
}

const KINDS: [(u8, u8); 4] = [(4, 6), (4, 17), (6, 6), (6, 17)];

#[test]
#[ignore = "it runs in the guest"]
fn flows_spread_over_every_input_and_keep_their_order() {
    on(&[IGB], |pair| {
        for inputs in [8, 3] {
            pair.start(PktioConfig::new().inputs(inputs));
            let flows = (0..64).map(|flow| flow * 1021);
            let of_flow = |flow| Vec::from_iter((18..22).map(|len| pair.unicast(flow, len)));
            let flows: Vec<_> = flows.map(of_flow).collect();
            let came = pair.inward(&flows.concat());
            for sent in &flows {
                let own: Vec<_> = came.iter().filter(|came| sent.contains(&came.frame)).collect();
                assert!(own.iter().map(|came| &came.frame).eq(sent));
                assert!(own[0].hash.is_some());
                assert!(
                    own.iter().all(|came| (came.input, came.hash) == (own[0].input, own[0].hash))
                );
            }
            let used: BTreeSet<_> = came.iter().map(|came| came.input).collect();
            assert_eq!(used, (0..inputs).collect());
        }
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn a_symmetric_hash_brings_both_directions_to_one_input() {
    on(&[IGB], |pair| {
        for symmetric in [true, false] {
            pair.start(PktioConfig::new().inputs(4).symmetric_hash(symmetric));
            for (version, protocol) in KINDS {
                let [requests, replies] =
                    conversations(pair, version, protocol).map(|frames| places(pair, &frames));
                assert!(spreads(&requests), "IPv{version}, {protocol}: {requests:?}");
                assert_eq!(requests == replies, symmetric, "IPv{version}, {protocol}");
            }
        }
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn the_table_chooses_the_input_and_lasts_through_a_restart() {
    on(&[IGB], |pair| {
        assert_eq!(pair.port.capability().hash_table_size, 128);
        let table = [3, 3, 0, 2, 2, 2, 0, 3];
        pair.start(PktioConfig::new().inputs(4).hash_table(table));
        pair.restart();
        let places = places(pair, &conversations(pair, 4, 17).concat());
        assert!(spreads(&places));
        for (input, hash) in places {
            assert_eq!(input, table[hash.unwrap() as usize % table.len()]);
        }
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn only_the_chosen_fields_are_hashed() {
    on(&[IGB], |pair| {
        let fields = HashFields::IPV4 | HashFields::IPV4_UDP | HashFields::IPV6_TCP;
        let four = PktioConfig::new().inputs(4);
        for (config, expected) in [
            (four.clone().hash_fields(fields), [false, true, true, false]),
            (four.hash_ports(false), [false; 4]),
        ] {
            pair.start(config);
            let spread = KINDS.map(|(version, protocol)| {
                spreads(&places(pair, &conversations(pair, version, protocol)[0]))
            });
            assert_eq!(spread, expected);
        }
    });
}
