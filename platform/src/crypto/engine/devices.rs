//! The devices: those that the user gave, and then software ones of our own. The first use starts
//! them, and they run for as long as the EAL does.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

use odp_api::Result;
use odp_api::crypto::{AuthCapability, CipherCapability, CryptoCapability, CryptoDevice};

use super::copy::{MAX_DRIVER_ROOM, Needs};
use super::driver::Driver;
use super::offered;
use super::pair::{DESCRIPTORS, SharedPair};
use crate::memory::process;
use crate::parts::SpinLock;
use crate::rte::cryptodev::{Cryptodev, Info, MbufOrigin, QueuePair, SessionPools};
use crate::rte::{Shared, eal, has_heap_for};

/// A session may take two of a device's.
const MAX_SESSIONS: usize = 131_072;
const MAX_PAIRS: usize = 64;
/// More than the software devices take of DPDK's heap for each CPU, up to 16.
const HEAP_PER_CPU: usize = 1 << 20;

static CPUS: AtomicUsize = AtomicUsize::new(1);
/// In the process memory model it is filled before any fork, so every process has the same.
static STARTED: OnceLock<Vec<Listed>> = OnceLock::new();

/// A device, with what each process keeps of it in its own memory.
pub struct Listed {
    pub device: &'static Device,
    pub about: CryptoDevice,
    /// Whether it is the user's, and not one of our own.
    pub is_given: bool,
}

/// A started device, in shared memory.
pub struct Device {
    pub id: Cryptodev,
    pub driver: Driver,
    pub has_cpu_calls: bool,
    pub chains: bool,
    pub needs: Needs,
    /// Its lock also keeps threads apart on the device's control queue.
    pub sessions: SpinLock<SessionPools>,
    pub pairs: Shared<[SharedPair]>,
    next_pair: AtomicUsize,
}

/// Readies a starting instance. A device that starts after a fork would be unknown to the other
/// processes, so only the process memory model pays for devices that it may not use.
pub fn prepare(cpus: usize) -> Result<()> {
    CPUS.store(cpus.max(1), Relaxed);
    if process::shares() {
        all().map(drop)?;
    }
    Ok(())
}

/// The devices, if they have been started.
#[inline]
pub fn started() -> &'static [Listed] {
    STARTED.get().map_or(&[], Vec::as_slice)
}

/// The devices that this instance can use, from the most preferred.
pub fn all() -> Result<impl Iterator<Item = &'static Listed> + Clone> {
    static STARTING: Mutex<()> = Mutex::new(());
    if STARTED.get().is_none() {
        process::parent_only("start crypto devices")?;
        let _alone = STARTING.lock().unwrap_or_else(PoisonError::into_inner);
        let cpus = CPUS.load(Relaxed);
        // A device that fails is left out for good, which must not come of a passing want of memory.
        let bytes = HEAP_PER_CPU * cpus.min(16);
        ensure!(
            STARTED.get().is_some() || has_heap_for(bytes),
            Exhausted,
            "the crypto devices need {} MiB, more memory than DPDK has free",
            bytes >> 20
        );
        STARTED.get_or_init(|| start_all(cpus));
    }
    let is_usable = |listed: &&Listed| listed.device.driver.shares_sessions() || !process::shares();
    Ok(started().iter().filter(is_usable))
}

/// Starts the devices, if this is their first use.
pub fn capability() -> Result<CryptoCapability> {
    let mut whole = CryptoCapability::default();
    whole.max_sessions = MAX_SESSIONS;
    whole.ciphers.push(CipherCapability::default());
    whole.auths.push(AuthCapability::default());
    for listed in all()? {
        add_new(&mut whole.ciphers, &listed.about.ciphers);
        add_new(&mut whole.auths, &listed.about.auths);
        whole.devices.push(listed.about.clone());
    }
    Ok(whole)
}

fn add_new<T: Copy + PartialEq>(all: &mut Vec<T>, more: &[T]) {
    for entry in more {
        if !all.contains(entry) {
            all.push(*entry);
        }
    }
}

fn start_all(cpus: usize) -> Vec<Listed> {
    let mut all: Vec<Listed> = Vec::new();
    // Under a host's EAL, the devices that are there are the host's.
    if eal::is_ours() {
        all.extend(Cryptodev::all().filter_map(|(id, info)| start(id, &info, cpus, true)));
        all.sort_by_key(|listed| !listed.about.hardware);
    }
    for (driver, most_pairs) in Driver::SOFTWARE {
        let is_unusable = driver == "crypto_openssl" && process::shares();
        if is_unusable || all.iter().any(|listed| listed.about.driver == driver) {
            continue;
        }
        let args = format!("max_nb_queue_pairs={}", cpus.min(most_pairs));
        match Cryptodev::plug(&format!("{driver}_odp"), &args) {
            Ok((id, info)) => all.extend(start(id, &info, cpus, false)),
            Err(cause) => say!(Debug, "there is no {driver}: {cause}"),
        }
    }
    all
}

fn start(id: Cryptodev, info: &Info, cpus: usize, is_given: bool) -> Option<Listed> {
    let driver = Driver::of(info);
    let mut about = CryptoDevice::default();
    (about.name, about.driver) = (info.name.clone(), info.driver.clone());
    about.hardware = info.accelerated || driver == Driver::Virtio;
    about.queue_pairs = info.max_queue_pairs.min(cpus).min(MAX_PAIRS);
    about.ciphers = offered::ciphers(&info.offered, about.hardware);
    about.auths = offered::auths(&info.offered, about.hardware);
    if driver == Driver::Scheduler || about.ciphers.is_empty() && about.auths.is_empty() {
        return None;
    }
    let device = Device::start(id, info, &about)
        .inspect_err(|cause| say!(Warn, "crypto device '{}' is left out: {cause}", info.name));
    Some(Listed { device: device.ok()?, about, is_given })
}

impl Device {
    fn start(id: Cryptodev, info: &Info, about: &CryptoDevice) -> Result<&'static Self> {
        ensure!(about.queue_pairs != 0, Unsupported, "it has no queue pair");
        let (headroom, tailroom) = (info.headroom, info.tailroom);
        ensure!(
            headroom + tailroom <= MAX_DRIVER_ROOM,
            Unsupported,
            "it needs {headroom} bytes of headroom and {tailroom} of tailroom"
        );
        id.start(about.queue_pairs as u16, DESCRIPTORS)
            .map_err(|cause| error!(System, "{cause}"))?;
        let origin = if about.hardware { MbufOrigin::new(id) } else { Some(MbufOrigin::NONE) };
        let origin = origin.ok_or_else(|| error!(Exhausted, "DPDK has no memory for its pool"))?;
        let driver = Driver::of(info);
        let pair = |index| {
            // SAFETY: the device has just been started with this pair, which happens once.
            SharedPair::new(unsafe { QueuePair::new(id, index as u16) })
        };
        let device = Self {
            id,
            driver,
            has_cpu_calls: info.cpu_calls,
            chains: info.chains,
            needs: Needs { headroom, tailroom, origin, checks_digest: driver.may_skip_verifying() },
            sessions: SpinLock::new(SessionPools::new(id, !about.hardware)),
            pairs: Shared::from_fn(about.queue_pairs, "a crypto device's queue pairs", pair)?,
            next_pair: AtomicUsize::new(0),
        };
        Shared::new(device, "a crypto device").map(Shared::leak)
    }

    /// The pair for a new session's asynchronous jobs, which keep their order by staying on it.
    pub fn next_pair(&self) -> &SharedPair {
        &self.pairs[self.next_pair.fetch_add(1, Relaxed) % self.pairs.len()]
    }
}
