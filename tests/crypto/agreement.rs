//! Seeded random sessions, ranges and segments on each device, against OpenSSL.

use std::ops::Range;

use odp::api::crypto::CryptoDirection::{Decode, Encode};
use odp::api::crypto::{
    Auth, AuthCapability, Cipher, CipherCapability, CryptoDevice, CryptoError, CryptoSessionParams,
    Key, Lengths,
};
use odp::prelude::*;

use crate::case::{Case, devices, segmented};
use crate::common::odp;
use crate::openssl;
use crate::random::Random;

const PACKETS: usize = 6;

fn bytes(random: &mut Random, len: usize) -> Vec<u8> {
    let blocks = std::iter::repeat_with(|| random.bits(128).to_le_bytes());
    blocks.flatten().take(len).collect()
}

/// Often the least or the greatest, but no more than 300.
fn length(random: &mut Random, lengths: Lengths) -> usize {
    let all: Vec<_> = lengths.iter().take_while(|&len| len <= 300).collect();
    let any = *random.pick(&all);
    *random.pick(&[all[0], all[all.len() - 1], any, any])
}

fn session_params(
    random: &mut Random,
    cipher: CipherCapability,
    auth: AuthCapability,
) -> CryptoSessionParams {
    let [cipher_key, cipher_iv, auth_key, auth_iv, digest, aad] =
        [cipher.key_len, cipher.iv_len, auth.key_len, auth.iv_len, auth.digest_len, auth.aad_len]
            .map(|lengths| length(random, lengths));
    CryptoSessionParams::default()
        .cipher(cipher.cipher, Key::new(&bytes(random, cipher_key)), cipher_iv)
        .auth(auth.auth, Key::new(&bytes(random, auth_key)), digest)
        .auth_iv_len(auth_iv)
        .aad_len(aad)
        .auth_cipher_text(!random.one_in(3))
}

fn range(random: &mut Random, len: usize, block: usize, least: usize) -> Range<usize> {
    let start = if random.one_in(2) { 0 } else { random.below(len) };
    let most = len - start;
    let wanted = *random.pick(&[0, most, most, most / 2, most / 3, most.min(17)]);
    start..start + (wanted / block * block).max(least)
}

/// An operation with the digest before or behind its ranges, and a packet's bytes for it.
fn operation(random: &mut Random, params: &CryptoSessionParams) -> (Case, Vec<u8>) {
    let is_slow = params.cipher.block_len() == 8;
    let most = *random.pick(&[40, 300, if is_slow { 100 } else { 2400 }]);
    let len = 1 + random.below(most);
    let (before, digest_at) = if random.one_in(4) { (params.digest_len, 0) } else { (0, len) };
    let shifted = |range: Range<usize>| range.start + before..range.end + before;
    let least =
        usize::from(!openssl::has_auth(params.auth) || params.auth.to_string().contains("HMAC"));
    let case = Case {
        params: params.clone(),
        cipher_iv: bytes(random, params.cipher_iv_len),
        auth_iv: bytes(random, params.auth_iv_len),
        aad: bytes(random, params.aad_len),
        cipher: shifted(range(random, len, params.cipher.block_len(), 0)),
        auth: shifted(range(random, len, 1, least)),
        digest_at,
    };
    (case, bytes(random, len + params.digest_len))
}

/// Each of a device's ciphers with each of its authentications that it goes with, or with none.
fn combinations(device: &CryptoDevice) -> Vec<(CipherCapability, AuthCapability)> {
    let mut all = Vec::new();
    for &cipher in device.ciphers.iter().chain(&[CipherCapability::default()]) {
        for &auth in device.auths.iter().chain(&[AuthCapability::default()]) {
            let goes = match cipher.cipher.aead_auth() {
                Some(tag) => auth.auth == tag,
                None if auth.auth == Auth::AesGmac => cipher.cipher == Cipher::Null,
                None => auth.auth.aead_cipher().is_none(),
            };
            // An AEAD has just one partner, so it gets more sessions.
            let times = if auth.auth.aead_cipher().is_some() { 16 } else { 1 };
            all.extend(std::iter::repeat_n((cipher, auth), usize::from(goes) * times));
        }
    }
    all
}

