//! The comparisons, and the figures that stand alone.

use crate::programs::{EVENT_SW, Library, NULL_PORTS, Programs, RING_PORTS, ROUTES, replaying};
use crate::report::Target;
use crate::row::{Row, Side, cost, each, rate};
use crate::setup::Linking;
use crate::traffic::Traffic;
use crate::{classifier, crypto, stash};

const KINDS: [&str; 3] = ["parallel", "atomic", "ordered"];
const ORDERED: &str = "-m 3 -o 1";
const MODES: [(&str, &str); 5] = [
    ("direct", ""),
    ("parallel", "-m 1"),
    ("atomic", "-m 2"),
    ("ordered", ORDERED),
    ("vectors", "-m 2 -u"),
];
const TOTAL: &str = "TOTAL events per sec:";

pub fn all(run: &Programs) -> Vec<Row<'_>> {
    let groups = [
        forwarding,
        real_flows,
        queues_and_pools,
        scheduler,
        event_device,
        against_odp_dpdk,
        c_library,
        classifier::rows,
        crypto::rows,
        stash::rows,
        scale,
    ];
    groups.into_iter().flat_map(|group| group(run)).collect()
}

fn forwarding(run: &Programs) -> Vec<Row<'_>> {
    let ours = |args: &str| {
        let args = args.to_owned();
        move || run.l2fwd(NULL_PORTS, &args)
    };
    let linked = |linking| move || run.linked_l2fwd(linking, NULL_PORTS, "");
    let two = format!("{ORDERED} -c 2");
    let mut rows = vec![
        rate("l2fwd direct / bare loop", 0.98, ours(""), || {
            run.bare("l2fwd", NULL_PORTS, "0 30000000")
        }),
        rate("l2fwd direct / testpmd mac, DPDK shared", 1.0, linked(Linking::Shared), || {
            run.testpmd()
        }),
    ];
    rows.extend(
        MODES[1..]
            .iter()
            .map(|(mode, args)| rate(format!("l2fwd {mode} / direct"), 0.95, ours(args), ours(""))),
    );
    rows.push(rate("l2fwd ordered, 2 workers / 1", 1.8, ours(&two), ours(ORDERED)));
    for (name, least, args) in [("direct", 1.0, String::new()), ("ordered, 2 workers", 2.5, two)] {
        if run.has(Library::OdpDpdk) {
            rows.push(rate(format!("l2fwd {name} / odp-dpdk"), least, ours(&args), move || {
                run.c_l2fwd(Library::OdpDpdk, NULL_PORTS, &args)
            }));
        }
    }
    rows.push(rate(
        "l2fwd direct, DPDK static / shared",
        1.0,
        linked(Linking::Static),
        linked(Linking::Shared),
    ));
    for (mode, args) in MODES {
        let ours = move || run.l2fwd(RING_PORTS, &format!("--preload 128 {args}"));
        let bare = || run.bare("l2fwd", RING_PORTS, "128 100000000");
        rows.push(Row {
            target: Target::None,
            ..cost(format!("ring ports, l2fwd {mode} / bare loop"), 0.0, each(ours), each(bare))
        });
    }
    rows
}

/// Rows whose programs read their packets.
fn real_flows(run: &Programs) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for (name, traffic) in [("untagged", Traffic::Mixed), ("half tagged", Traffic::Tagged)] {
        let l2fwd = |args| each(move || run.l2fwd(&replaying(traffic), args));
        let name = format!("flows: l2fwd -e 1 / unparsed, {name}");
        rows.push(Row {
            target: Target::AtMostAndWithin(1.5, 8.0),
            ..cost(name, 0.0, l2fwd("-e 1"), l2fwd(""))
        });
    }
    for (count, traffic) in ROUTES {
        rows.push(rate(
            format!("flows: l3fwd, {count} routes / bare loop"),
            0.95,
            move || run.l3fwd((count, traffic), "mpps"),
            move || run.bare("l3fwd", &replaying(traffic), &format!("{count}.routes 30000000")),
        ));
    }
    if run.has(Library::Ours) {
        let libraries = [Library::Ours, Library::OdpDpdk];
        for (name, least, args) in [("odp_l2fwd", 1.0, ""), ("odp_l2fwd -e 1", 1.3, "-e 1")] {
            let [ours, theirs] = libraries
                .map(|library| move || run.c_l2fwd(library, &replaying(Traffic::Udp), args));
            rows.push(rate(format!("flows: C: {name} / on odp-dpdk"), least, ours, theirs));
        }
        let [ours, theirs] = libraries.map(|library| move || run.c_l3fwd(library));
        rows.push(rate("flows: C: odp_l3fwd -s lpm / on odp-dpdk", 1.25, ours, theirs));
    }
    for len in [64, 1500] {
        let rounds = 2_000_000_000 / (len + 100);
        let ours = move || run.events("checksum_perf", &format!("-l {len} -r {rounds}"));
        let dpdk = move || run.bare("checksum", "", &format!("{len} {rounds}"));
        let name = format!("checksum of {len} bytes / rte_raw_cksum");
        rows.push(Row { target: Target::None, ..cost(name, 0.0, each(ours), each(dpdk)) });
    }
    rows
}

