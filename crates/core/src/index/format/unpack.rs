//! Unpacks many numbers at once.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::packed_ref::PackedRef;
use crate::cpu::vectorized;
use crate::selection::{gather, map_each};

/// Eight fields start on a byte, and are read from no more bytes than this.
const WINDOW: usize = 64;

/// Fills `eights` with the first numbers. There must be a whole window at the start of each.
#[inline(always)]
fn unpack_eights<S: Simd>(simd: S, packed: PackedRef, eights: &mut [[i64; 8]]) {
    const EIGHT_IN_A_ROW: u64 = u64::from_le_bytes([0, 1, 2, 3, 4, 5, 6, 7]);
    const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
    let len = S::u64s::LEN;
    let width = usize::from(packed.width);
    let lanes = S::u64s::from_fn(simd, |lane| lane as u64);
    let mask = S::u64s::splat(simd, packed.mask());
    let rise = S::u64s::splat(simd, packed.slope.wrapping_mul(8));
    // Each pass takes as many of every eight as a register holds.
    for first in (0..8).step_by(len) {
        let bits = lanes * width as u64 + (first * width % 8) as u64;
        // Each lane gets the eight bytes that its field starts in.
        let places = ((bits >> 3) * EACH_BYTE + EIGHT_IN_A_ROW).to_bytes();
        let shifts = bits & 7;
        let mut line = (lanes + first as u64) * packed.slope + packed.base;
        let mut start = first * width / 8;
        for eight in eights.iter_mut() {
            let bytes = S::u8s::from_slice(simd, &packed.bytes[start..start + 8 * len]);
            let fields = S::u64s::from_bytes(bytes.swizzle_dyn(places)) >> shifts & mask;
            S::i64s::from_bytes((line + fields).to_bytes()).store_slice(&mut eight[first..first + len]);
            line += rise;
            start += width;
        }
    }
}

impl PackedRef<'_> {
    fn mask(&self) -> u64 {
        u64::MAX.checked_shr(u64::BITS - u32::from(self.width)).unwrap_or(0)
    }

    /// The same numbers, each with `offset` added.
    pub fn plus(self, offset: u64) -> Self {
        Self { base: self.base.wrapping_add(offset), ..self }
    }

    /// The bits of the numbers at `places`, which it must have, as signed words.
    pub fn words(self, places: Range<usize>) -> Vec<i64> {
        self.words_by(Level::new(), places)
    }

    fn words_by(self, level: Level, places: Range<usize>) -> Vec<i64> {
        const FEW: usize = 16;
        if places.len() < FEW || cfg!(target_endian = "big") {
            return places.map(|place| self.get(place) as i64).collect();
        }
        let skipped = places.start / 8;
        let all = self.after_eights(skipped);
        let mut eights = vec![[0; 8]; places.end.div_ceil(8) - skipped];
        // The last windows go beyond the bytes, so they are read from a copy.
        let before_last_window = all.bytes.len().saturating_sub(WINDOW);
        let whole_windows = before_last_window.div_ceil(self.width.max(1).into()).min(eights.len());
        let (most, last) = eights.split_at_mut(whole_windows);
        let rest = all.after_eights(whole_windows);
        let mut padded = [0; 2 * WINDOW];
        padded.iter_mut().zip(rest.bytes).for_each(|(copy, &byte)| *copy = byte);
        for (packed, eights) in [(all, most), (PackedRef { bytes: &padded, ..rest }, last)] {
            dispatch!(level, simd => unpack_eights(simd, packed, eights));
        }
        let mut numbers = eights.into_flattened();
        numbers.truncate(places.end - 8 * skipped);
        numbers.drain(..places.start % 8);
        numbers
    }

    fn after_eights(self, eights: usize) -> Self {
        let bytes = self.bytes.get(eights * usize::from(self.width)..).unwrap_or_default();
        let len = self.len.saturating_sub(8 * eights);
        Self { len, bytes, ..self.plus(self.slope.wrapping_mul(8 * eights as u64)) }
    }

    /// The same for some places in any order.
    pub fn pick(self, places: &[u32]) -> Vec<i64> {
        /// Picking one costs as much more than copying it as unpacking this many does.
        const UNPACKED_PER_PICK: usize = 3;
        let last_start =
            self.bytes.len().checked_sub(8).filter(|_| places.len() * UNPACKED_PER_PICK < self.len);
        let Some(last_start) = last_start else { return gather(&self.words(0..self.len), places) };
        let Self { base, slope, bytes, .. } = self;
        let width = u32::from(self.width);
        let mask = self.mask();
        let last_start = u32::try_from(last_start).unwrap_or(u32::MAX);
        let start_of = move |place: u32| (place * width / 8).min(last_start);
        // Only the loads are made one by one.
        let load =
            |start: u32| bytes[start as usize..].first_chunk().map_or(0, |&word| i64::from_le_bytes(word));
        let mut numbers: Vec<_> = map_each(places, start_of).iter().map(|&start| load(start)).collect();
        let pairs = numbers.iter_mut().zip(places);
        vectorized(
            #[inline(always)]
            move || {
                for (number, &place) in pairs {
                    let field = (*number as u64).wrapping_shr(place * width - 8 * start_of(place)) & mask;
                    *number = base.wrapping_add(slope.wrapping_mul(place.into())).wrapping_add(field) as i64;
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
