//! The comparisons.

use std::ops::RangeInclusive;

use crate::programs::{Programs, Result};

type Side<'a> = Box<dyn Fn() -> Result<f64> + 'a>;

pub struct Row<'a> {
    pub name: String,
    pub unit: &'static str,
    pub ours: Side<'a>,
    pub theirs: Side<'a>,
    /// Where the ratio of the medians should lie.
    pub target: RangeInclusive<f64>,
}

fn rate<'a>(
    name: impl Into<String>,
    least: f64,
    ours: impl Fn() -> Result<f64> + 'a,
    theirs: impl Fn() -> Result<f64> + 'a,
) -> Row<'a> {
    let (ours, theirs) = (Box::new(ours), Box::new(theirs));
    Row { name: name.into(), unit: "M/s", ours, theirs, target: least..=f64::INFINITY }
}

/// A row whose sides are times, of which the first may be at most `most` times the second.
fn cost<'a>(
    name: impl Into<String>,
    most: f64,
    ours: impl Fn() -> Result<f64> + 'a,
    theirs: impl Fn() -> Result<f64> + 'a,
) -> Row<'a> {
    Row { unit: "ns", target: 0.0..=most, ..rate(name, 0.0, ours, theirs) }
}

const KINDS: [&str; 3] = ["parallel", "atomic", "ordered"];

pub fn all(run: &Programs) -> Vec<Row<'_>> {
    let mut rows = forwarding(run);
    rows.extend(scheduler(run));
    rows.extend(vectors_and_timers(run));
    rows
}

fn forwarding(run: &Programs) -> Vec<Row<'_>> {
    let ours = |args: &str| {
        let args = args.to_owned();
        move || run.l2fwd(&args)
    };
    let mut rows = vec![rate("l2fwd direct / testpmd mac", 1.0, ours(""), || run.testpmd())];
    if run.has_peer() {
        rows.push(rate("l2fwd direct / odp-dpdk", 1.0, ours(""), || run.peer_l2fwd("")));
    }
    for (kind, args) in KINDS.into_iter().zip(["-m 1", "-m 2", "-m 3 -o 1"]) {
        rows.push(rate(format!("l2fwd {kind} / direct"), 0.9, ours(args), ours("")));
    }
    rows.push(rate("l2fwd vectors / direct", 0.9, ours("-m 2 -u"), ours("")));
    rows.push(rate("l2fwd ordered, 2 workers / 1", 1.7, ours("-m 3 -o 1 -c 2"), ours("-m 3 -o 1")));
    rows
}

fn scheduler(run: &Programs) -> Vec<Row<'_>> {
    let ours = |args: String| move || run.events("sched_perf", &args);
    let work = |workers| ours(format!("-t 2 -q 1 -e 64 -b 1 -w 1000 -s 500000 -c {workers}"));
    let idle = |queues| ours(format!("-t 1 -q 64 -e 32 -b 1 -f 1 -s 30000000 -d {queues}"));
    let mut rows = vec![
        rate("one ordered queue, 1 µs an event, 2 workers / 1", 1.7, work(2), work(1)),
        rate("64 busy queues, with 10,000 idle ones / without", 0.9, idle(10_000), idle(0)),
    ];
    for (sync, least) in [0.8, 0.8, 0.5].into_iter().enumerate() {
        rows.push(rate(
            format!("sched_perf {} on event_sw / bare loop", KINDS[sync]),
            least,
            move || run.events_on_device(&format!("-q 64 -e 32 -f 1 -b 32 -t {sync} -s 20000000")),
            move || run.bare("eventdev", "--vdev event_sw0", &format!("{sync} 20000000")),
        ));
    }
    for (workers, burst) in [(1, 1), (1, 32), (2, 1), (2, 32)] {
        for (sync, kind) in KINDS.iter().enumerate().filter(|_| run.has_peer()) {
            let events = if burst == 1 { 5_000_000 } else { 100_000_000 };
            let args = format!("-q 64 -e 32 -f 1 -t {sync} -c {workers} -b {burst} -s {events}");
            let name = format!("sched_perf {kind}, -c {workers} -b {burst} / odp-dpdk");
            rows.push(rate(name, 1.0, ours(args.clone()), move || {
                run.peer_figure("odp_sched_perf", &args, "TOTAL events per sec:")
            }));
        }
    }
    rows
}

fn vectors_and_timers(run: &Programs) -> Vec<Row<'_>> {
    let stages = |args| move || run.events("vector_perf", args);
    let timers = |args| move || run.example("timer_perf", args, "cancel_and_start_ns");
    vec![
        rate(
            "three stages, vectors of 32 / single events",
            5.0,
            stages("-s 200000000"),
            stages("-x 0 -s 20000000"),
        ),
        cost(
            "timer cancel and start, among 1,000,000 / 1,000",
            1.2,
            timers("-n 1000000"),
            timers("-n 1000"),
        ),
    ]
}
