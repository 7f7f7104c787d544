//! Ports that give their packets to IPsec, and that send what it has protected.

use odp::api::ipsec::{IpsecConfig, IpsecError, IpsecLimit, IpsecOptions, IpsecWarnings};
use odp::prelude::*;

use crate::common::{device, eventually, fails, frames, skip_unless};
use crate::events::Seen::{Clear, Disabled, Esp, Failed, Warning};
use crate::events::*;

fn inline_in() -> PktioConfig {
    PktioConfig::new().inline_inbound(IpsecConfig::new())
}

fn send(port: &Pktio, mut packets: Packets) {
    port.output(0).unwrap().transmit(&mut packets);
    assert!(packets.is_empty());
}

/// What a direct input gives in a few calls.
fn received(port: &Pktio) -> Vec<Packet> {
    let (mut input, mut packets) = (port.input(0).unwrap(), Packets::new());
    (0..8).for_each(|_| _ = input.receive(&mut packets));
    packets.drain().collect()
}

fn in_short(packets: &[Packet]) -> Vec<Seen> {
    packets.iter().map(see_packet).collect()
}

#[test]
fn every_kind_of_input_keeps_only_the_packets_that_have_no_sa() {
    let rig = QueueRig::new();
    let mut thread = rig.odp.enter(ThreadKind::Worker).unwrap();
    let classified = rig.odp.scheduled(SyncKind::Atomic, 0);
    let class = rig.odp.create_class(&ClassParams::queue(classified)).unwrap();
    for config in [
        inline_in(),
        inline_in().reassembly(ReassemblyParams::new()),
        inline_in().input_queues(QueueParams::plain()),
        inline_in().input_queues(QueueParams::scheduled(SyncKind::Ordered)),
        inline_in().classify(true),
    ] {
        let queue = rig.odp.plain(0);
        let port = rig.odp.started("loop", &rig.pool, config.clone());
        port.set_default_class(Some(class)).unwrap();
        let sa = rig.sa(inbound(7, queue));
        let mut packets = rig.protected(&rig.peer(7), 0..50);
        forge(&mut packets[1]);
        packets[2] = rig.packets(2..3).pop().unwrap();
        packets[49] = rig.protected(&rig.peer(8), 0..1).pop().unwrap();
        send(&port, packets);

        let mut usual = Vec::<Packet>::new();
        eventually(|| {
            let event = match port.input_queues() {
                [] if !config.classify => {
                    usual = received(&port);
                    return Some(());
                }
                [plain] if config.input_queues == Some(QueueParams::plain()) => {
                    plain.dequeue().ok()
                }
                _ => thread.schedule(Wait::No).map(|(event, _)| event),
            };
            usual.extend(event.map(|event| Packet::try_from(event).unwrap()));
            (usual.len() == 2).then_some(())
        });
        assert_eq!(in_short(&usual), [Clear(2), Esp(1)]);
        assert!(usual.iter().all(|packet| packet.ipsec_result().is_none()));

        let first = Packet::try_from(queue.dequeue().unwrap()).unwrap();
        let result = first.ipsec_result().unwrap();
        assert_eq!((result.sa, result.inline, first.to_vec()), (Some(sa.id()), true, frame(0)));
        assert_eq!(first.input_port(), Some(port.info().index));
        assert_eq!(seen(queue), [vec![Failed(IpsecError::Authentication)], clear(3..49)].concat());
    }
    rig.odp.destroy_class(class).unwrap();
}

