//! The pipeline and the benchmarks, as programs.

mod common;

use common::capture::{self, frame, pcap};
use common::program::{example, run};

#[test]
fn the_pipeline_counts_flows_and_keeps_each_in_order() {
    let (dir, mut frames) = (tempfile::tempdir().unwrap(), capture::numbered(50_000));
    (0..).zip(&mut frames).for_each(|(at, frame): (u32, _)| frame[0] = (at * 7 % 23) as u8);
    frames.push(frame(0, 3));
    std::fs::write(dir.path().join("in"), pcap(&frames)).unwrap();
    let args = "-i pcap:in=in -o pcap:out=out -c 0 --json";
    let ended = run(example("pipeline", args).current_dir(&dir)).succeeded();
    assert_eq!((ended.totals(), ended.json("flows")), ([50_001, 50_001, 0], 24.0));
    assert_eq!(ended.json("bytes") as usize, frames.concat().len());
    let mut output = capture::read(dir.path().join("out"));
    output.sort_by_key(|frame| frame[0]);
    frames.sort_by_key(|frame| frame[0]);
    assert!(output == frames);
}

#[test]
fn the_rate_benchmarks_do_the_work_that_they_report() {
    for (name, args, events) in [
        ("queue_perf", "-q 3 -e 8 -b 4 -r 1000", 4000.0),
        ("queue_perf", "-l -r 1000", 1000.0),
        ("queue_perf", "-w -e 2 -b 9 -r 1000", 2000.0),
        ("sched_perf", "-q 4 -e 8 -b 1 -t 2 -f 1 -d 100 -s 999", 999.0),
        ("vector_perf", "-e 64 -t 2 -x 0 -s 800", 800.0),
        ("vector_perf", "-x 2 -e 8 -s 80", 80.0),
        ("crypto_perf", "-l 1400 -b 1 -r 100", 100.0),
        ("crypto_perf", "-l 4000 -b 8 -r 100", 800.0),
        ("ipsec_perf", "-l 20 -b 3 -r 100", 300.0),
        ("ipsec_perf", "-l 9000 -n 300 -d inbound -r 10", 320.0),
        ("ipsec_perf", "--ordered -l 1400 -b 1 -r 5000", 5000.0),
        ("pool_perf", "-e 64 -b 1 -r 100", 100.0),
        ("pool_perf", "-e 64 -b 64 -r 100", 6400.0),
        ("sched_perf", "-q 2 -e 10 -b 5 -t atomic -f 1 --flows 3 -s 100", 100.0),
        ("sched_perf", "-e 10 -b 5 -t atomic -w 100 -s 100", 100.0),
    ] {
        let ended = run(&mut example(name, &format!("{args} --json"))).succeeded();
        assert_eq!(ended.json("events"), events, "{args}");
        assert!((ended.json("events_per_second") * ended.json("seconds") - events).abs() < 0.01);
    }
    run(&mut example("sched_perf", "-c 0 -q 8 -t 2 -f 1")).succeeded();
    run(&mut example("sched_perf", "-c 0 -t 1 -b 4 --flows 1000000")).succeeded();
    run(&mut example("sched_perf", "-b 0")).refused(&["1 to 1024"]);
    run(&mut example("sched_perf", "-d 99999999999")).refused(&["queues exist"]);
    run(&mut example("queue_perf", "-q 1000000 -e 1000000")).refused(&["count"]);
}

#[test]
fn sched_latency_reports_percentiles() {
    let ended = run(&mut example("sched_latency", "-d 1 -q 4 -e 4 -b 2 --json")).succeeded();
    assert!(ended.json("samples") > 0.0 && ended.json("low_samples") > 0.0);
    assert!(["p50_ns", "p99_ns", "max_ns"].map(|field| ended.json(field)).is_sorted());
}

#[test]
fn the_pipeline_ages_flows_out_and_passes_those_that_it_cannot_track() {
    let (dir, mut frames) = (tempfile::tempdir().unwrap(), capture::numbered(100));
    (0..).zip(&mut frames).for_each(|(at, frame): (u8, _)| frame[0] = at);
    std::fs::write(dir.path().join("in"), pcap(&frames)).unwrap();
    let ended =
        run(example("pipeline", "-i pcap:in=in -f 60 --json").current_dir(&dir)).succeeded();
    assert_eq!(
        ["tx", "flows", "untracked", "aged"].map(|field| ended.json(field)),
        [100.0, 60.0, 40.0, 0.0]
    );
    // With no age at all, each flow goes when its timeout comes.
    let ended =
        run(example("pipeline", "-i pcap:in=in:loops=0 -a 0 -t 0.5 --json").current_dir(&dir))
            .succeeded();
    assert!(ended.json("aged") > 0.0 && ended.json("flows") - ended.json("aged") <= 100.0);
}

#[test]
fn classifier_perf_sends_packets_that_match_rules_of_each_shape() {
    let shapes = ["port", "exact", "networks", "prefixes", "wildcards", "ranges", "masks"];
    for shape in shapes {
        let args = format!("-t {shape} -n 40 -s 2000 --singly --json");
        let ended = run(&mut example("classifier_perf", &args)).succeeded();
        assert!(ended.json("events") >= 2000.0 && ended.json("add_ms") > 0.0, "{shape}");
    }
    run(&mut example("classifier_perf", "-n 0 -s 2000")).succeeded();
    run(&mut example("classifier_perf", "-n 40000")).refused(&["40000 rules", "32768"]);
}

#[test]
fn timer_perf_reports_lateness_of_both_kinds() {
    let ended = run(&mut example("timer_perf", "-n 100 -r 20 --json")).succeeded();
    assert_eq!((ended.json("samples"), ended.json("aggregator_samples")), (20.0, 20.0));
}

#[test]
fn sysinfo_shows_ports_devices_and_limits() {
    let ended = run(example("sysinfo", "")
        .env("ODP_PLATFORM_PARAMS", "--no-pci --vdev net_ring3 --vdev event_dsw0"))
    .succeeded();
    common::mentions(
        &ended.stdout,
        &["DPDK 2", "CPUs: ", "0 net_ring3", "max inputs: 16", "event_dsw", "max queues: 16384"],
    );
}
