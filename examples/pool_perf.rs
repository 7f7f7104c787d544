//! pool_perf: the speed of allocating and freeing buffers.

#![forbid(unsafe_code)]

mod common;

use std::hint::black_box;
use std::process::ExitCode;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::count;
use crate::common::measure::{self, MAX_BURST};

/// In each round a worker allocates a burst of buffers, and frees it again.
#[derive(Parser)]
#[command(name = "pool_perf", args_override_self = true)]
struct Args {
    /// Workers, each on a CPU of its own; 0 for all CPUs
    #[arg(short = 'c', long = "num_cpu", value_name = "N", default_value_t = 1)]
    cpus: usize,
    /// Buffers in the pool
    #[arg(short = 'e', long = "num_event", value_name = "N", default_value_t = 16_384, value_parser = count::<{ 1 << 30 }>)]
    events: usize,
    /// Buffers in one call
    #[arg(short = 'b', long, value_name = "N", default_value_t = 32, value_parser = count::<MAX_BURST>)]
    burst: usize,
    /// Rounds for each worker
    #[arg(short = 'r', long = "num_round", value_name = "N", default_value_t = 1_000_000)]
    rounds: u64,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("pool_perf", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let odp = Instance::init(&InitParams::new())?;
    let pool = odp.create_buffer_pool(&PoolParams::new(args.events).size(64))?;
    measure::rate(&odp, &odp.worker_cpus(args.cpus)?, args.json, |_, _| {
        if args.burst == 1 {
            singly(&pool, args.rounds)?
        } else {
            in_bursts(&pool, args)?
        }
        Ok(args.rounds * args.burst as u64)
    })
}

fn singly(pool: &BufferPool, rounds: u64) -> Result<(), Reason> {
    (0..rounds).try_for_each(|_| pool.alloc().map(|buffer| drop(black_box(buffer))))
}

fn in_bursts(pool: &BufferPool, args: &Args) -> Result<(), Reason> {
    let mut buffers = Burst::<Buffer, MAX_BURST>::with_capacity(args.burst);
    for _ in 0..args.rounds {
        pool.alloc_burst(&mut buffers)?;
        Event::free_burst(black_box(&mut buffers));
    }
    Ok(())
}
