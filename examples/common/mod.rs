//! What every example does around its work: logging, signals, output and the exit status.

#![allow(dead_code, reason = "each example uses a part")]

pub mod counter;
pub mod destination;
pub mod measure;
pub mod ports;
pub mod text;

use std::fmt::Arguments;
use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use odp::api::SyncKind;
use odp::{Error, ErrorKind, Result};
use signal_hook::consts::{SIGINT, SIGTERM};

/// Runs a program with the log on stderr, and turns its error into a message and a failure.
pub fn main(name: &str, program: impl FnOnce() -> Result<()>) -> ExitCode {
    let filter = env_logger::Env::default().default_filter_or("info,dpdk=off");
    env_logger::Builder::from_env(filter).init();
    match program() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "{name}: {error}");
            ExitCode::FAILURE
        }
    }
}

/// An error in what the user asked for.
pub fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

/// Prints a line. Unlike `println!`, it does not panic when the reader has gone.
pub fn print(line: Arguments<'_>) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// A flag that SIGINT and SIGTERM set.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    signal_flag(&[SIGINT, SIGTERM])
}

/// A flag that any of these signals sets.
pub fn signal_flag(signals: &[i32]) -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for &signal in signals {
        signal_hook::flag::register(signal, flag.clone()).map_err(|cause| {
            Error::new(ErrorKind::System, format!("no signal handler: {cause}"))
        })?;
    }
    Ok(flag)
}

/// Parses a flag's value as seconds, with or without a fraction.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or_else(|| "it is not a number of seconds, such as 10 or 0.5".into())
}

/// Parses a flag's value as a count from 1 to `MOST`.
pub fn count<const MOST: usize>(text: &str) -> Result<usize, String> {
    let count = text.parse().ok().filter(|count| (1..=MOST).contains(count));
    count.ok_or_else(|| format!("it is not a number from 1 to {MOST}"))
}

/// Parses a flag's value as a scheduled queue's type, by ODP's number or by name.
pub fn sync_kind(text: &str) -> Result<SyncKind, String> {
    match text {
        "0" | "parallel" => Ok(SyncKind::Parallel),
        "1" | "atomic" => Ok(SyncKind::Atomic),
        "2" | "ordered" => Ok(SyncKind::Ordered),
        _ => Err("it is not 0 (parallel), 1 (atomic) or 2 (ordered)".into()),
    }
}
