#![no_main]

use approx_range_fuzz::{exercise_patched, golden};

libfuzzer_sys::fuzz_target!(|input: &[u8]| exercise_patched(&[golden!("mode_2d")], input));
