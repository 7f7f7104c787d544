//! l2fwd: forwards Ethernet frames between ports. `forward.rs` is the data path; this file sets it up.

#![forbid(unsafe_code)]

mod args;
#[path = "../common/mod.rs"]
mod common;
mod forward;
mod report;

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::args::{Args, PortArgs};
use crate::forward::Route;
use crate::report::Report;

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("l2fwd", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let stop = common::stop_flag()?;
    let wanted = args.ports()?;
    let odp = Instance::init(&InitParams::new())?;
    let cpus = odp.worker_cpus(args.count)?;
    let pool = odp.create_packet_pool(&PoolParams::new(args.packets()).name("packets"))?;

    // No port starts until all are known to be good, since starting empties an output capture.
    let open = |port: &PortArgs| odp.open(&port.name, &pool);
    let mut ports = wanted.iter().map(open).collect::<Result<Vec<_>>>()?;
    let readers = assign_inputs(&ports, cpus.len());
    for (port, readers) in ports.iter_mut().zip(&readers) {
        let config = PktioConfig::new().inputs(readers.len()).outputs(cpus.len());
        port.configure(&config.promiscuous(args.promiscuous))?;
    }
    ports.iter_mut().try_for_each(Pktio::start)?;
    common::print(format_args!("forwarding between {} ports on CPUs {cpus}", ports.len()));

    let report = Report::new(cpus.len(), &wanted);
    let job = Job { args, wanted: &wanted, ports: &ports, readers, report: &report, stop: &stop };
    let start = Instant::now();
    let outcome = std::thread::scope(|scope| {
        let workers = scope.spawn(|| odp.run_workers(&cpus, |worker, _| job.work(worker)));
        report.watch(&ports, args.accuracy, || workers.is_finished() || job.is_over(start));
        stop.store(true, Relaxed);
        workers.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    let elapsed = start.elapsed();
    outcome?.into_iter().collect::<Result<()>>()?;

    let stopped: Vec<_> = ports.iter_mut().map(Pktio::stop).collect();
    report.finish(&ports, elapsed, args.json);
    stopped.into_iter().collect()
}

/// For each port, the workers that get one of its inputs. Ports and workers are dealt to each other
/// in turn, until both have run out.
fn assign_inputs(ports: &[Pktio], workers: usize) -> Vec<Vec<usize>> {
    let mut readers = vec![Vec::new(); ports.len()];
    for turn in 0..ports.len().max(workers) {
        let port = turn % ports.len();
        if readers[port].len() < ports[port].capability().max_inputs {
            readers[port].push(turn % workers);
        }
    }
    readers
}

/// What the workers share.
struct Job<'a> {
    args: &'a Args,
    wanted: &'a [PortArgs],
    ports: &'a [Pktio],
    readers: Vec<Vec<usize>>,
    report: &'a Report,
    stop: &'a AtomicBool,
}

impl Job<'_> {
    fn is_over(&self, start: Instant) -> bool {
        self.stop.load(Relaxed)
            || (!self.args.time.is_zero() && start.elapsed() >= self.args.time)
            || self.ports.iter().all(Pktio::input_ended)
            || self.ports.iter().any(Pktio::failed)
    }

    fn route(&self, worker: usize, from: usize) -> Route<'_> {
        let to = self.wanted[from].to;
        Route {
            to,
            dst: self.wanted[to].dst,
            src: self.args.src_change.then(|| self.ports[to].info().mac),
            patient: self.ports[from].info().finite,
            counters: self.report.counters(worker, from),
        }
    }

    fn work(&self, worker: usize) -> Result<()> {
        let mut inputs = Vec::new();
        for (from, port) in self.ports.iter().enumerate() {
            if let Some(index) = self.readers[from].iter().position(|&reader| reader == worker) {
                inputs.push((port.input(index)?, self.route(worker, from)));
            }
        }
        let mut outputs =
            self.ports.iter().map(|port| port.output(worker)).collect::<Result<Vec<_>>>()?;
        if !inputs.is_empty() {
            forward::forward::<Dpdk>(&mut inputs, &mut outputs, self.args.burst(), self.stop);
        }
        Ok(())
    }
}
