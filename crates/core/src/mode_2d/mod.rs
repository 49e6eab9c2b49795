//! Three-sided approximate range mode (the corollary in the paper's section 4).
//!
//! The levels are those of the plain mode encoding. A [sweep] gives each witness a birth in y, and a
//! query is a binary search over levels with a [dominance] search in each.
//!
//! The body is one word with the numbers of levels and of distinct ys, those ys in order, a directory
//! entry for each level, and the levels.

mod births;
mod dominance;
mod sweep;

use std::ops::Range;

use births::Births;
use dominance::Dominance;
use sweep::{Point, Slots};

use crate::accuracy::Epsilon;
use crate::encoding::Symbols;
use crate::encoding::limits::Forecast;
use crate::mode::levels::levels;
use crate::mode::occurrences::Occurrences;
use crate::succinct::{Output, Words, pair, partition_point};
use crate::work::{collected, paced, push};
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
    let distinct_ys = u64::from(births.alphabet);
    let at = out.allocate(1 + distinct_ys)?;
    for (row, &birth) in paced(&births.sequence, interrupt) {
        out.put(at + 1 + u64::from(birth), &[ys[row]]);
    }

    let mut points = Vec::new();
    let Occurrences { rows, highest } = Occurrences::new(symbols, interrupt, |slot, slots| {
        push(&mut points, Point { slot, first_slot: slots.start, occurrences: slots.len() as u32 })
    })?;
    let slots = Slots { births: Births::new(&rows, births.sequence, interrupt)?, rows };
    let levels = levels(epsilon, highest, interrupt)?;
    out.put(at, &[pair(levels.len() as u64, distinct_ys)]);

    let directory = out.allocate(Dominance::ENTRY_WORDS * levels.len() as u64)?;
    let mut forecast = Forecast::new(out.end());
    // Takes levels in rising order, and drops from `points` the values that have become too rare.
    let mut write_level = |index: usize, points: &mut Vec<Point>| {
        let (start, level) = (out.end(), levels[index]);
        points.retain(|point| point.occurrences >= level.threshold());
        let entry = Dominance::write(out, sweep::witnesses(level, points, &slots, interrupt)?, interrupt)?;
        out.put(directory + Dominance::ENTRY_WORDS * index as u64, &entry);
        Ok(out.end() - start)
    };
    // Levels may lie in any order, so those that foretell the size are written first.
    let samples: Vec<_> = Forecast::samples(levels.len()).collect();
    let mut copy = collected(points.iter().copied(), interrupt)?;
    for &index in &samples {
        forecast.add(index, write_level(index, &mut copy)?)?;
    }
    let mut others = (0..levels.len()).filter(|index| !samples.contains(index));
    others.try_for_each(|index| write_level(index, &mut points).map(drop))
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
