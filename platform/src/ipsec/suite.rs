//! How IPsec uses each algorithm: its IV, salt, padding and integrity check value (ICV).

use odp_api::Result;
use odp_api::crypto::{Auth, Cipher, CryptoDirection, CryptoSessionParams, Lengths};
use odp_api::ipsec::{
    IpsecAuthCapability, IpsecCapability, IpsecCipherCapability, IpsecDirection, IpsecProtocol,
    IpsecSaParams,
};

use crate::crypto::engine;

/// What the IV in a packet becomes for the engine.
#[derive(Clone, Copy, PartialEq)]
pub enum IvKind {
    None,
    /// It is CBC's first block.
    Cbc,
    /// The salt, 8 bytes from the packet, and a block counter of 1 that only AES-CTR reads.
    Salted,
}

/// How the ICV covers the sequence number.
#[derive(Clone, Copy, PartialEq)]
pub enum Integrity {
    None,
    /// The header is authenticated in place, and the number's high half behind the packet.
    Mac,
    /// The header with the whole number is additional data (RFC 4106, 4309, 7634).
    Aead,
    /// The header with the whole number comes first in what is authenticated (RFC 4543).
    Gmac,
}

/// An SA's algorithms, as far as packets are shaped by them.
#[derive(Clone, Copy, PartialEq)]
pub struct Suite {
    pub iv_kind: IvKind,
    pub integrity: Integrity,
    /// In the packet.
    pub iv_len: u8,
    pub icv_len: u8,
    pub salt_len: u8,
    /// What is ciphered is a multiple of this power of two.
    pub block_len: u8,
}

/// A cipher's kind of IV, the length of its salt, and the length of the engine's IV.
fn cipher_rules(cipher: Cipher) -> Option<(IvKind, usize, usize)> {
    Some(match cipher {
        Cipher::Null => (IvKind::None, 0, 0),
        Cipher::DesCbc | Cipher::TripleDesCbc | Cipher::AesCbc => {
            (IvKind::Cbc, 0, cipher.block_len())
        }
        Cipher::AesCtr => (IvKind::Salted, 4, 16),
        Cipher::AesGcm | Cipher::ChaCha20Poly1305 => (IvKind::Salted, 4, 12),
        Cipher::AesCcm => (IvKind::Salted, 3, 11),
        _ => return None,
    })
}

const GMAC_IV_LEN: usize = 12;

/// The key lengths that the RFCs name, and the ICV lengths with the usual one first.
fn auth_rules(auth: Auth) -> Option<(&'static [usize], &'static [usize])> {
    Some(match auth {
        Auth::Null => (&[0], &[0]),
        Auth::HmacMd5 | Auth::AesCmac | Auth::AesXcbcMac => (&[16], &[12]),
        Auth::HmacSha1 => (&[20], &[12]),
        Auth::HmacSha256 => (&[32], &[16]),
        Auth::HmacSha384 => (&[48], &[24]),
        Auth::HmacSha512 => (&[64], &[32]),
        Auth::AesGmac => (&[16, 24, 32], &[16]),
        Auth::AesGcm | Auth::AesCcm => (&[0], &[16, 8, 12]),
        Auth::ChaCha20Poly1305 => (&[0], &[16]),
        _ => return None,
    })
}

impl Suite {
    /// AES-GCM with its full ICV, and ChaCha20-Poly1305.
    pub const USUAL: Self = Self {
        iv_kind: IvKind::Salted,
        integrity: Integrity::Aead,
        iv_len: 8,
        icv_len: 16,
        salt_len: 4,
        block_len: 1,
    };

