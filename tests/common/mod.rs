//! What the chapters' tests share.

#![allow(dead_code, reason = "each chapter uses a part")]

pub mod capture;
pub mod events;
pub mod fragments;
pub mod frames;
pub mod gateway;
pub mod namespace;
pub mod process;
pub mod program;
pub mod stream;
pub mod wire;

use std::fmt::Display;
use std::io::Write;
use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use odp::prelude::*;
use strict_eventdev::Profile;

/// A process has one instance at a time, so the tests of one file take turns.
pub fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An instance that fails the test unless it can end, with every pool whole, once its queues have
/// been emptied and destroyed.
pub struct Odp {
    instance: Option<Instance>,
    turn: MutexGuard<'static, ()>,
}

/// Starts an instance that probes none of the machine's NICs.
pub fn odp() -> Odp {
    odp_with("")
}

/// All the tests of a file must give the same options. `ci/event-devices` picks the scheduler's back end with
/// `ODP_TEST_DEVICE`.
pub fn odp_with(options: &str) -> Odp {
    Odp { turn: turn(), instance: Some(start(options)) }
}

/// An instance for a test that has its turn.
pub fn start(options: &str) -> Instance {
    let device = device();
    strict_eventdev::set_adverse(true);
    let vdev = device.as_deref().map(vdev_option).unwrap_or_default();
    let instance =
        Instance::init(&InitParams::new().platform(format!("--no-pci --no-huge {vdev} {options}")))
            .unwrap();
    if let Some(device) = device {
        let driver = instance.schedule_capability().device.expect("the event device is in use");
        assert!(driver == device || device.starts_with("strict_"), "{driver}");
    }
    instance
}

/// The event device that the tests are to run on: a driver's name, `strict_dlb2` or `strict_cnxk`.
pub fn device() -> Option<String> {
    std::env::var("ODP_TEST_DEVICE").ok()
}

/// For a test that needs a few events that were enqueued in a row to come in one burst, which ODP does not
/// promise. It stops a strict device's delays for this instance, or says that the test is skipped.
pub fn lacks_whole_bursts() -> bool {
    strict_eventdev::set_adverse(false);
    skip_unless(device().as_deref() != Some("strict_cnxk"), "cnxk gives one event at a time")
}

fn vdev_option(device: &str) -> String {
    let is_named = |profile: &Profile| device.strip_prefix("strict_") == Some(profile.name());
    match Profile::ALL.into_iter().find(is_named) {
        Some(profile) => format!("--vdev {}", strict_eventdev::vdev(profile)),
        None => format!("--vdev {device}0"),
    }
}

impl Odp {
    pub fn packets(&self, count: usize) -> PacketPool {
        self.create_packet_pool(&PoolParams::new(count)).unwrap()
    }

    /// With no caches, so that any thread can have any buffer.
    pub fn buffers(&self, count: usize) -> BufferPool {
        self.create_buffer_pool(&PoolParams::new(count).size(64).cache(0)).unwrap()
    }

    /// With no caches, so that any thread can have any vector.
    pub fn vectors(&self, count: usize, size: usize) -> VectorPool {
        self.create_vector_pool(&PoolParams::new(count).size(size).cache(0)).unwrap()
    }

    /// A queue with one aggregator, and that aggregator.
    pub fn aggregated(&self, params: QueueParams, aggregator: AggregatorParams) -> (Queue, Queue) {
        let queue = self.create_queue(&params.aggregator(aggregator)).unwrap();
        (queue, queue.aggregator(0).unwrap())
    }

    pub fn plain(&self, size: usize) -> Queue {
        self.create_queue(&QueueParams::plain().size(size)).unwrap()
    }

    pub fn scheduled(&self, schedule: impl Into<ScheduleParams>, size: usize) -> Queue {
        self.create_queue(&QueueParams::scheduled(schedule).size(size)).unwrap()
    }

    /// Runs `work` on that many workers, which share two CPUs.
    pub fn crowd<T: Send>(
        &self,
        count: usize,
        work: impl Fn(usize, &mut Thread) -> T + Sync,
    ) -> Vec<T> {
        let (odp, entered): (&Instance, _) = (self, std::sync::Barrier::new(count));
        crowd(count, |index| {
            let mut thread = odp.enter(ThreadKind::Worker).unwrap();
            entered.wait();
            work(index, &mut thread)
        })
    }

    pub fn started(&self, name: &str, pool: &PacketPool, config: PktioConfig) -> Pktio {
        let mut port = self.open(name, pool).unwrap();
        port.configure(&config).unwrap();
        port.start().unwrap();
        port
    }
}

impl Deref for Odp {
    type Target = Instance;

    fn deref(&self) -> &Instance {
        self.instance.as_ref().unwrap()
    }
}

impl Drop for Odp {
    fn drop(&mut self) {
        let instance = self.instance.take().unwrap();
        if !std::thread::panicking() {
            for queue in instance.queues() {
                while let Ok(1..) = queue.drain(&mut Burst::<_>::new()) {}
                let _ = queue.destroy();
            }
            instance.term().unwrap();
        }
    }
}

/// Asserts that the call failed with a message that holds each of `words`.
#[track_caller]
pub fn fails<T, E: Display>(result: Result<T, E>, words: &[&str]) {
    let Err(error) = result else { panic!("succeeded, but should fail with {words:?}") };
    mentions(&error.to_string(), words);
}

#[track_caller]
pub fn mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no {word:?} in: {text}");
    }
}

/// Says that a test is skipped, past the harness's capture of output, and returns `!can_run`.
pub fn skip_unless(can_run: bool, why: &str) -> bool {
    if !can_run {
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {why}");
    }
    !can_run
}

/// The CPUs that a thread may run on, by its directory in /proc.
pub fn affinity(task: impl AsRef<std::path::Path>) -> CpuMask {
    let status = std::fs::read_to_string(task.as_ref().join("status")).unwrap();
    status
        .lines()
        .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
        .unwrap()
        .parse()
        .unwrap()
}

pub fn is_root() -> bool {
    // SAFETY: it takes no arguments.
    unsafe { libc::geteuid() == 0 }
}

/// Polls until `poll` gives a value. The limit only turns a hang into a failure.
#[track_caller]
pub fn eventually<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "still waiting after a minute");
        std::thread::yield_now();
    }
}

/// A fixed number of cases from a fixed seed.
pub fn cases(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(147);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

/// Runs `work` on that many plain threads, which share two CPUs.
pub fn crowd<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (cpus, work) = (affinity("/proc/thread-self"), &work);
    let confined = move |index| {
        // SAFETY: an all-zero set is valid, `CPU_SET` checks its index, and the kernel only reads it.
        unsafe {
            let mut set: libc::cpu_set_t = std::mem::zeroed();
            cpus.iter().take(2).for_each(|cpu| libc::CPU_SET(cpu, &mut set));
            assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0);
        }
        work(index)
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..count).map(|index| scope.spawn(move || confined(index))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Makes threads take numbered steps in order.
#[derive(Default)]
pub struct Steps(AtomicUsize);

impl Steps {
    #[track_caller]
    pub fn at<T>(&self, step: usize, act: impl FnOnce() -> T) -> T {
        eventually(|| (self.0.load(SeqCst) == step).then_some(()));
        let result = act();
        self.0.store(step + 1, SeqCst);
        result
    }
}
