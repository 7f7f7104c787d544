//! The software Rx and Tx adapters on a NIC. They need an event device, which `ci/event-devices` gives these tests too.

use odp::prelude::*;

use crate::common::{device, skip_unless};
use crate::rig::{Rig, every_profile, patiently};

/// With one input, since the adapters ask DPDK itself for a port's queues, and that knows of no more on a model.
fn queued() -> PktioConfig {
    let input = QueueParams::scheduled(SyncKind::Atomic);
    PktioConfig::new().input_queues(input).output_queues(true).tx_adapter(true)
}

/// Receives a frame of each of some flows, and sends it back.
fn echo(rig: &Rig, port: &Pktio, thread: &mut Thread) {
    for frame in (0..20).map(|flow| rig.flow(flow)) {
        rig.nic.inject(&frame);
        let event = patiently(|| thread.schedule(Wait::No).map(|got| got.0));
        port.output_queues()[0].enqueue(event).unwrap();
        let sent = patiently(|| {
            assert!(thread.schedule(Wait::No).is_none());
            rig.nic.take_sent().pop()
        });
        assert_eq!(sent, frame);
    }
}

#[test]
fn the_adapters_keep_each_drivers_rules_across_a_reset() {
    if skip_unless(device().as_deref() == Some("event_sw"), "it needs ODP_TEST_DEVICE=event_sw") {
        return;
    }
    every_profile(|rig| {
        let mut thread = rig.odp.enter(ThreadKind::Worker).unwrap();
        let mut port = rig.start(queued());
        assert_eq!((port.info().rx_adapter_inputs, port.info().tx_adapter), (1, true));
        echo(rig, &port, &mut thread);
        // The supervisor cleans idle transmit rings meanwhile.
        rig.await_ticks(3);
        if rig.facts.resets {
            rig.reset(&port, 1);
            assert_eq!((port.info().rx_adapter_inputs, port.info().tx_adapter), (1, false));
        }
        echo(rig, &port, &mut thread);
        assert_eq!(port.input_stats()[0].packets, 40);
        port.stop().unwrap();
        assert_eq!((port.stats().out_packets, port.stats().out_discards), (40, 0));
    });
}