/// OpenSSL's result. What it lacks is done alone and on one segment, as its known answers are.
fn expected(odp: &Instance, pool: &PacketPool, case: &Case, bytes: &[u8]) -> Vec<u8> {
    let params = &case.params;
    if openssl::has_cipher(params.cipher) && openssl::has_auth(params.auth) {
        return openssl::encode(case, bytes);
    }
    if params.cipher == Cipher::Null || params.auth == Auth::Null {
        return case.run(&case.session(odp, Encode), pool.alloc_from(bytes).unwrap()).unwrap();
    }
    let (mut cipher, mut auth) = (case.clone(), case.clone());
    (cipher.params.auth, auth.params.cipher) = (Auth::Null, Cipher::Null);
    let [first, second] = if params.auth_cipher_text { [cipher, auth] } else { [auth, cipher] };
    expected(odp, pool, &second, &expected(odp, pool, &first, bytes))
}

fn check_burst(
    odp: &Instance,
    pool: &PacketPool,
    random: &mut Random,
    params: &CryptoSessionParams,
) {
    let (cases, plain): (Vec<_>, Vec<_>) = (0..PACKETS).map(|_| operation(random, params)).unzip();
    let mut run = |direction, inputs: &[Vec<u8>]| {
        let (mut burst, mut failed) = (Burst::<Packet>::new(), Burst::<FailedPacket>::new());
        for bytes in inputs {
            let count = *random.pick(&[0, 0, 1, 4]);
            let cuts: Vec<_> = (0..count).map(|_| random.below(bytes.len())).collect();
            burst.fill_from([segmented(pool, bytes, &cuts)]);
        }
        let session = cases[0].session(odp, direction);
        session.process_burst(&mut burst, &mut failed, |index, _| cases[index].op());
        let errors: Vec<_> = failed.iter().flat_map(|packet| packet.crypto_error()).collect();
        (burst.iter().map(|packet| packet.to_vec()).collect::<Vec<_>>(), errors)
    };

    let (mut encoded, errors) = run(Encode, &plain);
    assert_eq!(errors, [], "{cases:?}");
    for (index, case) in cases.iter().enumerate() {
        assert!(encoded[index] == expected(odp, pool, case, &plain[index]), "{case:?}");
    }
    let forged = usize::from(params.auth != Auth::Null);
    encoded[0][cases[0].digest()].iter_mut().take(1).for_each(|byte| *byte ^= 0x80);
    let (decoded, errors) = run(Decode, &encoded);
    assert_eq!(errors, [CryptoError::Authentication][..forged], "{cases:?}");
    for (index, mut decoded) in (forged..).zip(decoded) {
        let case = &cases[index];
        decoded[case.digest()].copy_from_slice(&plain[index][case.digest()]);
        assert!(decoded == plain[index], "{case:?}");
    }
}

#[test]
fn every_combination_on_every_device_agrees_with_openssl() {
    let odp = odp();
    let (pool, mut random) = (odp.packets(256), Random::new(18));
    for device in devices(&odp) {
        for (cipher, auth) in combinations(&device) {
            let params = session_params(&mut random, cipher, auth).device(&device.name);
            check_burst(&odp, &pool, &mut random, &params);
        }
    }
}

fn cbc_with_hmac(device: &CryptoDevice) -> Option<Case> {
    let params = CryptoSessionParams::default()
        .cipher(Cipher::AesCbc, Key::new(&[1; 16]), 16)
        .auth(Auth::HmacSha256, Key::new(&[2; 32]), 16)
        .device(&device.name);
    let case = Case { params, cipher_iv: vec![3; 16], ..Case::default() };
    device.ciphers.iter().any(|own| own.cipher == Cipher::AesCbc).then_some(case)
}

#[test]
fn a_digest_of_the_plain_text_can_be_encrypted_with_it() {
    let odp = odp();
    let (pool, plain) = (odp.packets(8), bytes(&mut Random::new(1), 64));
    for mut case in devices(&odp).iter().flat_map(cbc_with_hmac) {
        (case.cipher, case.auth, case.digest_at) = (0..64, 0..48, 48);
        case.params.auth_cipher_text = false;
        let encoded = case.run(&case.session(&odp, Encode), segmented(&pool, &plain, &[])).unwrap();
        assert_eq!(encoded, openssl::encode(&case, &plain));
        let decoded = case.run(&case.session(&odp, Decode), segmented(&pool, &encoded, &[50]));
        assert_eq!(decoded.unwrap()[..48], plain[..48]);
    }
}

