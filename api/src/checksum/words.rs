//! Adding up bytes as native words: one by one, or with the vector instructions that the CPU has.

/// The most bytes in one call, so that no 32-bit lane overflows.
pub const MOST: usize = 1 << 16;

/// A number that folds to the sum of the bytes as native words.
#[inline]
pub fn scalar_total(bytes: &[u8]) -> u64 {
    // A carry out of the top comes back in at the bottom.
    let add = |total: u64, more: u64| {
        let (total, carry) = total.overflowing_add(more);
        total + u64::from(carry)
    };
    let (eights, rest) = bytes.as_chunks();
    let (fours, rest) = rest.as_chunks();
    let (twos, rest) = rest.as_chunks();
    let last = fours.first().map_or(0, |&four| u64::from(u32::from_ne_bytes(four)))
        + twos.first().map_or(0, |&two| u64::from(u16::from_ne_bytes(two)))
        + rest.first().map_or(0, |&one| u64::from(u16::from_ne_bytes([one, 0])));
    eights.iter().map(|&eight| u64::from_ne_bytes(eight)).fold(last, add)
}

/// The same for up to [`MOST`] bytes, with vector instructions if there are any.
#[inline]
pub fn total(bytes: &[u8]) -> u64 {
    debug_assert!(bytes.len() <= MOST);
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the CPU has AVX2.
        return unsafe { avx2(bytes) };
    }
    #[cfg(target_arch = "aarch64")]
    if std::arch::is_aarch64_feature_detected!("neon") {
        // SAFETY: the CPU has NEON.
        return unsafe { neon(bytes) };
    }
    scalar_total(bytes)
}

/// The last `N` bytes, and a mask that keeps those of them which lie behind the last whole vector. For
/// an odd length, each of those is then in the wrong half of its word.
#[inline]
fn tail_and_mask<const N: usize>(bytes: &[u8]) -> Option<(&[u8; N], &'static [u8; N])> {
    static MASKS: [[u8; 32]; 2] = [[0; 32], [0xff; 32]];
    let mask = MASKS.as_flattened()[32 - N + bytes.len() % N..].first_chunk()?;
    Some((bytes.last_chunk()?, mask))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn avx2(bytes: &[u8]) -> u64 {
    use std::arch::x86_64::*;

    // SAFETY: the array is as long as a vector, and the load needs no alignment.
    let load = |chunk: &[u8; 32]| unsafe { _mm256_loadu_si256(chunk.as_ptr().cast()) };
    // Each 32-bit lane gets the sum of its two words.
    let pairs = |words| {
        let low = _mm256_and_si256(words, _mm256_set1_epi32(0xffff));
        _mm256_add_epi32(low, _mm256_srli_epi32::<16>(words))
    };

    let Some((tail, mask)) = tail_and_mask(bytes) else { return scalar_total(bytes) };
    let mut lanes = _mm256_and_si256(load(tail), load(mask));
    if bytes.len() % 2 == 1 {
        lanes = _mm256_or_si256(_mm256_slli_epi16::<8>(lanes), _mm256_srli_epi16::<8>(lanes));
    }
    lanes = pairs(lanes);
    for chunk in bytes.as_chunks().0 {
        lanes = _mm256_add_epi32(lanes, pairs(load(chunk)));
    }
    let four = _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256::<1>(lanes));
    let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    _mm_cvtsi128_si64(two) as u64
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "neon")]
fn neon(bytes: &[u8]) -> u64 {
    use std::arch::aarch64::*;

    // SAFETY: the array is as long as a vector, and the load needs no alignment.
    let load = |chunk: &[u8; 16]| unsafe { vreinterpretq_u16_u8(vld1q_u8(chunk.as_ptr())) };

    let Some((tail, mask)) = tail_and_mask(bytes) else { return scalar_total(bytes) };
    let mut tail = vandq_u16(load(tail), load(mask));
    if bytes.len() % 2 == 1 {
        tail = vorrq_u16(vshlq_n_u16::<8>(tail), vshrq_n_u16::<8>(tail));
    }
    let mut lanes = vpaddlq_u16(tail);
    for chunk in bytes.as_chunks().0 {
        lanes = vaddq_u32(lanes, vpaddlq_u16(load(chunk)));
    }
    vaddlvq_u32(lanes)
}
