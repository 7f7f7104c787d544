//! What an `sa` line means to the platform.

use odp::api::crypto::{Auth, Cipher, Key};
use odp::api::ipsec::{
    IpsecDirection, IpsecError, IpsecLookup, IpsecProtocol, IpsecSaParams, OuterFields,
};
use odp::prelude::*;

use crate::config::sa::{Algorithm, Direction, Keyed, SaSpec};
use crate::counters::Cause;
use crate::frame::{IPV4_LEN, IPV6_LEN};

const OUTER_TTL: u8 = 64;

pub fn params(spec: &SaSpec) -> IpsecSaParams<Queue> {
    let mut params = match spec.direction {
        Direction::In => IpsecSaParams::new(IpsecDirection::Inbound, spec.spi)
            .lookup(IpsecLookup::Disabled)
            .replay_window(spec.window),
        Direction::Out => IpsecSaParams::new(IpsecDirection::Outbound, spec.spi)
            .tunnel(spec.source, spec.destination)
            .outer(OuterFields::new().ttl(OUTER_TTL))
            .copy_dscp(true)
            .copy_dont_fragment(true),
    };
    params.protocol = if spec.is_ah { IpsecProtocol::Ah } else { IpsecProtocol::Esp };
    params.esn = spec.has_esn;
    params.udp_ports = spec.udp_ports.map(Into::into);
    params.icv_len = icv_len(spec);
    spec.cipher.iter().chain([&spec.integrity]).fold(params, with_algorithm)
}

fn with_algorithm(mut params: IpsecSaParams<Queue>, keyed: &Keyed) -> IpsecSaParams<Queue> {
    let (key, salt) = keyed.key.split_at(keyed.key.len() - keyed.algorithm.salt_len());
    if !salt.is_empty() {
        params.salt = Key::new(salt);
    }
    let key = Key::new(key);
    match keyed.algorithm {
        Algorithm::AesGcm => params.cipher(Cipher::AesGcm, key),
        Algorithm::ChaCha20Poly1305 => params.cipher(Cipher::ChaCha20Poly1305, key),
        Algorithm::AesCbc => params.cipher(Cipher::AesCbc, key),
        Algorithm::AesCtr => params.cipher(Cipher::AesCtr, key),
        Algorithm::HmacSha1 => params.auth(Auth::HmacSha1, key),
        Algorithm::HmacSha256 => params.auth(Auth::HmacSha256, key),
        Algorithm::HmacSha384 => params.auth(Auth::HmacSha384, key),
        Algorithm::HmacSha512 => params.auth(Auth::HmacSha512, key),
    }
}

/// As in RFC 2404, RFC 4868, RFC 4106 and RFC 7634.
fn icv_len(spec: &SaSpec) -> usize {
    match spec.integrity.algorithm {
        Algorithm::HmacSha1 => 12,
        Algorithm::HmacSha384 => 24,
        Algorithm::HmacSha512 => 32,
        _ => 16,
    }
}

/// The longest IP packet that is at most `mtu` bytes long once the SA has protected it.
pub fn inner_mtu(spec: &SaSpec, mtu: usize) -> usize {
    const AH_LEN: usize = 12;
    const ESP_LEN: usize = 8;
    const ESP_TRAILER_LEN: usize = 2;
    const UDP_LEN: usize = 8;

    let (ip_len, ah_alignment) = if spec.source.is_ipv6() { (IPV6_LEN, 8) } else { (IPV4_LEN, 4) };
    let mtu = mtu.min(u16::MAX.into());
    if spec.is_ah {
        return mtu
            .saturating_sub(ip_len + (AH_LEN + icv_len(spec)).next_multiple_of(ah_alignment));
    }
    let is_cbc = spec.cipher.as_ref().is_some_and(|cipher| cipher.algorithm == Algorithm::AesCbc);
    let (iv_len, block_len) = if is_cbc { (16, 16) } else { (8, 4) };
    let udp_len = spec.udp_ports.map_or(0, |_| UDP_LEN);
    let room = mtu.saturating_sub(ip_len + udp_len + ESP_LEN + iv_len + icv_len(spec));
    (room / block_len * block_len).saturating_sub(ESP_TRAILER_LEN)
}

/// The counter of a packet that its SA has refused.
pub fn cause(error: IpsecError) -> Cause {
    match error {
        IpsecError::Authentication => Cause::AuthFailed,
        IpsecError::Replay => Cause::Replayed,
        IpsecError::Algorithm => Cause::CryptoFailed,
        IpsecError::Mtu => Cause::TooBig,
        IpsecError::SequenceEnd => Cause::SaExhausted,
        IpsecError::NoRoom => Cause::NoBuffers,
        _ => Cause::BadIpsec,
    }
}
