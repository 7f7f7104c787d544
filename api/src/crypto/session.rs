//! The parameters of a session, and why one is refused.

use std::fmt;

use super::{Auth, Cipher, Key};
use crate::Error;

/// Which way a session works.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum CryptoDirection {
    /// Encrypt, and compute the digest.
    #[default]
    Encode,
    /// Decrypt, and verify the digest.
    Decode,
}

/// A session's algorithms and keys. The default has neither cipher nor authentication.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CryptoSessionParams {
    /// Whether it encodes or decodes.
    pub direction: CryptoDirection,
    /// The cipher.
    pub cipher: Cipher,
    /// The key of the cipher or the AEAD.
    pub cipher_key: Key,
    /// The length of the IV of the cipher or the AEAD.
    pub cipher_iv_len: usize,
    /// The authentication.
    pub auth: Auth,
    /// The key of a MAC.
    pub auth_key: Key,
    /// The length of the IV of a MAC that has one.
    pub auth_iv_len: usize,
    /// The length of the digest or tag.
    pub digest_len: usize,
    /// The length of an AEAD's additional authenticated data.
    pub aad_len: usize,
    /// Whether the digest is that of the cipher text, as by default, or of the plain text.
    pub auth_cipher_text: bool,
    /// Whether the digest may lie in the authenticated range. Decoding then takes it as zeros.
    pub digest_in_auth_range: bool,
    /// The name or driver of the only device to use. By default it is the first that has the algorithms.
    pub device: Option<String>,
}

impl CryptoSessionParams {
    /// A session that does nothing, until it is given algorithms.
    pub fn new(direction: CryptoDirection) -> Self {
        Self {
            direction,
            cipher: Cipher::Null,
            cipher_key: Key::default(),
            cipher_iv_len: 0,
            auth: Auth::Null,
            auth_key: Key::default(),
            auth_iv_len: 0,
            digest_len: 0,
            aad_len: 0,
            auth_cipher_text: true,
            digest_in_auth_range: false,
            device: None,
        }
    }

    /// Sets the cipher, with its key and the length of its IV.
    #[must_use]
    pub fn cipher(self, cipher: Cipher, key: Key, iv_len: usize) -> Self {
        Self { cipher, cipher_key: key, cipher_iv_len: iv_len, ..self }
    }

    /// Sets a MAC or a plain digest, with its key and the length of the digest.
    #[must_use]
    pub fn auth(self, auth: Auth, key: Key, digest_len: usize) -> Self {
        Self { auth, auth_key: key, digest_len, ..self }
    }

    /// Sets an AEAD as both cipher and authentication.
    #[must_use]
    pub fn aead(self, cipher: Cipher, key: Key, iv_len: usize, digest_len: usize) -> Self {
        // Any tag will do for a cipher that is no AEAD: the session is then refused.
        let auth = cipher.aead_auth().unwrap_or(Auth::AesGcm);
        self.cipher(cipher, key, iv_len).auth(auth, Key::default(), digest_len)
    }

    setters! {
        direction: CryptoDirection,
        auth_iv_len: usize,
        aad_len: usize,
        auth_cipher_text: bool,
        digest_in_auth_range: bool,
        device: &str => Some(device.to_owned()),
    }
}

impl Default for CryptoSessionParams {
    fn default() -> Self {
        Self::new(CryptoDirection::default())
    }
}

/// The part of a session's parameters that was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SessionFault {
    /// None: memory or a device's sessions ran out.
    Resources,
    /// The cipher, or one of its lengths.
    Cipher,
    /// The authentication, or one of its lengths.
    Auth,
    /// The two algorithms do not go together.
    Combination,
    /// Something else.
    Params,
}

/// Why a session was not made. `?` turns it into an [`Error`].
#[derive(Clone, Debug)]
pub struct SessionError {
    /// What was refused.
    pub fault: SessionFault,
    /// The cause in words.
    pub error: Error,
}

impl fmt::Display for SessionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for SessionError {}

impl From<SessionError> for Error {
    fn from(refusal: SessionError) -> Self {
        refusal.error
    }
}