fn queues_and_pools(run: &Programs) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for (burst, rounds) in [(1, 30_000_000), (32, 10_000_000)] {
        let ours = |name| {
            move || {
                run.events(
                    name,
                    &format!(
                        "-e {} -b {burst} -r {rounds}",
                        if name == "queue_perf" { 64 } else { 16_384 }
                    ),
                )
            }
        };
        let bare = |name| move || run.bare(name, "", &format!("{burst} {rounds}"));
        rows.push(rate(
            format!("plain queue, burst {burst} / bare rte_ring"),
            0.9,
            ours("queue_perf"),
            bare("ring"),
        ));
        rows.push(rate(
            format!("pool, burst {burst} / bare rte_mempool"),
            0.9,
            ours("pool_perf"),
            bare("mempool"),
        ));
    }
    let stages = |args| move || run.events("vector_perf", args);
    rows.push(rate(
        "three stages, vectors of 32 / single events",
        5.0,
        stages("-s 200000000"),
        stages("-x 0 -s 20000000"),
    ));
    rows
}

/// The flags that `sched_perf` and `odp_sched_perf` share.
fn load(sync: usize, forward: u8, workers: u8, burst: u8) -> String {
    let events = if burst == 1 { 10_000_000 } else { 100_000_000 };
    format!("-q 64 -e 32 -f {forward} -t {sync} -c {workers} -b {burst} -s {events}")
}

fn scheduler(run: &Programs) -> Vec<Row<'_>> {
    let ours = |args: String| move || run.events("sched_perf", &args);
    let work = |workers| ours(format!("-t 2 -q 1 -e 64 -b 1 -w 1000 -s 500000 -c {workers}"));
    let mut rows =
        vec![rate("one ordered queue, 1 µs an event, 2 workers / 1", 1.7, work(2), work(1))];
    for (forward, least, burst) in [(0, 1.8, 1), (0, 1.8, 32), (1, 1.0, 1), (1, 1.0, 32)] {
        for (sync, kind) in KINDS.iter().enumerate() {
            let [two, one] = [2, 1].map(|workers| ours(load(sync, forward, workers, burst)));
            rows.push(rate(
                format!("sched_perf {kind} -f {forward} -b {burst}, 2 workers / 1"),
                least,
                two,
                one,
            ));
        }
    }
    rows
}

fn event_device(run: &Programs) -> Vec<Row<'_>> {
    let sched_perf = |kind: &str, args: String, bare_args: String| {
        rate(
            format!("sched_perf {kind} on event_sw / bare loop"),
            0.9,
            move || run.events_on_device(&format!("{args} -b 32 -s 20000000")),
            move || run.bare("eventdev", EVENT_SW, &format!("{bare_args} 20000000")),
        )
    };
    let kinds = KINDS.iter().enumerate();
    let mut rows: Vec<_> = kinds
        .map(|(sync, kind)| {
            sched_perf(kind, format!("-q 64 -e 32 -f 1 -t {sync}"), format!("{sync} 0"))
        })
        .collect();
    rows.push(sched_perf("flow-aware", "-q 1 -e 2048 -t 1 --flows 1024".into(), "1 1024".into()));

    let devices = || format!("{EVENT_SW} {NULL_PORTS}");
    let ours = move || run.l2fwd(&devices(), "-m 2 -o 1 --tx_adapter");
    let bare =
        |vectors: u8| move || run.bare("adapters", &devices(), &format!("{vectors} 20000000"));
    let name = "l2fwd through the adapters on event_sw / bare loop";
    rows.push(rate(name, 0.9, ours, bare(0)));
    // We give the Tx adapter a burst as one vector, which DPDK's own forwarders do not.
    rows.push(Row {
        target: Target::None,
        ..rate(format!("{name} with Tx vectors"), 0.0, ours, bare(1))
    });
    rows
}

fn against_odp_dpdk(run: &Programs) -> Vec<Row<'_>> {
    if !run.has(Library::OdpDpdk) {
        return Vec::new();
    }
    let both = |row: String, least, name: &'static str, args: String| {
        let (theirs, same) = (format!("odp_{name}"), args.clone());
        rate(
            row,
            least,
            move || run.events(name, &args),
            move || run.c_figure(Library::OdpDpdk, &theirs, &same, TOTAL),
        )
    };
    let mut rows = vec![both(
        "plain queue, burst 1 / odp-dpdk".into(),
        1.4,
        "queue_perf",
        "-e 64 -b 1 -r 20000000".into(),
    )];
    for (workers, burst) in [(1, 1), (1, 32), (2, 1), (2, 32)] {
        for (sync, kind) in KINDS.iter().enumerate() {
            let least = if workers == 1 {
                1.5
            } else if (sync, burst) == (2, 1) {
                5.0
            } else {
                2.0
            };
            rows.push(both(
                format!("sched_perf {kind} -c {workers} -b {burst} / odp-dpdk"),
                least,
                "sched_perf",
                load(sync, 1, workers, burst),
            ));
        }
    }
    let latency = || run.example("sched_latency", "-d 5", "mean_ns");
    rows.push(cost("high-priority latency, mean / odp-dpdk", 1.0, latency, || {
        run.peer_latency("-d 5")
    }));
    rows
}

