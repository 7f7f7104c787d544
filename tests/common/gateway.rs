//! What the tests of the ipsec_gateway example share.

use super::program::{Ended, Running};

/// A key in hexadecimal, which differs for each seed and each length.
pub fn key(seed: u32, len: usize) -> String {
    let word = |at: usize| seed.wrapping_mul(0x9e37_79b9) ^ ((len << 8 | at) as u32).reverse_bits();
    let digits: String = (0..len / 4).map(|at| format!("{:08x}", word(at))).collect();
    format!("0x{digits}")
}

/// A counter of a gateway that runs with `--json`.
pub fn count(gateway: &mut Running, counter: &str) -> u64 {
    let stdout = gateway.answer(libc::SIGUSR1, "{");
    Ended { code: None, stdout, stderr: String::new() }.json(counter) as u64
}
