//! Three-sided approximate range mode (the corollary in the paper's section 4).
//!
//! The levels are those of the plain mode encoding. A [sweep] gives each witness a birth in y, and a
//! query is a binary search over levels with a [dominance] search in each.
//!
//! The body is:
//!
//! 1. `(levels, distinct ys)`.
//! 2. The distinct ys in order, as words that sort like them. A *birth* is an index into these.
//! 3. For each level, its number of witnesses and the offsets of five framed arrays, two numbers to a word.
//! 4. The levels, in any order. Three arrays hold the start, length and birth of each witness, by start. The
//!    other two describe a tree over them with 64 witnesses in a leaf and 16 children in a node: the
//!    witnesses on each node's frontier of earliest ends, and where each node's list begins.
//!
//! The worst case is a column that one or two values fill, with y independent of position: no witness is
//! shared then.

mod births;
mod build;
mod dominance;
mod known;
mod sweep;

use std::ops::Range;

pub use build::write;
use dominance::Dominance;

use crate::succinct::{Words, partition_point};
use crate::work::paced;
use crate::{Interrupt, Result};

pub struct Mode2dBody<'a, W> {
    words: &'a W,
    /// The words of the distinct ys, which the directory follows.
    ys: Range<u64>,
    levels: u64,
}

impl<'a, W: Words> Mode2dBody<'a, W> {
    pub fn open(words: &'a W, at: u64) -> Result<Self> {
        words.pair(at).map(|(levels, ys)| Self { words, ys: at + 1..at + 1 + ys, levels })
    }

    fn level(&self, index: u64) -> Result<Dominance> {
        Dominance::read(self.words, self.ys.end + Dominance::ENTRY_WORDS * index)
    }

    /// A row of `range`, with a y of at most `y_max`, that holds an approximate mode of all such rows.
    pub fn find(&self, range: Range<u64>, y_max: u64) -> Result<Option<u64>> {
        let births =
            partition_point(self.ys.clone(), |at| Ok(self.words.word(at)? <= y_max))? - self.ys.start;
        let mut best = None;
        partition_point(0..self.levels, |index| {
            let row = self.level(index)?.find(self.words, &range, births)?;
            best = row.or(best);
            Ok(row.is_some())
        })?;
        Ok(best)
    }

    pub fn verify(&self, interrupt: Interrupt) -> Result<()> {
        self.words.reaches(self.ys.end)?;
        paced(0..self.levels, interrupt).try_for_each(|(_, index)| self.level(index)?.verify(self.words))
    }
}
