//! The parser of CPU masks: no panic, and what it takes prints as something that parses the same.

#![no_main]

use odp_api::CpuMask;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(mask) = text.parse::<CpuMask>().ok().filter(|mask| !mask.is_empty()) {
        assert_eq!(mask.to_string().parse(), Ok(mask));
    }
});
