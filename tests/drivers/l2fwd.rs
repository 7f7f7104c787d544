//! l2fwd with the strict port preloaded.

use strict_port::{Nic, PROFILES, vdev};

use crate::common::program::{Running, l2fwd};
use crate::common::{mentions, turn};

/// Forwards `frames` each way between two ports, with workers on CPUs that are pretended.
fn forward(profile: &str, workers: usize, frames: u64, args: &str) {
    println!("on {profile}");
    let [a, b] = [0, 1].map(|number| vdev(profile, number));
    let library = std::env::current_exe().unwrap().with_file_name("libstrict_port.so");
    // The time only turns a stall into a failure.
    let mut command = l2fwd(&format!("-i {a},{b} -c {workers} -t 60 --json {args}"));
    command.env("ODP_PLATFORM_PARAMS", format!("--no-pci --no-huge --vdev {a} --vdev {b}"));
    command.env("LD_PRELOAD", library).env("STRICT_PORT_CPUS", workers.to_string());
    command.env("STRICT_PORT_FRAMES", frames.to_string());
    let mut running = Running::until("has sent all", &mut command);
    running.answer(0, "has sent all");
    let ended = running.signal(libc::SIGINT).succeeded();
    assert_eq!(ended.totals(), [2 * frames, 2 * frames, 0]);
    for port in [a, b] {
        let report = format!("{port}: received {frames}, sent {frames}, violations 0");
        mentions(&ended.stderr, &[&report]);
    }
}

#[test]
fn l2fwd_has_a_worker_for_each_of_up_to_64_queues() {
    let _turn = turn();
    for profile in PROFILES {
        let queues = Nic::named(&vdev(profile, 0)).facts().max_rx_queues;
        forward(profile, (2 * queues).min(64), 2000, "");
    }
}

#[test]
fn l2fwd_checks_and_inserts_checksums_between_queues() {
    let _turn = turn();
    PROFILES.iter().for_each(|profile| forward(profile, 4, 2000, "-m atomic -o queue -k 1 -e 1"));
}
