//! The link: its state, its speed and pause frames.

use odp::api::{FlowControl, PktioEvent};
use odp::prelude::*;

use crate::common::fails;
use crate::rig::{await_event, every_profile};

#[test]
fn flow_control_is_set_or_refused() {
    every_profile(|rig| {
        assert_eq!(rig.open().capability().flow_control, rig.facts.flow_control);
        for wanted in
            [FlowControl::RECEIVE, FlowControl::SEND, FlowControl::all(), FlowControl::empty()]
        {
            let config = PktioConfig::new().flow_control(wanted);
            if !rig.facts.flow_control {
                fails(rig.open().configure(&config), &["lacks the setting flow_control"]);
                continue;
            }
            rig.lasts(config, |port| {
                let settings = rig.nic.settings();
                assert_eq!(settings.pause_rx, wanted.contains(FlowControl::RECEIVE));
                assert_eq!(settings.pause_tx, wanted.contains(FlowControl::SEND));
                assert_eq!(port.link().flow_control, wanted);
            });
            assert!(rig.start(PktioConfig::new()).link().flow_control.is_empty());
        }
    });
}

#[test]
fn each_advertised_speed_can_be_chosen_and_no_other() {
    every_profile(|rig| {
        let speeds = rig.open().capability().speeds;
        assert_eq!(!speeds.is_empty(), rig.facts.fixed_speed);
        for &speed in &speeds {
            rig.lasts(PktioConfig::new().speed(speed), |port| {
                assert_eq!(
                    (port.link().mbps, rig.nic.settings().fixed_speed),
                    (Some(speed), Some(speed))
                );
            });
        }
        let has = speeds.last().map_or("speed".into(), u32::to_string);
        fails(rig.open().configure(&PktioConfig::new().speed(5000)), &["speed", &has]);
        let link = rig.start(PktioConfig::new()).link();
        assert!(link.up && link.autonegotiated && link.mbps.is_none() == rig.is(&["ena"]));
    });
}

#[test]
fn the_link_is_set_down_and_up_or_that_is_refused() {
    every_profile(|rig| {
        let port = rig.start(PktioConfig::new());
        assert_eq!(port.capability().link_control, rig.facts.link_control);
        if !rig.facts.link_control {
            return fails(port.set_link_up(false), &["lacks link_control"]);
        }
        await_event(&port, PktioEvent::LinkUp);
        for (up, event) in [(false, PktioEvent::LinkDown), (true, PktioEvent::LinkUp)] {
            port.set_link_up(up).unwrap();
            await_event(&port, event);
            assert_eq!((port.link().up, rig.receives(&port, &rig.flow(7))), (up, up));
        }
    });
}
