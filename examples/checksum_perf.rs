//! checksum_perf: the speed of the Internet checksum.

#![forbid(unsafe_code)]

mod common;

use std::hint::black_box;
use std::process::ExitCode;

use clap::Parser;
use odp::Result;
use odp::api::checksum;
use odp::prelude::*;

use crate::common::{count, measure};

/// In each round a worker sums the same bytes, which stay in its cache.
#[derive(Parser)]
#[command(name = "checksum_perf", args_override_self = true)]
struct Args {
    /// Bytes to sum
    #[arg(short, long, value_name = "BYTES", default_value_t = 1500, value_parser = count::<65_535>)]
    length: usize,
    /// Rounds
    #[arg(short, long = "num_round", value_name = "N", default_value_t = 1_000_000)]
    rounds: u64,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("checksum_perf", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let odp = Instance::init(&InitParams::new())?;
    let bytes = vec![0xa5; args.length];
    measure::rate(&odp, &odp.worker_cpus(1)?, args.json, |_, _| {
        for _ in 0..args.rounds {
            black_box(checksum::sum(black_box(&bytes)));
        }
        Ok(args.rounds)
    })
}
