#![no_main]

use approx_range_core::encoding::exercise::exercise;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    exercise(bytes);
});
