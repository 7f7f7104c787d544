//! Parameters that make no SA.

use std::net::{Ipv4Addr, Ipv6Addr};

use odp::api::crypto::{Auth, Cipher, Key};
use odp::api::ipsec::*;

use crate::common::fails;
use crate::rig::*;

#[test]
fn wrong_parameters_are_refused_by_name() {
    let rig = Rig::new();
    let cases: [(Params, &[&str]); 16] = [
        (null(9).cipher(Cipher::AesEcb, key(16)), &["AES-ECB"]),
        (null(9).auth(Auth::Sha256, key(0)), &["SHA-256"]),
        (cbc(9).protocol(IpsecProtocol::Ah), &["AH has no cipher"]),
        (gcm(9).auth(Auth::HmacSha1, key(20)), &["AES-GCM", "HMAC-SHA-1"]),
        (cbc(9).auth(Auth::AesGcm, key(0)), &["AES-CBC", "AES-GCM"]),
        (gmac(9).cipher(Cipher::AesCbc, key(16)), &["AES-CBC", "AES-GMAC"]),
        (gcm(9).salt(Key::default()), &["salt of 4 bytes, not 0"]),
        (gcm(9).cipher(Cipher::AesGcm, key(20)), &["20"]),
        (gcm(9).icv_len(4), &["ICVs of [16, 8, 12] bytes, not 4"]),
        (inbound(gcm(9)).replay_window(4097), &["4096", "4097"]),
        (ah(9).udp_ports(4500, 4500), &["only ESP"]),
        (gcm(0).udp_ports(4500, 4500), &["SPI 0"]),
        (gcm(9).outer(OuterFields::new().dscp(64)), &["DSCP", "64"]),
        (gcm(9).outer(OuterFields::new().flow_label(1 << 20)), &["flow label"]),
        (gcm(9).tunnel(Ipv4Addr::LOCALHOST, Ipv6Addr::LOCALHOST), &["127.0.0.1", "::1"]),
        (Params::new(IpsecDirection::Outbound, 9), &["source and destination"]),
    ];
    for (params, words) in cases {
        fails(rig.ipsec.create_sa(&params), words);
    }
    assert_eq!(rig.ipsec.sas(), []);
}

#[test]
fn parameters_print_no_key() {
    let printed = format!("{:?}", gcm(9).cipher(Cipher::AesGcm, Key::new(&[199; 16])));
    assert!(printed.contains("16 bytes") && !printed.contains("199") && !printed.contains("202"));
}

#[test]
fn a_test_operation_is_for_one_direction() {
    let rig = Rig::new();
    let pair = rig.pair(&gcm(9));
    fails(pair.receiver.set_next_sequence(5), &["inbound"]);
    fails(pair.sender.set_window_top(5), &["outbound"]);
    fails(pair.receiver.set_window_top(1 << 32), &["32 bits"]);
    pair.receiver.set_window_top(5).unwrap();
    fails(pair.receiver.set_window_top(4), &["back from 5 to 4"]);
}
