//! Unpacks many numbers at once.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x32, u64x4};

use super::packed_ref::PackedRef;
use crate::cpu::accelerated;

/// How to take four of eight fields out of the 32 bytes that hold them.
struct Half<S: Simd> {
    /// Where those bytes start, from the first of the eight.
    start: usize,
    /// For each field, the places of the eight bytes that it starts in.
    places: u8x32<S>,
    shifts: u64x4<S>,
    /// What is added to the next four.
    line: u64x4<S>,
}

impl<S: Simd> Half<S> {
    /// That of the fields from `first` on.
    #[inline(always)]
    fn new(simd: S, packed: PackedRef, first: usize) -> Self {
        const EIGHT_IN_A_ROW: u64 = u64::from_le_bytes([0, 1, 2, 3, 4, 5, 6, 7]);
        const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
        let lanes = u64x4::load_array(simd, [0, 1, 2, 3]);
        let first_bit = first % 8 * usize::from(packed.width);
        let bits = lanes * u64::from(packed.width) + first_bit as u64 % 8;
        Self {
            start: first_bit / 8,
            places: ((bits >> 3) * EACH_BYTE + EIGHT_IN_A_ROW).to_bytes(),
            shifts: bits & 7,
            line: (lanes + first as u64) * packed.slope + packed.base,
        }
    }
}

/// Eight fields start on a byte, as `first` does. It stops short of the end of the bytes, and returns how many it
/// has done.
#[inline(always)]
fn unpack_eights<S: Simd>(simd: S, packed: PackedRef, first: usize, numbers: &mut [i64]) -> usize {
    let width = usize::from(packed.width);
    let mask = packed.mask();
    let rise = packed.slope.wrapping_mul(8);
    let mut halves = [Half::new(simd, packed, first), Half::new(simd, packed, first + 4)];
    let mut start = first / 8 * width;
    let mut done = 0;
    for eight in numbers.as_chunks_mut::<8>().0 {
        for (half, four) in halves.iter_mut().zip(eight.as_chunks_mut::<4>().0) {
            let Some(bytes) = packed.bytes.get(start + half.start..start + half.start + 32) else {
                return done;
            };
            let words = u64x4::from_bytes(u8x32::from_slice(simd, bytes).swizzle_dyn(half.places));
            (half.line + (words >> half.shifts & mask)).cast_signed().store_array(four);
            half.line += rise;
        }
        start += width;
        done += 8;
    }
    done
}

impl PackedRef<'_> {
    fn mask(&self) -> u64 {
        u64::MAX.checked_shr(u64::BITS - u32::from(self.width)).unwrap_or(0)
    }

    /// The same numbers, each with `offset` added.
    pub fn plus(self, offset: u64) -> Self {
        Self { base: self.base.wrapping_add(offset), ..self }
    }

    /// The bits of the numbers at `places`, as signed words.
    pub fn words(self, places: Range<usize>) -> Vec<i64> {
        self.words_by(Level::new(), places)
    }

    fn words_by(self, level: Level, places: Range<usize>) -> Vec<i64> {
        if self.width == 0 || cfg!(target_endian = "big") {
            return places.map(|place| self.get(place) as i64).collect();
        }
        let mut numbers = vec![0; places.len()];
        let aligned = places.start.next_multiple_of(8).min(places.end);
        let rest = &mut numbers[aligned - places.start..];
        let done = dispatch!(level, simd => unpack_eights(simd, self, aligned, rest));
        for place in (places.start..aligned).chain(aligned + done..places.end) {
            numbers[place - places.start] = self.get(place) as i64;
        }
        numbers
    }

    /// The same for some places in any order.
    pub fn pick(self, places: &[u32]) -> Vec<i64> {
        /// Picking one costs as much as unpacking this many.
        const UNPACKED_PER_PICK: usize = 4;
        if places.len() * UNPACKED_PER_PICK > self.len {
            let all = self.words(0..self.len);
            return places.iter().map(|&place| all[place as usize]).collect();
        }
        let Self { base, slope, bytes, .. } = self;
        let width = usize::from(self.width);
        let mask = self.mask();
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
                        None => self.get(place as usize),
                    } as i64;
                }
            },
        );
        numbers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_reading_one_by_one() {
        let random = &mut fastrand::Rng::with_seed(1);
        for width in (0..=56).chain([64]) {
            let len = random.usize(100..400);
            let bytes: Vec<_> = (0..(len * usize::from(width)).div_ceil(8)).map(|_| random.u8(..)).collect();
            let slope = [0, 1, random.u64(..)][random.usize(..3)];
            let packed = PackedRef { len, base: random.u64(..), slope, width, bytes: &bytes };
            let one_by_one = |place: usize| packed.get(place).wrapping_add(7) as i64;
            for places in [0..len, 3..5, random.usize(..len / 3)..len - random.usize(..len / 3)] {
                let expected: Vec<_> = places.clone().map(one_by_one).collect();
                for level in crate::cpu::all_levels() {
                    assert_eq!(packed.plus(7).words_by(level, places.clone()), expected, "{level:?}");
                }
                assert_eq!(
                    packed.plus(7).pick(&places.map(|place| place as u32).collect::<Vec<_>>()),
                    expected
                );
            }
            assert_eq!(packed.plus(7).pick(&[len as u32 - 1, 0]), [len - 1, 0].map(one_by_one));
        }
    }
}
