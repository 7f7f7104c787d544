//! Our share of the mbuf's dynamic fields and flags.
//!
//! Of the 36 dynamic bytes we take 16, besides DPDK's timestamp. The 12 that are left stay in one
//! piece, whether drivers and hosts have registered theirs before us or do so later.

use std::ffi::{CStr, c_char};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use dpdk_sys as sys;
use odp_api::Result;

use super::chatter::{attempt, last_status};

pub const HEADERS_SIZE: usize = 12;
pub const STATE_SIZE: usize = 4;

/// A dynamic flag's bit in `ol_flags`; none until the flag is registered.
#[repr(transparent)]
pub struct Flag(AtomicU64);

/// A dynamic field's offset in the mbuf. It is registered before the flag that it counts under.
#[repr(transparent)]
pub struct Field(AtomicUsize);

/// Where DPDK has put our fields and flags. Drivers and allocation clear all of an mbuf's flags, so
/// no field has to be initialised for each packet.
pub struct Layout {
    pub has_headers: Flag,
    pub has_state: Flag,
    pub has_reassembly_mark: Flag,
    pub has_timestamp: Flag,
    /// Bytes before the network layer have come or gone since its offset was stored.
    pub offsets_stale: Flag,
    /// It has, or has had, several owners.
    pub is_static_reference: Flag,
    pub has_flow_id: Flag,
    pub has_class: Flag,
    /// It has a [`Request`](super::request::Request) for the port that sends it.
    pub has_request: Flag,
    /// These two give its [`Subtype`](super::subtype::Subtype).
    pub is_crypto: Flag,
    pub has_result: Flag,
    pub headers: Field,
    pub state: Field,
    pub timestamp: Field,
}

/// The places in this process, and in those forked from it.
pub static LAYOUT: Layout = Layout {
    has_headers: Flag(AtomicU64::new(0)),
    has_state: Flag(AtomicU64::new(0)),
    has_reassembly_mark: Flag(AtomicU64::new(0)),
    has_timestamp: Flag(AtomicU64::new(0)),
    offsets_stale: Flag(AtomicU64::new(0)),
    is_static_reference: Flag(AtomicU64::new(0)),
    has_flow_id: Flag(AtomicU64::new(0)),
    has_class: Flag(AtomicU64::new(0)),
    has_request: Flag(AtomicU64::new(0)),
    is_crypto: Flag(AtomicU64::new(0)),
    has_result: Flag(AtomicU64::new(0)),
    headers: Field(AtomicUsize::new(0)),
    state: Field(AtomicUsize::new(0)),
    timestamp: Field(AtomicUsize::new(0)),
};

fn c_name<const N: usize>(name: &CStr) -> [c_char; N] {
    std::array::from_fn(|at| name.to_bytes().get(at).map_or(0, |&byte| byte as c_char))
}

impl Flag {
    #[inline(always)]
    pub fn bit(&self) -> u64 {
        self.0.load(Relaxed)
    }

    fn register(&self, name: &CStr) -> Result<()> {
        let flag = sys::rte_mbuf_dynflag { name: c_name(name), flags: 0 };
        // SAFETY: DPDK copies the description.
        let bit = attempt(|| match unsafe { sys::rte_mbuf_dynflag_register(&flag) } {
            ..0 => last_status(),
            bit => bit,
        })
        .map_err(|cause| {
            error!(
                Exhausted,
                "mbufs have no dynamic flag left for {name:?}, which ODP needs: {cause}"
            )
        })?;
        self.0.store(1 << bit, Relaxed);
        Ok(())
    }
}

impl Field {
    #[inline(always)]
    pub fn offset(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Takes the first of `offsets` that is free, or that the field already has.
    fn register(
        &self,
        name: &CStr,
        size: usize,
        align: usize,
        mut offsets: impl Iterator<Item = usize>,
    ) -> Result<()> {
        let field = sys::rte_mbuf_dynfield { name: c_name(name), size, align, flags: 0 };
        // SAFETY: DPDK copies the description, and checks the offset.
        let take = |&offset: &usize| unsafe {
            sys::rte_mbuf_dynfield_register_offset(&field, offset) >= 0
        };
        let offset = offsets.find(take).ok_or_else(|| {
            error!(
                Exhausted,
                "mbufs have no room for the dynamic field {name:?} of {size} bytes: ODP needs {} of their \
                 36 and DPDK's timestamp, which leaves 12 to drivers and the host",
                HEADERS_SIZE + STATE_SIZE
            )
        })?;
        self.0.store(offset, Relaxed);
        Ok(())
    }
}

/// Registers the fields and flags, or finds those of an earlier instance.
pub fn prepare() -> Result<()> {
    // DPDK's own choice of places would split what is left. So the large fields go to the end of the
    // mbuf. The small one follows them, unless it can have the first dynamic bytes, which are not
    // aligned for a pointer.
    let downwards = || (0..size_of::<sys::rte_mbuf>()).step_by(4).rev();
    let first_or_downwards = std::iter::once(sys::SHIM_MBUF_DYNAMIC).chain(downwards());
    // It is DPDK's usual field, so a host that has it already needs no more room.
    LAYOUT.timestamp.register(c"rte_dynfield_timestamp", 8, 8, downwards())?;
    LAYOUT.headers.register(c"odp_dynfield_headers", HEADERS_SIZE, 4, downwards())?;
    LAYOUT.state.register(c"odp_dynfield_state", STATE_SIZE, 4, first_or_downwards)?;

    LAYOUT.has_headers.register(c"odp_dynflag_headers")?;
    LAYOUT.has_state.register(c"odp_dynflag_state")?;
    LAYOUT.has_reassembly_mark.register(c"odp_dynflag_reassembly")?;
    LAYOUT.has_timestamp.register(c"odp_dynflag_timestamp")?;
    LAYOUT.is_static_reference.register(c"odp_dynflag_static_reference")?;
    LAYOUT.has_class.register(c"odp_dynflag_class")?;
    LAYOUT.has_request.register(c"odp_dynflag_transmit_request")?;
    LAYOUT.is_crypto.register(c"odp_dynflag_crypto")?;
    LAYOUT.has_result.register(c"odp_dynflag_result")?;
    LAYOUT.has_flow_id.register(c"odp_dynflag_flow_id")?;
    LAYOUT.offsets_stale.register(c"odp_dynflag_offsets_stale")
}
