//! The rate lines and the totals.

use std::time::{Duration, Instant};

use odp::prelude::*;

use crate::common::counter::Counter;
use crate::common::ports::losses;
use crate::common::print;
use crate::counters::{Cause, Counters};

pub struct Report<'a> {
    workers: &'a [Counters],
    start: Instant,
    /// The time of the last rate line, and the packets sent and dropped until then.
    last_line: (Instant, u64, u64),
}

impl<'a> Report<'a> {
    pub fn new(workers: &'a [Counters]) -> Self {
        let start = Instant::now();
        Self { workers, start, last_line: (start, 0, 0) }
    }

    fn sum(&self, counter: impl Fn(&Counters) -> &Counter) -> u64 {
        self.workers.iter().map(|counters| counter(counters).get()).sum()
    }

    /// The packets that have left, and those dropped for each cause.
    fn outcomes(&self, ports: &[Pktio]) -> (u64, [u64; Cause::NAMES.len()]) {
        let discarded = ports.iter().map(|port| port.stats().out_discards).sum();
        let mut by_cause = std::array::from_fn(|cause| self.sum(|one| &one.dropped[cause]));
        by_cause[Cause::OutputDiscarded as usize] = discarded;
        (self.sum(|one| &one.sent).saturating_sub(discarded), by_cause)
    }

    /// Prints a line if `interval` has passed since the last, unless that is zero.
    pub fn print_rate(&mut self, ports: &[Pktio], interval: Duration) {
        let (since, sent_before, dropped_before) = self.last_line;
        if interval.is_zero() || since.elapsed() < interval {
            return;
        }
        let (sent, by_cause) = self.outcomes(ports);
        let dropped: u64 = by_cause.iter().sum();
        let mpps = sent.saturating_sub(sent_before) as f64 / since.elapsed().as_secs_f64() / 1e6;
        print(format_args!("{mpps:.3} Mpps, {} dropped", dropped - dropped_before));
        self.last_line = (Instant::now(), sent, dropped);
    }

    pub fn print_totals(&self, ports: &[Pktio], json: bool) {
        for port in ports {
            let (name, stats) = (port.info().name, port.stats());
            let (rx, tx) = (stats.in_packets, stats.out_packets);
            print(format_args!("{name}: rx {rx}, tx {tx}, {}", losses(port)));
        }
        let (tx, by_cause) = self.outcomes(ports);
        let causes = Cause::NAMES.into_iter().zip(by_cause);
        for (cause, count) in causes.clone().filter(|&(_, count)| count != 0) {
            print(format_args!("dropped as {cause}: {count}"));
        }
        let totals = [
            ("rx", self.sum(|one| &one.received)),
            ("tx", tx),
            ("dropped", by_cause.iter().sum()),
            ("encapsulated", self.sum(|one| &one.encapsulated)),
            ("decapsulated", self.sum(|one| &one.decapsulated)),
            ("bypassed", self.sum(|one| &one.bypassed)),
            ("answered", self.sum(|one| &one.answered)),
        ];
        let seconds = self.start.elapsed().as_secs_f64();
        let words = totals.map(|(name, count)| format!("{name} {count}")).join(", ");
        print(format_args!("total: {words} in {seconds:.3} s"));
        if json {
            let counts = totals.into_iter().chain(causes);
            let fields: String = counts.map(|(name, n)| format!(r#""{name}":{n},"#)).collect();
            print(format_args!(r#"{{{fields}"seconds":{seconds}}}"#));
        }
    }
}
