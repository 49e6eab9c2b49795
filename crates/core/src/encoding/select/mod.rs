//! Approximate range selection (the paper's section 5).
//!
//! A range at least as long as the *cut-off* is one look-up in a [grid](grid). A shorter one, on which
//! the paper spends nearly all of its space, goes to a wavelet matrix over a [block](blocks) around it.
//! The cut-off is polynomial in `1 / alpha`, which makes `O(n lg 1/alpha)` bits and a query time that
//! does not depend on `n`.
//!
//! The cut-off is the lowest power of two at which the grid costs at most 3 bits a row. It grows as
//! `1/alpha^2` for a fixed rank and `1/alpha^3` for any rank, so a small `alpha` may leave a column without a
//! grid. The body is:
//!
//! 1. `(lg cut-off, tiers)`.
//! 2. `(rows in a block, bits in a symbol)`.
//! 3. For each tier, that is each doubling of length from the cut-off up: its offset, and `(step, ranks)`.
//! 4. A wavelet matrix for each block. Consecutive blocks overlap by the cut-off.
//! 5. For each tier, a packed array by start, length and rank of the answer's distance from the start.

mod blocks;
mod grid;

use std::ops::Range;

use blocks::Blocks;
use grid::{Filler, Tier};

use crate::accuracy::{Alpha, Rank};
use crate::encoding::Symbols;
use crate::succinct::{Output, Words, pair, width_for};
use crate::work::check_size;
use crate::{Error, Interrupt, Result};

/// Words before the tiers' directory: the cut-off's logarithm with the number of tiers, and the blocks' shape.
const SHAPE_WORDS: u64 = 2;

pub fn write(
    out: &mut Output,
    symbols: Symbols,
    alpha: Alpha,
    rank: Option<Rank>,
    interrupt: Interrupt,
) -> Result<()> {
    let rows = symbols.len();
    let tiers = grid::plan(rows, alpha, rank);
    let cutoff_log = width_for(rows) - tiers.len() as u64;
    let at = out.allocate(SHAPE_WORDS + Tier::ENTRY_WORDS * tiers.len() as u64)?;
    let blocks = Blocks::plan(out.end(), &symbols, 1 << cutoff_log);
    check_size(blocks.end() + tiers.iter().map(|tier| tier.words()).sum::<u64>())?;
    out.put(at, &[pair(cutoff_log, tiers.len() as u64), blocks.shape()]);

    if tiers.is_empty() {
        return blocks.write(out, &symbols.sequence, interrupt);
    }
    // The filler needs a matrix over the whole sequence, and shares the stored one if that is such.
    let filler = if blocks.is_whole() {
        Filler::within(out, &symbols, interrupt)?
    } else {
        // Making it is the peak of memory, which the blocks should not add to.
        let filler = Filler::apart(&symbols, interrupt)?;
        blocks.write(out, &symbols.sequence, interrupt)?;
        filler
    };
    for (index, tier) in (0..).zip(tiers) {
        let entry = filler.write(out, tier, rank, interrupt)?;
        out.put(at + SHAPE_WORDS + Tier::ENTRY_WORDS * index, &entry);
    }
    Ok(())
}

pub struct SelectBody<'a, W> {
    words: &'a W,
    at: u64,
    rows: u64,
    cutoff_log: u64,
    tiers: u64,
}

impl<'a, W: Words> SelectBody<'a, W> {
    pub fn open(words: &'a W, at: u64, rows: u64) -> Result<Self> {
        let (cutoff_log, tiers) = words.pair(at)?;
        if cutoff_log + tiers != width_for(rows) {
            return Err(Error::Corrupt("its grid does not fit its rows"));
        }
        Ok(Self { words, at, rows, cutoff_log, tiers })
    }

    fn entry_at(&self, index: u64) -> u64 {
        self.at + SHAPE_WORDS + Tier::ENTRY_WORDS * index
    }

    fn tier(&self, index: u64) -> Result<Tier> {
        Tier::read(self.words, self.entry_at(index), self.rows, self.cutoff_log + index)
    }

    fn blocks(&self) -> Result<Blocks> {
        let shape = self.words.pair(self.at + 1)?;
        Blocks::from_shape(self.entry_at(self.tiers), self.rows, 1 << self.cutoff_log, shape)
    }

    /// A row of `range` whose rank there is within `slack` of `k`, counted from 1.
    pub fn find(&self, range: Range<u64>, k: u64, slack: u64) -> Result<u64> {
        match u64::from((range.end - range.start).ilog2()).checked_sub(self.cutoff_log) {
            Some(index) => self.tier(index)?.find(self.words, range, k),
            None => self.blocks()?.find(self.words, range, k, slack),
        }
    }

    pub fn verify(&self) -> Result<()> {
        self.words.reaches(self.blocks()?.end())?;
        (0..self.tiers).try_for_each(|index| self.words.reaches(self.tier(index)?.end()))
    }
}
