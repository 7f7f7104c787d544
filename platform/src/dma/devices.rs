//! Which session has which device, and the source that brings their completions to the queues.
//!
//! This is the process's own, since only the thread memory model uses devices: those that share the
//! process's addresses would read and write the parent's memory for a forked worker.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, fence};

use odp_api::{Result, Time};

use super::channel::Channel;
use crate::memory::process;
use crate::parts::{Padded, SpinLock, each_bit};
use crate::queue::due::DUE;
use crate::rte::dmadev::Dmadev;
use crate::rte::{self, eal};
use crate::source::table::{self, DMA, Progress, Source};

/// As many as DPDK has room for by default.
const MAX_DEVICES: usize = 64;
/// How long a device works before it is asked again.
const POLL_NANOS: u64 = 2_000;

/// The devices that sessions have, one bit each.
static CLAIMED: AtomicU64 = AtomicU64::new(0);
static CHANNELS: LazyLock<[Padded<SpinLock<Option<Channel>>>; MAX_DEVICES]> =
    LazyLock::new(|| std::array::from_fn(|_| Padded::default()));

pub fn prepare() {
    table::register(DMA, &Devices);
}

/// A session's hold on a started device. Dropping it waits for the device's transfers.
pub(super) struct Claim(usize);

impl Claim {
    /// Starts a device that no session has, if there is one. A host keeps its devices to itself.
    pub fn any() -> Result<Option<Self>> {
        if process::shares() || process::is_forked() || !eal::is_ours() {
            return Ok(None);
        }
        let claim =
            |id: &usize| *id < MAX_DEVICES && CLAIMED.fetch_or(1 << id, SeqCst) & 1 << id == 0;
        let Some(claim) = Dmadev::all().find(claim).map(Self) else { return Ok(None) };
        // SAFETY: the EAL is ours, and the bit keeps other sessions from the device.
        let device = unsafe { Dmadev::start(claim.0) }?;
        *CHANNELS[claim.0].lock() = Some(Channel::new(device));
        Ok(Some(claim))
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut Channel) -> R) -> R {
        work(CHANNELS[self.0].lock().as_mut().expect("a claimed device has a channel"))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let channel = CHANNELS[self.0].lock().take();
        drop(channel);
        CLAIMED.fetch_and(!(1 << self.0), SeqCst);
    }
}

/// Has schedule calls and dequeues poll the devices, for a transfer that has just begun.
pub(super) fn request_poll() {
    // With the fence in `poll`: either that finds the job, or we find the source not due.
    fence(SeqCst);
    DUE.advance(DMA, rte::now().as_nanos() + POLL_NANOS);
}

struct Devices;

impl Source for Devices {
    fn poll(&self, _: usize, now: Time) -> Progress {
        DUE.reset(DMA, None);
        // With the fence in `request_poll`.
        fence(SeqCst);
        let mut has_more = false;
        for id in each_bit(CLAIMED.load(Relaxed).into()) {
            match CHANNELS[id].try_lock().as_deref_mut() {
                Some(Some(channel)) => {
                    channel.poll();
                    has_more |= channel.has_jobs();
                }
                Some(None) => {}
                None => has_more = true,
            }
        }
        if has_more {
            DUE.advance(DMA, now.as_nanos() + POLL_NANOS);
        }
        Progress::Done
    }
}
