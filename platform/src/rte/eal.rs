//! The EAL and its lcore ids. The EAL starts once a process and is never cleaned up, so DPDK's
//! memory stays mapped for whatever outlives an instance.

use std::ffi::{CString, c_char, c_int};
use std::marker::PhantomData;

use dpdk_sys as sys;
use odp_api::{CpuMask, Result};

use super::chatter;

/// Starts the EAL, and returns the words that it did not take for options.
///
/// It runs on a thread of its own, because it pins its caller and gives it an lcore id for good.
/// `unchecked` says that some options are a user's, and may make the EAL print.
pub fn start(options: &[String], unchecked: bool) -> Result<Vec<String>> {
    let words = std::iter::once("odp").chain(options.iter().map(String::as_str));
    let words: Vec<CString> = (words.map(CString::new).collect::<Result<_, _>>())
        .map_err(|_| error!(Invalid, "an EAL option contains a NUL character"))?;
    let init = move || {
        let count = words.len();
        // The EAL reorders the array and keeps pointers into the words, so both are leaked.
        let argv = words.into_iter().map(CString::into_raw).chain([std::ptr::null_mut()]);
        let argv: &mut [*mut c_char] = argv.collect::<Vec<_>>().leak();
        let taken = chatter::attempt(|| {
            // SAFETY: `argv` holds `count` writable C strings that live for ever.
            match unsafe { sys::rte_eal_init(count as c_int, argv.as_mut_ptr()) } {
                ..0 => chatter::last_status(),
                taken => taken,
            }
        })?;
        // SAFETY: the EAL has only reordered the strings.
        Ok(argv[taken as usize + 1..count]
            .iter()
            .map(|&word| unsafe { super::string(word) })
            .collect())
    };
    chatter::capture_log();
    std::thread::Builder::new()
        .name("odp-eal".into())
        .spawn(move || if unchecked { chatter::capture_prints(init) } else { init() })
        .map_err(|cause| error!(System, "no thread to start DPDK on: {cause}"))?
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        .map_err(|cause: String| {
            error!(Invalid, "DPDK did not start with the options '{}': {cause}", options.join(" "))
        })
}

/// For example "DPDK 22.11.11".
pub fn version() -> String {
    // SAFETY: it returns a static C string.
    unsafe { super::string(sys::rte_version()) }
}

/// Whether DPDK's memory lies in hugepages.
pub fn has_hugepages() -> bool {
    // SAFETY: it reads the EAL's configuration.
    unsafe { sys::rte_eal_has_hugepages() != 0 }
}

/// The CPUs of the lcores that the EAL's options made.
pub fn lcore_cpus() -> CpuMask {
    // SAFETY: both calls only read the EAL's tables, at an lcore id below the maximum.
    let runs_on = |lcore, cpu| unsafe {
        sys::rte_eal_lcore_role(lcore) == sys::ROLE_RTE && sys::shim_lcore_has_cpu(lcore, cpu) != 0
    };
    let in_use = |&cpu: &usize| (0..sys::RTE_MAX_LCORE).any(|lcore| runs_on(lcore, cpu as u32));
    CpuMask::of((0..CpuMask::CAPACITY).filter(in_use)).unwrap_or_default()
}

/// How many lcore ids nobody holds.
pub fn free_lcores() -> usize {
    // SAFETY: it reads the EAL's table, at an lcore id below the maximum.
    let free = |&lcore: &u32| unsafe { sys::rte_eal_lcore_role(lcore) } == sys::ROLE_OFF;
    (0..sys::RTE_MAX_LCORE).filter(free).count()
}

/// The calling thread's lcore id, which selects its cache in every mempool.
pub struct Lcore {
    /// Whether the id is ours to give back, and not one that the thread had before.
    registered: bool,
    this_thread: PhantomData<*const ()>,
}

impl Lcore {
    #[inline]
    pub fn register() -> Result<Self> {
        // SAFETY: it reads a thread-local.
        let registered = unsafe { sys::shim_lcore_id() } >= sys::RTE_MAX_LCORE;
        if registered {
            // SAFETY: the thread has no id, and the call fails cleanly if the EAL is not running.
            chatter::attempt(|| match unsafe { sys::rte_thread_register() } {
                0 => 0,
                _ => chatter::last_status(),
            })
            .map_err(|cause| error!(Exhausted, "DPDK has no lcore id for this thread: {cause}"))?;
        }
        Ok(Self { registered, this_thread: PhantomData })
    }
}

impl Drop for Lcore {
    fn drop(&mut self) {
        if self.registered {
            // SAFETY: this is the thread that registered.
            unsafe { sys::rte_thread_unregister() };
        }
    }
}
