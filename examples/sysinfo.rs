//! sysinfo: what the platform has found and can do, and why a NIC is not usable.

#![forbid(unsafe_code)]

mod common;

use std::process::ExitCode;

use clap::Parser;
use odp::Result;
use odp::prelude::*;

use crate::common::print;

/// Shows what the platform has found and can do. For a NIC that is not usable, it gives the cause and
/// the command that mends it. It changes nothing.
#[derive(Parser)]
#[command(name = "sysinfo")]
struct Args {}

fn main() -> ExitCode {
    Args::parse();
    common::main("sysinfo", run)
}

fn list(title: &str, items: impl IntoIterator<Item = String>) {
    let lines: String = items.into_iter().map(|item| format!("\n  {item}")).collect();
    print(format_args!("\n{title}:{}", if lines.is_empty() { " none" } else { &lines }));
}

/// A capability's fields, from its `Debug` form.
fn fields(capability: &impl std::fmt::Debug) -> String {
    let text = format!("{capability:?}");
    text.split_once(" { ")
        .map_or(&*text, |(_, fields)| fields.strip_suffix(" }").unwrap_or(fields))
        .replace('_', " ")
}

fn run() -> Result<()> {
    // The software scheduler, so that no event device is set up.
    let odp = Instance::init(&InitParams::new().scheduler(SchedulerKind::Software))?;
    let system = odp.system_info();
    let memory = if system.hugepages {
        "hugepages"
    } else {
        "ordinary pages; for speed, as root: echo 512 > /proc/sys/vm/nr_hugepages"
    };
    print(format_args!("ODP API 1.47 on {}\nCPUs: {}", system.dpdk_version, odp.cpus()));
    print(format_args!("Memory: {} MiB free in {memory}", system.free_bytes >> 20));

    let pool = odp.create_packet_pool(&PoolParams::new(1))?;
    let port = |name: &String| match odp.open(name, &pool) {
        Ok(port) => format!(
            "{} {name}: {}, {}\n    {}",
            port.info().index,
            port.info().driver,
            port.info().mac,
            fields(&port.capability())
        ),
        Err(error) => error.to_string(),
    };
    list("Ports", system.ports.iter().map(port));
    let nic = |nic: &Nic| {
        let state = nic.obstacle.as_ref().map_or("usable".into(), |why| {
            format!("not usable: {}\n    as root: {}", why.cause, why.remedy)
        });
        format!(
            "{} [{}] on {}: {state}",
            nic.address,
            nic.ids,
            nic.driver.as_deref().unwrap_or("no driver")
        )
    };
    list("PCI NICs", system.nics.iter().map(nic));
    list("Event devices", system.event_devices);
    let limits = [
        ("threads", odp.max_threads().to_string()),
        ("pools", fields(&odp.pool_capability())),
        ("queues", fields(&odp.queue_capability())),
        ("scheduler", fields(&odp.schedule_capability())),
        ("timers", fields(&odp.timer_capability())),
        ("shared memory", fields(&odp.shm_capability())),
    ];
    list("Capabilities", limits.map(|(what, limits)| format!("{what}: {limits}")));
    Ok(())
}
