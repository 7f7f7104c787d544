//! Random data, hashes and checksums.

use odp_api::checksum;
use odp_api::implementor::crc32c;

use crate::prelude::*;

/// A CRC of any width, bit by bit.
fn crc(bytes: &[u8], start: u64, param: &odp_hash_crc_param_t) -> u64 {
    let unused = 64 - param.width;
    let step = |crc: u64, _| crc << 1 ^ if crc >> 63 != 0 { param.poly << unused } else { 0 };
    let input =
        |byte: u8| u64::from(if param.reflect_in { byte.reverse_bits() } else { byte }) << 56;
    let crc = bytes.iter().fold(start << unused, |crc, &byte| (0..8).fold(crc ^ input(byte), step));
    (if param.reflect_out { crc.reverse_bits() } else { crc >> unused }) ^ param.xor_out
}

c_api! {
    fn odp_hash_crc32c(data: *const c_void, data_len: u32, init_val: u32) -> u32 { crc32c(init_val, array(data.cast(), data_len)) }
    fn odp_hash_crc32(data: *const c_void, data_len: u32, init_val: u32) -> u32 {
        let step = |crc: u32, _| crc >> 1 ^ (crc & 1).wrapping_neg() & 0xedb8_8320;
        array(data.cast::<u8>(), data_len).iter().fold(init_val, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step))
    }
    fn odp_hash_crc_gen64(data: *const c_void, data_len: u32, init_val: u64, crc_param: &mut odp_hash_crc_param_t, result: Out<u64>) -> c_int {
        require((1..=64).contains(&crc_param.width), "the width is not from 1 to 64")?;
        result.set(crc(array(data.cast(), data_len), init_val, crc_param));
        0
    }
    fn odp_chksum_ones_comp16(data: *const c_void, data_len: u32) -> u16 {
        checksum::sum(array(data.cast(), data_len)).to_be()
    }
    fn odprs_chksum_update(chksum: u16, old_data: *const c_void, new_data: *const c_void, len: u32) -> u16 {
        checksum::update(u16::from_be(chksum), array(old_data.cast(), len), array(new_data.cast(), len)).to_be()
    }
    fn odprs_chksum_update_udp(chksum: u16, old_data: *const c_void, new_data: *const c_void, len: u32) -> u16 {
        checksum::update_udp(u16::from_be(chksum), array(old_data.cast(), len), array(new_data.cast(), len)).to_be()
    }

    fn odp_random_max_kind() -> odp_random_kind_t { ODP_RANDOM_CRYPTO }
    fn odp_random_data(buf: *mut u8, len: u32, kind: odp_random_kind_t) -> i32 {
        if kind > ODP_RANDOM_CRYPTO {
            absent("source of true randomness")?
        }
        libc::getrandom(buf.cast(), len.min(i32::MAX as u32) as usize, 0) as i32
    }
    fn odp_random_test_data(buf: Out<u8>, len: u32, seed: &mut u64) -> i32 {
        let next = || {
            *seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            ((*seed ^ *seed >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8
        };
        buf.spread(len.min(i32::MAX as u32) as i32, std::iter::repeat_with(next))
    }
}
