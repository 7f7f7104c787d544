//! An `sa` line.

use std::net::IpAddr;

use odp::Result;
use zeroize::Zeroizing;

use super::words::{Words, hexadecimal, number};
use crate::common::invalid;

const MAX_WINDOW: u32 = 4096;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    In,
    Out,
}

pub const DIRECTIONS: [(&str, Direction); 2] = [("in", Direction::In), ("out", Direction::Out)];

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    AesGcm,
    ChaCha20Poly1305,
    AesCbc,
    AesCtr,
    HmacSha1,
    HmacSha256,
    HmacSha384,
    HmacSha512,
}

const AEADS: [(&str, Algorithm); 2] =
    [("aes-gcm", Algorithm::AesGcm), ("chacha20-poly1305", Algorithm::ChaCha20Poly1305)];
const CIPHERS: [(&str, Algorithm); 2] =
    [("aes-cbc", Algorithm::AesCbc), ("aes-ctr", Algorithm::AesCtr)];
const MACS: [(&str, Algorithm); 4] = [
    ("hmac-sha1", Algorithm::HmacSha1),
    ("hmac-sha256", Algorithm::HmacSha256),
    ("hmac-sha384", Algorithm::HmacSha384),
    ("hmac-sha512", Algorithm::HmacSha512),
];

impl Algorithm {
    /// The bytes of salt behind the key.
    pub fn salt_len(self) -> usize {
        if matches!(self, Self::AesGcm | Self::ChaCha20Poly1305 | Self::AesCtr) { 4 } else { 0 }
    }

    fn key_lens(self) -> &'static [usize] {
        match self {
            Self::AesGcm | Self::AesCbc | Self::AesCtr => &[16, 24, 32],
            Self::ChaCha20Poly1305 | Self::HmacSha256 => &[32],
            Self::HmacSha1 => &[20],
            Self::HmacSha384 => &[48],
            Self::HmacSha512 => &[64],
        }
    }
}

/// An algorithm with its key, which ends with any salt.
#[derive(Clone, PartialEq)]
pub struct Keyed {
    pub algorithm: Algorithm,
    pub key: Zeroizing<Vec<u8>>,
}

