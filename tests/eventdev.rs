//! Choosing the scheduler's back end. `ci/event-devices` runs the other chapters on each event device.

mod common;

use common::capture::{self, numbered, pcap};
use common::events::*;
use common::program::{Ended, l2fwd, run};
use odp::prelude::*;

fn forward(scheduler: &str, options: &str) -> Ended {
    let mut command = l2fwd("-m 2 -t 0.05 --json");
    run(command
        .env("ODP_SCHEDULER", scheduler)
        .env("ODP_PLATFORM_PARAMS", format!("--no-pci {options}")))
}

fn has_two_cpus() -> bool {
    !common::skip_unless(common::affinity("/proc/self").len() >= 2, "it needs two CPUs")
}

#[test]
fn the_variable_chooses_and_else_a_suitable_device_does() {
    for (scheduler, options, expected) in [
        ("", "", "software"),
        (" EventDev\r", "", "eventdev"),
        ("", "--vdev event_sw0", "eventdev"),
        ("", "--vdev event_opdl0 --vdev event_dsw0", "eventdev"),
        ("software", "--vdev event_sw0", "software"),
    ] {
        common::mentions(
            &forward(scheduler, options).succeeded().stdout,
            &[&format!(r#""scheduler":"{expected}""#)],
        );
    }
    forward("hardware", "").refused(&["ODP_SCHEDULER", "hardware", "software or eventdev"]);
}

#[test]
fn a_device_that_cannot_keep_the_guarantees_is_passed_over_or_refused() {
    for (device, driver, reason) in [
        ("--vdev event_opdl0", "event_opdl", "in sequence"),
        ("--vdev event_dpaa1", "event_dpaa1", "only packets"),
        ("--vdev event_dpaa2", "event_dpaa2", "only packets"),
    ] {
        let passed = forward("", device).succeeded();
        common::mentions(
            &(passed.stdout + &passed.stderr),
            &["passes over", driver, reason, "\"software\""],
        );
        forward("eventdev", device).refused(&[driver, reason]);
    }
}

#[test]
fn a_million_frames_pass_each_device_in_order() {
    let (dir, frames) = (tempfile::tempdir().unwrap(), numbered(1_000_000));
    std::fs::write(dir.path().join("in"), pcap(&frames)).unwrap();
    let cpus: Vec<_> = common::affinity("/proc/self").iter().take(2).collect();
    let service_core =
        format!("--lcores 0@{},1@{} -s 2 --vdev event_sw0", cpus[0], cpus[cpus.len() - 1]);
    for (options, workers) in [("", 2), ("--vdev event_dsw0", 2), (&service_core, 1)]
        .into_iter()
        .filter(|_| has_two_cpus())
    {
        let mut command =
            l2fwd(&format!("-i pcap:in=in,pcap:out=out -m 3 -o 1 -c {workers} -d 0 -s 0"));
        command
            .env("ODP_SCHEDULER", "eventdev")
            .env("ODP_PLATFORM_PARAMS", format!("--no-pci {options}"));
        run(command.current_dir(&dir)).succeeded();
        assert!(capture::read(dir.path().join("out")) == frames, "{options}");
    }
}

#[test]
fn each_instance_has_its_choice_and_its_end_frees_the_events_in_flight() {
    use SchedulerKind::{Eventdev, Software};
    for kind in [Eventdev, Software, Eventdev] {
        let odp = Instance::init(&InitParams::new().platform("--no-pci --no-huge").scheduler(kind))
            .unwrap();
        assert_eq!(
            (odp.schedule_capability().kind, odp.event_device_counters().is_empty()),
            (kind, kind == Software)
        );
        let pool = odp.create_buffer_pool(&PoolParams::new(9000).size(8)).unwrap();
        let queue =
            odp.create_queue(&QueueParams::scheduled(SyncKind::Ordered).size(9000)).unwrap();
        fill(queue, &pool, 0..9000);
        assert_eq!(next(&mut odp.enter(ThreadKind::Worker).unwrap(), SOON), Some(0));
        drop(odp);
        assert_eq!(pool.available(), 9000);
    }
}
