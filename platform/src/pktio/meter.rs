//! Reading a device's counters, and the instance's drops, which any thread may ask for.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use odp_api::{Drops, PktioStats};

use super::capture::Capture;
use super::device::{self, Device, Origin};
use super::kernel::Interface;
use crate::memory::family;
use crate::queue::tally::TALLY;
use crate::rte::ethdev::Port;

/// It is locked before the list of open ports.
static BOOK: Mutex<Book> = Mutex::new(Book { running: Vec::new(), settled: [0; 4] });

struct Book {
    /// Each started port, with its losses when it started.
    running: Vec<(Meter, Losses)>,
    /// The losses of the runs that have ended.
    settled: Losses,
}

/// The first four fields of [`Drops`].
type Losses = [u64; 4];

fn book() -> MutexGuard<'static, Book> {
    BOOK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// All that it takes to read a device's counters.
pub struct Meter {
    port: Port,
    capture: Option<Arc<Capture>>,
    interface: Option<Arc<Interface>>,
    /// Whether its errors are packets that it took and dropped.
    drops_on_error: bool,
}

impl Meter {
    pub fn of(device: &Device) -> Self {
        let (capture, interface) = match &device.origin {
            Origin::Capture(capture) => (Some(capture.clone()), None),
            Origin::Kernel(interface) => (None, Some(interface.clone())),
            _ => (None, None),
        };
        Self {
            port: device.port(),
            capture,
            interface,
            drops_on_error: device.details.driver == "net_af_packet",
        }
    }

    /// The counters of the device as it is now, in the meanings of [`PktioStats`].
    pub fn read(&self) -> PktioStats {
        let mut stats = match &self.capture {
            Some(capture) => capture.stats(),
            None => device::alone(|| self.port.stats()),
        };
        if self.drops_on_error {
            stats.out_discards = stats.out_errors;
        }
        stats.in_errors +=
            self.interface.as_ref().map_or(0, |interface| interface.too_long.load(Relaxed));
        stats
    }

    fn losses(&self) -> Losses {
        let stats = self.read();
        [
            stats.in_discards,
            stats.in_errors,
            stats.out_discards,
            if self.drops_on_error { 0 } else { stats.out_errors },
        ]
    }

    /// Counts the device's losses among the instance's, until the result is dropped.
    pub fn watch(self) -> Watch {
        let (port, start) = (self.port, self.losses());
        book().running.push((self, start));
        Watch(port)
    }
}

/// It is dropped before its device stops.
pub struct Watch(Port);

fn add(total: Losses, (meter, start): &(Meter, Losses)) -> Losses {
    let now = meter.losses();
    std::array::from_fn(|at| total[at] + now[at].saturating_sub(start[at]))
}

impl Drop for Watch {
    fn drop(&mut self) {
        if !family::is_forked() {
            let Book { running, settled } = &mut *book();
            *settled = running
                .extract_if(.., |run| run.0.port == self.0)
                .fold(*settled, |total, run| add(total, &run));
        }
    }
}

/// Starts the count for a new instance.
pub fn prepare() {
    book().settled = [0; 4];
}

/// A forked process knows only what the platform itself has dropped.
pub fn drops() -> Drops {
    let mut drops = Drops::default();
    if !family::is_forked() {
        let book = book();
        [drops.overrun, drops.damaged, drops.unsendable, drops.failed] =
            book.running.iter().fold(book.settled, add);
    }
    drops.unsendable += TALLY.unsendable.load(Relaxed);
    drops.stranded = TALLY.stranded.load(Relaxed);
    drops
}
