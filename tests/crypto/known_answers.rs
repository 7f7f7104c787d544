//! Published vectors, on each device that has their algorithm.

use std::collections::{BTreeSet, HashMap};

use odp::api::crypto::CryptoDirection::{Decode, Encode};
use odp::api::crypto::{Auth, Cipher, CryptoError, CryptoSessionParams, Key, SessionFault};
use odp::prelude::*;

use crate::case::{Case, devices, segmented};
use crate::common::odp;

/// Bytes before the text, which must stay as they are.
const HEADER: [u8; 5] = [0xee; 5];

struct Vector {
    source: &'static str,
    case: Case,
    plain: Vec<u8>,
    encoded: Vec<u8>,
}

fn bytes(text: &str) -> Vec<u8> {
    let (digits, times) = text.split_once('*').unwrap_or((text, "1"));
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect::<Vec<_>>().repeat(times.parse().unwrap())
}

fn named<T: Copy + ToString>(all: &[T], name: &str) -> T {
    *all.iter().find(|one| one.to_string() == name).unwrap()
}

fn parse(paragraph: &'static str) -> Vector {
    let (source, rest) = paragraph.split_once('\n').unwrap();
    let fields: HashMap<_, _> =
        rest.split_whitespace().flat_map(|word| word.split_once('=')).collect();
    let field = |name| bytes(fields.get(name).unwrap_or(&""));
    let [key, iv, aad, plain, digest] = ["key", "iv", "aad", "plain", "digest"].map(field);
    let (params, key) = (CryptoSessionParams::default(), Key::new(&key));
    let (params, ciphered) = match fields.get("cipher").map(|name| named(Cipher::ALL, name)) {
        Some(cipher) if digest.is_empty() => {
            (params.cipher(cipher, key, iv.len()), field("ciphered"))
        }
        Some(aead) => (params.aead(aead, key, iv.len(), digest.len()), field("ciphered")),
        None => {
            let auth = named(Auth::ALL, fields["auth"]);
            (params.auth(auth, key, digest.len()).auth_iv_len(iv.len()), plain.clone())
        }
    };
    let text = HEADER.len()..HEADER.len() + plain.len();
    let case = Case {
        params: params.aad_len(aad.len()),
        cipher_iv: iv.clone(),
        auth_iv: iv,
        aad,
        digest_at: text.end,
        cipher: text.clone(),
        auth: text,
    };
    let plain = [&HEADER, &plain[..], &vec![0; digest.len()]].concat();
    Vector { source, case, plain, encoded: [&HEADER, &ciphered[..], &digest].concat() }
}

fn check(odp: &Instance, pool: &PacketPool, vector: &Vector) {
    let Vector { source, case, plain, encoded } = vector;
    let [encoder, decoder] = [Encode, Decode].map(|direction| case.session(odp, direction));
    let device = &case.params.device;
    for cuts in [&[][..], &[3, HEADER.len() + 1, plain.len() - 1]] {
        let run = |session, bytes: &[u8]| case.run(session, segmented(pool, bytes, cuts));
        assert_eq!(run(&encoder, plain).as_ref(), Ok(encoded), "{source} on {device:?}, {cuts:?}");
        let decoded = run(&decoder, encoded).unwrap_or_else(|error| panic!("{source}: {error}"));
        assert_eq!(decoded[..case.digest_at], plain[..case.digest_at], "{source} on {device:?}");
        if case.params.auth == Auth::Null {
            continue;
        }
        for altered in [HEADER.len(), encoded.len() - 1] {
            let mut forged = encoded.clone();
            forged[altered] ^= 1;
            let result = run(&decoder, &forged);
            assert_eq!(result, Err(CryptoError::Authentication), "{source} on {device:?}");
        }
    }
}

#[test]
fn every_algorithm_of_every_device_gives_its_known_answers() {
    let odp = odp();
    let pool = odp.packets(64);
    let paragraphs = include_str!("known_answers.txt").split("\n\n").skip(1);
    let mut vectors: Vec<_> = paragraphs.map(parse).collect();
    for device in devices(&odp) {
        let ciphers = device.ciphers.iter().map(|own| own.cipher.to_string());
        let auths = device.auths.iter().map(|own| own.auth.to_string());
        let mut unchecked: BTreeSet<_> = ciphers.chain(auths).collect();
        for vector in &mut vectors {
            let params = &mut vector.case.params;
            params.device = Some(device.name.clone());
            let fault = odp.create_crypto_session(params).err().map(|refusal| refusal.fault);
            if !matches!(fault, Some(SessionFault::Cipher | SessionFault::Auth)) {
                unchecked.remove(&params.cipher.to_string());
                unchecked.remove(&params.auth.to_string());
                check(&odp, &pool, vector);
            }
        }
        assert!(unchecked.is_empty(), "{} has no known answer for {unchecked:?}", device.name);
    }
}
