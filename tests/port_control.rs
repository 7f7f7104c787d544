//! Port control where no NIC is needed: on `loop`, and the refusals of ports that lack a setting.

mod common;

use common::frames::{ethernet, ipv4, ipv6, udp};
use common::{fails, skip_unless};
use odp::api::{FlowControl, HashFields, MacAddr, PktioEvent};
use odp::prelude::*;

const OWN: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);
const GROUP: MacAddr = MacAddr([1, 0, 0x5e, 0, 0, 1]);
const OTHER_GROUP: MacAddr = MacAddr([0x33, 0x33, 0, 0, 0, 1]);
const BROADCAST: MacAddr = MacAddr([0xff; 6]);

/// Sends a frame through `loop`, and returns the input where it arrives.
fn input_of(port: &Pktio, pool: &PacketPool, frame: &[u8]) -> Option<usize> {
    port.output(0).unwrap().send(pool.alloc_from(frame).unwrap()).unwrap();
    let has_it =
        |&input: &usize| port.input(input).unwrap().receive(&mut Burst::<_, 4>::new()) == 1;
    (0..port.input_stats().len()).find(has_it)
}

fn addressed(to: MacAddr) -> Vec<u8> {
    [&to.0, &udp(7, 30)[6..]].concat()
}

/// The answer to a UDP frame over IPv4.
fn reversed(frame: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[26..34].rotate_left(4);
    frame[34..38].rotate_left(2);
    frame
}

#[test]
fn a_port_receives_for_its_chosen_address_and_groups() {
    let odp = common::odp();
    let pool = odp.packets(64);
    let config = PktioConfig::new().promiscuous(false).mac(OWN);
    let mut port = odp.open("loop", &pool).unwrap();
    let all = [OWN, port.info().mac, BROADCAST, GROUP, OTHER_GROUP];
    for (config, expected) in [
        (config.clone(), [true, false, true, true, true]),
        (config.clone().multicast([GROUP]), [true, false, true, true, false]),
        (config.clone().multicast([]), [true, false, true, false, false]),
        (config.multicast([GROUP]).promiscuous(true), [true; 5]),
    ] {
        port.configure(&config).and_then(|()| port.start()).unwrap();
        assert_eq!(port.info().mac, OWN);
        assert_eq!(all.map(|to| input_of(&port, &pool, &addressed(to)).is_some()), expected);
        port.stop().unwrap();
    }
}

#[test]
fn a_symmetric_hash_keeps_both_directions_of_a_flow_on_one_input() {
    let odp = common::odp();
    let pool = odp.packets(64);
    for symmetric in [true, false] {
        let port =
            odp.started("loop", &pool, PktioConfig::new().inputs(4).symmetric_hash(symmetric));
        let inputs =
            |frame: Vec<u8>| [&frame, &reversed(&frame)].map(|one| input_of(&port, &pool, one));
        let flows: Vec<_> = (0..64).map(|flow| inputs(udp(1000 + flow, 30))).collect();
        assert_eq!(flows.iter().all(|[there, back]| there == back), symmetric);
        assert!((0..4).all(|input| flows.iter().any(|flow| flow[0] == Some(input))));
    }
}

#[test]
fn the_table_and_the_fields_choose_the_input_and_each_input_counts() {
    let odp = common::odp();
    let pool = odp.packets(64);
    let config = PktioConfig::new().inputs(4).hash_table([1, 3]).hash_fields(HashFields::IPV4_UDP);
    let port = odp.started("loop", &pool, config);
    let mut counts = [0; 4];
    for flow in 0..64 {
        counts[input_of(&port, &pool, &udp(flow, 30)).unwrap()] += 1;
    }
    assert!(counts[1] > 16 && counts[3] > 16 && counts[1] + counts[3] == 64, "{counts:?}");
    for frame in [
        ethernet(&[], 0x0800, &ipv4(6, &[], 0, 7, 30)),
        ethernet(&[], 0x86dd, &ipv6(17, &[], 7, 30)),
    ] {
        assert_eq!(input_of(&port, &pool, &frame), Some(0));
        counts[0] += 1;
    }
    for queues in [port.input_stats(), port.output_stats()] {
        assert_eq!(queues.iter().map(|queue| queue.packets).collect::<Vec<_>>(), counts);
    }
}

