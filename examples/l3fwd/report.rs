//! The rate lines and the totals.

use std::time::{Duration, Instant};

use odp::prelude::*;

use crate::common::ports::losses;
use crate::common::print;
use crate::counters::{Cause, Counters};
use crate::router::Loaded;

#[derive(Default)]
struct Totals {
    rx: u64,
    tx: u64,
    by_cause: [u64; Cause::NAMES.len()],
}

impl Totals {
    fn dropped(&self) -> u64 {
        self.by_cause.iter().sum()
    }
}

/// Each worker's counters.
pub struct Report(Vec<Counters>);

impl Report {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| Counters::default()).collect())
    }

    pub fn counters(&self, worker: usize) -> &Counters {
        &self.0[worker]
    }

    fn totals(&self, ports: &[Pktio]) -> Totals {
        let mut totals = Totals::default();
        for counters in &self.0 {
            totals.rx += counters.received.get();
            totals.tx += counters.sent.get();
            for (total, counter) in totals.by_cause.iter_mut().zip(&counters.dropped) {
                *total += counter.get();
            }
        }
        let discarded: u64 = ports.iter().map(|port| port.stats().out_discards).sum();
        let discarded = discarded.min(totals.tx);
        totals.tx -= discarded;
        totals.by_cause[Cause::OutputDiscarded as usize] = discarded;
        totals
    }

    /// A function to call often, which prints a line every `interval` unless that is zero.
    pub fn rate_lines(&self, ports: &[Pktio], interval: Duration) -> impl FnMut() {
        let mut since = Instant::now();
        let mut before = Totals::default();
        move || {
            if interval.is_zero() || since.elapsed() < interval {
                return;
            }
            let now = self.totals(ports);
            let sent = now.tx.saturating_sub(before.tx);
            let mpps = sent as f64 / since.elapsed().as_secs_f64() / 1e6;
            let dropped = now.dropped().saturating_sub(before.dropped());
            print(format_args!("{mpps:.3} Mpps, {dropped} dropped"));
            since = Instant::now();
            before = now;
        }
    }

    pub fn finish(&self, ports: &[Pktio], elapsed: Duration, loaded: &Loaded, json: bool) {
        for port in ports {
            let name = port.info().name;
            let stats = port.stats();
            let losses = losses(port);
            print(format_args!(
                "{name}: rx {}, tx {}, {losses}",
                stats.in_packets, stats.out_packets
            ));
        }
        let totals = self.totals(ports);
        let causes = || Cause::NAMES.iter().zip(totals.by_cause);
        for (cause, count) in causes().filter(|&(_, count)| count != 0) {
            print(format_args!("dropped as {cause}: {count}"));
        }
        let Totals { rx, tx, .. } = totals;
        let dropped = totals.dropped();
        let seconds = elapsed.as_secs_f64().max(1e-9);
        let mpps = tx as f64 / seconds / 1e6;
        print(format_args!(
            "total: rx {rx}, tx {tx}, dropped {dropped} in {seconds:.3} s, {mpps:.3} Mpps"
        ));
        if json {
            let routes = loaded.routes;
            let load_seconds = loaded.took.as_secs_f64();
            let causes: String = causes().map(|(cause, n)| format!(r#","{cause}":{n}"#)).collect();
            print(format_args!(
                r#"{{"rx":{rx},"tx":{tx},"dropped":{dropped},"seconds":{seconds},"mpps":{mpps},"routes":{routes},"load_seconds":{load_seconds}{causes}}}"#
            ));
        }
    }
}
