//! `rte_fib` and `rte_fib6`, as maps from every address to a small number.
//!
//! They are told ranges that do not overlap, and keep no routes. DPDK's own tree of routes takes 400
//! bytes a route, and overwrites the whole table when adjacent routes reach the last address.

use std::ffi::{CString, c_int, c_void};
use std::mem::MaybeUninit;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use dpdk_sys as sys;
use odp_api::Result;

use super::chatter::{attempt, last_status};
use super::shared::memory_remedy;

/// The first level has an entry for each prefix of this length. Each later level has 8 more bits,
/// in *groups* of 256 entries.
pub const FIRST_LEVEL_BITS: u32 = 24;
/// The largest value, and the most groups, that an entry of two bytes can name.
pub const MAX_VALUE: u16 = 0x7fff;
/// Beyond this, DPDK's 32-bit offsets into the groups overflow.
const MAX_GROUPS: usize = 1 << 21;
/// The most addresses in one call to DPDK.
const CHUNK: usize = 64;

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Ipv4,
    Ipv6,
}

/// An address that can be looked up.
pub trait Address: Copy {
    const FAMILY: Family;
    /// The form that DPDK reads.
    type Key;

    fn key(self) -> Self::Key;
}

impl Address for Ipv4Addr {
    const FAMILY: Family = Family::Ipv4;
    type Key = u32;

    #[inline]
    fn key(self) -> u32 {
        self.to_bits()
    }
}

impl Address for Ipv6Addr {
    const FAMILY: Family = Family::Ipv6;
    type Key = [u8; 16];

    #[inline]
    fn key(self) -> [u8; 16] {
        self.octets()
    }
}

/// Owns a FIB.
pub struct Fib {
    raw: NonNull<c_void>,
    family: Family,
}

// SAFETY: it is plain data in DPDK's memory, which any thread may change or free.
unsafe impl Send for Fib {}
// SAFETY: a lookup only reads, and a change needs `&mut`.
unsafe impl Sync for Fib {}

impl Fib {
    /// A table with room for that many groups, in which every address has the value 0.
    pub fn create(family: Family, groups: usize) -> Result<Self> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let version = if family == Family::Ipv6 { "IPv6" } else { "IPv4" };
        ensure!(
            groups <= MAX_GROUPS,
            Exhausted,
            "the {version} routes longer than /24 need {groups} groups, but the most is {MAX_GROUPS}"
        );
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let name = format!("odp_f{:x}_{serial:x}", std::process::id());
        let name = CString::new(name).unwrap_or_default();
        let wide = groups > usize::from(MAX_VALUE);
        let ipv6 = family == Family::Ipv6;
        let mut raw = None;
        // What DPDK says of a failure is only that it had no memory.
        let _ = attempt(|| {
            // SAFETY: the name is a C string, and DPDK checks the numbers.
            let created = unsafe { sys::shim_fib_create(name.as_ptr(), ipv6, wide, groups as u32) };
            raw = NonNull::new(created);
            raw.map_or_else(last_status, |_| 0)
        });
        raw.map(|raw| Self { raw, family }).ok_or_else(|| {
            let entries = (1 << FIRST_LEVEL_BITS) + groups * 256;
            let mib = (entries * if wide { 4 } else { 2 }).div_ceil(1 << 20);
            let remedy = memory_remedy();
            error!(
                Exhausted,
                "each of the two copies of the {version} routes needs {mib} MiB, more memory than DPDK has free: {remedy}"
            )
        })
    }

    /// Gives the addresses from `first` to `last` the value. An IPv4 address is the top 32 bits.
    /// They must all have one value before, or the groups that tell them apart are never freed.
    ///
    /// Returns false, perhaps half done, if there are too few free groups.
    #[must_use]
    pub fn fill(&mut self, mut first: u128, last: u128, value: u16) -> bool {
        let ipv6 = self.family == Family::Ipv6;
        loop {
            // The shortest prefix that starts at `first` and ends in the range.
            let fitting = (last - first).checked_add(1).map_or(128, u128::ilog2);
            let length = 128 - fitting.min(first.trailing_zeros());
            let address = first.to_be_bytes();
            // SAFETY: the table is ours alone, the address has 16 bytes, and DPDK checks the numbers.
            let filled = unsafe {
                let fib = self.raw.as_ptr();
                sys::shim_fib_fill(fib, ipv6, address.as_ptr(), length as u8, value.into())
            };
            let end = first | u128::MAX.unbounded_shr(length);
            if !filled || end == last {
                return filled;
            }
            first = end + 1;
        }
    }

    /// Sets each of `results` to what `convert` makes of its address's value.
    #[inline]
    pub fn lookup<A: Address, T>(
        &self,
        addresses: &[A],
        results: &mut [T],
        convert: impl Fn(u32) -> T,
    ) {
        assert!(A::FAMILY == self.family);
        for (addresses, results) in addresses.chunks(CHUNK).zip(results.chunks_mut(CHUNK)) {
            let mut keys = [const { MaybeUninit::<A::Key>::uninit() }; CHUNK];
            let mut values = [MaybeUninit::<u64>::uninit(); CHUNK];
            for (key, address) in keys.iter_mut().zip(addresses) {
                key.write(address.key());
            }
            let fib = self.raw.as_ptr();
            let count = addresses.len() as c_int;
            let keys = keys.as_mut_ptr();
            let found = values.as_mut_ptr().cast();
            // SAFETY: the table is of the keys' family, and `count` keys are written, with room for
            // as many values. Nobody changes the table while it is borrowed.
            unsafe {
                match A::FAMILY {
                    Family::Ipv4 => sys::shim_fib_lookup_ipv4(fib, keys.cast(), found, count),
                    Family::Ipv6 => sys::shim_fib_lookup_ipv6(fib, keys.cast(), found, count),
                }
            }
            for (result, value) in results.iter_mut().zip(&values[..addresses.len()]) {
                // SAFETY: DPDK has written a value for each address.
                *result = convert(unsafe { value.assume_init() } as u32);
            }
        }
    }
}

impl Drop for Fib {
    fn drop(&mut self) {
        // SAFETY: the table is ours.
        unsafe { sys::shim_fib_free(self.raw.as_ptr(), self.family == Family::Ipv6) };
    }
}