#[test]
fn an_input_keeps_its_order_whatever_context_polls_it() {
    if skip_unless(device().is_none(), "an event device chooses which worker gets an event") {
        return;
    }
    let rig = QueueRig::new();
    let (port, queue) = (rig.odp.started("loop", &rig.pool, inline_in()), rig.odp.plain(0));
    let (_sa, peer) = (rig.sa(inbound(7, queue)), rig.peer(7));
    rig.odp.scheduled(SyncKind::Ordered, 0).enqueue_burst(&mut rig.packets(0..2)).unwrap();
    let protected = rig.protected(&peer, 0..2);
    let poll = |number: usize| {
        port.output(0).unwrap().send(protected[number].copy(&rig.pool).unwrap()).unwrap();
        assert!(received(&port).is_empty());
    };
    let mut thread = rig.odp.enter(ThreadKind::Worker).unwrap();
    let _earlier = thread.schedule(Wait::Forever).unwrap();
    rig.odp.crowd(1, |_, other| {
        let _later = other.schedule(Wait::Forever).unwrap();
        poll(0);
    });
    poll(1);
    assert_eq!(seen(queue), clear(0..2));
}

#[test]
fn retained_outer_headers_come_before_the_inner_packet() {
    let rig = QueueRig::new();
    for (layer, len) in [(Layer::L2, 14), (Layer::L3, 34)] {
        let config = PktioConfig::new().inline_inbound(IpsecConfig::new().retain_outer(layer));
        let (port, queue) = (rig.odp.started("loop", &rig.pool, config), rig.odp.plain(0));
        let _sa = rig.sa(inbound(7, queue));
        let packets = rig.protected(&rig.peer(7), 0..1);
        let outer = packets[0].to_vec();
        send(&port, packets);
        assert!(received(&port).is_empty());
        let packet = Packet::try_from(queue.dequeue().unwrap()).unwrap();
        assert_eq!(packet.to_vec(), [&outer[..len], &frame(0)[14..]].concat());
        assert_eq!(packet.headers().l3_offset, Some(len as u16));
    }
}

#[test]
fn inline_successes_are_classified_by_their_inner_headers_whatever_is_retained() {
    let rig = QueueRig::new();
    let (own, ([even, odd], classes, rule)) = (rig.odp.plain(0), rig.even_and_odd());
    for ipsec in [IpsecConfig::new(), IpsecConfig::new().retain_outer(Layer::L3)] {
        let port = rig.odp.started("loop", &rig.pool, PktioConfig::new().inline_inbound(ipsec));
        let _sa = rig.sa(inbound(7, own).class(classes[0]));
        send(&port, rig.protected(&rig.peer(7), 0..3));
        assert!(received(&port).is_empty());
        assert_eq!([even, odd, own].map(seen), [vec![Clear(0), Clear(2)], vec![Clear(1)], vec![]]);
    }
    rig.odp.change_rules(&[rule], &[]).unwrap();
    classes.into_iter().for_each(|class| rig.odp.destroy_class(class).unwrap());
}

#[test]
fn a_full_queue_pauses_a_lossless_input_and_has_any_other_count_its_discards() {
    let rig = QueueRig::new();
    for (is_lossless, delivered) in [(true, 40), (false, 8)] {
        let mut port = rig.odp.started("loop", &rig.pool, inline_in().lossless(is_lossless));
        let queue = rig.odp.plain(8);
        let (_sa, peer) = (rig.sa(inbound(7, queue)), rig.peer(7));
        send(&port, rig.protected(&peer, 0..40));
        let round = |_| {
            assert!(received(&port).is_empty());
            seen(queue)
        };
        assert_eq!((0..6).flat_map(round).collect::<Vec<_>>(), clear(0..delivered));
        assert_eq!(port.stats().in_discards, u64::from(40 - delivered));

        send(&port, rig.protected(&peer, 0..10));
        assert!(received(&port).is_empty());
        port.stop().unwrap();
        assert_eq!((seen(queue).len(), port.stats().in_discards), (8, u64::from(42 - delivered)));
    }
}

