//! ipsec_gateway: protects the traffic between a clear port and a cipher port. `config/` reads the
//! file, `tables.rs` puts it in force, and `worker.rs` is the data path.

#![forbid(unsafe_code)]

mod args;
#[path = "../common/mod.rs"]
mod common;
mod config;
mod counters;
mod fragments;
mod frame;
// A gateway is a router, and checks a frame as l3fwd does.
#[path = "../l3fwd/header.rs"]
mod header;
mod replies;
mod report;
mod selector;
mod tables;
mod transform;
mod worker;

use std::ffi::OsStr;
use std::process::ExitCode;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use clap::Parser;
use odp::Result;
use odp::api::ipsec::IpsecConfig;
use odp::prelude::*;
use signal_hook::consts::{SIGHUP, SIGUSR1};

use crate::args::Args;
use crate::common::destination::Destination;
use crate::common::ports::{await_links, open_all, stop_all};
use crate::common::{print, signal_flag};
use crate::config::{CIPHER, CLEAR, Config};
use crate::counters::Counters;
use crate::report::Report;
use crate::tables::{Loader, Published};
use crate::worker::{Gateway, Link, Worker};

/// How often the main thread looks for signals and for the end.
const TICK: Duration = Duration::from_millis(10);

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("ipsec_gateway", || match (&args.clear, &args.cipher) {
        (Some(clear), Some(cipher)) if !args.check => run(&args, [clear, cipher]),
        _ => Config::read(&args.config).map(|config| print(format_args!("good: {config}"))),
    })
}

fn run(args: &Args, names: [&OsStr; 2]) -> Result<()> {
    let stop = common::stop_flag()?;
    let (wants_reload, wants_totals) = (signal_flag(&[SIGHUP])?, signal_flag(&[SIGUSR1])?);
    let config = Config::read(&args.config)?;
    let odp = Instance::init(&InitParams::new())?;
    if args.idle {
        odp.configure_scheduler(&ScheduleConfig::new().idle_sleep(Duration::from_millis(1)))?;
    }
    let cpus = odp.worker_cpus(args.count)?;
    let pool = PoolParams::new(args.num_pkt.unwrap_or(16 * 1024)).name("packets");
    let grow_for = args.num_pkt.is_none().then_some(cpus.len());
    let (pool, mut ports) = open_all(&odp, &names, &pool, grow_for)?;
    let links = configure(&mut ports)?;

    let ipsec = odp.ipsec(&IpsecConfig::new().stats(false))?;
    let loader = Loader { ipsec, cipher_mtu: links[CIPHER].mtu };
    let tables = loader.load(config, None)?;
    // No port starts until all else is known to be good, since starting empties an output capture.
    ports.iter_mut().try_for_each(Pktio::start)?;
    await_links(&ports, &stop);
    let (clear, cipher) = (links[CLEAR].mac, links[CIPHER].mac);
    print(format_args!("the clear port is {clear}, and the cipher port {cipher}"));
    print(format_args!("protecting on CPUs {cpus}, with {}", tables.config));

    let tables = Published::new(tables);
    let (is_stopped, input_has_ended) = Default::default();
    let gateway = Gateway { ipsec, tables, pool, links, is_stopped, input_has_ended };
    let counters: Vec<_> = (0..cpus.len()).map(|_| Counters::default()).collect();
    let work = |worker, thread: &mut Thread| Worker::new(&gateway, &counters[worker]).run(thread);
    let mut report = Report::new(&counters);
    let start = Instant::now();
    let is_over = || {
        stop.load(SeqCst)
            || (!args.time.is_zero() && start.elapsed() >= args.time)
            || ports.iter().any(Pktio::failed)
    };
    std::thread::scope(|scope| {
        let workers = scope.spawn(|| odp.run_workers(&cpus, work));
        while !workers.is_finished() && !is_over() {
            gateway.input_has_ended.store(ports.iter().all(Pktio::input_ended), SeqCst);
            std::thread::sleep(TICK);
            report.print_rate(&ports, args.accuracy);
            if wants_reload.swap(false, SeqCst) {
                reload(args, loader, &gateway.tables);
            }
            if wants_totals.swap(false, SeqCst) {
                report.print_totals(&ports, args.json);
            }
        }
        gateway.is_stopped.store(true, SeqCst);
        workers.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;

    let stopped = stop_all(&mut ports);
    report.print_totals(&ports, args.json);
    stopped
}

/// Gives each port one ordered input queue and one output queue.
fn configure(ports: &mut [Pktio]) -> Result<[Link; 2]> {
    let input = QueueParams::scheduled(SyncKind::Ordered);
    let config = PktioConfig::new().input_queues(input).output_queues(true);
    ports[CLEAR].configure(&config)?;
    // A tunnel's packet may have been fragmented on its way, and only a whole one can be checked.
    ports[CIPHER].configure(&config.reassembly(ReassemblyParams::new()))?;

    let link = |port: &Pktio, other: &Pktio| {
        let info = port.info();
        // A capture's packets can wait for a full output, and a wire's cannot.
        let output = Destination::new(Some(port.output_queues()[0]), other.info().finite);
        Link { input: port.input_queues()[0], output, mac: info.mac, mtu: info.mtu }
    };
    Ok([link(&ports[CLEAR], &ports[CIPHER]), link(&ports[CIPHER], &ports[CLEAR])])
}

/// Puts the file in force again, all at once or not at all, and says how that went.
fn reload(args: &Args, loader: Loader, published: &Published) {
    let load = |config| loader.load(config, Some(published.subscribe().newest()));
    match Config::read(&args.config).and_then(load) {
        Ok(tables) => {
            let summary = format!("{}; {} SAs are unchanged", tables.config, tables.kept);
            published.replace(tables);
            print(format_args!("reloaded: {summary}"));
        }
        Err(error) => {
            log::error!("{error}");
            print(format_args!("reload refused: the old configuration stays"));
        }
    }
}