#[test]
fn a_digest_inside_its_range_counts_as_zeros() {
    let odp = odp();
    let (pool, mut plain) = (odp.packets(8), bytes(&mut Random::new(2), 96));
    plain[8..24].fill(0);
    for mut case in devices(&odp).iter().flat_map(cbc_with_hmac) {
        (case.cipher, case.auth, case.digest_at) = (32..96, 12..96, 8);
        case.params.digest_in_auth_range = true;
        let encoded = case.run(&case.session(&odp, Encode), segmented(&pool, &plain, &[])).unwrap();
        assert_eq!(encoded, openssl::encode(&case, &plain));
        let decoded = case.run(&case.session(&odp, Decode), segmented(&pool, &encoded, &[]));
        assert_eq!(decoded.unwrap()[24..], plain[24..]);
    }
}

#[test]
fn the_longest_ranges_work_and_longer_ones_are_refused() {
    let odp = odp();
    let (pool, mut random) = (odp.packets(256), Random::new(3));
    let one_segment = odp.create_packet_pool(&PoolParams::new(4).size(65_200)).unwrap();
    let plain = bytes(&mut random, 65_100);
    for device in devices(&odp) {
        for (cipher, auth) in combinations(&device) {
            let is_alone = cipher.cipher == Cipher::Null || auth.auth == Auth::Null;
            let is_des = matches!(cipher.cipher, Cipher::DesCbc | Cipher::TripleDesCbc);
            let longest = match (cipher.cipher, auth.auth) {
                (Cipher::Null, Auth::Null) => continue,
                // There it takes a fifth of a second a packet.
                _ if is_des && device.driver == "crypto_aesni_mb" => continue,
                _ if !is_alone && !random.one_in(12) => continue,
                (_, Auth::KasumiF9) => 2491,
                (Cipher::KasumiF8, _) => 2500,
                (Cipher::ZucEea3, _) | (_, Auth::ZucEia3) => 8188,
                _ => 65_000,
            };
            let params = session_params(&mut random, cipher, auth).device(&device.name);
            let (mut case, block) = (operation(&mut random, &params).0, params.cipher.block_len());
            (case.cipher, case.auth) = (0..longest / block * block, 0..longest);
            case.digest_at = 65_020;
            let (session, expected) =
                (case.session(&odp, Encode), expected(&odp, &pool, &case, &plain));
            for pool in [&pool, &one_segment] {
                let encoded = case.run(&session, pool.alloc_from(&plain).unwrap());
                assert!(encoded.as_ref() == Ok(&expected), "{:?} {case:?}", encoded.err());
            }
            (case.cipher.end, case.auth.end) = (case.cipher.end + block, longest + 1);
            let longer = case.run(&session, one_segment.alloc_from(&plain).unwrap());
            assert_eq!(longer.err(), Some(CryptoError::Range), "{case:?}");
        }
    }
}

/// Drivers differ in whether the counter carries out of its last 32 bits.
#[test]
fn a_counter_that_would_pass_32_bits_is_refused_on_every_device() {
    let odp = odp();
    let (pool, plain) = (odp.packets(8), bytes(&mut Random::new(4), 200));
    for mut case in devices(&odp).iter().flat_map(cbc_with_hmac) {
        (case.params.cipher, case.params.auth) = (Cipher::AesCtr, Auth::Null);
        case.cipher_iv[12..].copy_from_slice(&(u32::MAX - 3).to_be_bytes());
        let session = case.session(&odp, Encode);
        let mut run = |len| {
            case.cipher = 0..len;
            (case.run(&session, pool.alloc_from(&plain).unwrap()), openssl::encode(&case, &plain))
        };
        let (encoded, expected) = run(64);
        assert_eq!(encoded, Ok(expected));
        assert_eq!(run(65).0, Err(CryptoError::Range));
    }
}

/// The multi-buffer library would get it wrong, and later ones too.
#[test]
fn the_hmac_of_no_bytes_is_refused_on_every_device() {
    let odp = odp();
    let pool = odp.packets(8);
    for mut case in devices(&odp).iter().flat_map(cbc_with_hmac) {
        (case.cipher, case.auth, case.digest_at) = (0..16, 16..16, 16);
        let result = case.run(&case.session(&odp, Encode), pool.alloc_from(&[0; 32]).unwrap());
        assert_eq!(result, Err(CryptoError::Range));
    }
}
