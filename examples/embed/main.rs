//! embed: a raw DPDK forwarder that hands its packets to an ODP ordered stage and takes them back,
//! then detaches from ODP and goes on alone.

#[path = "../common/mod.rs"]
mod common;
mod host;

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::{print, seconds};
use crate::host::Host;

const NULL_PORTS: &str =
    "--no-huge -m 512 --no-pci --no-shconf --no-telemetry --vdev net_null0 --vdev net_null1";
/// The most packets inside ODP, which is also the size of its queues.
const INSIDE: usize = 512;

/// Forwards from DPDK's port 0 to its port 1: first through ODP, then without it.
#[derive(Parser)]
#[command(name = "embed", args_override_self = true)]
struct Args {
    /// Seconds for each of the two parts
    #[arg(short, long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    time: Duration,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
    /// The host's EAL options [default: two null ports, with no hugepages]
    #[arg(last = true)]
    eal: Vec<String>,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("embed", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let default = || NULL_PORTS.split(' ').map(String::from).collect();
    let host = Host::start(if args.eal.is_empty() { default() } else { args.eal.clone() })?;

    let odp = Instance::attach(&InitParams::new())?;
    let stage = odp.create_queue(&QueueParams::scheduled(SyncKind::Ordered).size(INSIDE))?;
    let (back, done) =
        (odp.create_queue(&QueueParams::plain().size(INSIDE))?, AtomicBool::new(false));
    let help = || {
        let Ok(mut thread) = odp.enter(ThreadKind::Worker) else { return };
        while !done.load(Relaxed) {
            step(&mut thread, back);
        }
    };
    let through = host.launch(help, || {
        let sent = with_odp(&host, &odp, [stage, back], Dpdk::now() + args.time);
        done.store(true, Relaxed);
        sent
    })?;
    Queue::destroy_all([stage, back])?;
    odp.term()?;

    let (end, mut alone) = (std::time::Instant::now(), 0);
    while end.elapsed() < args.time {
        alone += host.forward();
    }
    // SAFETY: the pool is alive.
    let missing = unsafe { dpdk_sys::rte_mempool_in_use_count(host.pool) };
    print(format_args!(
        "{through} packets through ODP, then {alone} without it; {missing} mbufs in use"
    ));
    if args.json {
        print(format_args!(r#"{{"through_odp":{through},"alone":{alone},"in_use":{missing}}}"#));
    }
    Ok(())
}

/// The host's loop, with ODP in the middle. Returns how many packets it sent.
fn with_odp(host: &Host, odp: &Instance, [stage, back]: [Queue; 2], end: Time) -> Result<usize> {
    let mut thread = odp.enter(ThreadKind::Worker)?;
    let (mut packets, mut events) = (Burst::<Packet>::new(), Burst::<Event>::new());
    let (mut inside, mut sent) = (0, 0);
    loop {
        if Dpdk::now() >= end && inside == 0 {
            return Ok(sent);
        } else if Dpdk::now() < end && inside + packets.capacity() <= INSIDE {
            // SAFETY: the port writes valid mbufs, and no more than there is room for.
            inside +=
                unsafe { Packet::fill_raw(&mut packets, |mbufs, room| host.receive(mbufs, room)) };
            stage.enqueue_burst(&mut packets)?;
        }
        step(&mut thread, back);
        inside -= back.dequeue_burst(&mut events)?;
        if let Some(packets) = Event::as_packets(&mut events) {
            // SAFETY: the port takes over as many as it says.
            sent +=
                unsafe { Packet::drain_raw(packets, |mbufs, count| host.transmit(mbufs, count)) };
        }
        events.clear();
    }
}

/// One step of the scheduler: the stage swaps a burst's addresses. Its output keeps the input's order.
fn step(thread: &mut Thread, back: Queue) {
    let mut events: Burst<Event> = Burst::new();
    let Some(_context) = thread.schedule_burst(Wait::No, &mut events) else { return };
    let frames = events.iter_mut().filter_map(Event::as_packet).filter_map(Packet::data_mut);
    frames.filter_map(<[u8]>::first_chunk_mut::<12>).for_each(|addresses| addresses.rotate_left(6));
    back.enqueue_burst(&mut events).expect("the queue has room for all that is inside");
}
