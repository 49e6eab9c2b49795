#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    approx_range_core::index::exercise(input);
});
