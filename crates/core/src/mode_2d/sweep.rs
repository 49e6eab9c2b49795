//! Choosing the witnesses of one level, by adding the rows in order of y.
//!
//! Rows are only ever added, so a witness stays true from its *birth* on. The sweep keeps this
//! invariant: any `threshold` consecutive occurrences of a value, among the rows added so far, span a
//! witness of some value. It makes a witness only where that fails, which few values ever cause.
//!
//! A high level need not look after every row. It splits each value's occurrences into *chunks* of at
//! least `threshold`, so that a run of that length meets at most two, and looks at a chunk once it has
//! gained `patience` rows. Checking runs that are shorter by the `2 * (patience - 1)` rows which may
//! be waiting keeps the invariant.

use std::ops::{Range, RangeInclusive};

use super::dominance::Witness;
use super::ranked_set::RankedSet;
use crate::encoding::limits::check_size;
use crate::mode::levels::Level;
use crate::succinct::cpu::accelerated;
use crate::work::{filled, paced, push};
use crate::{Interrupt, Result};

/// A row, as the sweep meets it.
pub struct Point {
    /// The number of distinct smaller ys.
    pub birth: u32,
    pub row: u32,
    pub slot: u32,
    /// The slots of its value.
    pub slots: Range<u32>,
}

pub struct Sweep<'a> {
    level: Level,
    patience: u32,
    /// The length of the runs that are checked.
    run: u32,
    /// The row in each slot.
    rows: &'a [u32],
    /// The slots added so far.
    added: RankedSet,
    /// The first slots of chunks, except of each value's first.
    chunk_starts: RankedSet,
    /// By a chunk's first slot, the rows it has gained since it was checked.
    waiting: Vec<u8>,
    /// The first rows of the witnesses that contain no other.
    corner_starts: RankedSet,
    /// By a corner's first row, its last row and its birth.
    corners: Vec<(u32, u32)>,
    /// The witnesses that were corners for some y, and no longer are.
    retired: Vec<Witness>,
    interrupt: Interrupt<'a>,
}

impl<'a> Sweep<'a> {
    /// The witnesses of `level`, in no order. `points` are in order of birth.
    pub fn witnesses(
        level: Level,
        rows: &'a [u32],
        points: &[Point],
        interrupt: Interrupt<'a>,
    ) -> Result<Vec<Witness>> {
        let patience = (level.step / 4).clamp(1, u8::MAX.into());
        let mut sweep = Self {
            level,
            patience,
            run: level.threshold() - 2 * (patience - 1),
            rows,
            added: RankedSet::new(rows.len(), interrupt)?,
            chunk_starts: RankedSet::new(rows.len(), interrupt)?,
            waiting: filled(rows.len(), 0, interrupt)?,
            corner_starts: RankedSet::new(rows.len(), interrupt)?,
            corners: filled(rows.len(), (0, 0), interrupt)?,
            retired: Vec::new(),
            interrupt,
        };
        accelerated(
            #[inline(always)]
            || {
                for (_, point) in paced(points, interrupt) {
                    if point.slots.len() >= level.threshold() as usize {
                        sweep.add(point)?;
                    }
                }
                Ok(())
            },
        )?;
        let mut from = 0;
        while let Some(start) = sweep.corner_starts.at_or_after(from) {
            sweep.retire(start)?;
            from = start + 1;
        }
        Ok(sweep.retired)
    }

    #[inline(always)]
    fn add(&mut self, point: &Point) -> Result<()> {
        self.added.toggle(point.slot);
        if self.patience == 1 {
            let rank = self.added.rank(point.slot);
            return self.check(point, rank..=rank);
        }
        let chunk = self.chunk_starts.at_or_before(point.slot).unwrap_or(0).max(point.slots.start);
        let waiting = &mut self.waiting[chunk as usize];
        *waiting += 1;
        if u32::from(*waiting) < self.patience {
            return Ok(());
        }
        *waiting = 0;
        let chunk_end = self.chunk_starts.at_or_after(chunk + 1).unwrap_or(u32::MAX).min(point.slots.end);
        let (first, end) = (self.added.rank(chunk), self.added.rank(chunk_end));
        if end - first >= 2 * self.level.threshold() {
            self.chunk_starts.toggle(self.added.select(first + self.level.threshold()));
        }
        self.check(point, first..=end - 1)
    }

    /// Sees that there is a witness in every run of `point`'s value that includes one of `ranks`.
    #[inline(always)]
    fn check(&mut self, point: &Point, ranks: RangeInclusive<u32>) -> Result<()> {
        let (run, count) = (self.run, self.level.count);
        let mut first = (ranks.start() + 1).saturating_sub(run).max(self.added.rank(point.slots.start));
        let end = (ranks.end() + run).min(self.added.rank(point.slots.end));
        while first + run <= end {
            let (first_slot, last_slot) = (self.added.select(first), self.added.select(first + run - 1));
            let spanned = &self.rows[first_slot as usize..=last_slot as usize];
            first = match self.corner_starts.at_or_after(spanned[0]) {
                // The same corner serves every later run that starts no later than it does.
                Some(start) if self.corners[start as usize].0 <= spanned[spanned.len() - 1] => {
                    self.added.rank(first_slot + spanned.partition_point(|&row| row <= start) as u32)
                }
                _ => {
                    // A run that grew at one end will likely grow there again; any other, anywhere.
                    let skipped = match point.slot {
                        slot if slot == last_slot => run - count,
                        slot if slot == first_slot => 0,
                        _ => (run - count) / 2,
                    };
                    let start = self.rows[self.added.select(first + skipped) as usize];
                    let end = self.rows[self.added.select(first + skipped + count - 1) as usize];
                    self.insert(Witness { start, end, birth: point.birth })?;
                    first + skipped + 1
                }
            };
        }
        Ok(())
    }

    /// Makes a corner of a witness that contains none.
    #[inline(always)]
    fn insert(&mut self, new: Witness) -> Result<()> {
        while let Some(start) = self.corner_starts.at_or_before(new.start) {
            let (end, birth) = self.corners[start as usize];
            if end < new.end {
                break;
            }
            if birth < new.birth {
                self.retire(start)?;
            }
            self.corner_starts.toggle(start);
        }
        self.corner_starts.toggle(new.start);
        self.corners[new.start as usize] = (new.end, new.birth);
        Ok(())
    }

    fn retire(&mut self, start: u32) -> Result<()> {
        (self.interrupt)();
        // No encoding that fits has a level of more witnesses than it has words.
        check_size(self.retired.len() as u64)?;
        let (end, birth) = self.corners[start as usize];
        push(&mut self.retired, Witness { start, end, birth })
    }
}
