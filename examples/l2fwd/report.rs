//! The rate lines and the totals.

use std::time::{Duration, Instant};

use odp::prelude::*;

use crate::args::PortArgs;
use crate::common::ports::losses;
use crate::common::print;
use crate::forward::Counters;

/// A port's figures, or all ports'. `dropped` is what should have left by the port and did not.
#[derive(Clone, Copy, Default)]
struct Totals {
    rx: u64,
    tx: u64,
    dropped: u64,
}

pub struct Report {
    /// By worker, then by the port that the packets came from.
    counters: Vec<Vec<Counters>>,
    destinations: Vec<usize>,
}

impl Report {
    pub fn new(workers: usize, ports: &[PortArgs]) -> Self {
        let row = |_| ports.iter().map(|_| Counters::default()).collect();
        let destinations = ports.iter().map(|port| port.to).collect();
        Self { counters: (0..workers).map(row).collect(), destinations }
    }

    pub fn counters(&self, worker: usize, port: usize) -> &Counters {
        &self.counters[worker][port]
    }

    fn totals(&self, ports: &[Pktio]) -> (Vec<Totals>, Totals) {
        let mut each = vec![Totals::default(); ports.len()];
        for (from, counters) in self.counters.iter().flat_map(|row| row.iter().enumerate()) {
            let (sent, refused) = counters.read();
            each[from].rx += sent + refused;
            each[self.destinations[from]].tx += sent;
            each[self.destinations[from]].dropped += refused;
        }
        let mut all = Totals::default();
        for (totals, port) in each.iter_mut().zip(ports) {
            let discarded = port.stats().out_discards.min(totals.tx);
            (totals.tx, totals.dropped) = (totals.tx - discarded, totals.dropped + discarded);
            (all.rx, all.tx) = (all.rx + totals.rx, all.tx + totals.tx);
            all.dropped += totals.dropped;
        }
        (each, all)
    }

    /// Prints a rate line every `interval`, unless that is zero, until `done`.
    pub fn watch(&self, ports: &[Pktio], interval: Duration, done: impl Fn() -> bool) {
        let (mut since, mut before) = (Instant::now(), Totals::default());
        while !done() {
            std::thread::sleep(Duration::from_millis(10));
            if !interval.is_zero() && since.elapsed() >= interval {
                let (now, seconds) = (self.totals(ports).1, since.elapsed().as_secs_f64());
                let mpps = now.tx.saturating_sub(before.tx) as f64 / seconds / 1e6;
                print(format_args!(
                    "{mpps:.3} Mpps, {} dropped",
                    now.dropped.saturating_sub(before.dropped)
                ));
                (since, before) = (Instant::now(), now);
            }
        }
    }

    pub fn finish(&self, ports: &[Pktio], elapsed: Duration, scheduler: SchedulerKind, json: bool) {
        let (each, Totals { rx, tx, dropped }) = self.totals(ports);
        for (Totals { rx, tx, dropped }, port) in each.iter().zip(ports) {
            let (name, losses) = (port.info().name, losses(port));
            print(format_args!("{name}: rx {rx}, tx {tx}, dropped {dropped}, {losses}"));
        }
        let seconds = elapsed.as_secs_f64().max(1e-9);
        let mpps = tx as f64 / seconds / 1e6;
        print(format_args!(
            "total: rx {rx}, tx {tx}, dropped {dropped} in {seconds:.3} s, {mpps:.3} Mpps"
        ));
        if json {
            print(format_args!(
                r#"{{"rx":{rx},"tx":{tx},"dropped":{dropped},"seconds":{seconds},"mpps":{mpps},"scheduler":"{scheduler}"}}"#
            ));
        }
    }
}
