//! The witnesses that a level has so far, which spare later values their own.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::births::Births;
use super::dominance::Witness;
use crate::succinct::set_bits;
use crate::work::{check_size, filled, paced, push, reserve, sort_by_key};
use crate::{Interrupt, Result};

/// Indexing costs about as much for each witness as sweeping this many occurrences.
const OCCURRENCES_PER_WITNESS: usize = 2;

/// A search gives up after this many witnesses. In a periodic column, all those in a long run start too early.
const PATIENCE: u32 = 96;

#[derive(Default)]
pub struct Known {
    /// By falling end.
    indexed: Vec<Witness>,
    births: Births,
    /// For each stretch of `2^shift` rows, how many of them end in it or later.
    ending_from: Vec<u32>,
    shift: u32,
    /// Searches do not see these yet, and so at worst a needless witness is made.
    fresh: Vec<Witness>,
    /// The occurrences swept since the last indexing.
    swept: usize,
}

impl Known {
    pub fn add(&mut self, witness: Witness) -> Result<()> {
        // This bounds memory: few witnesses are stored in much less than a word.
        check_size((self.indexed.len() + self.fresh.len()) as u64)?;
        push(&mut self.fresh, witness)
    }

    /// Notes that another value is to be swept, and indexes the fresh witnesses if the sweep has paid for that.
    pub fn begin_value(&mut self, occurrences: usize, interrupt: Interrupt) -> Result<()> {
        if !self.fresh.is_empty() && self.swept >= OCCURRENCES_PER_WITNESS * self.indexed.len() {
            self.merge_fresh(interrupt)?;
            self.births = Births::new(&self.indexed, |witness| witness.birth, interrupt)?;
            self.index_ends(interrupt)?;
            self.swept = 0;
        }
        self.swept += occurrences;
        Ok(())
    }

    fn merge_fresh(&mut self, interrupt: Interrupt) -> Result<()> {
        let Self { indexed, fresh, .. } = self;
        // The sweep makes each value's in the opposite order.
        fresh.reverse();
        sort_by_key(
            fresh,
            |witness| (Reverse(witness.end), witness.start, Reverse(witness.birth)),
            interrupt,
        );
        let mut unmoved = indexed.len();
        reserve(indexed, fresh.len())?;
        indexed.extend_from_slice(fresh);
        for (_, (before, witness)) in paced(fresh.drain(..).enumerate().rev(), interrupt) {
            while unmoved > 0 && indexed[unmoved - 1].end < witness.end {
                indexed[unmoved + before] = indexed[unmoved - 1];
                unmoved -= 1;
            }
            indexed[unmoved + before] = witness;
        }
        Ok(())
    }

    fn index_ends(&mut self, interrupt: Interrupt) -> Result<()> {
        let last_row = self.indexed[0].end;
        self.shift = (last_row / self.indexed.len() as u32 + 1).ilog2() + 1;
        self.ending_from = filled((last_row >> self.shift) as usize + 2, 0, interrupt)?;
        for (_, witness) in paced(&self.indexed, interrupt) {
            self.ending_from[(witness.end >> self.shift) as usize] += 1;
        }
        self.ending_from.iter_mut().rfold(0, |later, count| {
            *count += later;
            *count
        });
        Ok(())
    }

    /// How many indexed witnesses end after `row`.
    #[inline(always)]
    pub fn ending_after(&self, row: u32) -> u32 {
        let Some(&[to, from, ..]) = self.ending_from.get((row >> self.shift) as usize..) else { return 0 };
        from + self.indexed[from as usize..to as usize].partition_point(|witness| witness.end > row) as u32
    }

    /// Looks past the first `skipped` for a witness that is alive at `time` and starts at `first_row` or later.
    /// Missing one, or the best one, costs only work and space.
    #[inline(always)]
    pub fn find(&self, skipped: u32, first_row: u32, time: u32) -> Option<Witness> {
        let mut best = None::<Witness>;
        let mut seen = 0;
        self.births.scan(
            skipped..self.indexed.len() as u32,
            time + 1,
            #[inline(always)]
            |first, alive| {
                for witness in set_bits(alive.into()).map(|place| self.indexed[first as usize + place]) {
                    let least_start = best.map_or(first_row, |best| best.start + 1);
                    if witness.end <= least_start {
                        return ControlFlow::Break(());
                    }
                    if witness.start >= least_start {
                        best = Some(witness);
                    }
                }
                seen += alive.count_ones();
                if best.is_some() || seen >= PATIENCE {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            },
        );
        best
    }

    /// The witnesses by start and end, less those that contain one that is no younger.
    pub fn finish(self, interrupt: Interrupt) -> Result<Vec<Witness>> {
        let Self { indexed: mut witnesses, fresh, .. } = self;
        reserve(&mut witnesses, fresh.len())?;
        witnesses.extend(fresh);
        sort_by_key(
            &mut witnesses,
            |witness| (Reverse(witness.start), witness.end, witness.birth),
            interrupt,
        );
        // By birth, the end of each witness so far that ends before all older ones.
        let mut frontier = BTreeMap::new();
        let mut kept = 0;
        for (_, index) in paced(0..witnesses.len(), interrupt) {
            let Witness { end, birth, .. } = witnesses[index];
            if frontier.range(..=birth).next_back().is_some_and(|(_, &other)| other <= end) {
                continue;
            }
            while let Some((&outdone, _)) = frontier.range(birth..).next().filter(|&(_, &other)| other >= end)
            {
                frontier.remove(&outdone);
            }
            frontier.insert(birth, end);
            witnesses[kept] = witnesses[index];
            kept += 1;
        }
        witnesses.truncate(kept);
        witnesses.reverse();
        witnesses.chunk_by_mut(|left, right| left.start == right.start).for_each(<[_]>::reverse);
        Ok(witnesses)
    }
}
