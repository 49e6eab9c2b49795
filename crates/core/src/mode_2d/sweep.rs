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
use crate::succinct::cpu::{accelerated, prefetch};
use crate::work::{collected, filled, paced, push};
use crate::{Interrupt, Result};

/// How many points ahead memory is fetched into the processor's cache.
const LOOKAHEAD: usize = 4;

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
    /// The first and the last rows of the witnesses that contain no other. Both rise together, so equal
    /// ranks pair them, and the search stays within memory small enough to be cached.
    corner_starts: RankedSet,
    corner_ends: RankedSet,
    /// By a corner's first row, its birth.
    births: Vec<u32>,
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
        if level.count == 1 {
            let alone = |&Point { row, birth, .. }| Witness { start: row, end: row, birth };
            return collected(points.iter().map(alone), interrupt);
        }
        let patience = (level.step / 4).clamp(1, u8::MAX.into());
        let mut sweep = Self {
            level,
            patience,
            run: level.threshold() - 2 * (patience - 1),
            rows,
            added: RankedSet::new(rows.len(), interrupt)?,
            chunk_starts: RankedSet::new(rows.len(), interrupt)?,
            waiting: filled(rows.len(), 0, interrupt)?,
            corner_ends: RankedSet::new(rows.len(), interrupt)?,
            corner_starts: RankedSet::new(rows.len(), interrupt)?,
            births: filled(rows.len(), 0, interrupt)?,
            retired: Vec::new(),
            interrupt,
        };
        accelerated(
            #[inline(always)]
            || {
                for (index, point) in paced(points, interrupt) {
                    if let Some(coming) = points.get(index + LOOKAHEAD) {
                        sweep.prefetch(coming);
                    }
                    if point.slots.len() >= level.threshold() as usize {
                        sweep.add(point)?;
                    }
                }
                Ok(())
            },
        )?;
        for rank in 0..sweep.corner_ends.len() {
            sweep.retire(sweep.corner(rank))?;
        }
        Ok(sweep.retired)
    }

    /// Points come in no useful order, so waiting for memory would take most of the time.
    #[inline(always)]
    fn prefetch(&self, point: &Point) {
        self.added.prefetch(point.slot);
        if self.patience > 1 {
            return self.chunk_starts.prefetch(point.slot);
        }
        let reach = 2 * self.run;
        for slot in (point.slot.saturating_sub(reach)..=point.slot + reach).step_by(16) {
            prefetch(self.rows, slot as usize);
        }
        for row in [point.row.wrapping_sub(512), point.row, point.row + 512] {
            self.corner_starts.prefetch(row);
            self.corner_ends.prefetch(row);
        }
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
        if first + run > end {
            return Ok(());
        }
        // Never after the run's first slot, and with no added slot in between.
        let mut from = self.added.select(first);
        while first + run <= end {
            let last_slot = self.added.select(first + run - 1);
            let spanned = &self.rows[from as usize..=last_slot as usize];
            // The last corner that ends in the run serves every run that starts no later than it does.
            if let Some(corner) = self.corner_ends.rank(spanned[spanned.len() - 1] + 1).checked_sub(1) {
                let corner_start = self.corner_starts.select(corner);
                let after = from + spanned.partition_point(|&row| row <= corner_start) as u32;
                let served = self.added.rank(after);
                if served > first {
                    (first, from) = (served, after);
                    continue;
                }
            }
            // A run that grew at one end will likely grow there again; any other, anywhere.
            let skipped = match self.added.rank(point.slot) {
                rank if rank == first + run - 1 => run - count,
                rank if rank == first => 0,
                _ => (run - count) / 2,
            };
            let [start_slot, end_slot] =
                [self.added.select(first + skipped), self.added.select(first + skipped + count - 1)];
            let (start, end) = (self.rows[start_slot as usize], self.rows[end_slot as usize]);
            self.insert(Witness { start, end, birth: point.birth })?;
            (first, from) = (first + skipped + 1, start_slot + 1);
        }
        Ok(())
    }

    /// Makes a corner of a witness that contains none.
    #[inline(always)]
    fn insert(&mut self, new: Witness) -> Result<()> {
        // The corners that contain the new one end no earlier and start no later.
        let containing = self.corner_ends.rank(new.end)..self.corner_starts.rank(new.start + 1);
        for rank in containing.rev() {
            let old = self.corner(rank);
            if old.birth < new.birth {
                self.retire(old)?;
            }
            self.toggle(old);
        }
        self.toggle(new);
        self.births[new.start as usize] = new.birth;
        Ok(())
    }

    #[inline(always)]
    fn corner(&self, rank: u32) -> Witness {
        let start = self.corner_starts.select(rank);
        Witness { start, end: self.corner_ends.select(rank), birth: self.births[start as usize] }
    }

    #[inline(always)]
    fn toggle(&mut self, corner: Witness) {
        self.corner_starts.toggle(corner.start);
        self.corner_ends.toggle(corner.end);
    }

    fn retire(&mut self, witness: Witness) -> Result<()> {
        (self.interrupt)();
        // This bounds memory: few witnesses are stored in much less than a word.
        check_size(self.retired.len() as u64)?;
        push(&mut self.retired, witness)
    }
}
