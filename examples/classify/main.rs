//! classify: sorts a capture or a port's traffic into outputs. `rules.rs` reads the rules, and
//! `sorter.rs` is the data path.

#![forbid(unsafe_code)]

#[path = "../common/mod.rs"]
mod common;
mod rules;
mod sorter;

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use clap::Parser;
use odp::prelude::*;
use odp::{Error, Result};

use crate::common::destination::Destination;
use crate::common::ports::{await_links, open_all, stop_all};
use crate::common::{print, seconds};
use crate::rules::SortRule;
use crate::sorter::{Counts, Sorter};

/// How often the main thread looks for signals and for the end.
const TICK: Duration = Duration::from_millis(10);
const DROP: &str = "drop";

/// Sorts packets into outputs by rules, and counts each rule's. Of the rules that match, the one with
/// the highest priority wins, and among those the first.
#[derive(Parser)]
#[command(name = "classify", args_override_self = true)]
struct Args {
    /// The port to read: pcap:in=FILE, a DPDK port's number, name or PCI address, null:N, tap:NAME,
    /// or a kernel interface
    #[arg(short, long, value_name = "PORT")]
    interface: OsString,

    /// A rule, as 'TERMS -> OUTPUT', such as 'ip.dst 10.0.0.0/8 udp.dport 53 -> pcap:out=dns.pcap'.
    /// OUTPUT is a port or 'drop'. Repeat it for more
    #[arg(short, long, value_name = "RULE", required_unless_present = "rules")]
    rule: Vec<String>,

    /// A file with a rule on each line. These come after those of -r
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,

    /// The output for packets that match no rule
    #[arg(short, long, value_name = "OUTPUT", default_value = DROP)]
    default: String,

    /// Workers, each on a CPU of its own; 0 for all CPUs
    #[arg(short, long, value_name = "N", default_value_t = 1)]
    count: usize,

    /// Seconds to run; 0 for no limit
    #[arg(short, long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    time: Duration,

    /// Receive frames for every address
    #[arg(short = 'P', long = "promisc_mode")]
    promiscuous: bool,

    /// End the output with the counts as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("classify", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let stop = common::stop_flag()?;
    let odp = Instance::init(&InitParams::new())?;
    let most_rules = odp.classifier_capability().max_rules;
    let rules = rules::read(&args.rule, args.rules.as_deref(), most_rules)?;
    let cpus = odp.worker_cpus(args.count)?;
    let pool = PoolParams::new(16 * 1024).name("packets");
    let (pool, ports) = open_all(&odp, &[&args.interface], &pool, Some(cpus.len()))?;

    let mut outputs = Outputs { odp: &odp, args, pool, ports, classes: HashMap::new() };
    outputs.configure_input(cpus.len())?;
    let sorter = outputs.load(&rules)?;
    let mut ports = outputs.ports;
    // No port starts until all else is known to be good, since starting empties an output capture.
    ports.iter_mut().rev().try_for_each(Pktio::start)?;
    await_links(&ports, &stop);
    print(format_args!("classifying by {} rules on CPUs {cpus}", rules.len()));

    let start = Instant::now();
    let is_over = |ports: &[Pktio]| {
        stop.load(SeqCst)
            || (!args.time.is_zero() && start.elapsed() >= args.time)
            || ports.iter().any(Pktio::failed)
    };
    let (counts, input_stopped) = std::thread::scope(|scope| {
        let workers = scope.spawn(|| odp.run_workers(&cpus, |_, thread| sorter.work(thread)));
        while !workers.is_finished() && !is_over(&ports) && !ports[0].input_ended() {
            std::thread::sleep(TICK);
        }
        // A capture's last packets may still wait in its input, which a stop would discard.
        let stopped = (!ports[0].input_ended()).then(|| stop_all(&mut ports[..1]));
        sorter.input_has_ended.store(true, SeqCst);
        (workers.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), stopped)
    });
    let stopped = match input_stopped {
        Some(stopped) => stopped.and(stop_all(&mut ports[1..])),
        None => stop_all(&mut ports),
    };
    report(args, &rules, &counts?, &ports);
    stopped
}

/// Makes a class for each output.
struct Outputs<'a> {
    odp: &'a Instance,
    args: &'a Args,
    pool: PacketPool,
    /// The input comes first.
    ports: Vec<Pktio>,
    /// By the output's name.
    classes: HashMap<String, (Class, Queue, Option<Queue>)>,
}

