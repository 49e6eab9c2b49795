#![no_main]

use approx_range_fuzz::{exercise_patched, golden};

const ORIGINALS: [&[u8]; 3] = [golden!("select_median"), golden!("select_fixed_k"), golden!("select_any")];

libfuzzer_sys::fuzz_target!(|input: &[u8]| exercise_patched(&ORIGINALS, input));