/// All that a line says of an SA but its name.
#[derive(Clone, PartialEq)]
pub struct SaSpec {
    pub direction: Direction,
    pub is_ah: bool,
    pub spi: u32,
    pub source: IpAddr,
    pub destination: IpAddr,
    /// A cipher that is no AEAD.
    pub cipher: Option<Keyed>,
    /// An AEAD or a MAC. Its key is the SA's identity from one load to the next.
    pub integrity: Keyed,
    pub has_esn: bool,
    pub window: u32,
    /// The source port and the destination port of ESP in UDP.
    pub udp_ports: Option<[u16; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Keyword {
    Spi,
    Source,
    Destination,
    Aead,
    Cipher,
    Auth,
    Esn,
    Window,
    Udp,
}

const KEYWORDS: [(&str, Keyword); 9] = [
    ("spi", Keyword::Spi),
    ("src", Keyword::Source),
    ("dst", Keyword::Destination),
    ("aead", Keyword::Aead),
    ("cipher", Keyword::Cipher),
    ("auth", Keyword::Auth),
    ("esn", Keyword::Esn),
    ("window", Keyword::Window),
    ("udp", Keyword::Udp),
];

/// Reads what follows the name.
pub fn parse(words: &mut Words<'_>) -> Result<SaSpec> {
    let direction = words.choice(&DIRECTIONS)?;
    let is_ah = words.choice(&[("esp", false), ("ah", true)])?;
    let (mut spi, mut source, mut destination) = (None, None, None);
    let (mut cipher, mut integrity, mut udp_ports) = (None, None, None);
    let mut window = MAX_WINDOW;
    let mut seen = Vec::new();
    while !words.is_empty() {
        match words.setting(&KEYWORDS, &mut seen)? {
            Keyword::Spi => spi = Some(within(words, "an SPI", 256, u32::MAX)?),
            Keyword::Source => source = Some(words.address()?),
            Keyword::Destination => destination = Some(words.address()?),
            Keyword::Aead => integrity = Some(keyed(words, &AEADS)?),
            Keyword::Cipher => cipher = Some(keyed(words, &CIPHERS)?),
            Keyword::Auth => integrity = Some(keyed(words, &MACS)?),
            Keyword::Esn => {}
            Keyword::Window => window = within(words, "a window", 32, MAX_WINDOW)?,
            Keyword::Udp => udp_ports = Some([port(words)?, port(words)?]),
        }
    }
    check_combination(direction, is_ah, &seen)?;
    let lacks = |what: &str| invalid(format!("the SA lacks {what}"));
    let spec = SaSpec {
        direction,
        is_ah,
        spi: spi.ok_or_else(|| lacks("spi"))?,
        source: source.ok_or_else(|| lacks("src"))?,
        destination: destination.ok_or_else(|| lacks("dst"))?,
        cipher,
        integrity: integrity.ok_or_else(|| lacks(if is_ah { "auth" } else { "aead or auth" }))?,
        has_esn: seen.contains(&Keyword::Esn),
        window,
        udp_ports,
    };
    if spec.source.is_ipv6() != spec.destination.is_ipv6() {
        return Err(invalid("src and dst are of different IP versions"));
    }
    Ok(spec)
}

fn check_combination(direction: Direction, is_ah: bool, seen: &[Keyword]) -> Result<()> {
    let [aead, cipher, auth, udp, window] =
        [Keyword::Aead, Keyword::Cipher, Keyword::Auth, Keyword::Udp, Keyword::Window]
            .map(|keyword| seen.contains(&keyword));
    let faults = [
        (is_ah && (aead || cipher || udp), "AH takes no aead, cipher or udp"),
        (aead && (cipher || auth), "aead stands in the place of cipher and auth"),
        (!(is_ah || aead || cipher && auth), "ESP needs aead, or both cipher and auth"),
        (window && direction == Direction::Out, "only an inbound SA has a window"),
    ];
    let fault = faults.into_iter().find(|&(holds, _)| holds);
    fault.map_or(Ok(()), |(_, message)| Err(invalid(message)))
}

fn within(words: &mut Words<'_>, what: &str, least: u32, most: u32) -> Result<u32> {
    words.take(&format!("{what} from {least} to {most}"), |word| {
        number(word).filter(|number| (least..=most).contains(number))
    })
}

fn port(words: &mut Words<'_>) -> Result<u16> {
    within(words, "a UDP port", 1, u16::MAX.into()).map(|port| port as u16)
}

fn keyed(words: &mut Words<'_>, choices: &[(&str, Algorithm)]) -> Result<Keyed> {
    let algorithm = words.choice(choices)?;
    let lens = algorithm.key_lens().iter().map(|len| len + algorithm.salt_len());
    let digits: Vec<_> = lens.clone().map(|len| (2 * len).to_string()).collect();
    let salt = if algorithm.salt_len() == 0 { "" } else { ", whose last 8 are the salt" };
    let expected = format!("a key of {} hexadecimal digits{salt}", digits.join(" or "));
    let key = words.take(&expected, |word| {
        decode(word).filter(|key| lens.clone().any(|len| len == key.len()))
    })?;
    Ok(Keyed { algorithm, key })
}

fn decode(word: &str) -> Option<Zeroizing<Vec<u8>>> {
    let digits = hexadecimal(word).unwrap_or(word);
    let (pairs, []) = digits.as_bytes().as_chunks() else { return None };
    let value = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    let mut bytes = Zeroizing::new(Vec::with_capacity(pairs.len()));
    for &[high, low] in pairs {
        bytes.push(value(high)? << 4 | value(low)?);
    }
    Some(bytes)
}
