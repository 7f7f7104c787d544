//! Packets against what others make of them: tshark decrypts ESP, and the bytes that the RFCs say to
//! authenticate are put together here.

use std::process::Command;

use odp::api::crypto::{Auth, Cipher, CryptoDirection, CryptoSessionParams, Key};
use odp::prelude::*;

use crate::common::frames::{ipv4, ipv6, udp};
use crate::common::program::run;
use crate::common::{capture, skip_unless};
use crate::rig::*;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn tshark_decrypts_esp_and_finds_it_authentic() {
    if skip_unless(Command::new("tshark").arg("-v").output().is_ok(), "tshark is not installed") {
        return;
    }
    let rig = Rig::new();
    let counter = null(3).cipher(Cipher::AesCtr, key(24)).auth(Auth::HmacSha1, key(20));
    let suites = [
        (gcm(1), "AES-GCM with 16 octet ICV [RFC4106]", "NULL"),
        (cbc(2), "AES-CBC [RFC3602]", "HMAC-SHA-256-128 [RFC4868]"),
        (counter.salt(Key::new(&SALT)), "AES-CTR [RFC3686]", "HMAC-SHA-1-96 [RFC2404]"),
    ];
    let mut tshark = Command::new("tshark");
    let (mut frames, mut expected) = (Vec::new(), String::new());
    for (base, cipher, auth) in suites {
        let cipher_key = hex(&[base.cipher_key.expose(), base.salt.expose()].concat());
        let auth_key = hex(base.auth_key.expose());
        for version in ["IPv4", "IPv6"] {
            let sa = format!(r#""{version}","*","*","{:#010x}""#, base.spi);
            let keys = format!(r#""{cipher}","0x{cipher_key}","{auth}","0x{auth_key}""#);
            tshark.arg("-o").arg(format!("uat:esp_sa:{sa},{keys}"));
        }
        let in_udp = base.clone().udp_ports(4500, 4500);
        for params in [over_ipv6(base.clone()), transport(base.clone()), in_udp, base] {
            let sa = rig.sa(&params);
            for ip in [ipv4(6, &[], 0, 1001, 3), ipv6(6, &[], 1001, 600)] {
                frames.push(rig.protect(&sa, &framed(&ip)).unwrap());
                expected += "1\t1001\t1\n";
            }
        }
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture::pcap(&frames)).unwrap();
    tshark.arg("-r").arg(file.path()).args(["-n", "-T", "fields"]);
    for field in ["esp.icv_good", "tcp.srcport", "tcp.checksum.status"] {
        tshark.args(["-e", field]);
    }
    for option in
        ["esp.enable_encryption_decode", "esp.enable_authentication_check", "tcp.check_checksum"]
    {
        tshark.args(["-o", &format!("{option}:TRUE")]);
    }
    assert_eq!(run(&mut tshark).succeeded().stdout.replace("True", "1"), expected);
}

/// The 16 bytes of ICV that the rig's keys give `message`: with an IV by GMAC, else by HMAC-SHA-256.
fn icv(rig: &Rig, message: &[u8], iv: Option<&[u8]>) -> Vec<u8> {
    let params = CryptoSessionParams::new(CryptoDirection::Encode);
    let params = match iv {
        Some(_) => params.auth(Auth::AesGmac, key(16), 16).auth_iv_len(12),
        None => params.auth(Auth::HmacSha256, key(32), 16),
    };
    let session = rig.odp.create_crypto_session(&params).unwrap();
    let nonce = [&SALT, iv.unwrap_or_default()].concat();
    let op = CryptoOp::new().auth(0..message.len()).auth_iv(&nonce).digest_at(message.len());
    let packet = session.process(rig.packet(&[message, &[0; 16]].concat()), &op).unwrap();
    packet.to_vec().split_off(message.len())
}

#[test]
fn the_high_half_of_an_extended_number_is_authenticated_where_the_rfcs_say() {
    const HIGH: [u8; 4] = [1, 2, 3, 4];
    let rig = Rig::new();
    let protect = |params: Params| {
        let sa = rig.sa(&params.esn(true));
        sa.set_next_sequence(0x0102_0304_0000_0009).unwrap();
        let mut esp = rig.protect(&sa, &udp(7, 10)).unwrap().split_off(IPSEC);
        assert_eq!(esp[4..8], [0, 0, 0, 9]);
        let icv = esp.split_off(esp.len() - 16);
        (esp, icv)
    };
    let (esp, found) = protect(hmac(9));
    assert_eq!(found, icv(&rig, &[&esp[..], &HIGH].concat(), None));
    let (esp, found) = protect(gmac(9));
    assert_eq!(found, icv(&rig, &[&esp[..4], &HIGH, &esp[4..]].concat(), Some(&esp[8..16])));

    let (esp, found) = protect(gcm(9));
    let params = CryptoSessionParams::new(CryptoDirection::Decode);
    let params = params.aead(Cipher::AesGcm, key(16), 12, 16).aad_len(12);
    let session = rig.odp.create_crypto_session(&params).unwrap();
    let (nonce, aad) = ([&SALT, &esp[8..16]].concat(), [&esp[..4], &HIGH, &esp[4..8]].concat());
    let op = CryptoOp::new().cipher(16..esp.len(), &nonce).aad(&aad).digest_at(esp.len());
    let clear = session.process(rig.packet(&[&esp[..], &found].concat()), &op).unwrap();
    assert!(clear.data()[16..].starts_with(&udp(7, 10)[IP..]));
}

/// Checks the ICV of an IP packet whose AH is at `ah`, once `arrive` has changed its headers.
fn check_ah(
    rig: &Rig,
    ip: &[u8],
    ah: usize,
    arrive: impl Fn(&mut [u8]),
    clear: impl Fn(&mut [u8]),
) {
    let pair = rig.pair(&transport(crate::rig::ah(9)));
    let mut protected = rig.protect(&pair.sender, &framed(ip)).unwrap().split_off(IP);
    arrive(&mut protected);
    let received = rig.unprotect(&framed(&protected)).unwrap();
    assert_eq!(received[IP + ah..], ip[ah..]);

    let found = protected[ah + 12..][..16].to_vec();
    protected[ah + 12..][..16].fill(0);
    clear(&mut protected);
    assert_eq!(found, icv(rig, &protected, None));
}

#[test]
fn ah_covers_ipv4_options_as_they_arrive_but_for_the_mutable_ones() {
    let router_alert = [148, 4, 0, 7];
    let timestamp = [68, 8, 5, 0, 0, 0, 0, 0];
    let source_route = [1, 131, 7, 4, 10, 9, 9, 9];
    let options = [&router_alert[..], &timestamp, &source_route].concat();
    let arrive = |ip: &mut [u8]| {
        (ip[1], ip[8]) = (0xb8, 3);
        ip[28..32].fill(0x77);
        ip[35] = 8;
        ip[36..40].copy_from_slice(&[10, 0, 0, 2]);
        ip[16..20].copy_from_slice(&[10, 9, 9, 9]);
    };
    let clear = |ip: &mut [u8]| {
        for part in [1..2, 6..9, 10..12, 24..32, 33..40] {
            ip[part].fill(0);
        }
    };
    check_ah(&Rig::new(), &ipv4(17, &options, 0x4000, 7, 10), 40, arrive, clear);
}

#[test]
fn ah_covers_ipv6_extensions_as_they_arrive_but_for_mutable_options() {
    // A hop-by-hop header with a mutable option and a fixed one, and a route with two more stops.
    let mut ip = ipv6(17, &[(0, [0x3e, 1, 7, 0x1e, 1, 8]), (43, [0, 2, 0, 0, 0, 0])], 7, 10);
    ip.splice(56..56, [[0xaa; 16], [0xbb; 16]].concat());
    ip[49] = 4;
    ip[5] += 32;
    let first_stop = ip[24..40].to_vec();
    let arrive = |ip: &mut [u8]| {
        (ip[2], ip[7], ip[44], ip[51]) = (0x55, 3, 0x99, 0);
        ip[24..40].fill(0xbb);
        ip[56..72].copy_from_slice(&first_stop);
        ip[72..88].fill(0xaa);
    };
    let clear = |ip: &mut [u8]| (ip[2], ip[7], ip[44]) = (0, 0, 0);
    check_ah(&Rig::new(), &ip, 88, arrive, clear);
}
