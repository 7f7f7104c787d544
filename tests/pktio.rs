//! Ports: names, life cycle, queues and counters, on virtual devices.

mod common;

use common::capture::{frame, numbered};
use common::{Odp, fails};
use odp::prelude::*;

fn odp() -> Odp {
    common::odp_with("--vdev net_ring0 --vdev net_null7,size=9000")
}

fn receive_all(port: &Pktio, index: usize) -> Vec<Vec<u8>> {
    let (mut input, mut burst, mut frames) =
        (port.input(index).unwrap(), Burst::<_, 3>::new(), Vec::new());
    while input.receive(&mut burst) != 0 {
        frames.extend(burst.drain().map(|packet| packet.to_vec()));
    }
    frames
}

#[test]
fn a_dpdk_port_opens_by_number_or_name_once_at_a_time() {
    let odp = odp();
    let pool = odp.packets(64);
    for name in ["0", "net_ring0", "dpdk:0"] {
        let port = odp.started(name, &pool, PktioConfig::new());
        assert_eq!((port.info().name.as_str(), port.info().driver.as_str()), (name, "net_ring"));
        fails(odp.open("net_ring0", &pool), &["already open"]);
        port.output(0).unwrap().send(pool.alloc_from(b"frame").unwrap()).unwrap();
        assert_eq!(receive_all(&port, 0), [b"frame"]);
    }
}

#[test]
fn an_unknown_port_is_refused_with_the_ports_that_there_are() {
    let odp = odp();
    let pool = odp.packets(64);
    for name in ["9", "65536", "99999999999999999999999", "nosuchport", "fe:1f.7", "%s%n"] {
        fails(odp.open(name, &pool), &[name, "0 (net_ring0)", "1 (net_null7)", "null:N"]);
    }
    fails(odp.open("tap:a,remote=lo", &pool), &["','"]);
    fails(odp.open("tap:sixteen_letters_", &pool), &["15 bytes"]);
    fails(odp.open("x".repeat(1 << 20), &pool), &["limit"]);
}

#[test]
fn a_driver_that_would_write_past_a_segment_is_refused() {
    let odp = odp();
    fails(odp.open("net_null7", &odp.packets(64)), &["size=9000", "2048"]);
    let pool = odp.create_packet_pool(&PoolParams::new(64).size(9000)).unwrap();
    let (port, mut burst) =
        (odp.started("net_null7", &pool, PktioConfig::new()), Burst::<_, 1>::new());
    port.input(0).unwrap().receive(&mut burst);
    assert_eq!(burst[0].data().len(), 9000);
}

#[test]
fn receive_adds_to_a_burst_of_any_size() {
    let odp = odp();
    let pool = odp.packets(100);
    let port = odp.started("null:0", &pool, PktioConfig::new());
    let (mut input, mut burst) = (port.input(0).unwrap(), Burst::<_, 500>::new());
    burst.fill_from([pool.alloc(1).unwrap()]);
    let received = input.receive(&mut burst);
    assert!(received > 0 && burst.len() == received + 1);
    assert_eq!((burst[0].len(), burst[1].len()), (1, 64));
    assert_eq!(input.receive(&mut Burst::<_, 0>::new()), 0);
}

#[test]
fn what_a_full_port_refuses_stays_in_the_burst_in_order() {
    let odp = odp();
    let (pool, frames) = (odp.packets(2000), numbered(1500));
    let port = odp.started("loop", &pool, PktioConfig::new());
    let mut burst = Burst::<_, 1500>::new();
    burst.fill_from(frames.iter().map(|frame| pool.alloc_from(frame).unwrap()));
    let mut output = port.output(0).unwrap();
    let sent = output.transmit(&mut burst);
    assert!(0 < sent && sent < 1500 && burst.len() == 1500 - sent);
    assert_eq!(output.send(pool.alloc_from(b"back").unwrap()).unwrap_err().item.data(), b"back");
    assert_eq!(receive_all(&port, 0), frames[..sent]);
    output.transmit(&mut burst);
    assert_eq!(receive_all(&port, 0), frames[sent..]);
    assert_eq!((port.stats().in_packets, port.stats().out_packets), (1500, 1500));
}

