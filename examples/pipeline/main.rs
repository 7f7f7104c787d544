//! pipeline: receive, an ordered stage, an atomic stage with state for each flow, and transmit.

#![forbid(unsafe_code)]

#[path = "../common/mod.rs"]
mod common;
mod flows;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::{count, print, seconds};
use crate::flows::{Ageing, Key, Table};

/// How long a worker waits for events before it looks whether to stop.
const LULL: Duration = Duration::from_millis(10);
/// How long a capture's packet waits for a queue that has no room.
const PATIENCE: Duration = Duration::from_secs(1);

/// Passes frames from one port to another and counts each flow. All workers classify at once, yet
/// each flow's frames leave in the order in which they came.
#[derive(Parser)]
#[command(name = "pipeline", args_override_self = true)]
struct Args {
    /// The port to receive from, named as for l2fwd
    #[arg(short, long, value_name = "PORT", default_value = "null:0")]
    input: OsString,
    /// The port to transmit on
    #[arg(short, long, value_name = "PORT", default_value = "null:1")]
    output: OsString,
    /// Workers, each on a CPU of its own; 0 for all CPUs
    #[arg(short = 'c', long = "count", value_name = "N", default_value_t = 1)]
    cpus: usize,
    /// Atomic queues, each with a table of flows
    #[arg(short = 'q', long, value_name = "N", default_value_t = 8, value_parser = count::<1024>)]
    tables: usize,
    /// Seconds to run; 0 for no limit
    #[arg(short, long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    time: Duration,
    /// Seconds with no packet after which a flow is forgotten
    #[arg(short, long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    age: Duration,
    /// The most flows at once
    #[arg(short, long, value_name = "N", default_value_t = 65_536)]
    flows: usize,
    /// Let idle workers sleep
    #[arg(long)]
    idle: bool,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("pipeline", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let stop = common::stop_flag()?;
    let odp = Instance::init(&InitParams::new())?;
    if args.idle {
        odp.configure_scheduler(&ScheduleConfig::new().idle_sleep(Duration::from_millis(1)))?;
    }
    let cpus = odp.worker_cpus(args.cpus)?;
    let pool = odp.create_packet_pool(&PoolParams::new(8192).name("packets"))?;
    let (mut from, mut to) = (odp.open(&args.input, &pool)?, odp.open(&args.output, &pool)?);
    let input = QueueParams::scheduled(ScheduleParams::new(SyncKind::Ordered).priority(0));
    from.configure(&PktioConfig::new().outputs(0).input_queues(input))?;
    to.configure(&PktioConfig::new().inputs(0).output_queues(true))?;

    // The later stage goes first, so that overload waits in the port. Each queue can take the pool.
    let stage = QueueParams::scheduled(
        ScheduleParams::new(SyncKind::Atomic).priority(odp.schedule_capability().priorities - 1),
    )
    .size(8192);
    let tables = odp.create_queues(std::iter::repeat_n(&stage, args.tables))?;
    let ageing = Ageing::new(&odp, args.age, args.flows)?;
    tables.iter().try_for_each(|&queue| queue.set_context(Table::new(queue, ageing.clone())))?;
    to.start()?;
    from.start()?;
    print(format_args!("running on CPUs {cpus}"));

    let (start, [rx, tx, dropped]) = (Dpdk::now(), Default::default());
    let end = start + if args.time.is_zero() { Duration::MAX } else { args.time };
    let (output, patient) = (to.output_queues()[0], from.info().finite);
    let pipeline = Pipeline { tables: &tables, output, patient, rx, tx, dropped };
    let done = || from.failed() || to.failed() || from.input_ended() && pipeline.inside(&from) == 0;
    odp.run_workers(&cpus, |_, thread| pipeline.work(thread, &stop, end, done))?;
    let seconds = (Dpdk::now() - start).as_secs_f64();

    let stopped = from.stop().and(to.stop());
    let [mut flows, mut aged, mut untracked, mut bytes] = [0; 4];
    for queue in &tables {
        queue.with_context(|table: &Table| {
            (flows, aged) = (flows + table.begun, aged + table.aged);
            (untracked, bytes) = (untracked + table.untracked, bytes + table.bytes);
        })?;
    }
    let [rx, tx] = [&pipeline.rx, &pipeline.tx].map(|counter| counter.load(SeqCst));
    let unsent = to.stats().out_discards.min(tx);
    let (tx, dropped) = (tx - unsent, rx - tx + unsent);
    print(format_args!(
        "rx {rx}, tx {tx}, dropped {dropped} in {seconds:.3} s; {bytes} bytes; {flows} flows, {aged} aged out, \
         {untracked} packets untracked"
    ));
    if args.json {
        print(format_args!(
            r#"{{"rx":{rx},"tx":{tx},"dropped":{dropped},"seconds":{seconds},"flows":{flows},"aged":{aged},"untracked":{untracked},"bytes":{bytes}}}"#
        ));
    }
    stopped
}

struct Pipeline<'a> {
    tables: &'a [Queue],
    output: Queue,
    /// Whether the input can wait for a full output, as a file can and a wire cannot.
    patient: bool,
    rx: AtomicU64,
    tx: AtomicU64,
    dropped: AtomicU64,
}

impl Pipeline<'_> {
    fn work(&self, thread: &mut Thread, stop: &AtomicBool, end: Time, done: impl Fn() -> bool) {
        let mut events: Burst<Event> = Burst::new();
        while !stop.load(SeqCst) && Dpdk::now() < end && !done() {
            let Some(mut context) = thread.schedule_burst(Wait::For(LULL), &mut events) else {
                continue;
            };
            if let Some(table) = context.get_mut::<Table>() {
                let (now, mut sent) = (Dpdk::now(), 0);
                for event in events.drain() {
                    match Packet::try_from(event) {
                        Ok(packet) => {
                            table.count(&packet, now);
                            sent += self.pass(packet, self.output);
                        }
                        Err(other) => table.time_out(other.try_into().expect("a timeout")),
                    }
                }
                self.tx.fetch_add(sent, SeqCst);
            } else {
                self.rx.fetch_add(events.len() as u64, SeqCst);
                for packet in events.drain().flat_map(Packet::try_from) {
                    let table = Key::of(&packet).table(self.tables.len());
                    self.pass(packet, self.tables[table]);
                }
            }
        }
    }

    /// Returns 1 if the queue took the packet, and 0 if it was dropped.
    fn pass(&self, mut packet: Packet, queue: Queue) -> u64 {
        let mut deadline = None;
        while let Err(refused) = queue.enqueue(packet) {
            if !self.patient || Dpdk::now() > *deadline.get_or_insert(Dpdk::now() + PATIENCE) {
                self.dropped.fetch_add(1, SeqCst);
                return 0;
            }
            packet = refused.item;
        }
        1
    }

    /// Packets that the port has given, and that have not left.
    fn inside(&self, from: &Pktio) -> u64 {
        let left = self.tx.load(SeqCst) + self.dropped.load(SeqCst);
        from.stats().in_packets - left
    }
}
