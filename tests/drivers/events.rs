//! A lost carrier, a reset and a removal.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use odp::api::PktioEvent;
use odp::prelude::*;

use crate::common::frames::udp;
use crate::common::{eventually, fails};
use crate::rig::{Rig, await_event, every_profile, next_event, patiently, receive};

#[test]
fn a_change_of_carrier_is_an_event_with_or_without_an_interrupt() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new());
        assert_eq!(next_event(&port), PktioEvent::LinkUp);
        for (up, event) in [(false, PktioEvent::LinkDown), (true, PktioEvent::LinkUp)] {
            rig.nic.set_carrier(up);
            assert_eq!((next_event(&port), port.link().up), (event, up));
        }
        assert_eq!(port.next_event(), None);
    });
}

#[test]
fn a_carrier_that_was_lost_while_nobody_asked_is_reported() {
    every_profile(|rig| {
        if rig.is(&["ixgbe", "ixgbevf"]) {
            let port = rig.start(PktioConfig::new());
            assert_eq!(next_event(&port), PktioEvent::LinkUp);
            rig.nic.set_carrier(false);
            rig.await_ticks(1);
            rig.nic.set_carrier(true);
            assert_eq!(next_event(&port), PktioEvent::LinkDown);
        }
    });
}

#[test]
fn a_reset_that_fails_is_tried_again_and_the_ends_outlast_it() {
    every_profile(|rig| {
        if !rig.facts.resets {
            return;
        }
        let port = rig.start(PktioConfig::new().inputs(2).outputs(2).mtu(4000));
        let (before, mut output) = (rig.nic.settings(), port.output(1).unwrap());
        rig.reset(&port, 2);
        assert_eq!(rig.nic.settings(), before);
        output.send(rig.packet(&udp(7, 18))).unwrap();
        assert_eq!(rig.nic.take_sent(), [udp(7, 18)]);
        assert!(rig.receives(&port, &rig.flow(7)) && !port.failed());
    });
}

#[test]
fn a_port_tells_of_the_address_that_a_reset_has_brought() {
    every_profile(|rig| {
        if rig.facts.resets {
            let mut port = rig.start(PktioConfig::new());
            rig.nic.assign_mac([2, 7, 7, 7, 7, 7]);
            rig.reset(&port, 0);
            assert_eq!(port.info().mac.0, [2, 7, 7, 7, 7, 7]);
            port.stop().unwrap();
            assert_eq!(port.info().mac.0, [2, 7, 7, 7, 7, 7]);
        }
    });
}

#[test]
fn a_reset_that_the_driver_makes_to_get_its_queues_is_no_event() {
    every_profile(|rig| {
        if rig.is(&["iavf"]) {
            let port = rig.start(PktioConfig::new().outputs(8));
            rig.await_ticks(2);
            assert_eq!([port.next_event(), port.next_event()], [Some(PktioEvent::LinkUp), None]);
        }
    });
}

#[test]
fn a_port_that_awaits_its_reset_refuses_packets_and_can_be_stopped() {
    every_profile(|rig| {
        if !rig.facts.resets {
            return;
        }
        let mut port = rig.start(PktioConfig::new());
        rig.nic.raise_reset(u32::MAX);
        await_event(&port, PktioEvent::Reset);
        patiently(|| (!rig.nic.settings().started).then_some(()));
        assert!(port.output(0).unwrap().send(rig.packet(&udp(7, 18))).is_err());
        assert!(receive(&port, 0).is_empty() && !port.link().up);
        port.stop().unwrap();
        rig.nic.raise_reset(0);
        port.start().unwrap();
        eventually(|| rig.receives(&port, &rig.flow(7)).then_some(()));
    });
}

#[test]
fn a_removed_port_has_failed_and_can_be_stopped_and_closed() {
    every_profile(|rig| {
        if !rig.facts.removable {
            return;
        }
        let mut port = rig.start(PktioConfig::new());
        rig.nic.remove();
        await_event(&port, PktioEvent::Removed);
        assert!(port.failed() && !port.link().up);
        eventually(|| port.output(0).unwrap().send(rig.packet(&udp(7, 18))).err());
        // It may report the removal.
        let _ = port.stop();
        fails(port.start(), &["removed"]);
    });
}

