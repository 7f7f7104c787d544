//! l2fwd: forwards Ethernet frames between ports. `forward.rs` is the data path, and `wiring.rs`
//! sets it up.

#![forbid(unsafe_code)]

mod args;
#[path = "../common/mod.rs"]
mod common;
mod forward;
mod report;
mod wiring;

use std::process::ExitCode;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Instant;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::args::Args;
use crate::common::ports::{await_links, open_all, stop_all};
use crate::report::Report;
use crate::wiring::Wiring;

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("l2fwd", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let stop = common::stop_flag()?;
    let wanted = args.ports()?;
    let odp = Instance::init(&InitParams::new())?;
    let cpus = odp.worker_cpus(args.count)?;
    let names: Vec<_> = wanted.iter().map(|port| port.name.as_os_str()).collect();
    let grow_for = (args.num_pkt == 0).then_some(cpus.len());
    let (pool, ports) = open_all(&odp, &names, &args.packet_pool(), grow_for)?;

    let mut wiring = Wiring::new(&odp, args, &wanted, &pool, ports, cpus.len())?;
    // No port starts until all are known to be good, since starting empties an output capture.
    wiring.ports.iter_mut().try_for_each(Pktio::start)?;
    await_links(&wiring.ports, &stop);
    wiring.preload()?;
    common::print(format_args!("forwarding between {} ports on CPUs {cpus}", wanted.len()));

    let (report, start) = (Report::new(cpus.len(), &wanted), Instant::now());
    let is_over = || {
        stop.load(Relaxed)
            || (!args.time.is_zero() && start.elapsed() >= args.time)
            || wiring.input_ended()
            || wiring.ports.iter().any(Pktio::failed)
    };
    let work = |worker, thread: &mut Thread| wiring.work(worker, thread, &report, &stop);
    let outcome = std::thread::scope(|scope| {
        let workers = scope.spawn(|| odp.run_workers(&cpus, work));
        report.watch(&wiring.ports, args.accuracy, || workers.is_finished() || is_over());
        // Release pairs with the workers' Acquire: they too see that the input has ended, and drain it.
        stop.store(true, Release);
        workers.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    let elapsed = start.elapsed();
    outcome?.into_iter().collect::<Result<()>>()?;

    let stopped = stop_all(&mut wiring.ports);
    report.finish(&wiring.ports, elapsed, odp.schedule_capability().kind, args.json);
    stopped
}
