//! A packet's metadata. What `rte_mbuf` lacks lies in dynamic fields, which count only under a dynamic
//! flag. Drivers and allocation clear all flags, so nothing has to be initialised for each packet.

use std::ffi::{CStr, c_char};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use dpdk_sys as sys;
use odp_api::{ChecksumStatus, Checksums, Result, Time};

use super::Mbuf;
use super::chatter::{attempt, last_status};

/// Each dynamic field's offset and its flag; 0 until they are registered.
static OWN: Dynamic = Dynamic::new();
static TIMESTAMP: Dynamic = Dynamic::new();

struct Dynamic {
    offset: AtomicUsize,
    flag: AtomicU64,
}

/// What ODP adds to an mbuf. All zeros are the defaults.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Meta {
    pub user_value: u64,
    pub flags: u32,
    /// Each is stored plus one.
    pub offsets: [u16; 3],
    pub l3_type: u16,
    pub l4_type: u8,
    /// The two checksums' statuses.
    pub statuses: u8,
    pub state: u16,
}

impl Dynamic {
    const fn new() -> Self {
        Self { offset: AtomicUsize::new(0), flag: AtomicU64::new(0) }
    }

    fn register(&self, [field, flag]: [&CStr; 2], size: usize) -> Result<(), String> {
        let name = |name: &CStr| {
            std::array::from_fn(|at| name.to_bytes().get(at).map_or(0, |&byte| byte as c_char))
        };
        let field = sys::rte_mbuf_dynfield { name: name(field), size, align: 8, flags: 0 };
        let flag = sys::rte_mbuf_dynflag { name: name(flag), flags: 0 };
        let or_cause = |result: i32| if result < 0 { last_status() } else { result };
        // SAFETY: DPDK copies both descriptions.
        unsafe {
            self.offset.store(
                attempt(|| or_cause(sys::rte_mbuf_dynfield_register(&field)))? as usize,
                Relaxed,
            );
            self.flag
                .store(1 << attempt(|| or_cause(sys::rte_mbuf_dynflag_register(&flag)))?, Relaxed);
        }
        Ok(())
    }

    /// `T` has the size that was registered, and any bytes are a valid one.
    #[inline]
    fn get<T: Copy>(&self, mbuf: &Mbuf) -> Option<T> {
        (mbuf.flags() & self.flag.load(Relaxed) != 0).then(|| mbuf.0.get(self.offset.load(Relaxed)))
    }

    #[inline]
    fn set<T: Copy>(&self, mbuf: &mut Mbuf, value: Option<T>) {
        let flag = self.flag.load(Relaxed);
        mbuf.change_flags(flag, value.map_or(0, |_| flag));
        if let Some(value) = value.filter(|_| flag != 0) {
            // SAFETY: the field is ours and that long, and the mbuf is borrowed mutably.
            unsafe { mbuf.0.set(self.offset.load(Relaxed), value) };
        }
    }
}

pub fn prepare() -> Result<()> {
    const { assert!(size_of::<Meta>() == 24) };
    // The second is DPDK's usual one, so a host that has it already needs no more room.
    OWN.register([c"odp_dynfield_meta", c"odp_dynflag_meta"], size_of::<Meta>())
        .and_then(|()| {
            TIMESTAMP
                .register([c"rte_dynfield_timestamp", c"odp_dynflag_timestamp"], size_of::<Time>())
        })
        .map_err(|cause| {
            error!(Exhausted, "mbufs lack room for ODP's dynamic fields of 24 and 8 bytes: {cause}")
        })
}

const STATUS_FLAGS: [[u64; 2]; 2] = [
    [sys::SHIM_MBUF_IP_GOOD, sys::SHIM_MBUF_IP_BAD],
    [sys::SHIM_MBUF_L4_GOOD, sys::SHIM_MBUF_L4_BAD],
];

impl Mbuf {
    #[inline]
    fn flags(&self) -> u64 {
        self.0.get(sys::SHIM_MBUF_OL_FLAGS)
    }

