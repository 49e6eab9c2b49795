//! Unpacks many numbers at once.

use std::ops::Range;

use crate::index::format::PackedRef;
use crate::succinct::cpu::accelerated;

/// Eight fields start on a byte, so with the width known every shift is a constant. Returns how many it has done.
fn unpack_eights<const WIDTH: usize>(bytes: &[u8], base: u64, numbers: &mut [i64]) -> usize {
    let mut done = 0;
    for (number, eight) in numbers.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let Some(window) = bytes.get(number * WIDTH..number * WIDTH + WIDTH + 8) else { break };
        for (place, number) in eight.iter_mut().enumerate() {
            let bit = place * WIDTH;
            let word = window[bit / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
            *number = base.wrapping_add(word >> (bit % 8) & u64::MAX >> (64 - WIDTH)) as i64;
        }
        done += 8;
    }
    done
}

macro_rules! by_width {
    ($width:expr, $arguments:tt, $($known:literal)+) => {
        match $width {
            $($known => unpack_eights::<$known> $arguments,)+
            _ => 0,
        }
    };
}

/// The numbers at `places`, each with `offset` added.
pub fn unpack(packed: PackedRef, places: Range<usize>, offset: u64) -> Vec<i64> {
    let fields = PackedRef { base: packed.base.wrapping_add(offset), slope: 0, ..packed };
    let mut numbers = vec![fields.base as i64; places.len()];
    if packed.width > 0 {
        let aligned = places.start.next_multiple_of(8).min(places.end);
        let bytes = packed.bytes.get(aligned / 8 * usize::from(packed.width)..).unwrap_or_default();
        let rest = &mut numbers[aligned - places.start..];
        let done = by_width!(packed.width, (bytes, fields.base, rest),
            1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32
            33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49 50 51 52 53 54 55 56 64);
        for place in (places.start..aligned).chain(aligned + done..places.end) {
            numbers[place - places.start] = fields.get(place) as i64;
        }
    }
    if packed.slope != 0 {
        accelerated(
            #[inline(always)]
            || {
                let mut rise = packed.slope.wrapping_mul(places.start as u64) as i64;
                for number in &mut numbers {
                    *number = number.wrapping_add(rise);
                    rise = rise.wrapping_add(packed.slope as i64);
                }
            },
        );
    }
    numbers
}

/// The same for some places in any order.
pub fn pick(packed: PackedRef, places: &[u32], offset: u64) -> Vec<i64> {
    let PackedRef { slope, bytes, .. } = packed;
    let base = packed.base.wrapping_add(offset);
    let width = usize::from(packed.width);
    let mask = u64::MAX.checked_shr(u64::BITS - u32::from(packed.width)).unwrap_or(0);
    let mut numbers = vec![0; places.len()];
    accelerated(
        #[inline(always)]
        || {
            for (number, &place) in numbers.iter_mut().zip(places) {
                let bit = place as usize * width;
                *number = match bytes.get(bit / 8..bit / 8 + 8).and_then(<[u8]>::first_chunk) {
                    Some(&word) => {
                        let field = u64::from_le_bytes(word) >> (bit % 8) & mask;
                        base.wrapping_add(slope.wrapping_mul(place.into())).wrapping_add(field)
                    }
                    None => packed.get(place as usize).wrapping_add(offset),
                } as i64;
            }
        },
    );
    numbers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_reading_one_by_one() {
        let random = &mut fastrand::Rng::with_seed(1);
        for width in (0..=56).chain([64]) {
            let len = random.usize(..100);
            let bytes: Vec<_> = (0..(len * usize::from(width)).div_ceil(8)).map(|_| random.u8(..)).collect();
            let packed =
                PackedRef { len, base: random.u64(..), slope: random.u64(..3), width, bytes: &bytes };
            let places = random.usize(..=len / 3)..len - random.usize(..=len / 3);
            let expected: Vec<_> =
                places.clone().map(|place| packed.get(place).wrapping_add(7) as i64).collect();
            assert_eq!(
                pick(packed, &places.clone().map(|place| place as u32).collect::<Vec<_>>(), 7),
                expected
            );
            assert_eq!(unpack(packed, places, 7), expected);
        }
    }
}
