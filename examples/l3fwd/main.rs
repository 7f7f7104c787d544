//! l3fwd: routes IPv4 and IPv6 between ports. `forward.rs` is the data path, `header.rs` checks
//! each frame, and `routes.rs` reads the routes that `router.rs` puts in force.

#![forbid(unsafe_code)]

mod args;
#[path = "../common/mod.rs"]
mod common;
mod counters;
mod forward;
mod header;
mod report;
mod router;
mod routes;

use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use clap::Parser;
use odp::Result;
use odp::prelude::*;
use signal_hook::consts::SIGHUP;

use crate::args::Args;
use crate::common::ports::{await_links, deal, open_all, split, stop_all};
use crate::common::print;
use crate::forward::Forwarder;
use crate::report::Report;
use crate::router::Router;

/// How often the main thread looks for signals and for the end.
const TICK: Duration = Duration::from_millis(10);

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("l3fwd", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let stop = common::stop_flag()?;
    let reload = common::signal_flag(&[SIGHUP])?;
    let names = split(&args.interface);
    let odp = Instance::init(&InitParams::new())?;
    let cpus = odp.worker_cpus(args.count)?;
    let pool = PoolParams::new(args.num_pkt.unwrap_or(16 * 1024)).name("packets");
    let grow_for = args.num_pkt.is_none().then_some(cpus.len());
    let (_pool, mut ports) = open_all(&odp, &names, &pool, grow_for)?;
    let readers = configure(&mut ports, cpus.len(), args.promiscuous)?;

    let router = Router::new(&odp)?;
    let mut loaded = router.load(args, &names, None)?;
    // No port starts until all else is known to be good, since starting empties an output capture.
    ports.iter_mut().try_for_each(Pktio::start)?;
    await_links(&ports, &stop);
    let count = ports.len();
    print(format_args!("forwarding between {count} ports on CPUs {cpus}, with {loaded}"));

    let report = Report::new(cpus.len());
    let work = |worker, _: &mut Thread| {
        let forwarder = Forwarder::new(&router, &ports, worker, report.counters(worker))?;
        forwarder.run(&mut inputs_of(worker, &ports, &readers)?, &stop);
        Ok(())
    };
    let start = Instant::now();
    let is_over = || {
        stop.load(Relaxed)
            || (!args.time.is_zero() && start.elapsed() >= args.time)
            || ports.iter().all(Pktio::input_ended)
            || ports.iter().any(Pktio::failed)
    };
    let outcome = std::thread::scope(|scope| {
        let workers = scope.spawn(|| odp.run_workers(&cpus, work));
        let mut print_rate = report.rate_lines(&ports, args.accuracy);
        while !workers.is_finished() && !is_over() {
            std::thread::sleep(TICK);
            print_rate();
            if reload.swap(false, Relaxed) {
                router.reload(args, &names, &mut loaded);
            }
        }
        stop.store(true, Relaxed);
        workers.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    let elapsed = start.elapsed();
    outcome?.into_iter().collect::<Result<()>>()?;

    let stopped = stop_all(&mut ports);
    report.finish(&ports, elapsed, &loaded, args.json);
    stopped
}

/// Gives each port an output for every worker. Returns the worker of each input of each port.
fn configure(ports: &mut [Pktio], workers: usize, promiscuous: bool) -> Result<Vec<Vec<usize>>> {
    let mut readers = vec![Vec::new(); ports.len()];
    for (port, worker) in deal(ports.len(), workers) {
        readers[port].push(worker);
    }
    for (port, readers) in ports.iter_mut().zip(&mut readers) {
        readers.truncate(port.capability().max_inputs);
        let mut config = PktioConfig::new().inputs(readers.len()).outputs(workers);
        config.promiscuous = promiscuous.then_some(true);
        port.configure(&config)?;
    }
    Ok(readers)
}

/// A worker's inputs, each with whether it is a capture.
fn inputs_of<'a>(
    worker: usize,
    ports: &'a [Pktio],
    readers: &[Vec<usize>],
) -> Result<Vec<(Input<'a>, bool)>> {
    let mut inputs = Vec::new();
    for (port, readers) in ports.iter().zip(readers) {
        if let Some(index) = readers.iter().position(|&reader| reader == worker) {
            inputs.push((port.input(index)?, port.info().finite));
        }
    }
    Ok(inputs)
}
