//! The events that tell of an IPsec SA. All that one says is in its word, so it needs no memory.

use std::fmt;
use std::num::NonZero;
use std::ptr::NonNull;

use odp_api::ipsec::{IpsecSaId, IpsecWarnings};

use super::IPSEC_STATUS;

// Above the tag: the warnings, the flow id, and the SA. An event device carries 48 bits of a word.
const WARNINGS_SHIFT: u32 = 4;
const WARNINGS_BITS: usize = 0b11;
const FLOW_SHIFT: u32 = 6;
const FLOW_BITS: usize = 0x3ff;
const SA_SHIFT: u32 = 16;

const _: () = assert!(IpsecWarnings::all().bits() as usize == WARNINGS_BITS);

/// It points to nothing.
#[repr(transparent)]
pub(super) struct Bits(NonNull<u8>);

// SAFETY: it is a number.
unsafe impl Send for Bits {}
// SAFETY: as above.
unsafe impl Sync for Bits {}

impl Bits {
    fn new(bits: usize) -> Self {
        let tag = NonZero::new(IPSEC_STATUS).expect("the tag is not 0");
        Self(NonNull::without_provenance(tag | bits))
    }

    fn get(&self) -> usize {
        self.0.addr().get()
    }

    pub fn flow_id(&self) -> u32 {
        (self.get() >> FLOW_SHIFT & FLOW_BITS) as u32
    }

    pub fn set_flow_id(&mut self, id: u32) {
        let id = super::flow_id::within_range(id) as usize & FLOW_BITS;
        *self = Self::new(self.get() & !(FLOW_BITS << FLOW_SHIFT) | id << FLOW_SHIFT);
    }
}

/// The event that says that an SA has been disabled, or has passed a soft limit in inline outbound
/// processing. It comes to the SA's queue, and belongs to no pool. It keeps only the lowest 10 bits
/// of a flow id.
#[repr(transparent)]
pub struct IpsecStatus(pub(super) Bits);

impl IpsecStatus {
    /// With no warnings, it says that the SA is disabled.
    pub(crate) fn new(sa: IpsecSaId, warnings: IpsecWarnings) -> Self {
        let (sa, warnings) = (sa.to_u32() as usize, warnings.bits() as usize);
        Self(Bits::new(sa << SA_SHIFT | warnings << WARNINGS_SHIFT))
    }

    /// The SA that it tells of.
    pub fn sa(&self) -> IpsecSaId {
        IpsecSaId::from_u32((self.0.get() >> SA_SHIFT) as u32).expect("it was made from an id")
    }

    /// Whether the SA is disabled. All its other events have then been enqueued before this one.
    pub fn is_disabled(&self) -> bool {
        self.warnings().is_empty()
    }

    /// The soft limits that the SA has passed. Each is told once.
    pub fn warnings(&self) -> IpsecWarnings {
        IpsecWarnings::from_bits_truncate((self.0.get() >> WARNINGS_SHIFT & WARNINGS_BITS) as _)
    }
}

impl fmt::Debug for IpsecStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_disabled() {
            true => write!(f, "IpsecStatus({:?}, disabled)", self.sa()),
            false => write!(f, "IpsecStatus({:?}, {:?})", self.sa(), self.warnings()),
        }
    }
}
