//! What the forwarders do with their ports.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use odp::prelude::*;
use odp::{Error, ErrorKind, Result};

/// How long the links may take to come up.
const LINK_WAIT: Duration = Duration::from_secs(10);

/// Splits at commas, but not at `\,`. Any other backslash is itself.
pub fn split(list: &OsStr) -> Vec<OsString> {
    let (mut items, mut item) = (Vec::new(), Vec::new());
    for &byte in list.as_bytes() {
        match (byte, item.last_mut()) {
            (b',', Some(last @ b'\\')) => *last = b',',
            (b',', _) => items.push(std::mem::take(&mut item)),
            (b' ', None) => {}
            _ => item.push(byte),
        }
    }
    items.into_iter().chain([item]).map(OsString::from_vec).collect()
}

/// Deals `things` and workers to each other in turn, until both have run out.
pub fn deal(things: usize, workers: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..if things == 0 { 0 } else { things.max(workers) })
        .map(move |turn| (turn % things, turn % workers))
}

/// A link that stays down gets a warning, and is used when it comes up.
pub fn await_links(ports: &[Pktio], stop: &AtomicBool) {
    let start = Instant::now();
    for port in ports {
        while !port.link().up && start.elapsed() < LINK_WAIT && !stop.load(Relaxed) {
            std::thread::sleep(Duration::from_millis(10));
        }
        if !port.link().up {
            log::warn!("the link of port '{}' is down", port.info().name);
        }
    }
}

/// Opens the ports on a pool of their own. With `workers`, the pool grows beyond its parameters if that
/// many would fill NICs' rings with more packets, and if there is the memory.
pub fn open_all(
    odp: &Instance,
    names: &[impl AsRef<OsStr>],
    params: &PoolParams,
    workers: Option<usize>,
) -> Result<(PacketPool, Vec<Pktio>)> {
    let open = |pool: PacketPool| {
        let ports: Result<Vec<_>> = names.iter().map(|name| odp.open(name, &pool)).collect();
        ports.map(|ports| (pool, ports))
    };
    let (pool, ports) = open(odp.create_packet_pool(params)?)?;
    let mut larger = params.clone();
    larger.count = workers.map_or(0, |workers| packets_for_rings(&ports, workers));
    if larger.count <= params.count {
        return Ok((pool, ports));
    }
    drop((ports, pool));
    open(odp.create_packet_pool(&larger).or_else(|_| odp.create_packet_pool(params))?)
}

/// Each worker sends on a ring of every NIC, which keeps what it has sent. A receive ring is always
/// full, and some drivers have two for each input.
fn packets_for_rings(ports: &[Pktio], workers: usize) -> usize {
    const RING: usize = 1024;
    const IN_WORK: usize = 8192;
    let nics = ports.iter().map(Pktio::capability).filter(|can| can.input_descriptors.is_some());
    let rings = nics.map(|can| {
        let inputs = workers.div_ceil(ports.len()).min(can.max_inputs);
        2 * inputs + workers.min(can.parallel_outputs)
    });
    IN_WORK + RING * rings.sum::<usize>()
}

/// Stops every port, and gives the first failure.
pub fn stop_all(ports: &mut [Pktio]) -> Result<()> {
    let stop = |port: &mut Pktio| {
        let has_failed = port.failed();
        port.stop()?;
        match has_failed {
            true => {
                Err(Error::new(ErrorKind::System, format!("port '{}' has gone", port.info().name)))
            }
            false => Ok(()),
        }
    };
    let results: Vec<_> = ports.iter_mut().map(stop).collect();
    results.into_iter().collect()
}

/// What a port lost before it could be received, for a report.
pub fn losses(port: &Pktio) -> String {
    let stats = port.stats();
    let lost = format!("lost before rx {}", stats.in_discards + stats.in_errors);
    match stats.in_no_buffers {
        0 => lost,
        count => format!("{lost}, pool empty {count} times (raise --num_pkt)"),
    }
}
