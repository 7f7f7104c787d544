//! What the forwarders do with their ports.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use odp::prelude::*;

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
