//! Writing the levels, and refusing early when they will not fit.

use super::births::Births;
use super::dominance::Dominance;
use super::sweep::{Point, Slots, witnesses};
use crate::accuracy::Epsilon;
use crate::encoding::Symbols;
use crate::encoding::limits::Forecast;
use crate::mode::levels::{Level, levels};
use crate::mode::occurrences::Occurrences;
use crate::succinct::{Output, pair};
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
    rehearse(&symbols.sequence, ys, epsilon, interrupt)?;

    let births = Symbols::rank(ys, interrupt)?;
    let distinct_ys = u64::from(births.alphabet);
    let at = out.allocate(1 + distinct_ys)?;
    for (row, &birth) in paced(&births.sequence, interrupt) {
        out.put(at + 1 + u64::from(birth), &[ys[row]]);
    }
    let (builder, mut points) = Builder::new(symbols, births, epsilon, interrupt)?;
    let levels = builder.levels.len();
    out.put(at, &[pair(levels as u64, distinct_ys)]);

    let directory = out.allocate(Dominance::ENTRY_WORDS * levels as u64)?;
    let mut forecast = Forecast::new(out.end());
    let mut write_level = |index: usize, points: &mut Vec<Point>| {
        let start = out.end();
        let entry = builder.write_level(out, index, points)?;
        out.put(directory + Dominance::ENTRY_WORDS * index as u64, &entry);
        Ok(out.end() - start)
    };
    // Levels may lie in any order, so those that foretell the size are written first.
    let samples: Vec<_> = Forecast::samples(levels).collect();
    let mut copy = collected(points.iter().copied(), interrupt)?;
    for &index in &samples {
        forecast.add(index, write_level(index, &mut copy)?)?;
    }
    let mut others = (0..levels).filter(|index| !samples.contains(index));
    others.try_for_each(|index| write_level(index, &mut points).map(drop))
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
    let rows = (0..STRETCHES).flat_map(|stretch| (stretch * spacing..).take(spacing / ONE_IN));
    let (sequence, ys): (Vec<_>, Vec<_>) = rows.map(|row| (sequence[row], ys[row])).unzip();
    let (symbols, births) = (Symbols::rank(&sequence, interrupt)?, Symbols::rank(&ys, interrupt)?);
    let (builder, mut points) = Builder::new(symbols, births, epsilon, interrupt)?;
    let mut forecast = Forecast::new(0);
    Forecast::samples(builder.levels.len()).try_for_each(|index| {
        let mut scratch = Output::default();
        builder.write_level(&mut scratch, index, &mut points)?;
        forecast.add(index, scratch.end() * ONE_IN as u64 / 2)
    })
}

struct Builder<'a> {
    slots: Slots,
    levels: Vec<Level>,
    interrupt: Interrupt<'a>,
}

impl<'a> Builder<'a> {
    /// Also returns the point of every row.
    fn new(
        symbols: Symbols,
        births: Symbols,
        epsilon: Epsilon,
        interrupt: Interrupt<'a>,
    ) -> Result<(Self, Vec<Point>)> {
        let mut points = Vec::new();
        let Occurrences { rows, highest } = Occurrences::new(symbols, interrupt, |slot, slots| {
            let birth = births.sequence[points.len()];
            push(&mut points, Point { slot, earlier: slot - slots.start, birth })
        })?;
        let slots = Slots { births: Births::new(&rows, &births.sequence, interrupt)?, rows };
        Ok((Self { slots, levels: levels(epsilon, highest, interrupt)?, interrupt }, points))
    }

    /// Appends a level and returns its directory entry. Rows that cannot end a run of this level, and
    /// so of any higher one, are dropped from `points`.
    fn write_level(
        &self,
        out: &mut Output,
        index: usize,
        points: &mut Vec<Point>,
    ) -> Result<[u64; Dominance::ENTRY_WORDS as usize]> {
        let level = self.levels[index];
        points.retain(|point| point.earlier + 1 >= level.threshold());
        Dominance::write(out, witnesses(level, points, &self.slots, self.interrupt)?, self.interrupt)
    }
}
