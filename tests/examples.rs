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
        ("sched_perf", "-e 10 -b 5 -t atomic -w 100 -s 100", 100.0),
    ] {
        let ended = run(&mut example(name, &format!("{args} --json"))).succeeded();
        assert_eq!(ended.json("events"), events, "{args}");
        assert!((ended.json("events_per_second") * ended.json("seconds") - events).abs() < 0.01);
    }
    run(&mut example("sched_perf", "-c 0 -q 8 -t 2 -f 1")).succeeded();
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