#[test]
fn queues_beyond_the_sixteenth_have_counters() {
    let odp = common::odp();
    let pool = odp.packets(8192);
    let port = odp.started("null:0", &pool, PktioConfig::new().inputs(64).outputs(64));
    for queue in 0..64 {
        let mut burst = Burst::<_, 64>::with_capacity(queue + 1);
        assert_eq!(port.input(queue).unwrap().receive(&mut burst), queue + 1);
        assert_eq!(port.output(queue).unwrap().transmit(&mut burst), queue + 1);
    }
    for queues in [port.input_stats(), port.output_stats()] {
        assert!(queues.iter().map(|queue| queue.packets).eq(1..=64));
    }
}

#[test]
fn a_setting_that_a_port_lacks_is_refused_by_name_with_what_it_has() {
    let odp = common::odp();
    let mut port = odp.open("loop", &odp.packets(64)).unwrap();
    let new = PktioConfig::new;
    for (config, name) in [
        (new().input_descriptors(512), "input_descriptors"),
        (new().output_descriptors(512), "output_descriptors"),
        (new().vlans([5]), "vlans"),
        (new().strip_vlan(true), "strip_vlan"),
        (new().flow_control(FlowControl::SEND), "flow_control"),
        (new().speed(1000), "speed"),
    ] {
        fails(port.configure(&config), &["'loop'", name, "mac, multicast, hash_fields"]);
    }
    fails(port.configure(&new().mac(GROUP)), &["01:00:5e:00:00:01", "one station"]);
    fails(port.configure(&new().multicast([OWN])), &["02:00:00:00:00:09", "multicast"]);
    fails(port.configure(&new().multicast([GROUP; 17])), &["16", "17"]);
    fails(port.configure(&new().hash_fields(HashFields::empty())), &["hash_fields", "IPV4_TCP"]);
    fails(port.configure(&new().inputs(2).hash_table([2])), &["input 2", "2 inputs"]);
    fails(port.configure(&new().hash_table([0; 129])), &["128", "129"]);
    port.start().unwrap();
    fails(port.set_link_up(false), &["link_control"]);
}

#[test]
fn the_first_link_after_each_start_is_an_event() {
    let odp = common::odp();
    let mut port = odp.open("loop", &odp.packets(64)).unwrap();
    for _ in 0..2 {
        assert_eq!(port.next_event(), None);
        port.start().unwrap();
        assert_eq!([port.next_event(), port.next_event()], [Some(PktioEvent::LinkUp), None]);
        port.stop().unwrap();
    }
}

#[test]
fn pools_queues_and_ports_take_a_node_that_the_machine_has() {
    if skip_unless(
        std::path::Path::new("/sys/devices/system/node/node0").exists(),
        "no NUMA node 0",
    ) {
        return;
    }
    let odp = common::odp();
    let pool = odp.create_packet_pool(&PoolParams::new(64).node(0)).unwrap();
    assert_eq!(pool.info().params.node, Some(0));
    let config = PktioConfig::new().input_queues(QueueParams::plain());
    let mut port = odp.open("loop", &pool).unwrap();
    port.configure(&config.clone().node(0)).unwrap();
    assert_eq!(port.input_queues()[0].info().unwrap().node, Some(0));

    for node in [1000, usize::MAX] {
        let words = ["no NUMA node", &node.to_string(), "[0"];
        fails(odp.create_buffer_pool(&PoolParams::new(64).node(node)), &words);
        fails(odp.create_queue(&QueueParams::plain().node(node)), &words);
        fails(port.configure(&config.clone().node(node)), &words);
    }
}

#[test]
fn with_a_full_heap_a_port_fails_with_an_error() {
    common::process::passes_alone(|| {
        let odp = common::odp_with("-m 64");
        let pool = odp.packets(1024);
        let mut queues = Vec::new();
        for size in [1 << 16, 1 << 10, 1] {
            let params = QueueParams::plain().size(size);
            queues.extend(std::iter::from_fn(|| odp.create_queue(&params).ok()));
        }
        let start = |name| odp.open(name, &pool).and_then(|mut port| port.start());
        for name in ["null:0", "loop"] {
            fails(start(name), &[name]);
        }
        queues.into_iter().for_each(|queue| queue.destroy().unwrap());
        for name in ["null:0", "loop"] {
            start(name).unwrap();
        }
    });
}
