//! Runs each comparison's two sides in turn, and prints the medians and their ratio.

mod programs;
mod rows;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::programs::{Programs, Result};
use crate::rows::Row;

/// Compares odp-rs with its peers.
#[derive(Parser)]
struct Args {
    /// The directory of odp-dpdk's programs; without it, the rows that need them are left out
    odp_dpdk: Option<PathBuf>,
    /// Runs of each side
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Only the rows whose name contains this
    #[arg(long, default_value = "")]
    only: String,
}

/// The median, and the range as a share of it.
fn summarise(mut samples: Vec<f64>) -> (f64, f64) {
    samples.sort_by(f64::total_cmp);
    let median = (samples[(samples.len() - 1) / 2] + samples[samples.len() / 2]) / 2.0;
    (median, (samples[samples.len() - 1] - samples[0]) / median)
}

fn compare(row: &Row<'_>, runs: u8) -> Result<()> {
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..runs {
        ours.push((row.ours)()?);
        theirs.push((row.theirs)()?);
    }
    let ((ours, our_spread), (theirs, their_spread)) = (summarise(ours), summarise(theirs));
    let ratio = ours / theirs;
    let verdict = if row.target.contains(&ratio) { "met" } else { "MISSED" };
    let target = match (*row.target.start(), *row.target.end()) {
        (least, f64::INFINITY) => format!("≥ {least}"),
        (_, most) => format!("≤ {most}"),
    };
    println!(
        "| {} | {} | {ours:.1} ({:.0}%) | {theirs:.1} ({:.0}%) | {ratio:.2} | {target}, {verdict} |",
        row.name,
        row.unit,
        our_spread * 100.0,
        their_spread * 100.0
    );
    Ok(())
}

fn run(args: Args) -> Result<()> {
    if args.odp_dpdk.is_none() {
        println!("No directory of odp-dpdk's programs was given, so its rows are left out.\n");
    }
    let programs = Programs::find(args.odp_dpdk)?;
    println!("| Comparison | Unit | First (spread) | Second (spread) | Ratio | Target |");
    println!("|---|---|---|---|---|---|");
    let rows = rows::all(&programs);
    rows.iter()
        .filter(|row| row.name.contains(&args.only))
        .try_for_each(|row| compare(row, args.runs))?;
    if "footprint".contains(&args.only) {
        let (seconds, mib) = programs.footprint()?;
        println!("\nl2fwd starts and ends in {seconds:.2} s, and peaks at {mib:.0} MiB resident.");
    }
    for (what, prefix) in [("Timers", ""), ("Aggregator timeouts", "aggregator_")] {
        if "lateness".contains(&args.only) {
            let late = |percent| {
                let field = format!("{prefix}p{percent}_ns");
                let samples = (0..args.runs).map(|_| programs.example("timer_perf", "", &field));
                samples.collect::<Result<_>>().map(|samples| summarise(samples).0 / 1e3)
            };
            let (median, tail) = (late(50)?, late(99)?);
            println!(
                "{what} are {median:.2} µs late at the median, and {tail:.2} µs at the 99th percentile."
            );
        }
    }
    if "idle mode".contains(&args.only) {
        println!("A worker in idle mode takes {:.1}% of a CPU.", programs.idle_load()?);
    }
    Ok(())
}

fn main() -> ExitCode {
    run(Args::parse())
        .inspect_err(|error| eprintln!("bench: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
