//! What the steps of an operation know about one packet.

use odp_api::ipsec::{IpsecError, IpsecSaId, IpsecWarnings};

use super::ip::IpHeader;

/// The most packets that go through the steps together.
pub const BURST: usize = 32;

/// The SPI and the sequence number.
pub const ESP_HEADER_LEN: usize = 8;
/// The padding's length and the next header.
pub const ESP_TRAILER_LEN: usize = 2;
/// All before the IV and the ICV.
pub const AH_HEADER_LEN: usize = 12;
pub const UDP_HEADER_LEN: usize = 8;

/// The offsets of a protected packet's parts.
#[derive(Clone, Copy, Default)]
pub struct Layout {
    /// The outer IP header.
    pub network: usize,
    /// The end of that header with its options or extensions, where any UDP header starts.
    pub transport: usize,
    /// The ESP or AH header.
    pub ipsec: usize,
    /// What is protected, behind any IV.
    pub payload: usize,
    /// The end of the payload, before ESP's padding.
    pub payload_end: usize,
    /// The end of the IP packet.
    pub end: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Work {
    pub sa: Option<IpsecSaId>,
    /// Once it is set, later steps pass the packet by.
    pub error: Option<IpsecError>,
    pub warnings: IpsecWarnings,
    pub is_dummy: bool,
    /// The protocol of the payload.
    pub next_header: u8,
    /// The IP header that the packet came with.
    pub ip: IpHeader,
    pub layout: Layout,
    /// What it counts for in lifetimes and statistics.
    pub bytes: usize,
    pub sequence: u64,
    /// The IV as the engine takes it.
    pub nonce: [u8; 16],
    /// An AEAD's additional data, or bytes that are kept while the engine sees others in their place.
    pub aad: [u8; 12],
}

impl Work {
    #[inline]
    pub fn is_ok(&self) -> bool {
        self.error.is_none()
    }

    /// Does a step, unless an earlier one has failed.
    #[inline(always)]
    pub fn attempt(&mut self, step: impl FnOnce(&mut Self) -> Result<(), IpsecError>) {
        if self.is_ok()
            && let Err(error) = step(self)
        {
            self.error = Some(error);
        }
    }
}

/// The packets that have not failed, and their bytes.
#[inline]
pub fn totals(run: &[Work]) -> (u64, u64) {
    let add = |(packets, bytes), work: &Work| (packets + 1, bytes + work.bytes as u64);
    run.iter().filter(|work| work.is_ok()).fold((0, 0), add)
}

/// Calls `step` for each run of packets that have the same SA. `sas` has each packet's.
#[inline(always)]
pub fn for_each_run<S>(
    works: &mut [Work],
    sas: &[Option<&S>],
    mut step: impl FnMut(Option<&S>, &mut [Work]),
) {
    let mut start = 0;
    for run in works.chunk_by_mut(|one, next| one.sa == next.sa) {
        step(sas[start], run);
        start += run.len();
    }
}