#[test]
fn each_end_has_one_holder() {
    let odp = odp();
    let pool = odp.packets(64);
    let port = odp.started("loop", &pool, PktioConfig::new());
    let ends = (port.input(0).unwrap(), port.output(0).unwrap());
    fails(port.input(0), &["input 0", "taken"]);
    fails(port.output(0), &["output 0", "taken"]);
    fails(port.input(1), &["no input 1"]);
    drop(ends);
    assert!(port.input(0).is_ok() && port.output(0).is_ok());
}

#[test]
fn the_most_queues_can_be_reached() {
    let odp = odp();
    let pool = odp.packets(128 * 64);
    for name in ["loop", "null:0"] {
        let mut port = odp.open(name, &pool).unwrap();
        let (inputs, outputs) = (port.capability().max_inputs, port.capability().max_outputs);
        fails(
            port.configure(&PktioConfig::new().inputs(inputs + 1)),
            &[&format!("at most {inputs}")],
        );
        fails(
            port.configure(&PktioConfig::new().outputs(outputs + 1)),
            &[&format!("at most {outputs}")],
        );
        port.configure(&PktioConfig::new().inputs(inputs).outputs(outputs)).unwrap();
        port.start().unwrap();
        let flow = |number: usize| pool.alloc_from(&common::frames::udp(number as u16, 9)).unwrap();
        (0..outputs).for_each(|index| port.output(index).unwrap().send(flow(index)).unwrap());
        let receive = |index| port.input(index).unwrap().receive(&mut Burst::<_, 1>::new());
        assert_eq!((0..inputs).map(receive).sum::<usize>(), inputs);
    }
}

#[test]
fn outputs_that_share_a_device_queue_keep_each_senders_order() {
    const EACH: u32 = 20_000;
    let odp = odp();
    let pool = odp.packets(4096);
    let port = odp.started("loop", &pool, PktioConfig::new().outputs(8));
    std::thread::scope(|scope| {
        for sender in 0..8 {
            let (mut output, pool) = (port.output(sender as usize).unwrap(), &pool);
            scope.spawn(move || {
                for number in sender * EACH..(sender + 1) * EACH {
                    common::eventually(|| {
                        output.send(pool.alloc_from(&frame(number, 18)).ok()?).ok()
                    });
                }
            });
        }
        let (mut input, mut burst, mut next) = (port.input(0).unwrap(), Burst::<_>::new(), [0; 8]);
        while next != [EACH; 8] {
            common::eventually(|| (input.receive(&mut burst) != 0).then_some(()));
            for packet in burst.drain() {
                let number = u32::from_be_bytes(packet.data()[14..].try_into().unwrap());
                assert_eq!(number % EACH, next[(number / EACH) as usize]);
                next[(number / EACH) as usize] += 1;
            }
        }
    });
}

#[test]
fn a_port_stops_and_starts_again_with_its_address_and_counters() {
    let odp = odp();
    let pool = odp.packets(64);
    let mut port = odp.open("loop", &pool).unwrap();
    let mac = port.info().mac;
    assert_ne!(mac, MacAddr::default());
    fails(port.input(0), &["not started"]);
    fails(port.stop(), &["not started"]);
    for round in 1..=3 {
        port.configure(&PktioConfig::new().inputs(round).promiscuous(round == 2)).unwrap();
        port.start().unwrap();
        fails(port.start(), &["already started"]);
        fails(port.configure(&PktioConfig::new()), &["stop it"]);
        port.output(0).unwrap().send(pool.alloc_from(&[0xff; 60]).unwrap()).unwrap();
        port.stop().unwrap();
        let stats = port.stats();
        assert_eq!([stats.out_packets, stats.in_discards], [round as u64; 2]);
        assert_eq!((port.info().mac, pool.available()), (mac, 64));
    }
}

#[test]
fn a_pool_must_cover_all_its_ports() {
    let odp = odp();
    let pool = odp.create_packet_pool(&PoolParams::new(150).name("rx")).unwrap();
    let first = odp.started("null:0", &pool, PktioConfig::new().inputs(2));
    let mut second = odp.open("null:1", &pool).unwrap();
    fails(second.start(), &["pool 'rx'", "150 packets", "at least 192"]);
    drop(first);
    second.start().unwrap();
}
