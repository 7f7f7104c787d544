//! OpenSSL's libcrypto as a judge. DPDK's development package depends on it.

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

use odp::api::crypto::{Auth, Cipher};

use crate::case::Case;

const SET_IV_LEN: c_int = 0x9;
const GET_TAG: c_int = 0x10;
const SET_TAG: c_int = 0x11;

type Object = *mut c_void;
type Name = *const c_char;

#[link(name = "crypto")]
unsafe extern "C" {
    fn EVP_get_cipherbyname(name: Name) -> Object;
    fn EVP_CIPHER_CTX_new() -> Object;
    fn EVP_CIPHER_CTX_free(context: Object);
    fn EVP_CIPHER_CTX_ctrl(context: Object, what: c_int, len: c_int, bytes: *mut u8) -> c_int;
    fn EVP_EncryptInit_ex(
        context: Object,
        cipher: Object,
        _: Object,
        key: *const u8,
        iv: *const u8,
    ) -> c_int;
    fn EVP_EncryptUpdate(
        context: Object,
        to: *mut u8,
        done: &mut c_int,
        from: *const u8,
        len: c_int,
    ) -> c_int;
    fn EVP_EncryptFinal_ex(context: Object, to: *mut u8, done: &mut c_int) -> c_int;
    fn EVP_Q_digest(
        _: Object,
        name: Name,
        _: Name,
        data: *const u8,
        len: usize,
        to: *mut u8,
        done: &mut usize,
    ) -> c_int;
    fn EVP_Q_mac(
        _: Object,
        name: Name,
        _: Name,
        inner: Name,
        _: Object,
        key: *const u8,
        key_len: usize,
        data: *const u8,
        len: usize,
        to: *mut u8,
        room: usize,
        done: &mut usize,
    ) -> *mut u8;
}

/// Whether it has the cipher.
pub fn has_cipher(cipher: Cipher) -> bool {
    !matches!(cipher, Cipher::KasumiF8 | Cipher::Snow3gUea2 | Cipher::ZucEea3)
        && !matches!(cipher, Cipher::AesXts | Cipher::Sm4Gcm)
}

/// Whether it has the authentication.
pub fn has_auth(auth: Auth) -> bool {
    !matches!(auth, Auth::KasumiF9 | Auth::Snow3gUia2 | Auth::ZucEia3 | Auth::AesXcbcMac)
}

/// What encoding makes of a packet's bytes.
pub fn encode(case: &Case, bytes: &[u8]) -> Vec<u8> {
    let (params, mut bytes) = (&case.params, bytes.to_vec());
    let has_mac = params.auth != Auth::Null && params.auth.aead_cipher().is_none();
    let sign = |bytes: &mut [u8]| {
        let digest = mac(case, &bytes[case.auth.clone()]);
        bytes[case.digest()].copy_from_slice(&digest[..params.digest_len]);
    };
    if has_mac && !params.auth_cipher_text {
        sign(&mut bytes);
    }
    if params.cipher != Cipher::Null {
        let tag_len = params.cipher.aead_auth().map(|_| params.digest_len);
        let (key, text) = (params.cipher_key.expose(), &mut bytes[case.cipher.clone()]);
        if let Some(tag) = encrypt(params.cipher, key, &case.cipher_iv, &case.aad, text, tag_len) {
            bytes[case.digest()].copy_from_slice(&tag);
        }
    }
    if has_mac && params.auth_cipher_text {
        sign(&mut bytes);
    }
    bytes
}

