//! A non-decreasing sequence of `m` integers below `u`, in about `2.4 + lg(u / m)` bits each.
//!
//! The low bits of each value are packed. The rest, its *bucket*, is unary: value `i` sets bit
//! `bucket + i`, so the zeros end the buckets.

use super::{BitVector, Output, Packed, Selector, Words, partition_point, width_for};
use crate::{Error, Result};

/// The one operation that a sequence has select samples for.
#[derive(Clone, Copy, PartialEq)]
pub enum Lookup {
    /// [`EliasFano::get`]
    ByIndex,
    /// [`EliasFano::count_below`]
    ByValue,
}

#[derive(Clone, Copy)]
pub struct EliasFano {
    high: Selector,
    low: Packed,
    len: u64,
}

impl EliasFano {
    #[inline(always)]
    pub fn new(at: u64, len: u64, universe: u64, lookup: Lookup) -> Self {
        let width = width_for(universe).saturating_sub(width_for(len));
        let width = width.saturating_sub((len << width > universe).into());
        let buckets = (universe >> width) + 1;
        let bits = BitVector { at, len: len + buckets };
        let high = match lookup {
            Lookup::ByIndex => Selector::new(bits, true, len),
            Lookup::ByValue => Selector::new(bits, false, buckets),
        };
        Self { high, low: Packed { at: high.end(), width }, len }
    }

    #[inline(always)]
    pub fn end(self) -> u64 {
        self.low.end(self.len)
    }

    #[inline(always)]
    fn split(self, value: u64) -> (u64, u64) {
        (value >> self.low.width, value & ((1 << self.low.width) - 1))
    }

    /// Appends the sequence, which has the length that it was described with.
    pub fn write(self, out: &mut Output, values: impl Iterator<Item = u32>) -> Result<()> {
        out.extend_to(self.end())?;
        let words = &mut **out;
        let mut index = 0;
        values.for_each(|value| {
            let (bucket, low) = self.split(value.into());
            self.high.bits.set(words, bucket + index);
            self.low.set(words, index, low);
            index += 1;
        });
        debug_assert_eq!(index, self.len);
        self.high.write_directory(out)
    }

    #[inline(always)]
    pub fn get(self, words: &impl Words, index: u64) -> Result<u64> {
        let low = self.low.get(words, index)?;
        Ok(self.high.select(words, index)?.wrapping_sub(index) << self.low.width | low)
    }

    /// The number of values below `value`, which is in the universe.
    #[inline(always)]
    pub fn count_below(self, words: &impl Words, value: u64) -> Result<u64> {
        let (bucket, low) = self.split(value);
        let start = if bucket == 0 { 0 } else { self.high.select(words, bucket - 1)? + 1 };
        // A bucket usually ends in the word where it starts.
        let run = (words.word(self.high.bits.data_word(start / 64))? >> (start % 64)).trailing_ones();
        let mut end = start + u64::from(run);
        if end.is_multiple_of(64) {
            end = self.high.bits.select_from(words, false, bucket, start)?;
        }
        if start < bucket || end < start {
            return Err(Error::Corrupt("a sequence is out of order"));
        }
        partition_point(
            start - bucket..end - bucket,
            #[inline(always)]
            |index| Ok(self.low.get(words, index)? < low),
        )
    }
}
