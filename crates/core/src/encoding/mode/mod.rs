//! Approximate range mode (the paper's section 3): `O(n / epsilon)` bits, and a binary search over
//! `O(1 / epsilon)` [levels].
//!
//! The body is one word with the number of levels and the place of the [guide], a directory entry for
//! each level, the levels' [staircases](staircase), and the guide.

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
