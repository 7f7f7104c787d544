//! Which frames a port receives.

use odp::prelude::*;

use crate::common::fails;
use crate::common::frames::{ethernet, ipv4, udp};
use crate::rig::{Rig, every_profile, every_profile_with, to, warnings};

const OTHER: [u8; 6] = [2, 1, 2, 3, 4, 5];

fn group(number: usize) -> MacAddr {
    MacAddr([0x33, 0x33, 0, 0, (number >> 8) as u8, number as u8])
}

fn hears(rig: &Rig, port: &Pktio, address: [u8; 6]) -> bool {
    rig.receives(port, &to(address, &udp(7, 18)))
}

fn tagged(rig: &Rig, tag: u16) -> Vec<u8> {
    let mut frame = rig.addressed(&ethernet(&[0x8100], 0x0800, &ipv4(6, &[], 0, 7, 6)));
    frame[14..16].copy_from_slice(&tag.to_be_bytes());
    frame
}

#[test]
fn by_default_all_multicast_and_all_vlans_arrive_but_no_other_stations_frames() {
    every_profile(|rig| {
        rig.lasts(PktioConfig::new(), |port| {
            assert!(hears(rig, port, group(1).0) && hears(rig, port, [0xff; 6]));
            assert!(hears(rig, port, port.info().mac.0) && !hears(rig, port, OTHER));
            assert!(rig.receives(port, &tagged(rig, 77)));
        });
    });
}

#[test]
fn the_longest_multicast_list_admits_its_members_alone() {
    every_profile(|rig| {
        let most = rig.open().capability().max_multicast;
        let list = |len| PktioConfig::new().multicast((0..len).map(group).collect::<Vec<_>>());
        fails(rig.open().configure(&list(most + 1)), &["multicast"]);
        assert_eq!(most == 0, rig.is(&["ena", "vmxnet3"]));
        if most != 0 {
            rig.lasts(list(most), |port| {
                assert!((0..most).all(|number| hears(rig, port, group(number).0)));
                assert!(!hears(rig, port, group(most).0) && hears(rig, port, [0xff; 6]));
            });
            let port = rig.start(list(1));
            assert!(hears(rig, &port, group(0).0) && !hears(rig, &port, group(1).0));
        }
        assert!(hears(rig, &rig.start(PktioConfig::new()), group(most).0));
    });
}

#[test]
fn a_port_takes_an_address_and_gives_it_back() {
    every_profile(|rig| {
        let (own, config) = (rig.nic.settings().mac, PktioConfig::new().mac(MacAddr(OTHER)));
        assert_eq!(rig.open().capability().set_mac, rig.facts.mac_set);
        if !rig.facts.mac_set {
            return fails(rig.open().configure(&config), &["lacks the setting mac"]);
        }
        rig.lasts(config, |port| {
            assert_eq!(port.info().mac.0, OTHER);
            assert!(hears(rig, port, OTHER) && !hears(rig, port, own));
        });
        assert!(hears(rig, &rig.start(PktioConfig::new()), own));
        fails(rig.open().configure(&PktioConfig::new().mac(group(1))), &["33:33"]);
    });
}

#[test]
fn a_promiscuous_port_receives_other_stations_frames() {
    every_profile(|rig| {
        let config = PktioConfig::new().promiscuous(true);
        if !rig.facts.promiscuous {
            assert!(!rig.start(config).info().promiscuous);
            return assert_eq!(warnings("no promiscuous mode"), 1);
        }
        rig.lasts(config, |port| assert!(hears(rig, port, OTHER)));
        assert!(!hears(rig, &rig.start(PktioConfig::new()), OTHER));
    });
}

#[test]
fn a_vlan_filter_admits_its_vlans_and_untagged_frames() {
    every_profile(|rig| {
        let config = PktioConfig::new().vlans([5, 4094]);
        assert_eq!(rig.open().capability().vlan_filter, rig.facts.vlan);
        if !rig.facts.vlan {
            return fails(rig.open().configure(&config), &["lacks the setting vlans", "it has"]);
        }
        let admitted = |port: &Pktio| [5, 6, 4094].map(|id| rig.receives(port, &tagged(rig, id)));
        rig.lasts(config, |port| {
            assert_eq!(admitted(port), [true, false, true]);
            assert!(rig.receives(port, &rig.flow(7)));
        });
        assert_eq!(admitted(&rig.start(PktioConfig::new().vlans([6]))), [false, true, false]);
        fails(rig.open().configure(&PktioConfig::new().vlans([4096])), &["4096"]);
    });
}

#[test]
fn a_stripped_tag_is_in_the_metadata_and_not_in_the_frame() {
    every_profile(|rig| {
        let config = PktioConfig::new().strip_vlan(true);
        assert_eq!(rig.open().capability().vlan_strip, rig.facts.vlan);
        if !rig.facts.vlan {
            return fails(rig.open().configure(&config), &["lacks the setting strip_vlan"]);
        }
        rig.lasts(config, |port| {
            for (frame, tag) in [(tagged(rig, 0xa005), Some(0xa005)), (rig.flow(7), None)] {
                let (_, packet) = rig.deliver(port, &frame).unwrap();
                assert_eq!(packet.stripped_vlan(), tag);
                assert_eq!(rig.send(port, packet), [rig.flow(7)]);
            }
        });
    });
}

#[test]
fn frames_as_long_as_the_mtu_pass_both_ways() {
    every_profile(|rig| {
        let most = rig.open().capability().max_mtu;
        assert!(most >= 9000);
        for mtu in [1500, 2020, most] {
            rig.lasts(PktioConfig::new().mtu(mtu).input_descriptors(128), |port| {
                let frame = rig.addressed(&udp(7, mtu - 28));
                let (_, packet) = rig.deliver(port, &frame).unwrap();
                assert!(rig.send(port, packet) == [frame]);
                assert!(rig.deliver(port, &rig.addressed(&udp(7, mtu))).is_none());
            });
        }
        fails(rig.open().configure(&PktioConfig::new().mtu(most + 1)), &["MTU", &most.to_string()]);
    });
}

#[test]
fn the_largest_mtu_holds_with_segments_of_any_size() {
    for size in [1000, 1660] {
        every_profile_with(PoolParams::new(2048).size(size), |rig| {
            let config = |mtu| PktioConfig::new().mtu(mtu).input_descriptors(128);
            if size == 1000
                && rig.is(&["ixgbe", "ixgbevf", "i40e", "ice", "iavf", "ena", "vmxnet3"])
            {
                return fails(rig.open().configure(&config(1500)), &["segments of at least"]);
            }
            let most = rig.open().capability().max_mtu;
            for mtu in [1500, most] {
                let (port, frame) = (rig.start(config(mtu)), rig.addressed(&udp(7, mtu - 28)));
                let (_, packet) = rig.deliver(&port, &frame).unwrap();
                let is_chain = packet.segments().count() > 1;
                assert!(!(is_chain && rig.nic.uses_vector_tx()), "each frame would be copied");
                assert!(rig.send(&port, packet) == [frame]);
            }
        });
    }
}
