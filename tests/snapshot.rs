//! The snapshot, through the API and through DPDK's own telemetry client.

mod common;

use std::io::Write;
use std::process::{Command, Stdio};

use common::events::event;
use common::{Odp, mentions, skip_unless};
use odp::prelude::*;

/// The prefix keeps this process's socket apart from any other's.
fn odp() -> Odp {
    common::odp_with(&format!("--telemetry --no-shconf --file-prefix {}", prefix()))
}

fn prefix() -> String {
    format!("odp_test_{}", std::process::id())
}

#[test]
fn queues_pools_and_threads_show_what_they_hold_and_have_done() {
    let odp = odp();
    let (buffers, mut thread) = (odp.buffers(8), odp.enter(ThreadKind::Worker).unwrap());
    let params = QueueParams::scheduled(SyncKind::Atomic).name("stage").size(3);
    let queue = odp.create_queue(&params).unwrap();
    let taken = (0..5).filter(|&number| queue.enqueue(event(&buffers, number)).is_ok()).count();
    let before = odp.snapshot();
    let [own] = &before.queues[..] else { panic!("{before:?}") };
    assert_eq!(
        (own.id, own.name.as_deref(), own.sync),
        (queue.to_u64(), Some("stage"), Some(SyncKind::Atomic))
    );
    assert_eq!((taken, own.size, own.depth, own.refusals), (3, 3, 3, 2));
    assert_eq!(
        (before.pools[0].event_type, before.pools[0].count, before.pools[0].available),
        (EventType::Buffer, 8, 5)
    );

    (0..3).for_each(|_| drop(thread.schedule(Wait::Forever).unwrap()));
    let busy = odp.snapshot().threads[0].clone();
    assert!(thread.schedule(Wait::No).is_none());
    let idle = odp.snapshot().threads[0].clone();
    assert_eq!(
        (idle.id, idle.kind, idle.events, idle.empty_calls),
        (thread.id(), ThreadKind::Worker, 3, busy.empty_calls + 1)
    );
    assert!((1..=3).contains(&idle.turns));

    // A new queue or thread in the same place starts from nothing, whatever an old handle does.
    queue.destroy().unwrap();
    drop(thread);
    let (_queue, _thread) = (odp.plain(1), odp.enter(ThreadKind::Control).unwrap());
    assert!(queue.enqueue(event(&buffers, 0)).is_err());
    let after = odp.snapshot();
    assert_eq!((after.queues[0].refusals, after.threads[0].events), (0, 0));
}

#[test]
fn an_aggregator_counts_full_and_short_vectors_and_single_events() {
    let odp = odp();
    let (buffers, vectors) = (odp.buffers(16), odp.vectors(2, 4));
    let (queue, aggregator) =
        odp.aggregated(QueueParams::plain(), AggregatorParams::new(&vectors, 4));
    (0..5).for_each(|number| aggregator.enqueue(event(&buffers, number)).unwrap());
    assert_eq!(odp.snapshot().aggregators[0].depth, 1);
    aggregator.enqueue_hinted(event(&buffers, 5), Hint::END).unwrap();
    (6..9).for_each(|number| aggregator.enqueue(event(&buffers, number)).unwrap());
    let own = odp.snapshot().aggregators[0].clone();
    assert_eq!(
        (own.queue, own.depth, own.vectors, own.short_vectors, own.singles),
        (queue.to_u64(), 0, 2, 1, 3)
    );
}

#[test]
fn drops_are_counted_by_cause_and_outlast_their_port() {
    let odp = odp();
    let pool = odp.packets(256);
    let port = odp.started("loop", &pool, PktioConfig::new().mtu(100));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, common::capture::pcap(&[])).unwrap();
    let sink =
        odp.started(&format!("pcap:in={}", file.path().display()), &pool, PktioConfig::new());
    for (port, lengths) in [(&port, [60, 60, 1000]), (&sink, [60; 3])] {
        let mut burst: Burst<Packet> = Burst::new();
        burst.fill_from(lengths.map(|len| pool.alloc(len).unwrap()));
        assert_eq!(port.output(0).unwrap().transmit(&mut burst), 3);
    }
    let counts = || {
        Some(odp.snapshot().drops).map(|drops| {
            [drops.unsendable, drops.stranded, drops.overrun + drops.damaged + drops.failed]
        })
    };
    assert_eq!(counts(), Some([4, 0, 0]));
    drop((port, sink));
    assert_eq!(counts(), Some([4, 2, 0]));
}

#[test]
fn dpdks_client_gets_every_page_whatever_the_names() {
    let client = || Command::new("dpdk-telemetry.py");
    if skip_unless(client().arg("--help").output().is_ok(), "dpdk-telemetry.py is not installed") {
        return;
    }
    let odp = odp();
    let (_thread, vectors) = (odp.enter(ThreadKind::Worker).unwrap(), odp.vectors(2, 4));
    odp.aggregated(QueueParams::plain().name("a \"é\"\n100%"), AggregatorParams::new(&vectors, 4));
    odp.create_queues(std::iter::repeat_n(
        &QueueParams::scheduled(SyncKind::Parallel).name("\x01".repeat(31)),
        59,
    ))
    .unwrap();

    let mut asking = client()
        .args(["-f", &prefix()])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let commands = ["queues", "queues,50", "queues,-1", "aggregators", "pools", "threads", "drops"];
    commands
        .iter()
        .for_each(|command| writeln!(asking.stdin.as_mut().unwrap(), "/odp/{command}").unwrap());
    let output = String::from_utf8(asking.wait_with_output().unwrap().stdout).unwrap();
    let answers: Vec<_> = output.lines().filter(|line| line.contains("/odp/")).collect();
    let expected: [&[&str]; 7] = [
        &[
            r#""total": 60, "0": {"name": "a \"%C3%A9\"%0A100%25", "type": "plain""#,
            r#""49": {"name": "%01"#,
        ],
        &[
            r#""total": 60, "50": {"#,
            r#""59": {"#,
            r#""type": "parallel""#,
            r#""size": 1024, "depth": 0, "refusals": 0"#,
        ],
        &["null"],
        &[r#""total": 1"#, r#""short_vectors": 0"#],
        &[r#""type": "vector", "count": 2, "available": 2"#],
        &[r#""kind": "worker", "id": 0, "events": 0"#],
        &[r#""overrun": 0"#, r#""stranded": 0"#],
    ];
    assert_eq!(answers.len(), expected.len(), "{output}");
    answers.iter().zip(expected).for_each(|(answer, words)| mentions(answer, words));
}