#[test]
fn a_driver_that_recovers_by_itself_is_left_alone_meanwhile() {
    every_profile(|rig| {
        if !rig.is(&["bnxt"]) {
            return;
        }
        let mut port = rig.start(PktioConfig::new().inputs(2).hash_table([1]));
        port.set_link_up(false).unwrap();
        rig.nic.begin_recovery();
        await_event(&port, PktioEvent::Reset);
        // Time for a recovery to be announced too soon. On a slow machine the test only checks less.
        std::thread::sleep(Duration::from_millis(200));
        assert!(
            std::iter::from_fn(|| port.next_event()).all(|event| event != PktioEvent::Recovered)
        );
        rig.nic.end_recovery(true);
        await_event(&port, PktioEvent::Recovered);
        assert!(!port.link().up, "a link that was set down stays down");
        port.set_link_up(true).unwrap();
        assert!((0..32).all(|flow| rig.deliver(&port, &rig.flow(flow)).unwrap().0 == 1));

        rig.nic.begin_recovery();
        await_event(&port, PktioEvent::Reset);
        let nic = rig.nic;
        std::thread::scope(|scope| {
            // If the stop came later, the test would only check less.
            scope.spawn(|| {
                std::thread::sleep(Duration::from_millis(100));
                nic.end_recovery(true);
            });
            port.stop().unwrap();
        });
        assert!(!nic.settings().started);

        port.start().unwrap();
        rig.nic.begin_recovery();
        rig.nic.end_recovery(false);
        await_event(&port, PktioEvent::Removed);
        assert!(port.failed());
        // It may report the removal.
        let _ = port.stop();
    });
}

/// Sets the flag when a thread ends, by a panic too.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

/// Resets the NIC again and again while eight workers on two CPUs repeat `step`, which returns how
/// many packets the port took. In the end each of those must have left, or have been counted.
fn reset_under_traffic(
    rig: &Rig,
    config: PktioConfig,
    step: impl Fn(&Pktio, usize, &mut Thread) -> usize + Sync,
) {
    let mut port = rig.start(config.inputs(4).outputs(8).input_descriptors(128));
    let (done, taken, sent) = (AtomicBool::new(false), AtomicUsize::new(0), AtomicUsize::new(0));
    let (nic, frames): (_, Vec<_>) = (rig.nic, (0..64).map(|flow| rig.flow(flow)).collect());
    let watch_wire = || {
        let count = nic.take_sent().len();
        sent.fetch_add(count, SeqCst);
        count
    };
    rig.odp.crowd(9, |worker, thread| {
        let _ending = Ending(&done);
        while worker < 8 && !done.load(SeqCst) {
            taken.fetch_add(step(&port, worker, thread), SeqCst);
        }
        for _ in (0..4).filter(|_| worker == 8) {
            watch_wire();
            eventually(|| {
                frames.iter().for_each(|frame| nic.inject(frame));
                (watch_wire() != 0).then_some(())
            });
            frames.iter().for_each(|frame| nic.inject(frame));
            nic.raise_reset(0);
            await_event(&port, PktioEvent::Recovered);
        }
    });
    port.stop().unwrap();
    watch_wire();
    let (stats, taken, sent) = (port.stats(), taken.into_inner(), sent.into_inner());
    // What the rings held at a reset counts as sent, since the device no longer says.
    assert!(stats.out_packets >= sent as u64);
    assert_eq!(stats.out_packets + stats.out_discards, taken as u64);
}

#[test]
fn direct_workers_outlast_resets_under_traffic() {
    every_profile(|rig| {
        if rig.facts.resets {
            reset_under_traffic(rig, PktioConfig::new(), |port, worker, _| {
                let mut burst = Burst::<Packet>::new();
                // Two workers vie for each input.
                if let Ok(mut input) = port.input(worker % 4) {
                    input.receive(&mut burst);
                }
                port.output(worker).unwrap().transmit(&mut burst)
            });
        }
    });
}

#[test]
fn scheduled_workers_outlast_resets_under_traffic() {
    every_profile(|rig| {
        if rig.facts.resets {
            let queues = QueueParams::scheduled(SyncKind::Atomic);
            let config = PktioConfig::new().input_queues(queues).output_queues(true);
            reset_under_traffic(rig, config, |port, worker, thread| {
                let mut burst = Burst::<Event>::new();
                let _context = thread.schedule_burst(Wait::No, &mut burst);
                let count = burst.len();
                // What the queue refuses stays in the burst.
                let _ = port.output_queues()[worker].enqueue_burst(&mut burst);
                count - burst.len()
            });
        }
    });
}
