//! A bit vector with rank in three adjacent words, and select.
//!
//! A *line* is a count word and seven data words; the last line may be short. The count word holds
//! the ones before the line (32 bits) and the ones in its first two, four and six data words (9 bits
//! each). That costs one bit in seven.

use super::bits::select_in_word;
use super::{Output, Packed, Words, partition_point, width_for};
use crate::cpu::accelerated;
use crate::{Error, Result};

const LINE_BITS: u64 = 7 * 64;

#[derive(Clone, Copy)]
pub struct BitVector {
    pub at: u64,
    pub len: u64,
}

/// The ones in the first `2 * pairs` data words of a line.
#[inline(always)]
fn ones_in_pairs(counts: u64, pairs: u64) -> u64 {
    (counts >> 32 << 9) >> (9 * pairs) & 511
}

/// How many of `bits` bits, of which `ones` are set, equal `bit`.
#[inline(always)]
fn matching(bit: bool, ones: u64, bits: u64) -> u64 {
    if bit { ones } else { bits.wrapping_sub(ones) }
}

impl BitVector {
    /// Where the bits from `64 * index` on are.
    #[inline(always)]
    pub fn data_word(self, index: u64) -> u64 {
        self.at + index + index / 7 + 1
    }

    #[inline(always)]
    pub fn end(self) -> u64 {
        self.data_word(self.len / 64) + 1
    }

    #[inline(always)]
    fn lines(self) -> u64 {
        self.len / LINE_BITS + 1
    }

    #[inline(always)]
    pub fn set(self, out: &mut [u64], position: u64) {
        out[self.data_word(position / 64) as usize] |= 1 << (position % 64);
    }

    /// Fills the count words, once the bits are set.
    pub fn write_counts(self, out: &mut [u64]) {
        let mut before = 0;
        for line in out[self.at as usize..self.end() as usize].chunks_mut(8) {
            let mut counts = before;
            let mut inside = 0;
            for index in 1..8 {
                inside += u64::from(line.get(index).map_or(0, |word| word.count_ones()));
                if index % 2 == 0 {
                    counts |= inside << (32 + 9 * (index / 2 - 1));
                }
            }
            line[0] = counts;
            before += inside;
        }
    }

    /// The number of ones before `position`, which is at most the length.
    #[inline(always)]
    pub fn rank(self, words: &impl Words, position: u64) -> Result<u64> {
        let line = self.at + position / LINE_BITS * 8;
        let index = position / 64 % 7;
        let counts = words.word(line)?;
        let unpaired = words.word(line + index)? & (index & 1).wrapping_neg();
        let partial = words.word(line + index + 1)? & ((1 << (position % 64)) - 1);
        let counted = (counts & 0xffff_ffff) + ones_in_pairs(counts, index / 2);
        Ok(counted + u64::from(unpaired.count_ones() + partial.count_ones()))
    }

    #[inline(always)]
    fn before_line(self, words: &impl Words, bit: bool, line: u64) -> Result<u64> {
        Ok(matching(bit, words.pair(self.at + 8 * line)?.0, line * LINE_BITS))
    }

    /// The position of the `bit` that has `rank` others before it, known to be at or after `from`.
    /// Takes time logarithmic in the distance between the two.
    #[inline(always)]
    pub fn select_from(self, words: &impl Words, bit: bool, rank: u64, from: u64) -> Result<u64> {
        let mut line = from / LINE_BITS;
        let mut leap = 1;
        while line + leap < self.lines() && self.before_line(words, bit, line + leap)? <= rank {
            line += leap;
            leap *= 2;
        }
        let unseen = line + 1..self.lines().min(line + leap);
        line = partition_point(unseen, |line| Ok(self.before_line(words, bit, line)? <= rank))? - 1;

        let counts = words.word(self.at + 8 * line)?;
        let mut rest = rank.wrapping_sub(matching(bit, counts & 0xffff_ffff, line * LINE_BITS));
        let in_pairs = |pairs| matching(bit, ones_in_pairs(counts, pairs), 128 * pairs);
        let pairs = (1..4).map(|pairs| u64::from(in_pairs(pairs) <= rest)).sum();
        rest = rest.wrapping_sub(in_pairs(pairs));

        let flip = u64::from(bit).wrapping_sub(1);
        let first = self.at + 8 * line + 1 + 2 * pairs;
        let in_first = u64::from((words.word(first)? ^ flip).count_ones());
        let second = u64::from(in_first <= rest);
        let place = select_in_word(words.word(first + second)? ^ flip, rest - second * in_first);
        let position = line * LINE_BITS + 64 * (2 * pairs + second) + place;
        if place == 64 || position >= self.len {
            return Err(Error::Corrupt("a bit vector disagrees with its counts"));
        }
        Ok(position)
    }
}

const SAMPLE: u64 = 256;

/// A bit vector followed by the line of every 256th one, or zero, so that select starts nearby.
#[derive(Clone, Copy)]
pub struct Selector {
    pub bits: BitVector,
    bit: bool,
    count: u64,
    samples: Packed,
}

impl Selector {
    /// Describes a vector in which `bit` occurs `count` times.
    #[inline(always)]
    pub fn new(bits: BitVector, bit: bool, count: u64) -> Self {
        Self { bits, bit, count, samples: Packed { at: bits.end(), width: width_for(bits.lines() - 1) } }
    }

    #[inline(always)]
    fn sample_count(self) -> u64 {
        self.count.saturating_sub(1) / SAMPLE
    }

    #[inline(always)]
    pub fn end(self) -> u64 {
        self.samples.end(self.sample_count())
    }

    /// Fills the count words and the samples, once the bits are set.
    pub fn write_directory(self, out: &mut Output) -> Result<()> {
        accelerated(|| self.bits.write_counts(out));
        let mut position = 0;
        for sample in 0..self.sample_count() {
            position = self.bits.select_from(out, self.bit, (sample + 1) * SAMPLE, position)?;
            self.samples.set(out, sample, position / LINE_BITS);
        }
        Ok(())
    }

    /// The position of the sampled kind of bit that has `rank` others before it.
    #[inline(always)]
    pub fn select(self, words: &impl Words, rank: u64) -> Result<u64> {
        let line = match rank / SAMPLE {
            0 => 0,
            sample => self.samples.get(words, sample - 1)?,
        };
        self.bits.select_from(words, self.bit, rank, line * LINE_BITS)
    }
}
