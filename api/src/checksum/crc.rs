//! CRC-32C, for SCTP and for flow hashes, with the CPU's own instruction where it has one.

/// Goes on with a CRC-32C. The caller inverts it at the start and the end.
#[inline]
pub fn crc32c(crc: u32, bytes: &[u8]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("sse4.2") {
        // SAFETY: the CPU has SSE 4.2.
        return unsafe { by_instruction(crc, bytes) };
    }
    #[cfg(target_arch = "aarch64")]
    if std::arch::is_aarch64_feature_detected!("crc") {
        // SAFETY: the CPU has the CRC extension.
        return unsafe { by_instruction(crc, bytes) };
    }
    by_table(crc, bytes)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "sse4.2")]
fn by_instruction(crc: u32, bytes: &[u8]) -> u32 {
    use std::arch::x86_64::{_mm_crc32_u8, _mm_crc32_u64};

    let (words, rest) = bytes.as_chunks();
    let crc =
        words.iter().fold(crc.into(), |crc, &word| _mm_crc32_u64(crc, u64::from_le_bytes(word)));
    rest.iter().fold(crc as u32, |crc, &byte| _mm_crc32_u8(crc, byte))
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "crc")]
fn by_instruction(crc: u32, bytes: &[u8]) -> u32 {
    use std::arch::aarch64::{__crc32cb, __crc32cd};

    let (words, rest) = bytes.as_chunks();
    let crc = words.iter().fold(crc, |crc, &word| __crc32cd(crc, u64::from_le_bytes(word)));
    rest.iter().fold(crc, |crc, &byte| __crc32cb(crc, byte))
}

fn by_table(crc: u32, bytes: &[u8]) -> u32 {
    const TABLE: [u32; 256] = {
        let (mut table, mut step) = ([0; 256], 0);
        while step < 256 * 8 {
            let crc = if step % 8 == 0 { step as u32 / 8 } else { table[step / 8] };
            table[step / 8] = crc >> 1 ^ if crc & 1 != 0 { 0x82f6_3b78 } else { 0 };
            step += 1;
        }
        table
    };
    bytes.iter().fold(crc, |crc, &byte| crc >> 8 ^ TABLE[usize::from(crc as u8 ^ byte)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_instruction_and_the_table_give_the_known_check_value_and_agree() {
        assert_eq!(!by_table(!0, b"123456789"), 0xe306_9283);
        let bytes: Vec<u8> = (0..100_u32).map(|at| (at * at + 7) as u8).collect();
        for len in 0..bytes.len() {
            assert_eq!(crc32c(5, &bytes[..len]), by_table(5, &bytes[..len]));
        }
    }
}
