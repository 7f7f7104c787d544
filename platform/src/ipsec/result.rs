//! The last step in both directions: counting the packets, and leaving each its result.

use odp_api::Error;
use odp_api::ipsec::{IpsecConfig, IpsecError, IpsecResult, IpsecSaId, IpsecWarnings};

use super::sa::Sa;
use super::table::SaTable;
use super::work::{Work, for_each_run, totals};
use crate::event::{FailedPacket, Packet};
use crate::rte::subtype::{StoredResult, Subtype};

// A stored result's word has the SA below the original length. Its status has these flags above its
// error, which is one more than its number.
const WARNINGS_SHIFT: u32 = 8;
const INLINE: u16 = 1 << 10;
const DUMMY: u16 = 1 << 11;

/// A bit for each packet of a burst that has failed, from the lowest.
pub type Failures = u32;

/// Adds the burst to the statistics.
#[inline(always)]
pub fn count(config: &IpsecConfig, table: &SaTable, works: &mut [Work], sas: &[Option<&Sa>]) {
    for_each_run(works, sas, |sa, run| {
        let successes = totals(run);
        if successes.0 != run.len() as u64 {
            sa.map_or(&*table.unmatched, |sa| &sa.state.errors).add(run);
        }
        if let Some(sa) = sa.filter(|_| config.stats) {
            sa.state.successes.add(successes);
        }
    });
}

#[inline(always)]
pub fn store(packet: &mut Packet, work: &Work, original_len: u32, is_inline: bool) {
    let sa = work.sa.map_or(0, IpsecSaId::to_u32);
    let mut status = match work.error {
        None => {
            u16::from(work.warnings.bits()) << WARNINGS_SHIFT
                | if work.is_dummy { DUMMY } else { 0 }
        }
        Some(error) => error as u16 + 1,
    };
    status |= if is_inline { INLINE } else { 0 };
    let word = u64::from(sa) | u64::from(original_len) << 32;
    packet.0.set_ipsec_result(StoredResult { word, status, byte: 0 });
}

impl Packet {
    /// What the IPsec operation that it has come from made of it, until it is sent or processed again.
    /// `None` for any other packet, and for one from a host's pool that does not align its mbufs.
    #[inline]
    pub fn ipsec_result(&self) -> Option<IpsecResult> {
        let StoredResult { word, status, .. } =
            self.0.result().filter(|_| self.0.subtype() == Subtype::Ipsec)?;
        let mut result = IpsecResult::default();
        result.sa = IpsecSaId::from_u32(word as u32);
        result.error = match usize::from(status as u8).checked_sub(1) {
            Some(number) => Some(*IpsecError::ALL.get(number)?),
            None => None,
        };
        result.warnings = IpsecWarnings::from_bits_truncate((status >> WARNINGS_SHIFT) as u8);
        result.inline = status & INLINE != 0;
        result.dummy = status & DUMMY != 0;
        result.original_len = (word >> 32) as u32;
        Some(result)
    }
}

impl FailedPacket {
    /// The result of the IPsec operation that it has failed, as for a [packet](Packet::ipsec_result).
    pub fn ipsec_result(&self) -> Option<IpsecResult> {
        self.inspect(Packet::ipsec_result)
    }

    /// The error in that result.
    pub fn ipsec_error(&self) -> Option<IpsecError> {
        self.ipsec_result()?.error
    }
}

impl From<FailedPacket> for Error {
    fn from(packet: FailedPacket) -> Self {
        match (packet.ipsec_error(), packet.crypto_error()) {
            (Some(error), _) => error!(Invalid, "IPsec has failed: {error}"),
            (None, Some(error)) => error.into(),
            (None, None) => error!(Invalid, "a packet has failed, and has no room to say why"),
        }
    }
}