    /// Checks an SA's algorithms, and says what session it needs. The engine checks the keys.
    pub fn choose<Q>(params: &IpsecSaParams<Q>) -> Result<(Self, CryptoSessionParams)> {
        let (cipher, auth) = (params.cipher, params.auth);
        let (mut iv_kind, mut salt_len, cipher_iv_len) = cipher_rules(cipher)
            .ok_or_else(|| error!(Unsupported, "IPsec does not use the cipher {cipher}"))?;
        let (_, icv_lens) = auth_rules(auth)
            .ok_or_else(|| error!(Unsupported, "IPsec does not authenticate with {auth}"))?;
        let is_ah = params.protocol == IpsecProtocol::Ah;
        ensure!(
            !is_ah || cipher == Cipher::Null,
            Invalid,
            "AH has no cipher, but {cipher} was given"
        );
        let integrity = match auth {
            Auth::Null => Integrity::None,
            Auth::AesGmac if !is_ah => Integrity::Gmac,
            _ if auth.aead_cipher().is_some() => Integrity::Aead,
            _ => Integrity::Mac,
        };
        let goes_together = match (cipher.aead_auth(), auth) {
            (Some(own), _) => auth == own,
            (None, Auth::AesGmac) => cipher == Cipher::Null,
            (None, _) => integrity != Integrity::Aead,
        };
        ensure!(
            goes_together,
            Invalid,
            "the cipher {cipher} does not go with the authentication {auth}"
        );
        if auth == Auth::AesGmac {
            (iv_kind, salt_len) = (IvKind::Salted, 4);
        }
        ensure!(
            params.salt.len() == salt_len,
            Invalid,
            "the cipher {cipher} with the authentication {auth} takes a salt of {salt_len} bytes, not {}",
            params.salt.len()
        );
        let icv_len = if params.icv_len == 0 { icv_lens[0] } else { params.icv_len };
        ensure!(
            icv_lens.contains(&icv_len),
            Invalid,
            "the authentication {auth} has ICVs of {icv_lens:?} bytes, not {icv_len}"
        );

        let direction = match params.direction {
            IpsecDirection::Inbound => CryptoDirection::Decode,
            IpsecDirection::Outbound => CryptoDirection::Encode,
        };
        let mut session = CryptoSessionParams::new(direction);
        session.auth = auth;
        session.digest_len = icv_len;
        session.digest_in_auth_range = is_ah && integrity != Integrity::None;
        if cipher != Cipher::Null {
            session = session.cipher(cipher, params.cipher_key.clone(), cipher_iv_len);
        }
        match integrity {
            Integrity::None => {}
            Integrity::Aead => session.aad_len = if params.esn { 12 } else { 8 },
            Integrity::Mac | Integrity::Gmac => session.auth_key = params.auth_key.clone(),
        }
        if auth == Auth::AesGmac {
            session.auth_iv_len = GMAC_IV_LEN;
        }

        let suite = Self {
            iv_kind,
            integrity,
            iv_len: if iv_kind == IvKind::Salted { 8 } else { cipher_iv_len as u8 },
            icv_len: icv_len as u8,
            salt_len: salt_len as u8,
            block_len: cipher.block_len() as u8,
        };
        Ok((suite, session))
    }
}

/// The algorithms that both IPsec and a device have.
pub fn algorithms() -> Result<IpsecCapability> {
    let devices = engine::capability()?;
    let mut all = IpsecCapability::default();
    for &cipher in Cipher::ALL {
        let Some((_, _, iv_len)) = cipher_rules(cipher) else { continue };
        let offers = devices.ciphers.iter().filter(|offer| offer.cipher == cipher);
        let offers = offers.filter(|offer| offer.iv_len.contains(iv_len));
        let offers: Vec<Lengths> = offers.map(|offer| offer.key_len).collect();
        for key_len in [0, 8, 16, 24, 32] {
            // Triple DES in IPsec has three keys (RFC 2451).
            let is_defined = cipher != Cipher::TripleDesCbc || key_len == 24;
            if is_defined && offers.iter().any(|lengths| lengths.contains(key_len)) {
                let mut one = IpsecCipherCapability::default();
                (one.cipher, one.key_len) = (cipher, key_len);
                all.ciphers.push(one);
            }
        }
    }
    for offer in &devices.auths {
        let Some((key_lens, icv_lens)) = auth_rules(offer.auth) else { continue };
        for &icv_len in icv_lens.iter().filter(|&&len| offer.digest_len.contains(len)) {
            for &key_len in key_lens.iter().filter(|&&len| offer.key_len.contains(len)) {
                let mut one = IpsecAuthCapability::default();
                (one.auth, one.key_len, one.icv_len) = (offer.auth, key_len, icv_len);
                all.auths.push(one);
            }
        }
    }
    all.auths.sort_by_key(|one| (one.auth as usize, one.icv_len, one.key_len));
    all.auths.dedup();
    Ok(all)
}
