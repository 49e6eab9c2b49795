//! Writing the levels, and refusing early when they will not fit.

use std::cmp::Reverse;

use super::births::Births;
use super::dominance::{Dominance, Witness};
use super::sweep::{Slots, commonness, witnesses};
use crate::accuracy::Epsilon;
use crate::encoding::Symbols;
use crate::encoding::forecast::Forecast;
use crate::encoding::mode::levels::{Level, levels, two_thirds};
use crate::encoding::mode::occurrences::Occurrences;
use crate::succinct::{Output, pair};
use crate::work::{collected, paced, push, sort_by_key};
use crate::{Interrupt, Result};

pub fn write(
    out: &mut Output,
    symbols: Symbols,
    ys: &[u64],
    epsilon: Epsilon,
    interrupt: Interrupt,
) -> Result<()> {
    assert_eq!(ys.len(), symbols.sequence.len(), "every value has a y");
    rehearse(&symbols.sequence, ys, epsilon, interrupt)?;

    let births = Symbols::rank(ys, interrupt)?;
    let distinct_ys = u64::from(births.alphabet);
    let at = out.allocate(1 + distinct_ys)?;
    for (row, &birth) in paced(&births.sequence, interrupt) {
        out.put(at + 1 + u64::from(birth), &[ys[row]]);
    }
    let builder = Builder::new(symbols, births, epsilon, interrupt)?;
    let levels = builder.levels.len();
    out.put(at, &[pair(levels as u64, distinct_ys)]);

    let directory = out.allocate(Dominance::ENTRY_WORDS * levels as u64)?;
    let mut forecast = Forecast::new(out.end());
    let mut write_level = |index: usize| {
        let start = out.end();
        let entry = builder.write_level(out, index)?;
        out.put(directory + Dominance::ENTRY_WORDS * index as u64, &entry);
        Ok(out.end() - start)
    };
    // Levels may lie in any order, so those that foretell the size are written first.
    let samples: Vec<_> = Forecast::samples(levels).collect();
    for &index in &samples {
        forecast.add(index, write_level(index)?)?;
    }
    let mut others = (0..levels).filter(|index| !samples.contains(index));
    others.try_for_each(|index| write_level(index).map(drop))
}

/// Even a few levels of a large request take long, so this first tries them on evenly spaced stretches of
/// the rows. Those are a rougher guide, and it fails only if they point to twice the limit.
fn rehearse(sequence: &[u32], ys: &[u64], epsilon: Epsilon, interrupt: Interrupt) -> Result<()> {
    const STRETCHES: usize = 16;
    const ONE_IN: usize = 64;
    const SHORTEST_STRETCH: usize = 64;

    let spacing = ys.len() / STRETCHES;
    if spacing / ONE_IN < SHORTEST_STRETCH {
        return Ok(());
    }
    let stretch_len = spacing / ONE_IN;
    let rows = (0..STRETCHES * stretch_len).map(|at| at / stretch_len * spacing + at % stretch_len);
    let sequence = collected(rows.clone().map(|row| sequence[row]), interrupt)?;
    let ys = collected(rows.map(|row| ys[row]), interrupt)?;
    let symbols = Symbols::rank(&sequence, interrupt)?;
    let births = Symbols::rank(&ys, interrupt)?;
    let builder = Builder::new(symbols, births, epsilon, interrupt)?;
    let mut forecast = Forecast::new(0);
    Forecast::samples(builder.levels.len()).try_for_each(|index| {
        let mut scratch = Output::default();
        builder.write_level(&mut scratch, index)?;
        forecast.add(index, scratch.end() * ONE_IN as u64 / 2)
    })
}

struct Builder<'a> {
    births_by_row: Vec<u32>,
    slots: Slots,
    levels: Vec<Level>,
    interrupt: Interrupt<'a>,
}

impl<'a> Builder<'a> {
    fn new(symbols: Symbols, births: Symbols, epsilon: Epsilon, interrupt: Interrupt<'a>) -> Result<Self> {
        let mut values = Vec::new();
        let Occurrences { rows, highest } = Occurrences::new(symbols, interrupt, |slot, slots| {
            if slot == slots.start + 1 { push(&mut values, slots) } else { Ok(()) }
        })?;
        sort_by_key(&mut values, |slots| (Reverse(commonness(slots)), slots.start), interrupt);
        let births_by_row = births.sequence;
        let births = Births::new(&rows, |&row| births_by_row[row as usize], interrupt)?;
        // Witnesses fall with the square of the step, which makes this the best.
        let levels = levels(epsilon, highest, two_thirds, interrupt)?;
        Ok(Self { births_by_row, slots: Slots { rows, births, values }, levels, interrupt })
    }

    /// Appends a level and returns its directory entry.
    fn write_level(&self, out: &mut Output, index: usize) -> Result<[u64; Dominance::ENTRY_WORDS as usize]> {
        let alone = |(row, &birth): (usize, &u32)| Witness { start: row as u32, end: row as u32, birth };
        let witnesses = match self.levels[index] {
            Level { count: 1, .. } => {
                collected(self.births_by_row.iter().enumerate().map(alone), self.interrupt)?
            }
            level => witnesses(level, &self.slots, self.interrupt)?,
        };
        Dominance::write(out, &witnesses, self.interrupt)
    }
}