#[test]
fn inline_frames_start_with_their_link_header_on_direct_outputs_and_queues() {
    let rig = QueueRig::new();
    let tagged = frames::ethernet(&[0x8100], 0x0800, &[]);
    for has_queues in [false, true] {
        let config = PktioConfig::new().inline_outbound(true).output_queues(has_queues);
        let (port, queue) = (rig.odp.started("loop", &rig.pool, config), rig.odp.plain(0));
        let (sa, output) = (rig.sa(outbound(7, queue)), port.ipsec_output(0).unwrap());
        let other_end = rig.sa(inbound(7, queue));
        for header in [None, Some(&tagged[..])] {
            rig.ipsec
                .outbound_inline(&mut rig.packets(0..40), sa.id(), &[], output, header)
                .unwrap();
            let mut packets = Packets::new();
            packets.fill_from(received(&port));
            let link = header.map_or(frame(0)[..14].to_vec(), Vec::from);
            assert!(packets.iter().all(|packet| packet.data().starts_with(&link)));
            assert!(packets.iter().all(|packet| packet.ipsec_result().is_none()));
            rig.ipsec.inbound_async(&mut packets, other_end.id(), queue).unwrap();
            assert_eq!(seen(queue), clear(0..40));
        }
        assert_eq!((port.output(0).is_ok(), output.flush()), (!has_queues, 0));
    }
}

#[test]
fn inline_outbound_reports_failures_and_each_soft_limit_once() {
    let rig = QueueRig::new();
    let port = rig.odp.started("loop", &rig.pool, PktioConfig::new().inline_outbound(true));
    let (queue, output) = (rig.odp.plain(0), port.ipsec_output(0).unwrap());
    let soft = IpsecLimit::new().packets(1).bytes(200);
    let sa = rig.sa(outbound(7, queue).soft_limit(soft).mtu(40));
    for number in 0..8 {
        let options = [IpsecOptions::new().check_mtu(number == 7)];
        let mut packets = rig.packets(number..number + 1);
        rig.ipsec.outbound_inline(&mut packets, sa.id(), &options, output, None).unwrap();
    }
    sa.disable().unwrap();
    assert_eq!(in_short(&received(&port)), esp(1..8));
    let warnings = [IpsecWarnings::SOFT_PACKETS, IpsecWarnings::SOFT_BYTES];
    let last = [Failed(IpsecError::Mtu), Disabled(sa.id())];
    assert_eq!(seen(queue), [warnings.map(|one| Warning(sa.id(), one)), last].concat());
}

#[test]
fn a_full_or_stopped_port_leaves_inline_packets_with_the_caller() {
    let rig = QueueRig::new();
    let pool = rig.odp.create_packet_pool(&PoolParams::new(40_000).size(128).cache(0)).unwrap();
    let mut port = rig.odp.started("loop", &pool, PktioConfig::new().inline_outbound(true));
    let (queue, output) = (rig.odp.plain(0), port.ipsec_output(0).unwrap());
    let (sa, mut packets, frame) = (rig.sa(outbound(7, queue)), Packets::new(), frame(0));
    let reason = loop {
        packets.fill_from(std::iter::repeat_with(|| pool.alloc_from(&frame).unwrap()));
        if let Err(reason) = rig.ipsec.outbound_inline(&mut packets, sa.id(), &[], output, None) {
            break reason;
        }
    };
    assert_eq!((reason, packets[0].to_vec()), (Reason::Full, frame));
    let (sent, mut all) = (sa.info().unwrap().sequence as u32, Vec::new());
    while all.len() < sent as usize {
        output.flush();
        all.extend(in_short(&received(&port)));
    }
    assert_eq!(all, esp(1..sent + 1));
    port.stop().unwrap();
    let result = rig.ipsec.outbound_inline(&mut packets, sa.id(), &[], output, None);
    assert_eq!(result, Err(Reason::Stopped));
}

#[test]
fn inline_outbound_needs_its_setting_and_an_output() {
    let rig = QueueRig::new();
    let mut port = rig.odp.open("loop", &rig.pool).unwrap();
    fails(port.ipsec_output(0), &["not configured with inline_outbound"]);
    let config = PktioConfig::new().inline_outbound(true);
    fails(port.configure(&config.clone().outputs(0)), &["needs an output"]);
    port.configure(&config).unwrap();
    fails(port.ipsec_output(1), &["no output 1"]);
}
