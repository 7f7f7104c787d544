//! ipsec_perf: the speed of an ESP tunnel with AES-128-GCM, on packets that are in the cache.

#![forbid(unsafe_code)]

#[path = "../common/mod.rs"]
mod common;
mod ordered;
mod round_trip;
mod tunnel;

use std::process::ExitCode;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::count;

/// The most packets in one call.
const MAX_BURST: usize = 32;

/// In each round a worker protects a burst of IPv4 packets and unprotects it again. The two halves are
/// timed apart.
#[derive(Parser)]
#[command(name = "ipsec_perf", args_override_self = true)]
struct Args {
    /// The IP length of a packet in the clear, from 20
    #[arg(short = 'l', long, value_name = "BYTES", default_value_t = 64, value_parser = count::<16_384>)]
    length: usize,
    /// Packets in one call
    #[arg(short = 'b', long, value_name = "N", default_value_t = MAX_BURST, value_parser = count::<MAX_BURST>)]
    burst: usize,
    /// SAs, of which half are outbound. With more than two, each packet takes another, in a scattered
    /// order, and is looked up when it comes in
    #[arg(short = 'n', long, value_name = "N", default_value_t = 2, value_parser = count::<131_072>)]
    sas: usize,
    /// The direction whose rate is the result: outbound, inbound or both
    #[arg(short = 'd', long, value_name = "WAY", default_value = "both")]
    direction: Direction,
    /// Instead, have workers protect the packets of an ordered queue under one SA, and check their order
    #[arg(long, conflicts_with_all = ["sas", "direction"])]
    ordered: bool,
    /// With --ordered: workers, each on a CPU of its own; 0 for all CPUs
    #[arg(
        short = 'c',
        long = "num_cpu",
        value_name = "N",
        default_value_t = 1,
        requires = "ordered"
    )]
    cpus: usize,
    /// Rounds
    #[arg(short = 'r', long = "num_round", value_name = "N", default_value_t = 100_000)]
    rounds: u64,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Direction {
    Outbound,
    Inbound,
    Both,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("ipsec_perf", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let frame = tunnel::frame(args.length)?;
    let odp = Instance::init(&InitParams::new())?;
    match args.ordered {
        true => ordered::run(&odp, &frame, args),
        false => round_trip::run(&odp, &frame, args),
    }
}
