//! AES-GCM on numbered packets.

use odp::api::crypto::{Cipher, CryptoDirection, CryptoError, CryptoSessionParams, Key};
use odp::prelude::*;

pub const TEXT_LEN: usize = 48;
pub const TAG_LEN: usize = 16;
pub const IV: [u8; 12] = [9; 12];

pub fn gcm_params(direction: CryptoDirection) -> CryptoSessionParams {
    CryptoSessionParams::new(direction).aead(Cipher::AesGcm, Key::new(&[7; 16]), IV.len(), TAG_LEN)
}

/// The session that encodes, and the one that decodes.
pub fn both_ways(odp: &Instance, params: &CryptoSessionParams) -> [CryptoSession; 2] {
    [CryptoDirection::Encode, CryptoDirection::Decode]
        .map(|direction| odp.create_crypto_session(&params.clone().direction(direction)).unwrap())
}

pub fn gcm(odp: &Instance) -> [CryptoSession; 2] {
    both_ways(odp, &gcm_params(CryptoDirection::Encode))
}

/// All the text, with the digest behind it.
pub fn whole() -> CryptoOp<'static> {
    CryptoOp::new().cipher(0..TEXT_LEN, &IV).auth(0..TEXT_LEN).digest_at(TEXT_LEN)
}

pub fn text(number: u64) -> Vec<u8> {
    (0..TEXT_LEN as u64).map(|at| (number >> (at % 8 * 8)) as u8 ^ at as u8).collect()
}

/// Its text, room for a digest, and the number as its user value.
pub fn plain(pool: &PacketPool, number: u64) -> Packet {
    let mut packet = pool.alloc_from(&[text(number), vec![0; TAG_LEN]].concat()).unwrap();
    packet.set_user_value(number);
    packet
}

/// The same encoded, and altered afterwards if it is to be forged.
pub fn sealed(encoder: &CryptoSession, pool: &PacketPool, number: u64, is_forged: bool) -> Packet {
    let mut packet = encoder.process(plain(pool, number), &whole()).unwrap();
    packet.data_mut().unwrap()[3] ^= u8::from(is_forged);
    packet
}

/// The number of a decoded packet, which must have its text, or that of one that failed authentication.
#[track_caller]
pub fn opened(event: impl Into<Event>) -> Result<u64, u64> {
    match Packet::try_from(event.into()) {
        Ok(packet) => {
            assert!(packet.has_passed_crypto());
            assert_eq!(packet.to_vec()[..TEXT_LEN], text(packet.user_value()));
            Ok(packet.user_value())
        }
        Err(event) => {
            let failed = FailedPacket::try_from(event).unwrap();
            assert_eq!(failed.crypto_error(), Some(CryptoError::Authentication));
            Err(failed.user_value())
        }
    }
}

/// What [`opened`] gives if every third packet is forged.
pub fn expected(number: u64) -> Result<u64, u64> {
    if is_forged(number) { Err(number) } else { Ok(number) }
}

pub fn is_forged(number: u64) -> bool {
    number % 3 == 1
}

/// With no caches, so that any thread can have any packet.
pub fn packets(odp: &Instance, count: usize) -> PacketPool {
    odp.create_packet_pool(&PoolParams::new(count).size(256).cache(0)).unwrap()
}
