//! Approximate range mode (the paper's section 3): `O(n / epsilon)` bits, and a binary search over
//! `O(1 / epsilon)` [levels].
//!
//! The body holds the levels' [staircases](staircase) and the [guide]:
//!
//! 1. `(levels, offset of the guide)`. The level with a count of 1 is not stored.
//! 2. For each level, `(offset, length)` and `(count, form)`.
//! 3. The levels. Form 0 is two Elias-Fano sequences: the last rows of the minimal witnesses, then their
//!    first rows. Form `j + 1` is one: for every `2^j`-th row, the earliest end of a witness from there on.
//! 4. The guide: `(rungs, ceiling for short ranges)`; for each rung, `(level, ceiling)`; then for every
//!    4,096th row and each rung, `(left, right)`. A range around that row reaches the rung if it starts
//!    before `left` or includes `right`. A ceiling is the first level that need not be tried.

mod build;
mod guide;
pub mod levels;
pub mod occurrences;
mod staircase;

use std::ops::Range;

pub use build::write;
use guide::Guide;
use staircase::Staircase;

use crate::succinct::{Words, partition_point};
use crate::work::paced;
use crate::{Error, Interrupt, Result};

pub struct ModeBody<'a, W> {
    words: &'a W,
    directory: u64,
    rows: u64,
    levels: u64,
    guide: Guide,
}

impl<'a, W: Words> ModeBody<'a, W> {
    pub fn open(words: &'a W, at: u64, rows: u64) -> Result<Self> {
        let (levels, guide) = words.pair(at)?;
        Ok(Self { words, directory: at + 1, rows, levels, guide: Guide::read(words, guide)? })
    }

    fn level(&self, index: u64) -> Result<(Staircase, u64)> {
        Staircase::read(self.words, self.directory + Staircase::ENTRY_WORDS * index, self.rows)
    }

    /// The last row and the count of a witness of level `index` inside `range`.
    fn witness(&self, index: u64, range: &Range<u64>) -> Result<Option<(u64, u64)>> {
        let (staircase, count) = self.level(index)?;
        if count > range.end - range.start {
            return Ok(None);
        }
        let end = staircase.first_end(self.words, range.start)?;
        Ok(end.filter(|&end| end < range.end).map(|end| (end, count)))
    }

    /// A row of `range` that holds an approximate mode, and a count that its value reaches there.
    pub fn find(&self, range: Range<u64>) -> Result<(u64, u64)> {
        let mut best = None;
        let first_missing = partition_point(self.guide.narrow(self.words, &range, self.levels)?, |index| {
            let witness = self.witness(index, &range)?;
            best = witness.or(best);
            Ok(witness.is_some())
        })?;
        match (best, first_missing) {
            (Some(witness), _) => Ok(witness),
            (None, 0) => Ok((range.start, 1)),
            (None, _) => self
                .witness(first_missing - 1, &range)?
                .ok_or(Error::Corrupt("its guide and its levels disagree")),
        }
    }

    pub fn verify(&self, interrupt: Interrupt) -> Result<()> {
        self.words.reaches(self.guide.end(self.rows))?;
        paced(0..self.levels, interrupt)
            .try_for_each(|(_, index)| self.words.reaches(self.level(index)?.0.end()))
    }
}
