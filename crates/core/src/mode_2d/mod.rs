//! Three-sided approximate range mode (the corollary in the paper's section 4).
//!
//! The levels are those of the plain mode encoding. A [sweep] over y gives each witness a birth, and a
//! query is a binary search over levels with a [dominance] search in each.
//!
//! The body is one word with the numbers of levels and of distinct ys, those ys in order, a directory
//! entry for each level, and the levels.

mod dominance;
mod ranked_set;
mod sweep;

use std::ops::Range;

use dominance::Dominance;
use sweep::{Point, Sweep};

use crate::accuracy::Epsilon;
use crate::encoding::Symbols;
use crate::encoding::limits::Forecast;
use crate::mode::levels::levels;
use crate::mode::occurrences::Occurrences;
use crate::succinct::{Output, Words, pair, partition_point};
use crate::work::{paced, reserve, sort_by_key};
use crate::{Interrupt, Result};

pub fn write(
    out: &mut Output,
    symbols: Symbols,
    ys: &[u64],
    epsilon: Epsilon,
    interrupt: Interrupt,
) -> Result<()> {
    assert_eq!(ys.len(), symbols.sequence.len(), "every value has a y");
    let births = Symbols::rank(ys, interrupt)?;
    let at = out.allocate(1 + u64::from(births.alphabet))?;
    for (row, &birth) in paced(&births.sequence, interrupt) {
        out.put(at + 1 + u64::from(birth), &[ys[row]]);
    }

    let mut points = Vec::new();
    reserve(&mut points, ys.len())?;
    let Occurrences { rows, highest } = Occurrences::new(symbols, interrupt, |slot, slots| {
        let row = points.len();
        points.push(Point { birth: births.sequence[row], row: row as u32, slot, slots });
        Ok(())
    })?;
    sort_by_key(&mut points, |point| pair(point.row.into(), point.birth.into()), interrupt);
    let levels = levels(epsilon, highest, interrupt)?;
    out.put(at, &[pair(levels.len() as u64, births.alphabet.into())]);
    drop(births);

    let directory = out.allocate(Dominance::ENTRY_WORDS * levels.len() as u64)?;
    let mut forecast = Forecast::new(out.end());
    let mut write_level = |index: usize| {
        let start = out.end();
        let witnesses = Sweep::witnesses(levels[index], &rows, &points, interrupt)?;
        let entry = Dominance::write(out, witnesses, interrupt)?;
        out.put(directory + Dominance::ENTRY_WORDS * index as u64, &entry);
        Ok(out.end() - start)
    };
    // Levels may lie in any order, so those that foretell the size are written first.
    let samples: Vec<_> = Forecast::samples(levels.len()).collect();
    for &index in &samples {
        forecast.add(index, write_level(index)?)?;
    }
    (0..levels.len())
        .filter(|index| !samples.contains(index))
        .try_for_each(|index| write_level(index).map(drop))
}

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
