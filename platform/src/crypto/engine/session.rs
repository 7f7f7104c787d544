//! A session: its parameters checked, and its work given to devices.

use odp_api::crypto::{
    Auth, AuthCapability, Cipher, CipherCapability, CryptoSessionParams, SessionError, SessionFault,
};
use odp_api::{Error, ErrorKind};

use super::algorithms::Algorithms;
use super::devices::{self, Listed};
use super::driver::{auth_counts_bits, cipher_counts_bits};
use super::offered::iv_is_data;
use super::pair::SharedPair;
use super::stage::Stage;

/// Algorithms and keys on devices. It has no pointer into a process's own memory, so it may be
/// moved into shared memory. Its keys are wiped when it is dropped.
pub struct Session {
    /// With neither cipher nor authentication there is no stage.
    pub(super) first: Option<Stage>,
    pub(super) second: Option<Stage>,
    /// The queue pair of its submitted jobs.
    pub(super) pair: Option<&'static SharedPair>,
}

impl Session {
    pub fn new(params: &CryptoSessionParams) -> Result<Self, SessionError> {
        let (cipher, auth) = (params.cipher, params.auth);
        check_combination(cipher, auth)?;
        if (cipher, auth) == (Cipher::Null, Auth::Null) {
            return Ok(Self { first: None, second: None, pair: None });
        }
        let devices = candidates(params)?;
        check_lengths(&devices, params)?;
        let has_two = cipher != Cipher::Null && auth != Auth::Null && cipher.aead_auth().is_none();
        // A chain on a device covers the cipher text, has one IV, and counts in bytes.
        let is_plain = !(cipher_counts_bits(cipher) || auth_counts_bits(auth) || iv_is_data(auth));
        if !has_two || is_plain && params.auth_cipher_text {
            let whole = devices.iter().copied().filter(|listed| !has_two || listed.device.chains);
            match place(whole, params, cipher, auth) {
                Ok((listed, stage)) => return Ok(Self::single(listed, stage, params)),
                Err(refusal) if !has_two => return Err(refusal),
                Err(_) => {}
            }
        }
        let (_, ciphers) = place(devices.iter().copied(), params, cipher, Auth::Null)?;
        let (_, mac) = place(devices.iter().copied(), params, Cipher::Null, auth)?;
        let ciphers_first = ciphers.algorithms.encodes == params.auth_cipher_text;
        let (first, second) = if ciphers_first { (ciphers, mac) } else { (mac, ciphers) };
        Ok(Self { first: Some(first), second: Some(second), pair: None })
    }

    fn single(listed: &Listed, stage: Stage, params: &CryptoSessionParams) -> Self {
        let is_chosen = listed.is_given || params.device.is_some();
        let pair = (is_chosen && !listed.device.has_cpu_calls).then(|| listed.device.next_pair());
        Self { first: Some(stage), second: None, pair }
    }

    /// Whether `submit` takes its jobs: all its work is on one device that the user gave or named,
    /// and that has no CPU calls.
    #[inline]
    pub fn is_offloaded(&self) -> bool {
        self.pair.is_some()
    }

    /// Starts loading the keys that a software device will read.
    #[inline]
    pub fn prefetch(&self) {
        self.first.as_ref().inspect(|stage| stage.session.prefetch());
    }

    /// Its stage, if it has just one.
    #[inline(always)]
    pub(super) fn only_stage(&self) -> Option<&Stage> {
        self.first.as_ref().filter(|_| self.second.is_none())
    }

    pub(super) fn stages(&self) -> impl Iterator<Item = &Stage> {
        self.first.iter().chain(&self.second)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let (Some(pair), Some(stage)) = (self.pair, &self.first) {
            pair.lock().wait_for(stage.session);
        }
    }
}

fn refuse(fault: SessionFault, error: Error) -> SessionError {
    SessionError { fault, error }
}

fn check_combination(cipher: Cipher, auth: Auth) -> Result<(), SessionError> {
    let is_gmac = matches!(auth, Auth::AesGmac | Auth::SnowVGmac | Auth::Sm4Gmac);
    let rule = match (cipher.aead_auth(), auth.aead_cipher()) {
        (Some(own), _) if own != auth => format!("{cipher} authenticates by itself"),
        (None, Some(_)) => format!("{cipher} is not the AEAD {auth}"),
        _ if is_gmac && cipher != Cipher::Null => format!("{auth} goes with no cipher"),
        _ => return Ok(()),
    };
    let error = error!(Invalid, "cipher {cipher} does not go with authentication {auth}: {rule}");
    Err(refuse(SessionFault::Combination, error))
}

