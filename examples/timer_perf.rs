//! timer_perf: how late timers and aggregator timeouts are, and what starting a timer costs.

#![forbid(unsafe_code)]

mod common;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::measure::{self, Histogram};
use crate::common::{count, print};

const TIMEOUT: Duration = Duration::from_micros(100);

/// One worker waits in the scheduler for timeouts of 100 µs, one after another.
#[derive(Parser)]
#[command(name = "timer_perf", args_override_self = true)]
struct Args {
    /// Other timers that run meanwhile, due in one to two hours
    #[arg(short = 'n', long, value_name = "N", default_value_t = 0)]
    timers: usize,
    /// Timeouts of each kind to wait for
    #[arg(short = 'r', long, value_name = "N", default_value_t = 2000, value_parser = count::<{ 1 << 30 }>)]
    rounds: usize,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("timer_perf", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let odp = Instance::init(&InitParams::new())?;
    let mut thread = odp.enter(ThreadKind::Worker)?;
    let count = args.timers.saturating_add(1);
    let (timers, pool) =
        (odp.create_timer_pool(&TimerPoolParams::new(count))?, measure::buffers(&odp, count)?);
    let vectors = odp.create_vector_pool(&PoolParams::new(1).size(2))?;
    let aggregator = AggregatorParams::new(&vectors, 2).timeout(TIMEOUT);
    let queue =
        odp.create_queue(&QueueParams::scheduled(SyncKind::Atomic).aggregator(aggregator))?;
    let later = |number: usize| {
        Duration::from_micros(3_600_000_000 + number as u64 * 2_654_435_761 % 3_600_000_000)
    };
    let start = |number| {
        let timer = timers.alloc(queue, 0)?;
        timer.start(later(number), pool.alloc()?)?;
        Ok(timer)
    };
    let _others = (0..args.timers).map(start).collect::<Result<Vec<_>>>()?;

    let (timer, turns, began) = (start(0)?, args.rounds * 500, Dpdk::now());
    for turn in 0..turns {
        timer.start(later(turn % 16), timer.cancel()?)?;
    }
    let pair = (Dpdk::now() - began).as_nanos() as f64 / turns as f64;
    print(format_args!("a cancel and a start take {pair:.1} ns"));
    drop(timer.cancel()?);

    let (entrance, mut late) = (queue.aggregator(0)?, [(); 2].map(|()| Histogram::default()));
    for round in 0..2 * args.rounds {
        let (event, due) = (pool.alloc()?, Dpdk::now() + TIMEOUT);
        if round % 2 == 0 {
            timer.start(TIMEOUT, event)?
        } else {
            entrance.enqueue(event)?
        }
        let _came = thread.schedule(Wait::Forever);
        late[round % 2].record(Dpdk::now() - due);
    }
    let (timers, vectors) = (
        late[0].report("timers' lateness", ""),
        late[1].report("aggregators' lateness", "aggregator_"),
    );
    if args.json {
        print(format_args!(r#"{{"cancel_and_start_ns":{pair},{timers},{vectors}}}"#));
    }
    Ok(())
}
