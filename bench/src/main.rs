//! Runs each comparison's two sides in turn, and prints the medians and their ratio.

mod calls;
mod classifier;
mod crypto;
mod programs;
mod report;
mod row;
mod rows;
mod setup;
mod stash;
mod traffic;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::programs::{Library, Programs};
use crate::report::{Comparison, Figure, Summary};
use crate::row::Row;
use crate::setup::Result;

/// Compares odp-rs with its peers.
#[derive(Parser)]
struct Args {
    /// The directory of odp-dpdk's programs; without it, the rows that need them are left out
    odp_dpdk: Option<PathBuf>,
    /// The directory of the same programs, built on our C library
    #[arg(long, value_name = "DIRECTORY", requires = "odp_dpdk")]
    c_programs: Option<PathBuf>,
    /// Runs of each side
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Only the rows whose name contains this
    #[arg(long, default_value = "")]
    only: String,
    /// End the output with the results as one line of JSON
    #[arg(long)]
    json: bool,
    /// Write a chart of the ratios to this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

fn compare(Row { name, unit, sides, target }: Row<'_>, runs: u8) -> Result<Comparison> {
    let mut samples = [Vec::new(), Vec::new()];
    for side in (0..runs).flat_map(|_| [0, 1]) {
        samples[side].push(sides[side]()?);
    }
    Ok(Comparison { name, unit, sides: samples.map(Summary::of), target })
}

fn run(args: Args) -> Result<()> {
    if args.odp_dpdk.is_none() {
        println!("No directory of odp-dpdk's programs was given, so its rows are left out.\n");
    } else if args.c_programs.is_none() {
        println!("--c-programs was not given, so the C library's rows are left out.\n");
    }
    let programs = Programs::find(args.odp_dpdk, args.c_programs)?;
    let (mut comparisons, mut figures) = (Vec::new(), Vec::new());
    println!("{}\n\n{}", programs.setup, report::COMPARISONS);
    for row in rows::all(&programs).into_iter().filter(|row| row.name.contains(&args.only)) {
        comparisons.push(compare(row, args.runs).inspect(|done| println!("{}", done.line()))?);
    }
    if programs.has(Library::Ours) && calls::NAME.contains(&args.only) {
        for done in calls::compare(&programs, args.runs)? {
            println!("{}", done.line());
            comparisons.push(done);
        }
    }
    println!("\n{}", report::FIGURES);
    for (name, unit, side) in
        rows::figures(&programs).into_iter().filter(|row| row.0.contains(&args.only))
    {
        let summary = Summary::of((0..args.runs).map(|_| side()).collect::<Result<_>>()?);
        let figure = Figure { name, unit, summary };
        println!("{}", figure.line());
        figures.push(figure);
    }
    if args.json {
        println!("\n{}", report::json(&programs.setup, &comparisons, &figures));
    }
    args.chart.map_or(Ok(()), |file| {
        std::fs::write(&file, report::chart(&comparisons))
            .map_err(|cause| format!("{} cannot be written: {cause}", file.display()))
    })
}

fn main() -> ExitCode {
    run(Args::parse())
        .inspect_err(|error| eprintln!("bench: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
