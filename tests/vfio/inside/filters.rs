//! Which frames a port lets in.

use odp::prelude::*;

use super::pair::{DRIVERS, EM, IGB, VMXNET3, frame, on};
use crate::common::fails;

/// OSPF's routers, a solicited node of IPv6, and VRRP. They differ in the bits that Intel's filters hash.
const GROUPS: [MacAddr; 3] = [
    MacAddr([1, 0, 0x5e, 0, 0, 5]),
    MacAddr([0x33, 0x33, 0xff, 0, 0, 1]),
    MacAddr([1, 0, 0x5e, 0, 0, 0x12]),
];
const OTHER: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);

fn tagged(frame: &[u8], tag: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &tag.to_be_bytes(), &frame[12..]].concat()
}

#[test]
#[ignore = "it runs in the guest"]
fn multicast_arrives_and_frames_for_others_only_when_promiscuous() {
    on(&DRIVERS, |pair| {
        let frames = [GROUPS[0], GROUPS[1], pair.port.info().mac, OTHER].map(|to| frame(to, 1, 18));
        pair.start(PktioConfig::new().promiscuous(true));
        assert_eq!(pair.admitted(&frames), [0, 1, 2, 3]);
        pair.start(PktioConfig::new());
        assert_eq!(pair.admitted(&frames), [0, 1, 2]);
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn a_multicast_list_admits_its_groups_alone() {
    on(&DRIVERS, |pair| {
        let listing = |groups: &[MacAddr]| PktioConfig::new().multicast(groups);
        if pair.port.info().driver == VMXNET3 {
            assert_eq!(pair.port.capability().max_multicast, 0);
            return fails(pair.port.configure(&listing(&GROUPS)), &["multicast"]);
        }
        let frames = GROUPS.map(|to| frame(to, 1, 18));
        pair.start(listing(&GROUPS[..2]));
        assert_eq!(pair.admitted(&frames), [0, 1]);
        pair.start(listing(&GROUPS[2..]));
        assert_eq!(pair.admitted(&frames), [2]);
        pair.start(PktioConfig::new());
        assert_eq!(pair.admitted(&frames), [0, 1, 2]);
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn a_chosen_address_replaces_the_ports_own_while_it_is_configured() {
    on(&DRIVERS, |pair| {
        let own = pair.port.info().mac;
        let frames = [own, OTHER].map(|to| frame(to, 1, 18));
        pair.start(PktioConfig::new().mac(OTHER));
        assert_eq!((pair.port.info().mac, pair.admitted(&frames)), (OTHER, vec![1]));
        pair.start(PktioConfig::new());
        assert_eq!((pair.port.info().mac, pair.admitted(&frames)), (own, vec![0]));
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn vlans_are_filtered_and_stripped() {
    // The virtio of QEMU 10.0 lets every VLAN through, whatever its driver asks for.
    on(&[IGB, EM, VMXNET3], |pair| {
        let plain = pair.unicast(1, 18);
        let frames = [plain.clone(), tagged(&plain, 5), tagged(&plain, 0xa000 | 700)];
        pair.start(PktioConfig::new().vlans([5]));
        assert_eq!(pair.admitted(&frames), [0, 1]);
        pair.start(PktioConfig::new().vlans([700]).strip_vlan(true));
        let came = pair.sift(&frames).into_iter().map(|came| (came.frame, came.vlan));
        assert_eq!(Vec::from_iter(came), [(plain.clone(), None), (plain, Some(0xa000 | 700))]);
        pair.start(PktioConfig::new());
        assert_eq!(pair.admitted(&frames), [0, 1, 2]);
    });
}
