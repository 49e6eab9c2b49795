//! A wavelet matrix (Claude, Navarro and Ordóñez): range selection in `O(width)` ranks and selects.
//!
//! Layer `i` holds bit `i` of each symbol, from the top, after the symbols have been stably
//! partitioned by each earlier bit. A layer is its number of zeros and then a bit vector.

use std::ops::Range;

use super::{BitVector, Output, Words};
use crate::cpu::accelerated;
use crate::work::{PACE, filled};
use crate::{Error, Interrupt, Result};

const MAX_WIDTH: usize = 32;

#[derive(Clone, Copy)]
pub struct Wavelet {
    at: u64,
    len: u64,
    width: u64,
}

/// The symbol among `start..end` of a layer that has `below` others before it in sorted order.
#[derive(Clone, Copy)]
pub struct Selection {
    pub start: u32,
    pub end: u32,
    pub below: u32,
}

impl Wavelet {
    pub fn new(at: u64, len: u64, width: u64) -> Self {
        Self { at, len, width: width.min(MAX_WIDTH as u64) }
    }

    #[inline(always)]
    fn layer_at(self, depth: u64) -> u64 {
        self.at + depth * BitVector { at: 1, len: self.len }.end()
    }

    pub fn end(self) -> u64 {
        self.layer_at(self.width)
    }

    /// A layer's bits and its number of zeros.
    #[inline(always)]
    fn layer(self, words: &impl Words, depth: u64) -> Result<(BitVector, u32)> {
        let at = self.layer_at(depth);
        Ok((BitVector { at: at + 1, len: self.len }, words.word(at)? as u32))
    }

    /// Appends the matrix, and leaves `symbols` in the order that follows the last layer.
    pub fn write(self, out: &mut Output, symbols: &mut [u32], interrupt: Interrupt) -> Result<()> {
        let mut ones = filled(symbols.len(), 0, interrupt)?;
        for depth in 0..self.width {
            out.extend_to(self.layer_at(depth + 1))?;
            let bits = BitVector { at: self.layer_at(depth) + 1, len: self.len };
            let shift = self.width - 1 - depth;
            let mut one_count = 0;
            for start in (0..symbols.len()).step_by(64) {
                if start.is_multiple_of(PACE) {
                    interrupt();
                }
                let mut word = 0;
                for index in start..symbols.len().min(start + 64) {
                    // Storing to both sides costs less than a branch on a random bit.
                    let symbol = symbols[index];
                    let bit = symbol >> shift & 1;
                    symbols[index - one_count] = symbol;
                    ones[one_count] = symbol;
                    one_count += bit as usize;
                    word |= u64::from(bit) << (index % 64);
                }
                out.put(bits.data_word(start as u64 / 64), &[word]);
            }
            let zeros = symbols.len() - one_count;
            symbols[zeros..].copy_from_slice(&ones[..one_count]);
            out.put(self.layer_at(depth), &[zeros as u64]);
            accelerated(|| bits.write_counts(out));
        }
        Ok(())
    }

    /// The position in `range` of a symbol whose place in the range's sorted order is within `slack`
    /// of `below`, counted from 0.
    ///
    /// The descent stops at the first node of at most `slack + 1` symbols and takes its leftmost. Those
    /// nodes partition the alphabet in the same way for every `below`, so the answer is monotonic.
    pub fn select(self, words: &impl Words, range: Range<u64>, below: u64, slack: u64) -> Result<u64> {
        accelerated(
            #[inline(always)]
            || {
                let mut node =
                    Selection { start: range.start as u32, end: range.end as u32, below: below as u32 };
                let mut path = [(0, false); MAX_WIDTH];
                let mut depth = 0;
                while depth < self.width && u64::from(node.end.wrapping_sub(node.start)) > slack + 1 {
                    let (bits, zeros) = self.layer(words, depth)?;
                    path[depth as usize] = (node.start, node.descend(words, bits, zeros)?);
                    depth += 1;
                }
                let mut position = u64::from(node.start);
                for depth in (0..depth).rev() {
                    let (bits, zeros) = self.layer(words, depth)?;
                    let (start, bit) = path[depth as usize];
                    let rank = position.wrapping_sub(u64::from(bit) * u64::from(zeros));
                    position = bits.select_from(words, bit, rank, start.into())?;
                }
                if !range.contains(&position) {
                    return Err(Error::Corrupt("the layers of a wavelet matrix disagree"));
                }
                Ok(position)
            },
        )
    }

    /// Takes each selection through every layer, after which `start + below` is the place of its
    /// symbol in the order that [`Self::write`] leaves. Going layer by layer overlaps the cache misses.
    pub fn descend_all(self, words: &impl Words, selections: &mut [Selection]) -> Result<()> {
        accelerated(
            #[inline(always)]
            || {
                for depth in 0..self.width {
                    let (bits, zeros) = self.layer(words, depth)?;
                    for selection in &mut *selections {
                        selection.descend(words, bits, zeros)?;
                    }
                }
                Ok(())
            },
        )
    }
}

impl Selection {
    /// Moves to the next layer, and returns the symbol's bit in this one.
    #[inline(always)]
    fn descend(&mut self, words: &impl Words, bits: BitVector, zeros: u32) -> Result<bool> {
        use std::hint::select_unpredictable as choose;

        let ones_to_start = bits.rank(words, self.start.into())? as u32;
        let ones_to_end = bits.rank(words, self.end.into())? as u32;
        let zeros_to_start = self.start.wrapping_sub(ones_to_start);
        let zeros_to_end = self.end.wrapping_sub(ones_to_end);
        let zeros_inside = zeros_to_end.wrapping_sub(zeros_to_start);
        let bit = self.below >= zeros_inside;
        self.start = choose(bit, zeros.wrapping_add(ones_to_start), zeros_to_start);
        self.end = choose(bit, zeros.wrapping_add(ones_to_end), zeros_to_end);
        self.below -= choose(bit, zeros_inside, 0);
        Ok(bit)
    }
}
