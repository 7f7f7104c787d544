//! Adding up bytes as native words: one by one, or with the vector instructions that the CPU has.

/// The most bytes in one call, so that no 32-bit lane overflows.
pub const MOST: usize = 1 << 16;

/// A number that folds to the sum of the bytes as native words.
#[inline]
pub fn scalar_total(bytes: &[u8]) -> u64 {
    let (quads, rest) = bytes.as_chunks();
    let total: u64 = quads.iter().map(|&quad| u64::from(u32::from_ne_bytes(quad))).sum();
    let last = match *rest {
        [first] => [first, 0, 0, 0],
        [first, second] => [first, second, 0, 0],
        [first, second, third] => [first, second, third, 0],
        _ => [0; 4],
    };
    total + u64::from(u32::from_ne_bytes(last))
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

/// Adds the tail's total to that of the whole vectors.
#[inline]
fn with_tail(body: u64, tail: u64, len: usize) -> u64 {
    // Multiplying by 256 swaps the bytes of the folded sum.
    body + (tail << (len % 2 * 8))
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
    let across = |lanes| {
        let four =
            _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256::<1>(lanes));
        let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
        _mm_cvtsi128_si64(two) as u64
    };
    let halves = |two: u64| (two >> 32) + (two & 0xffff_ffff);

    let (doubles, rest) = bytes.as_chunks::<64>();
    let mut even = _mm256_setzero_si256();
    let mut odd = rest.first_chunk().map_or(even, |chunk| pairs(load(chunk)));
    for double in doubles {
        let [first, second] = double.as_chunks().0 else { continue };
        even = _mm256_add_epi32(even, pairs(load(first)));
        odd = _mm256_add_epi32(odd, pairs(load(second)));
    }
    let body = halves(across(_mm256_add_epi32(even, odd)));
    let tail = match tail_and_mask(bytes) {
        Some((tail, mask)) => halves(across(pairs(_mm256_and_si256(load(tail), load(mask))))),
        None => return scalar_total(bytes),
    };
    with_tail(body, tail, bytes.len())
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "neon")]
fn neon(bytes: &[u8]) -> u64 {
    use std::arch::aarch64::*;

    // SAFETY: the array is as long as a vector, and the load needs no alignment.
    let load = |chunk: &[u8; 16]| unsafe { vreinterpretq_u16_u8(vld1q_u8(chunk.as_ptr())) };

    let (doubles, rest) = bytes.as_chunks::<32>();
    let mut even = vdupq_n_u32(0);
    let mut odd = rest.first_chunk().map_or(even, |chunk| vpaddlq_u16(load(chunk)));
    for double in doubles {
        let [first, second] = double.as_chunks().0 else { continue };
        even = vpadalq_u16(even, load(first));
        odd = vpadalq_u16(odd, load(second));
    }
    let body = vaddlvq_u32(vaddq_u32(even, odd));
    let tail = match tail_and_mask(bytes) {
        Some((tail, mask)) => vaddlvq_u16(vandq_u16(load(tail), load(mask))).into(),
        None => return scalar_total(bytes),
    };
    with_tail(body, tail, bytes.len())
}