/// Encrypts in place. Returns an AEAD's tag.
fn encrypt(
    cipher: Cipher,
    key: &[u8],
    iv: &[u8],
    aad: &[u8],
    text: &mut [u8],
    tag_len: Option<usize>,
) -> Option<Vec<u8>> {
    let bits = key.len() * 8;
    let name = match cipher {
        // Repeating a shorter key gives DES, or triple DES with two keys.
        Cipher::DesCbc | Cipher::TripleDesCbc => "DES-EDE3-CBC".into(),
        Cipher::AesEea2 => "AES-128-CTR".into(),
        _ => cipher.to_string().replace("AES-", &format!("AES-{bits}-")),
    };
    let (name, key) = (CString::new(name.to_lowercase()).unwrap(), key.repeat(3));
    let (is_ccm, mut tag, mut done) = (cipher == Cipher::AesCcm, vec![0; tag_len.unwrap_or(0)], 0);
    let (len, text) = (text.len() as c_int, text.as_mut_ptr());
    let check = |status| assert_eq!(status, 1, "{name:?}");
    // SAFETY: each buffer has the length that the cipher takes, or that is passed with it.
    unsafe {
        let (context, cipher) = (EVP_CIPHER_CTX_new(), EVP_get_cipherbyname(name.as_ptr()));
        check(EVP_EncryptInit_ex(context, cipher, null_mut(), null(), null()));
        if tag_len.is_some() {
            check(EVP_CIPHER_CTX_ctrl(context, SET_IV_LEN, iv.len() as _, null_mut()));
        }
        if is_ccm {
            check(EVP_CIPHER_CTX_ctrl(context, SET_TAG, tag.len() as _, null_mut()));
        }
        check(EVP_EncryptInit_ex(context, null_mut(), null_mut(), key.as_ptr(), iv.as_ptr()));
        if is_ccm {
            check(EVP_EncryptUpdate(context, null_mut(), &mut done, null(), len));
        }
        if tag_len.is_some() && !aad.is_empty() {
            check(EVP_EncryptUpdate(context, null_mut(), &mut done, aad.as_ptr(), aad.len() as _));
        }
        check(EVP_EncryptUpdate(context, text, &mut done, text, len));
        assert_eq!(done, len);
        if tag_len.is_some() {
            check(EVP_EncryptFinal_ex(context, [0; 16].as_mut_ptr(), &mut done));
            check(EVP_CIPHER_CTX_ctrl(context, GET_TAG, tag.len() as _, tag.as_mut_ptr()));
        }
        EVP_CIPHER_CTX_free(context);
    }
    tag_len.map(|_| tag)
}

/// The whole digest of a MAC or a hash.
fn mac(case: &Case, data: &[u8]) -> Vec<u8> {
    let (auth, key) = (case.params.auth, case.params.auth_key.expose());
    let (name, cbc) = (auth.to_string(), format!("AES-{}-CBC", key.len() * 8));
    match (auth, name.strip_prefix("HMAC-")) {
        (Auth::AesGmac, _) => {
            encrypt(Cipher::AesGcm, key, &case.auth_iv, data, &mut [], Some(16)).unwrap()
        }
        (Auth::AesCmac | Auth::AesEia2, _) => {
            digest(Some("CMAC"), &cbc, key, &[&case.auth_iv, data].concat())
        }
        (_, Some(hash)) => digest(Some("HMAC"), hash, key, data),
        (_, None) => digest(None, &name, key, data),
    }
}

fn digest(mac: Option<&str>, inner: &str, key: &[u8], data: &[u8]) -> Vec<u8> {
    let (mac, inner) = (mac.map(|mac| CString::new(mac).unwrap()), CString::new(inner).unwrap());
    let (mut digest, mut done) = (vec![0; 64], 0);
    let (to, inner, len, data) = (digest.as_mut_ptr(), inner.as_ptr(), data.len(), data.as_ptr());
    let (none, key_len, key) = (null_mut(), key.len(), key.as_ptr());
    // SAFETY: each buffer has the length that is passed with it, and no digest is longer than 64.
    let has_worked = unsafe {
        match mac.as_deref().map(|mac| mac.as_ptr()) {
            Some(mac) => {
                to == EVP_Q_mac(
                    none,
                    mac,
                    null(),
                    inner,
                    none,
                    key,
                    key_len,
                    data,
                    len,
                    to,
                    64,
                    &mut done,
                )
            }
            None => EVP_Q_digest(none, inner, null(), data, len, to, &mut done) == 1,
        }
    };
    assert!(has_worked);
    digest.truncate(done);
    digest
}