impl Outputs<'_> {
    fn configure_input(&mut self, workers: usize) -> Result<()> {
        let input = &mut self.ports[0];
        let (can, is_capture) = (input.capability(), input.info().finite);
        let inputs = if can.flow_hash { workers.min(can.max_inputs) } else { 1 };
        let config = PktioConfig::new().classify(true).inputs(inputs).lossless(is_capture);
        let mut config = config.outputs(can.max_outputs.min(1)).output_queues(true);
        config.promiscuous = self.args.promiscuous.then_some(true);
        input.configure(&config)
    }

    /// The port's output queue, or `None` for `drop`.
    fn open(&mut self, name: &str) -> Result<Option<Queue>> {
        if name == DROP {
            return Ok(None);
        } else if self.args.interface == name {
            return Ok(self.ports[0].output_queues().first().copied());
        }
        let mut port = self.odp.open(name, &self.pool)?;
        port.configure(&PktioConfig::new().inputs(0).output_queues(true))?;
        let queue = port.output_queues()[0];
        self.ports.push(port);
        Ok(Some(queue))
    }

    /// Packets to drop have a queue too, since a worker counts them by their rule.
    fn class_for(&mut self, name: &str, place: &str) -> Result<(Class, Queue)> {
        if !self.classes.contains_key(name) {
            let at_place = |error: Error| Error::new(error.kind(), format!("{place}: {error}"));
            let output = self.open(name).map_err(at_place)?;
            let queue = self.odp.create_queue(&QueueParams::scheduled(SyncKind::Atomic))?;
            let class = self.odp.create_class(&ClassParams::queue(queue))?;
            self.classes.insert(name.into(), (class, queue, output));
        }
        let (class, queue, _) = self.classes[name];
        Ok((class, queue))
    }

    /// Puts the rules in force, each with its number as its mark.
    fn load(&mut self, rules: &[SortRule]) -> Result<Sorter> {
        let (_, default_queue) = self.class_for(&self.args.default, "--default")?;
        // No rule may lead to the class that it starts from, so that one only shares the default's queue.
        let first = self.odp.create_class(&ClassParams::queue(default_queue))?;
        let mut marked = Vec::new();
        for (SortRule { rule, output, place }, mark) in rules.iter().zip(1..) {
            let (class, _) = self.class_for(output, place)?;
            marked.push((class, rule.clone().mark(mark)));
        }
        let additions: Vec<_> = marked.iter().map(|(class, rule)| (first, *class, rule)).collect();
        self.odp.change_rules(&[], &additions)?;
        self.ports[0].set_default_class(Some(first))?;

        let is_capture = self.ports[0].info().finite;
        let destination = |&(_, queue, output): &_| (queue, Destination::new(output, is_capture));
        let destinations = self.classes.values().map(destination).collect();
        Ok(Sorter { destinations, rules: rules.len(), input_has_ended: false.into() })
    }
}

fn report(args: &Args, rules: &[SortRule], counts: &[Counts], ports: &[Pktio]) {
    let with_mark = |mark: usize| counts.iter().map(|one| one.by_mark[mark]).sum::<u64>();
    let (by_rule, unmatched) = ((1..=rules.len()).map(with_mark), with_mark(0));
    for (SortRule { rule, output, .. }, count) in rules.iter().zip(by_rule.clone()) {
        print(format_args!("{count:>12}  {rule} -> {output}"));
    }
    print(format_args!("{unmatched:>12}  no rule -> {}", args.default));

    let sorted = by_rule.clone().sum::<u64>() + unmatched;
    let refused: u64 = counts.iter().map(|one| one.unsent).sum();
    let unsent = refused + ports.iter().map(|port| port.stats().out_discards).sum::<u64>();
    let input = ports[0].stats();
    let lost = input.in_discards + input.in_errors;
    print(format_args!(
        "sorted {sorted}, of which {unsent} were not sent; lost before that {lost}"
    ));
    if args.json {
        let by_rule: Vec<_> = by_rule.collect();
        print(format_args!(
            r#"{{"sorted":{sorted},"unmatched":{unmatched},"unsent":{unsent},"lost":{lost},"rules":{by_rule:?}}}"#
        ));
    }
}
