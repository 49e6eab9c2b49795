//! The paper's constant-time 4-approximation, which leaves `O(1 / epsilon)` levels to search.
//!
//! A *rung* is the first level of each doubling of the count. Every 4096th row is a *pivot*, which
//! stores for each rung how far a range must reach to its left, and to its right, to contain a witness
//! on that side. The true mode has half of its occurrences on one side of any pivot in the range, so
//! the highest rung reached bounds its frequency from both directions. A range without a pivot is
//! short, which bounds the frequency as well.

use std::ops::Range;

use super::levels::Level;
use super::staircase::Staircase;
use crate::succinct::{Output, Words, pair, partition_point};
use crate::{Interrupt, Result};

const PIVOT_STEP: u64 = 4096;

/// One word with the number of rungs and the ceiling of ranges without a pivot; one for each rung, with
/// its level and the ceiling of ranges that miss it; then, for each pivot, one for each rung.
///
/// A *ceiling* is a level whose threshold the range's mode is known not to reach.
#[derive(Clone, Copy)]
pub struct Guide {
    at: u64,
    rungs: u64,
    short_ceiling: u64,
}

fn pivots(rows: u64) -> u64 {
    rows.saturating_sub(1) / PIVOT_STEP
}

impl Guide {
    /// Appends the guide to levels that are already stored, and returns where it starts.
    pub fn write(
        out: &mut Output,
        rows: u64,
        levels: &[Level],
        stored: impl Fn(&Output, u64) -> Result<Staircase>,
        interrupt: Interrupt,
    ) -> Result<u64> {
        let ceiling =
            |frequency| levels.partition_point(|level| u64::from(level.threshold()) <= frequency) as u64;
        let mut rungs = Vec::new();
        if pivots(rows) > 0 {
            rungs.extend((1..u32::BITS).map(|log| levels.partition_point(|level| level.count < 1 << log)));
            rungs.retain(|&level| level < levels.len());
            rungs.dedup();
        }
        let at = out.end();
        out.append(&[pair(rungs.len() as u64, ceiling(PIVOT_STEP))])?;
        for &level in &rungs {
            out.append(&[pair(level as u64, ceiling(2 * u64::from(levels[level].threshold() - 1)))])?;
        }
        for pivot in (1..=pivots(rows)).map(|index| index * PIVOT_STEP) {
            interrupt();
            for &level in &rungs {
                let staircase = stored(out, level as u64)?;
                let first_end = |start| Ok(staircase.first_end(out, start)?.unwrap_or(rows));
                // Witnesses are mostly near, so look there first.
                let mut reach = 2 * u64::from(levels[level].count);
                while reach < pivot && first_end(pivot - reach)? >= pivot {
                    reach *= 4;
                }
                let left = partition_point(pivot.saturating_sub(reach)..pivot, |start| {
                    Ok(first_end(start)? < pivot)
                })?;
                let right = first_end(pivot)?;
                out.append(&[pair(left, right)])?;
            }
        }
        Ok(at)
    }

    pub fn read(words: &impl Words, at: u64) -> Result<Self> {
        words.pair(at).map(|(rungs, short_ceiling)| Self { at, rungs, short_ceiling })
    }

    pub fn end(self, rows: u64) -> u64 {
        self.at + 1 + (1 + pivots(rows)) * self.rungs
    }

    /// The levels still in doubt: `range` has a witness of the level before them, if there is one, and
    /// does not reach the threshold of the level after them.
    pub fn narrow(self, words: &impl Words, range: &Range<u64>, levels: u64) -> Result<Range<u64>> {
        let pivot = (range.end - 1) / PIVOT_STEP;
        if pivot * PIVOT_STEP <= range.start {
            return Ok(0..self.short_ceiling.min(levels));
        }
        let reaches = self.at + 1 + pivot * self.rungs;
        let reached = partition_point(0..self.rungs, |rung| {
            words.pair(reaches + rung).map(|(left, right)| range.start < left || right < range.end)
        })?;
        let floor = if reached > 0 { words.pair(self.at + reached)?.0 + 1 } else { 0 };
        let ceiling = if reached < self.rungs { words.pair(self.at + 1 + reached)?.1 } else { levels };
        Ok(floor..ceiling.min(levels))
    }
}