    /// The flags that say whose the bytes are stay as they are.
    #[inline]
    fn change_flags(&mut self, which: u64, values: u64) {
        let which = which & !sys::SHIM_MBUF_BORROWS_DATA;
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_OL_FLAGS, self.flags() & !which | values & which) };
    }

    #[inline]
    pub fn clear_metadata(&mut self) {
        self.restamp(None);
    }

    /// Leaves no metadata but the port.
    #[inline]
    pub fn restamp(&mut self, port: Option<u16>) {
        self.change_flags(!0, 0);
        self.set_port(port);
    }

    pub fn copy_metadata(&mut self, other: &Self) {
        self.change_flags(!0, other.flags() & !sys::SHIM_MBUF_TX_ANY);
        self.set_port(other.port());
        self.set_flow_hash(other.flow_hash());
        self.set_timestamp(other.timestamp());
        OWN.set(self, OWN.get::<Meta>(other));
        // SAFETY: the mbuf is borrowed mutably.
        unsafe {
            self.0.set(sys::SHIM_MBUF_HASH_HIGH, other.0.get::<u32>(sys::SHIM_MBUF_HASH_HIGH))
        };
        // SAFETY: each area is its own mbuf's, and borrowed with it.
        let (to, from) = unsafe { (self.user_area().as_mut(), other.user_area().as_ref()) };
        let len = to.len().min(from.len());
        to[..len].copy_from_slice(&from[..len]);
    }

    #[inline]
    pub fn meta(&self) -> Meta {
        OWN.get(self).unwrap_or_default()
    }

    #[inline]
    pub fn change_meta(&mut self, change: impl FnOnce(&mut Meta)) {
        let mut meta = self.meta();
        change(&mut meta);
        OWN.set(self, Some(meta));
    }

    /// The upper half of the hash field, which only flow rules use.
    #[inline]
    pub fn spare(&self) -> u32 {
        self.0.get(sys::SHIM_MBUF_HASH_HIGH)
    }

    #[inline]
    pub fn set_spare(&mut self, value: u32) {
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_HASH_HIGH, value) };
    }

    /// The private area, unless the pool is a host's.
    #[inline]
    pub fn user_area(&self) -> NonNull<[u8]> {
        // SAFETY: the mbuf is alive, and its private area follows it.
        unsafe {
            let len = sys::shim_pktmbuf_user_area(self.0.0.as_ptr().cast());
            NonNull::slice_from_raw_parts(self.0.0.add(size_of::<sys::rte_mbuf>()), len.into())
        }
    }

    #[inline]
    pub fn timestamp(&self) -> Option<Time> {
        TIMESTAMP.get(self)
    }

    #[inline]
    pub fn set_timestamp(&mut self, time: Option<Time>) {
        TIMESTAMP.set(self, time);
    }

    #[inline]
    pub fn flow_hash(&self) -> Option<u32> {
        (self.flags() & sys::SHIM_MBUF_HAS_HASH != 0).then(|| self.0.get(sys::SHIM_MBUF_HASH))
    }

    #[inline]
    pub fn set_flow_hash(&mut self, hash: Option<u32>) {
        self.change_flags(sys::SHIM_MBUF_HAS_HASH, hash.map_or(0, |_| !0));
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_HASH, hash.unwrap_or(0)) };
    }

    #[inline]
    pub fn port(&self) -> Option<u16> {
        Some(self.0.get(sys::SHIM_MBUF_PORT)).filter(|&port| port != u16::MAX)
    }

    #[inline]
    pub fn set_port(&mut self, port: Option<u16>) {
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_PORT, port.unwrap_or(u16::MAX)) };
    }

    /// What the port found of the network layer's and the transport layer's checksum.
    #[inline]
    pub fn checksum_statuses(&self) -> [ChecksumStatus; 2] {
        STATUS_FLAGS.map(|[good, bad]| match self.flags() & (good | bad) {
            flags if flags == good => ChecksumStatus::Good,
            flags if flags == bad => ChecksumStatus::Bad,
            _ => ChecksumStatus::Unknown,
        })
    }

    #[inline]
    pub fn set_checksum_statuses(&mut self, statuses: [ChecksumStatus; 2]) {
        for ([good, bad], status) in STATUS_FLAGS.into_iter().zip(statuses) {
            self.change_flags(good | bad, [0, good, bad][status as usize]);
        }
    }

    /// Asks the driver to insert checksums, or with none takes that back.
    ///
    /// # Safety
    /// The first segment is unshared, and has whole IP and transport headers at these lengths.
    #[inline]
    pub unsafe fn request_checksums(
        &mut self,
        kinds: Checksums,
        ipv4: bool,
        [l2_len, l3_len]: [u16; 2],
    ) {
        let flags = [
            sys::SHIM_MBUF_TX_IP,
            sys::SHIM_MBUF_TX_UDP,
            sys::SHIM_MBUF_TX_TCP,
            sys::SHIM_MBUF_TX_SCTP,
        ];
        let version = if ipv4 { sys::SHIM_MBUF_TX_IPV4 } else { sys::SHIM_MBUF_TX_IPV6 };
        self.change_flags(
            sys::SHIM_MBUF_TX_ANY,
            super::ethdev::offloads(kinds, flags) | if kinds.is_empty() { 0 } else { version },
        );
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { sys::shim_pktmbuf_set_lengths(self.0.0.as_ptr().cast(), l2_len, l3_len) };
    }
}
