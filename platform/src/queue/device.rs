//! The way through an event device, for scheduled queues when that is the back end.
//!
//! An ODP queue is one atomic flow of the device's queue for its priority. The device decides which
//! port, and so which worker, gets a flow's events. Whoever dequeues a burst *lands* it: each event
//! goes into the ring of its own queue, where it has had a place since it was accepted. Contexts
//! begin there, as they do without a device.
//!
//! Any thread may use any port, under that port's lock. So a worker that stops strands nothing, and
//! a producer that finds the device full makes room itself.

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};

use odp_api::{Result, ThreadMask};

use super::board::{BOARD, PRIORITIES};
use super::slot::{DOCK_KEY, Slot, Tail};
use super::{MAX_QUEUES, context};
use crate::memory::Table;
use crate::parts::{Backoff, Padded, Pass, SpinLock};
use crate::rte::eventdev::{Candidate, Eventdev};
use crate::rte::{Shared, Word};

// An event carries its queue's index as its mark, since not every device returns flow ids.
const _: () = assert!(MAX_QUEUES <= 1 << 14);

pub static DEVICE: Table<Device> = Table::new();

pub struct Device {
    pub eventdev: Eventdev,
    /// For each port, how many events of its last dequeue an enqueue can still take the place of.
    ports: Shared<[Padded<SpinLock<usize>>]>,
    /// The ports below this one get events. None is ever unlinked.
    linked: AtomicU8,
    /// The workers on each port.
    workers: SpinLock<[usize; ThreadMask::CAPACITY]>,
    /// The events of each priority that are in the device.
    in_flight: Padded<[AtomicU32; PRIORITIES]>,
}

/// Makes `candidate` the process's device, or says why it cannot be.
///
/// # Safety
/// Nobody else sets the device up or uses it.
pub unsafe fn adopt(candidate: Candidate, cpus: usize) -> Result<()> {
    DEVICE.prepare(|| {
        // SAFETY: the caller's promise.
        let started = unsafe {
            candidate.start(PRIORITIES as u8, cpus.min(ThreadMask::CAPACITY), MAX_QUEUES as u32)
        };
        let eventdev =
            started.map_err(|cause| error!(Unsupported, "{}: {cause}", candidate.driver()))?;
        let what = "the event device's ports";
        let device = Device {
            ports: Shared::from_fn(eventdev.ports.into(), what, |_| Padded(SpinLock::new(0)))?,
            linked: AtomicU8::new(if eventdev.links_late { 1 } else { eventdev.ports }),
            workers: SpinLock::new([0; _]),
            in_flight: Padded(Default::default()),
            eventdev,
        };
        Shared::new(device, what)
    })
}

impl Device {
    /// Gives the calling worker the port with the fewest, for its enqueues too.
    pub fn take_port(&self) -> u8 {
        let mut workers = self.workers.lock();
        let mut port =
            (0..self.eventdev.ports).min_by_key(|&port| workers[usize::from(port)]).unwrap_or(0);
        if port == self.linked.load(Relaxed) {
            let _alone = self.ports[usize::from(port)].lock();
            // SAFETY: we have both locks, and only a device that links late has a port left.
            match unsafe { self.eventdev.link(port) } {
                Ok(()) => self.linked.store(port + 1, Relaxed),
                Err(_) => port = 0,
            }
        }
        workers[usize::from(port)] += 1;
        context::set_device_port(port);
        port
    }

    pub fn give_port_back(&self, port: u8) {
        self.workers.lock()[usize::from(port)] -= 1;
    }

    /// The ports that get events.
    #[inline]
    pub fn ports(&self) -> std::ops::Range<u8> {
        0..self.linked.load(Relaxed)
    }

    /// Whether the device has events of this priority.
    #[inline]
    pub fn has(&self, priority: usize) -> bool {
        self.in_flight[priority].load(Relaxed) != 0
    }

    /// Lands a port's next burst, unless another thread has the port. `landed` gets each queue's
    /// index. Returns the priorities that came, one bit each.
    pub fn pull(&self, port: u8, mut landed: impl FnMut(usize)) -> u32 {
        let Some(mut replaceable) = self.ports[usize::from(port)].try_lock() else { return 0 };
        let (mut buffer, mut priorities, mut counts) = (MaybeUninit::uninit(), 0, [0; PRIORITIES]);
        // SAFETY: we have the port's lock. We keep it while we land, since the next dequeue lets
        // the same flows go to another port.
        let (mut words, marks) = unsafe { self.eventdev.dequeue(port, &mut buffer) };
        *replaceable = if self.eventdev.forwards { words.len() } else { 0 };
        for marks in marks.chunk_by(u16::eq) {
            let (index, run) =
                (marks[0].into(), words.split_off(..marks.len()).unwrap_or_default());
            landed(index);
            let mut dock =
                Slot::at(index).dock.enter(DOCK_KEY).expect("a queue with events exists");
            // SAFETY: the words are the events that `send` gave the device, and have places in the
            // ring, which only the dock fills.
            unsafe { dock.ring.push(run) };
            dock.list(index);
            counts[dock.level.priority()] += run.len() as u32;
        }
        for (priority, count) in counts.into_iter().enumerate().filter(|counted| counted.1 != 0) {
            self.in_flight[priority].fetch_sub(count, Relaxed);
            priorities |= 1 << priority;
        }
        priorities
    }

    /// Moves whatever can be moved from the device into the rings.
    #[cold]
    fn make_way(&self, backoff: &mut Backoff) {
        self.eventdev.serve();
        if self.ports().fold(0, |any, port| any | self.pull(port, drop)) == 0 {
            backoff.snooze();
        }
    }
}

impl Pass<'_, Tail> {
    /// Whether some of the queue's events are in the device.
    #[inline]
    fn is_in_flight(&self) -> bool {
        // SAFETY: the ring lives while the gate is open.
        unsafe { self.ring.totals() }.0 != self.sent
    }

    /// # Safety
    /// The queue is on the device and has room, and the caller gives the events up.
    #[inline(never)]
    pub(super) unsafe fn send(&mut self, mut events: &[Word]) {
        let (device, index, priority) = (&*DEVICE, self.queue().index(), self.level.priority());
        // A device keeps the order of one port only, so the queue changes port only when it can.
        if !self.is_in_flight() {
            self.device_port = context::device_port();
        }
        self.sent = self.sent.wrapping_add(events.len() as u32);
        device.in_flight[priority].fetch_add(events.len() as u32, Relaxed);
        let queue = (device.eventdev.queues - 1).saturating_sub(priority as u8);
        let (port, mut backoff) = (self.device_port, Backoff::default());
        while !events.is_empty() {
            let mut replaceable = device.ports[usize::from(port)].lock();
            // SAFETY: we have the port's lock, and the queue's number is one of the device's.
            let taken =
                unsafe { device.eventdev.enqueue(port, queue, index as u16, events, *replaceable) };
            (*replaceable, events) = (replaceable.saturating_sub(taken), &events[taken..]);
            drop(replaceable);
            if taken == 0 {
                device.make_way(&mut backoff);
            }
        }
        BOARD.wake();
    }

    /// Waits until all the queue's events are in its ring.
    pub(super) fn settle(&self) {
        let mut backoff = Backoff::default();
        while self.queue().is_on_device() && self.is_in_flight() {
            DEVICE.make_way(&mut backoff);
        }
    }
}
