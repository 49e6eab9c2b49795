//! The stored bytes: that they stay the same, and that damage to them is harmless.

use std::path::PathBuf;

use approx_range_core::Error;
use approx_range_core::accuracy::Rank;
use approx_range_core::encoding::exercise::exercise;
use approx_range_core::encoding::{Encoding, verify};
use fastrand::Rng;

use crate::samples::*;

/// Encodings that together use every part of the format. Their input needs no random generator, whose
/// sequence could change.
fn specimens() -> Vec<(&'static str, Vec<u8>)> {
    let scramble =
        |row: u64| row.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29).wrapping_mul(row | 1) >> 40;
    let column = |len: u64, distinct: u64| -> Values {
        (0..len).map(|row| (row % 97 != 5).then(|| scramble(row) % distinct)).collect()
    };
    let ys: Vec<_> = (0..400).map(|row| scramble(row + 1000) % 150).collect();
    vec![
        ("mode_corners", encode(mode(0.5), &column(4300, 40), &[])),
        ("mode_tables", encode(mode(0.5), &[Some(1); 600], &[])),
        ("select_median", encode(select(0.4, Some(fraction(0.5))), &column(3000, 1 << 20), &[])),
        ("select_fixed_k", encode(select(0.1, Some(Rank::Nth(2))), &column(10, 5), &[])),
        ("select_any", encode(select(0.45, None), &column(3000, 9), &[])),
        ("mode_2d", encode(mode_2d(0.5), &column(400, 6), &ys)),
    ]
}

/// A change that fails this needs a new format version, unless old files still give right answers.
/// `UPDATE_GOLDEN=1` rewrites the files.
#[test]
fn bytes_match_the_golden_files() {
    for (name, bytes) in specimens() {
        let path =
            PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("tests/encodings/golden/v1/{name}.bin"));
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            std::fs::write(&path, &bytes).unwrap();
        }
        assert!(std::fs::read(&path).unwrap() == bytes, "{name} has changed");
    }
}

#[test]
fn truncated_and_extended_bytes_are_refused() {
    for (name, mut bytes) in specimens() {
        for len in 0..bytes.len() {
            assert!(matches!(Encoding::open(&bytes[..len]), Err(Error::Corrupt(_))), "{name} cut to {len}");
        }
        bytes.extend([0; 8]);
        assert!(matches!(Encoding::open(&bytes[..]), Err(Error::Corrupt(_))), "{name} extended");
    }
}

#[test]
fn an_unknown_version_is_named() {
    let mut bytes = encode(mode(0.1), &[Some(1)], &[]);
    bytes[3] = 2;
    assert_eq!(verify(&bytes, &|| {}), Err(Error::UnknownVersion(2)));
}

#[test]
fn a_flipped_bit_in_any_byte_is_refused_and_harmless() {
    let mut rng = Rng::with_seed(50);
    for (name, mut bytes) in specimens() {
        assert!(exercise(&bytes));
        for index in 0..bytes.len() {
            let bit = 1 << rng.u8(..8);
            bytes[index] ^= bit;
            assert!(!exercise(&bytes), "{name}, byte {index}");
            bytes[index] ^= bit;
        }
    }
}

#[test]
fn false_counts_and_offsets_are_refused_and_harmless() {
    let mut rng = Rng::with_seed(51);
    for (name, original) in specimens() {
        for trial in 0..4000 {
            let mut bytes = original.clone();
            let fields = bytes.as_chunks_mut::<4>().0;
            for _ in 0..rng.usize(1..6) {
                // Directories come first, so early fields are chosen more often.
                let index = (fields.len() as f64).powf(rng.f64()) as usize;
                let other = u32::from_le_bytes(fields[rng.usize(..fields.len())]);
                let choices = [0, 1, u32::MAX, rng.u32(..) >> rng.u32(..32), other];
                fields[index] = rng.choice(choices).unwrap().to_le_bytes();
            }
            assert_eq!(exercise(&bytes), bytes == original, "{name}, trial {trial}");
        }
    }
}
