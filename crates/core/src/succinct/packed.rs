//! An array of integers of one width, at most 32 bits.

use super::Words;
use crate::Result;

/// The bits needed for the numbers from 0 to `largest`.
#[inline(always)]
pub fn width_for(largest: u64) -> u64 {
    (u64::BITS - largest.leading_zeros()).into()
}

#[derive(Clone, Copy)]
pub struct Packed {
    pub at: u64,
    pub width: u64,
}

impl Packed {
    /// The word after an array of `len` integers.
    #[inline(always)]
    pub fn end(self, len: u64) -> u64 {
        self.at + (len * self.width).div_ceil(64)
    }

    #[inline(always)]
    pub fn get(self, words: &impl Words, index: u64) -> Result<u64> {
        if self.width == 0 {
            return Ok(0);
        }
        let bit = index * self.width;
        // Reading the last word even when it is the first avoids an unpredictable branch.
        let first = words.word(self.at + bit / 64)?;
        let last = words.word(self.at + (bit + self.width - 1) / 64)?;
        let both = u128::from(first) | u128::from(last) << 64;
        Ok((both >> (bit % 64)) as u64 & ((1 << self.width) - 1))
    }

    /// Fills an entry that is still zero.
    #[inline(always)]
    pub fn set(self, out: &mut [u64], index: u64, value: u64) {
        debug_assert!(width_for(value) <= self.width);
        if self.width > 0 {
            let bit = index * self.width;
            let word = (self.at + bit / 64) as usize;
            let shift = bit % 64;
            out[word] |= value << shift;
            if shift + self.width > 64 {
                out[word + 1] |= value >> (64 - shift);
            }
        }
    }
}
