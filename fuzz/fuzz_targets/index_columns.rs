#![no_main]

use approx_range_core::index::{Format, exercise};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    exercise(Format::V3, input);
});
