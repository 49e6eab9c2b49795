//! Random bytes rarely get past an encoding's header, so the targets for its body patch golden files.

use approx_range_core::encoding::exercise::exercise;

/// The bytes of one of the core's golden encodings.
#[macro_export]
macro_rules! golden {
    ($name:literal) => {
        include_bytes!(concat!("../../crates/core/tests/encodings/golden/v1/", $name, ".bin"))
    };
}

/// The first byte of `input` picks an original. Each six after it are an offset and four bytes to put there.
pub fn exercise_patched(originals: &[&[u8]], input: &[u8]) {
    let Some((&choice, patches)) = input.split_first() else { return };
    let mut bytes = originals[usize::from(choice) % originals.len()].to_vec();
    for &[low, high, ref patch @ ..] in patches.as_chunks::<6>().0 {
        let offset = usize::from(u16::from_le_bytes([low, high])) % (bytes.len() - 3);
        bytes[offset..offset + 4].copy_from_slice(patch);
    }
    exercise(&bytes);
}
