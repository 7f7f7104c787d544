//! A started port's counters, and the instance's drops, which any thread may ask for.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use odp_api::{Drops, PktioQueueStats, PktioStats, Result};

use super::access::Access;
use super::capture::Capture;
use super::device::{Device, Origin};
use super::kernel::{Interface, Sockets};
use super::plan::Plan;
use super::vdev::Vdev;
use crate::memory::process;
use crate::rte::Shared;
use crate::sink::drops::DROPS;
use crate::sink::traffic::Traffic;

/// It is locked before a meter's readings, and those before a port's `Access`.
static BOOK: Mutex<Book> = Mutex::new(Book { running: Vec::new(), settled: [0; 4] });

struct Book {
    running: Vec<Arc<Meter>>,
    /// The losses of the runs that have ended.
    settled: Losses,
}

/// The first four fields of [`Drops`].
type Losses = [u64; 4];

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Counts what has passed a port since it started.
pub struct Meter {
    pub access: Access,
    /// Of the inputs, and of the transmit queues.
    pub traffic: [Shared<[Traffic]>; 2],
    capture: Option<Arc<Capture>>,
    pub interface: Option<Arc<Interface>>,
    pub sockets: Option<Arc<Sockets>>,
    vdev: Option<Vdev>,
    /// Whether its errors are packets that it took and dropped.
    drops_on_error: bool,
    /// Whether we count each packet and byte too, as we do for a NIC.
    pub has_own_totals: bool,
    driver_misses_queues: bool,
    readings: Mutex<Readings>,
}

/// A reset clears a device's counters, so the totals are summed from their changes.
#[derive(Default)]
struct Readings {
    /// The device's counters when they were last read; `None` until they can be read.
    last: Option<PktioStats>,
    totals: PktioStats,
}

fn counters(stats: &mut PktioStats) -> [&mut u64; 9] {
    [
        &mut stats.in_packets,
        &mut stats.in_bytes,
        &mut stats.in_discards,
        &mut stats.in_errors,
        &mut stats.in_no_buffers,
        &mut stats.out_packets,
        &mut stats.out_bytes,
        &mut stats.out_discards,
        &mut stats.out_errors,
    ]
}

/// Adds to each of the totals what its counter has gained from `before` to `now`.
pub fn add_change(totals: &mut PktioStats, mut before: PktioStats, mut now: PktioStats) {
    let changes = counters(&mut before).into_iter().zip(counters(&mut now));
    for (total, (before, now)) in counters(totals).into_iter().zip(changes) {
        *total += now.saturating_sub(*before);
    }
}

impl Meter {
    pub fn new(device: &Device, plan: &Plan, sockets: Option<Arc<Sockets>>) -> Result<Self> {
        let capture = match &device.origin {
            Origin::Capture(capture) => Some(capture.clone()),
            _ => None,
        };
        let needs_counting = device.vdev.as_ref().is_some_and(Vdev::needs_counting);
        let layout = plan.layout;
        let inputs = plan.config.inputs.max(1).min(layout.rx_queues.into());
        let traffic = |count| Shared::from_fn(count, "a port's counters", |_| Traffic::default());
        let has_many_queues = layout.rx_queues.max(layout.tx_queues) > 16;
        Ok(Self {
            access: Access::new(device.port()),
            traffic: [traffic(inputs)?, traffic(layout.tx_queues.into())?],
            capture,
            interface: device.interface().cloned(),
            sockets,
            vdev: device.vdev.clone(),
            drops_on_error: device.details.driver == "net_af_packet",
            has_own_totals: device.is_own_nic() || needs_counting,
            driver_misses_queues: device.quirks.counts_16_queues && has_many_queues
                || needs_counting,
            readings: Mutex::default(),
        })
    }

    /// The counters of the device as it is now, in the meanings of [`PktioStats`].
    fn read_device(&self) -> Option<PktioStats> {
        let mut stats = match (&self.capture, &self.sockets) {
            (Some(capture), _) => capture.stats(),
            (_, Some(sockets)) => sockets.stats(),
            _ => self.access.with(|port| port.stats())??,
        };
        if self.drops_on_error {
            stats.out_discards = stats.out_errors;
        }
        if let Some(vdev) = &self.vdev {
            vdev.correct(&mut stats);
        }
        Some(stats)
    }

