//! One operation with all its inputs, for a device or for a judge to do.

use std::ops::Range;

use odp::api::crypto::{CryptoDevice, CryptoDirection, CryptoError, CryptoSessionParams};
use odp::prelude::*;

#[derive(Clone, Debug, Default)]
pub struct Case {
    pub params: CryptoSessionParams,
    pub cipher_iv: Vec<u8>,
    pub auth_iv: Vec<u8>,
    pub aad: Vec<u8>,
    pub cipher: Range<usize>,
    pub auth: Range<usize>,
    pub digest_at: usize,
}

impl Case {
    pub fn op(&self) -> CryptoOp<'_> {
        let op = CryptoOp::new().cipher(self.cipher.clone(), &self.cipher_iv).aad(&self.aad);
        op.auth(self.auth.clone()).auth_iv(&self.auth_iv).digest_at(self.digest_at)
    }

    pub fn digest(&self) -> Range<usize> {
        self.digest_at..self.digest_at + self.params.digest_len
    }

    pub fn session(&self, odp: &Instance, direction: CryptoDirection) -> CryptoSession {
        let params = self.params.clone().direction(direction);
        odp.create_crypto_session(&params).unwrap_or_else(|error| panic!("{error}: {params:?}"))
    }

    /// The packet's bytes after the operation.
    pub fn run(&self, session: &CryptoSession, packet: Packet) -> Result<Vec<u8>, CryptoError> {
        match session.process(packet, &self.op()) {
            Ok(packet) => Ok(packet.to_vec()),
            Err(failed) => Err(failed.crypto_error().unwrap()),
        }
    }
}

/// A packet whose segments end at the given offsets, as far as they lie inside it.
pub fn segmented(pool: &PacketPool, bytes: &[u8], cuts: &[usize]) -> Packet {
    let mut ends: Vec<_> =
        cuts.iter().copied().filter(|cut| (1..bytes.len()).contains(cut)).collect();
    ends.push(bytes.len());
    ends.sort_unstable();
    ends.dedup();
    let mut packet = pool.alloc_from(&bytes[..ends[0]]).unwrap();
    for part in ends.windows(2) {
        packet.append(pool.alloc_from(&bytes[part[0]..part[1]]).unwrap()).unwrap();
    }
    assert!(packet.segments().count() >= ends.len());
    packet
}

pub fn devices(odp: &Instance) -> Vec<CryptoDevice> {
    let devices = odp.crypto_capability().unwrap().devices;
    assert!(!devices.is_empty(), "DPDK has no software crypto device");
    devices
}
