//! Crypto on virtio-crypto-pci, which has real enqueue and dequeue, and no CPU calls.

use odp::api::crypto::{Cipher, CryptoDirection, CryptoSessionParams, Key};
use odp::prelude::*;

use crate::common::{eventually, turn};

const DRIVER: &str = "crypto_virtio";
/// More than the device's ring holds.
const PACKETS: u32 = 3000;

// The first two blocks of CBC-AES128 in NIST SP 800-38A, F.2.1.
const KEY: u128 = 0x2b7e151628aed2a6abf7158809cf4f3c;
const IV: [u8; 16] = 0x000102030405060708090a0b0c0d0e0f_u128.to_be_bytes();
const PLAIN: [u128; 2] = [0x6bc1bee22e409f96e93d7e117393172a, 0xae2d8a571e03ac9c9eb76fac45af8e51];
const CIPHER: [u128; 2] = [0x7649abac8119b246cee98e9b12e9197d, 0x5086cb9b507219ee95db113a917678b2];

/// The blocks between two copies of a number, which lie outside the cipher's range.
fn numbered(number: u32, blocks: [u128; 2]) -> Vec<u8> {
    let number = number.to_be_bytes();
    [&number, blocks.map(u128::to_be_bytes).as_flattened(), &number].concat()
}

#[test]
#[ignore = "it runs in the guest of ci/vfio"]
fn a_pci_device_gives_known_answers_once_and_in_order() {
    let _turn = turn();
    let address = super::device_address();
    let odp = Instance::init(&InitParams::new().platform(format!("-a {address}"))).unwrap();
    let pool = odp.create_packet_pool(&PoolParams::new(4096)).unwrap();
    let preferred = odp.crypto_capability().unwrap().devices.remove(0);
    assert_eq!((preferred.driver.as_str(), preferred.hardware), (DRIVER, true));

    let cases =
        [(CryptoDirection::Encode, PLAIN, CIPHER), (CryptoDirection::Decode, CIPHER, PLAIN)];
    for (direction, input, output) in cases {
        let key = Key::new(&KEY.to_be_bytes());
        let mut params = CryptoSessionParams::new(direction).cipher(Cipher::AesCbc, key, IV.len());
        params.device = Some(DRIVER.into());
        let mut session = odp.create_crypto_session(&params).unwrap();
        let packet = |number| pool.alloc_from(&numbered(number, input)).unwrap();
        let op = CryptoOp::new().cipher(4..36, &IV);
        assert_eq!(session.process(packet(7), &op).unwrap().to_vec(), numbered(7, output));

        let queue = odp.create_queue(&QueueParams::plain().size(4096)).unwrap();
        session.set_completion_queue(queue).unwrap();
        let mut started = 0;
        for number in 0..PACKETS {
            let completion = eventually(|| {
                while started < PACKETS && session.enqueue(packet(started), &op).is_ok() {
                    started += 1;
                }
                queue.dequeue().ok()
            });
            assert_eq!(Packet::try_from(completion).unwrap().to_vec(), numbered(number, output));
        }
        assert!(queue.dequeue().is_err());
        drop(session);
        queue.destroy().unwrap();
    }
    drop(pool);
    odp.term().unwrap();
}