fn c_library(run: &Programs) -> Vec<Row<'_>> {
    if !run.has(Library::Ours) {
        return Vec::new();
    }
    let (libraries, mut rows) = ([Library::Ours, Library::OdpDpdk], Vec::new());
    for (mode, args) in [MODES[0], MODES[2]] {
        let [ours, theirs] =
            libraries.map(|library| move || run.c_l2fwd(library, NULL_PORTS, args));
        rows.push(rate(format!("C: odp_l2fwd {mode} / on odp-dpdk"), 1.0, ours, theirs));
    }
    for (sync, burst) in [1, 32].into_iter().flat_map(|burst| (0..3).map(move |sync| (sync, burst)))
    {
        let [ours, theirs] = libraries.map(|library| {
            move || run.c_figure(library, "odp_sched_perf", &load(sync, 1, 1, burst), TOTAL)
        });
        rows.push(rate(
            format!("C: odp_sched_perf {} -b {burst} / on odp-dpdk", KINDS[sync]),
            if burst == 1 && KINDS[sync] != "ordered" { 1.1 } else { 1.0 },
            ours,
            theirs,
        ));
    }
    rows
}

fn scale(run: &Programs) -> Vec<Row<'_>> {
    let queues = |args| {
        each(move || run.events("sched_perf", &format!("-t 1 -e 32 -b 1 -s 20000000 {args}")))
    };
    let timers = |count: u32| {
        move || run.example("timer_perf", &format!("-n {count}"), "cancel_and_start_ns")
    };
    let pool =
        |count: u32| each(move || run.events("pool_perf", &format!("-b 1 -r 50000000 -e {count}")));
    let mut rows = vec![
        cost("an event, among 640 busy queues / 64", 1.2, queues("-q 640"), queues("-q 64")),
        cost(
            "an event, beside 10,000 idle queues / none",
            1.11,
            queues("-q 64 -d 10000"),
            queues("-q 64"),
        ),
        cost(
            "timer cancel and start, among 1,000,000 / 1,000",
            1.2,
            timers(1_000_000),
            timers(1000),
        ),
        cost("alloc and free, in a pool of 163,840 / 16,384", 1.2, pool(163_840), pool(16_384)),
    ];
    let things = [
        ("queue", "sched_perf", "-s 1 -e 32 -q", 1000),
        ("timer", "timer_perf", "-r 1 -n", 100_000),
        ("buffer", "pool_perf", "-b 1 -r 1 -e", 100_000),
    ];
    for (thing, name, flag, count) in things {
        let peak = move |count: u32| run.peak_bytes(name, &format!("{flag} {count}"));
        let bytes = |count: u32| move || Ok((peak(count + 1)? - peak(1)?) / f64::from(count));
        rows.push(Row {
            unit: "bytes",
            ..cost(
                format!("memory a {thing}, among {} / {count}", 10 * count),
                1.2,
                bytes(10 * count),
                bytes(count),
            )
        });
    }
    rows
}

pub fn figures(run: &Programs) -> Vec<(&'static str, &'static str, Side<'_>)> {
    let micros = |name, args, field| -> Side<'_> {
        Box::new(move || Ok(run.example(name, args, field)? / 1e3))
    };
    let bytes_a_packet = || {
        let peak = |count: u32| run.peak_bytes("l2fwd", &format!("-t 0.1 -n {count}"));
        Ok((peak(116_384)? - peak(16_384)?) / 100_000.0)
    };
    let mut figures = vec![
        ("high-priority latency, 99th percentile", "µs", micros("sched_latency", "-d 5", "p99_ns")),
        ("timer lateness, median", "µs", micros("timer_perf", "", "p50_ns")),
        ("timer lateness, 99th percentile", "µs", micros("timer_perf", "", "p99_ns")),
        (
            "aggregator timeout lateness, median",
            "µs",
            micros("timer_perf", "", "aggregator_p50_ns"),
        ),
        (
            "aggregator timeout lateness, 99th percentile",
            "µs",
            micros("timer_perf", "", "aggregator_p99_ns"),
        ),
        ("a worker in idle mode", "% of a CPU", Box::new(|| run.idle_load())),
        ("l3fwd loads 1000000 routes", "s", Box::new(|| run.l3fwd(ROUTES[1], "load_seconds"))),
        ("memory a packet of 2,048 bytes", "bytes", Box::new(bytes_a_packet)),
        ("l2fwd's start and end", "s", Box::new(|| run.start_and_end())),
        (
            "l2fwd's peak resident memory, no hugepages",
            "MiB",
            Box::new(|| Ok(run.peak_bytes("l2fwd", "-t 0.5")? / 1_048_576.0)),
        ),
    ];
    figures.extend(classifier::figures(run));
    figures.extend(crypto::figures(run));
    figures
}
