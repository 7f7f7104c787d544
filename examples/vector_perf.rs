//! vector_perf: what event vectors save in a scheduled pipeline.

#![forbid(unsafe_code)]

mod common;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::{count, measure, sync_kind};

/// Events go round three stages. A schedule call gives one event or one vector; the stage writes to
/// each event, and passes it to the next stage or to that stage's aggregator.
#[derive(Parser)]
#[command(name = "vector_perf", args_override_self = true)]
struct Args {
    /// Workers, each on a CPU of its own; 0 for all CPUs
    #[arg(short = 'c', long = "num_cpu", value_name = "N", default_value_t = 1)]
    cpus: usize,
    /// Events in a vector; 0 for single events
    #[arg(short = 'x', long = "vec_size", value_name = "N", default_value_t = 32)]
    size: usize,
    /// Events in the pipeline
    #[arg(short = 'e', long = "num_event", value_name = "N", default_value_t = 256, value_parser = count::<{ 1 << 20 }>)]
    events: usize,
    /// Events for each worker to take through a stage
    #[arg(short = 's', long = "num_sched", value_name = "N", default_value_t = 10_000_000)]
    goal: u64,
    /// The stages' type: 0 parallel, 1 atomic, 2 ordered
    #[arg(short = 't', long = "type", value_name = "TYPE", default_value = "1", value_parser = sync_kind)]
    sync: SyncKind,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("vector_perf", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let odp = Instance::init(&InitParams::new())?;
    let (cpus, pool) = (odp.worker_cpus(args.cpus)?, measure::buffers(&odp, args.events)?);
    let vectors = odp.create_vector_pool(&PoolParams::new(args.events + 256).size(args.size))?;
    let mut params = QueueParams::scheduled(args.sync).size(args.events);
    if args.size != 0 {
        params = params.aggregator(
            AggregatorParams::new(&vectors, args.size).timeout(Duration::from_micros(100)),
        );
    }
    let stages = odp.create_queues([&params; 3])?;
    let entrance = |stage: usize| stages[stage % 3].aggregator(0).unwrap_or(stages[stage % 3]);
    (0..3).try_for_each(|stage| stages[stage].set_context(entrance(stage + 1)))?;
    (0..args.events).try_for_each(|_| Ok::<_, odp::Error>(entrance(0).enqueue(pool.alloc()?)?))?;

    measure::rate(&odp, &cpus, args.json, |_, thread| {
        let (mut one, mut done) = (Burst::<Event, 1>::new(), 0);
        while done < args.goal {
            let Some(context) = thread.schedule_burst(Wait::No, &mut one) else { continue };
            let next = *context.get().expect("the next stage");
            done += match one[0].as_vector() {
                Some(vector) => work(vector, next)?,
                None => work(&mut one, next)?,
            };
            one.clear();
        }
        Ok(done)
    })
}

#[inline]
fn work(events: &mut Batch<Event>, next: Queue) -> Result<u64, Reason> {
    let count = events.len() as u64;
    events
        .iter_mut()
        .filter_map(Event::as_buffer)
        .for_each(|buffer| buffer[0] = buffer[0].wrapping_add(1));
    measure::enqueue_all(next, events).map(|()| count)
}