    /// Opens the way to a device that has just started, and counts on from what it says now.
    pub fn resume(&self) {
        let mut readings = lock(&self.readings);
        self.access.set_open(true);
        readings.last = self.read_device();
    }

    /// Closes the way to a device whose counters no longer mean anything, and goes by our own.
    pub fn suspend(&self) {
        self.access.set_open(false);
        self.read();
    }

    pub fn read(&self) -> PktioStats {
        let Readings { last, totals } = &mut *lock(&self.readings);
        let now = self.read_device();
        let has_gap = now.is_none() || last.is_none();
        if let Some(now) = &now
            && let Some(before) = last.replace(now.clone())
        {
            add_change(totals, before, now.clone());
        }
        if self.has_own_totals && (has_gap || self.driver_misses_queues) {
            let [inward, outward] = [0, 1].map(|direction| self.own_total(direction));
            totals.in_packets = totals.in_packets.max(inward.packets);
            totals.in_bytes = totals.in_bytes.max(inward.bytes);
            totals.out_packets = totals.out_packets.max(outward.packets);
            totals.out_bytes = totals.out_bytes.max(outward.bytes);
            // The device's next reading includes some of what we have just counted.
            last.take_if(|_| now.is_none());
        }
        let mut stats = totals.clone();
        let dropped =
            |direction: usize| self.traffic[direction].iter().map(Traffic::dropped).sum::<u64>();
        stats.in_errors += self.traffic[0].iter().map(Traffic::damaged).sum::<u64>();
        stats.in_discards += dropped(0);
        stats.out_discards += dropped(1);
        stats
    }

    /// What the driver has handed over (0) or taken (1), on ports that count their traffic.
    pub fn own_total(&self, direction: usize) -> PktioQueueStats {
        let mut total = PktioQueueStats::default();
        for queue in self.traffic[direction].iter().map(Traffic::stats) {
            total.packets += queue.packets;
            total.bytes += queue.bytes;
        }
        total
    }

    /// The counters of the inputs (0) or of the transmit queues (1). A single one has what the port has.
    pub fn queue_stats(&self, direction: usize) -> Vec<PktioQueueStats> {
        if self.traffic[direction].len() != 1 {
            return match &self.sockets {
                Some(sockets) => sockets.queue_stats(direction),
                None => self.traffic[direction].iter().map(Traffic::stats).collect(),
            };
        }
        let (stats, mut only) = (self.read(), PktioQueueStats::default());
        (only.packets, only.bytes) =
            [(stats.in_packets, stats.in_bytes), (stats.out_packets, stats.out_bytes)][direction];
        vec![only]
    }

    fn add_losses(&self, total: Losses) -> Losses {
        let stats = self.read();
        let failed = if self.drops_on_error { 0 } else { stats.out_errors };
        let own = [stats.in_discards, stats.in_errors, stats.out_discards, failed];
        std::array::from_fn(|at| total[at] + own[at])
    }
}

/// Counts a device's losses among the instance's. It is dropped before the device stops.
pub struct Watch(Arc<Meter>);

impl Watch {
    pub fn new(meter: Arc<Meter>) -> Self {
        lock(&BOOK).running.push(meter.clone());
        Self(meter)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if !process::is_forked() {
            let mut book = lock(&BOOK);
            book.running.retain(|meter| !Arc::ptr_eq(meter, &self.0));
            book.settled = self.0.add_losses(book.settled);
        }
    }
}

/// Starts the count for a new instance.
pub fn prepare() {
    lock(&BOOK).settled = [0; 4];
}

/// A forked process knows only what the platform itself has dropped.
pub fn drops() -> Drops {
    let mut drops = Drops::default();
    if !process::is_forked() {
        let book = lock(&BOOK);
        [drops.overrun, drops.damaged, drops.unsendable, drops.failed] =
            book.running.iter().fold(book.settled, |total, meter| meter.add_losses(total));
    }
    drops.unsendable += DROPS.unsendable.load(Relaxed);
    drops.stranded = DROPS.stranded.load(Relaxed);
    drops
}
