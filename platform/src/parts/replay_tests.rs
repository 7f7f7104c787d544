//! The anti-replay window on one thread. They are apart from it, since loom compiles its file too.

use std::collections::BTreeSet;

use super::replay::ReplayWindow;

#[test]
fn the_window_agrees_with_a_set_of_all_numbers() {
    let mut random = 0x9e37_79b9_7f4a_7c15_u64;
    for size in [1, 32, 63, 64, 65, 1000, 4096] {
        let window = ReplayWindow::<65>::new(size);
        let mut seen = BTreeSet::from([0_u64]);
        for _ in 0..20_000 {
            random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let top = *seen.last().unwrap();
            let reach = [3, 70, u64::from(size) + 2, 9000][(random >> 62) as usize];
            let distance = (random >> 30) % reach;
            let is_ahead = random >> 20 & 7 == 0;
            let number = if is_ahead { top + distance } else { top.saturating_sub(distance) };
            let is_new = number + u64::from(size) > top && seen.insert(number);
            assert_eq!(window.refuses(number), !is_new, "{number} with top {top}");
            assert_eq!(window.update().accept(number), is_new, "{number} with top {top}");
        }
    }
}

#[test]
fn low_bits_extend_to_a_number_in_the_window_or_beyond() {
    let window = ReplayWindow::<2>::new(64);
    assert_eq!(window.extend(u32::MAX), u32::MAX.into());
    window.update().accept((5 << 32) - 2);
    assert_eq!(window.extend(3), (5 << 32) + 3);
    window.update().accept((5 << 32) + 3);
    assert_eq!(window.extend(u32::MAX), (5 << 32) - 1);
    assert_eq!(window.extend(3 << 30), (5 << 32) + (3 << 30));
}