/// The devices that the session may use, from the most preferred.
fn candidates(params: &CryptoSessionParams) -> Result<Vec<&'static Listed>, SessionError> {
    let all = devices::all().map_err(|error| refuse(SessionFault::Resources, error))?;
    let Some(name) = &params.device else {
        let mut all: Vec<_> = all.collect();
        all.sort_by_key(|listed| {
            !listed.is_given && listed.device.driver.is_slow_at(params.cipher)
        });
        return Ok(all);
    };
    let is_named = |listed: &&Listed| [&listed.about.name, &listed.about.driver].contains(&name);
    let named: Vec<_> = all.clone().filter(is_named).collect();
    if named.is_empty() {
        let names: Vec<_> = all.map(|listed| listed.about.name.as_str()).collect();
        let error = error!(NotFound, "there is no crypto device '{name}', only {names:?}");
        return Err(refuse(SessionFault::Params, error));
    }
    Ok(named)
}

fn takes_cipher(own: &CipherCapability, params: &CryptoSessionParams) -> bool {
    own.cipher == params.cipher
        && own.key_len.contains(params.cipher_key.len())
        && own.iv_len.contains(params.cipher_iv_len)
}

fn takes_auth(own: &AuthCapability, params: &CryptoSessionParams) -> bool {
    let rest_suits = match params.auth.aead_cipher() {
        Some(_) => own.aad_len.contains(params.aad_len),
        None => {
            own.key_len.contains(params.auth_key.len()) && own.iv_len.contains(params.auth_iv_len)
        }
    };
    own.auth == params.auth && own.digest_len.contains(params.digest_len) && rest_suits
}

/// Fails unless some device has the cipher, and some the authentication, with these lengths.
fn check_lengths(devices: &[&Listed], params: &CryptoSessionParams) -> Result<(), SessionError> {
    let (cipher, auth) = (params.cipher, params.auth);
    let ciphers = devices.iter().flat_map(|listed| &listed.about.ciphers);
    if cipher != Cipher::Null && !ciphers.clone().any(|own| takes_cipher(own, params)) {
        let (key, iv) = (params.cipher_key.len(), params.cipher_iv_len);
        let offers = (ciphers.filter(|own| own.cipher == cipher))
            .map(|own| format!("key {}, IV {}", own.key_len, own.iv_len));
        let error = lacking(cipher.to_string(), format!("key {key}, IV {iv}"), offers.collect());
        return Err(refuse(SessionFault::Cipher, error));
    }
    let auths = devices.iter().flat_map(|listed| &listed.about.auths);
    if auth != Auth::Null && !auths.clone().any(|own| takes_auth(own, params)) {
        let describe =
            |[key, iv, digest, aad]: [&dyn std::fmt::Display; 4]| match auth.aead_cipher() {
                Some(_) => format!("digest {digest}, AAD {aad}"),
                None => format!("key {key}, IV {iv}, digest {digest}"),
            };
        let key_len = params.auth_key.len();
        let wanted = describe([&key_len, &params.auth_iv_len, &params.digest_len, &params.aad_len]);
        let offers = (auths.filter(|own| own.auth == auth))
            .map(|own| describe([&own.key_len, &own.iv_len, &own.digest_len, &own.aad_len]));
        return Err(refuse(
            SessionFault::Auth,
            lacking(auth.to_string(), wanted, offers.collect()),
        ));
    }
    Ok(())
}

fn lacking(algorithm: String, wanted: String, mut offers: Vec<String>) -> Error {
    offers.dedup();
    match offers.join("; or ").as_str() {
        "" => error!(Unsupported, "no crypto device has {algorithm}"),
        offers => {
            error!(Invalid, "{algorithm} takes these lengths in bytes: {offers}; not {wanted}")
        }
    }
}

/// A stage on the first device that has the algorithms and accepts them.
fn place(
    devices: impl Iterator<Item = &'static Listed>,
    params: &CryptoSessionParams,
    cipher: Cipher,
    auth: Auth,
) -> Result<(&'static Listed, Stage), SessionError> {
    let has_both = |Listed { about, .. }: &&Listed| {
        (cipher == Cipher::Null || about.ciphers.iter().any(|own| takes_cipher(own, params)))
            && (auth == Auth::Null || about.auths.iter().any(|own| takes_auth(own, params)))
    };
    let error = error!(Unsupported, "no one crypto device has {cipher} with all these lengths");
    let mut refusal = refuse(SessionFault::Combination, error);
    for listed in devices.filter(has_both) {
        let cause = match Stage::new(listed, Algorithms::new(params, cipher, auth), params) {
            Ok(stage) => return Ok((listed, stage)),
            Err(cause) => cause,
        };
        let is_full = cause.kind() == ErrorKind::Exhausted;
        let message = format!("crypto device '{}' refused the session: {cause}", listed.about.name);
        let fault = if is_full { SessionFault::Resources } else { SessionFault::Params };
        refusal = refuse(fault, Error::new(cause.kind(), message));
    }
    Err(refusal)
}
