//! Small owners of DPDK objects, and the only callers of `dpdk_sys`.

pub mod acl;
mod cache;
mod cache_budget;
mod chain;
mod chatter;
pub mod class;
mod clock;
mod counted;
pub mod counting;
pub mod cryptodev;
pub mod dmadev;
pub mod dynamic;
pub mod eal;
pub mod eal_options;
pub mod element_ring;
pub mod ethconf;
pub mod ethcontrol;
pub mod ethdev;
pub mod ethsignal;
mod ethstats;
pub mod eventdev;
pub mod extension;
pub mod external;
pub mod fib;
mod free;
pub mod futex;
pub mod hook;
pub mod ip_frag;
mod mbuf;
mod mempool;
mod mempool_store;
pub mod memzone;
pub mod meta;
pub mod numa;
pub mod port_list;
mod reassembly_mark;
pub mod request;
mod ring;
mod shared;
pub mod subtype;
pub mod telemetry;
pub mod tso;
pub mod umem;

pub use cache_budget::{
    SpareCaches, has_driver as has_mempool_driver, prepare as prepare_cache_budgets,
};
pub use chain::{MAX_SEGMENTS, expect_static_references, expects_static_references};
pub use chatter::release_log;
pub use clock::{PATIENCE, now, wait_while_shrinking};
pub use counted::Counted;
pub use free::free_mbufs;
pub use mbuf::{HEADROOM, Mbuf};
pub use mempool::{
    MAX_CACHE, Mempool, MempoolParams, NAME_START as POOL_NAME_START, PoolPrivate, packs_mbufs,
};
pub use ring::{Ring, RingMemory, Word};
pub use shared::{Shared, has_heap_for};

/// A copy of a C string of DPDK's; null counts as empty.
///
/// # Safety
/// `text` is null or a valid C string.
unsafe fn string(text: *const libc::c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    unsafe { std::ffi::CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

/// Starts loading a cache line. Any address will do.
#[inline]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes nothing.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
