//! The leaves of the row tree, which also list their values in order.

use std::ops::Range;

use super::{DISTINCT_RUNNING_WEIGHTS, DISTINCT_VALUES, Node};
use crate::index::format::frame::{ColumnRef, Frame, Kind};
use crate::index::format::stats::Top;
use crate::index::value::{Entry, ScalarRef};
use crate::selection::{map_each, rows_where};

impl Node {
    /// A leaf that also lists the values of its last column in order.
    ///
    /// `sorted` has the positions of the entries in that order, each after a word that equal values share.
    pub fn ranked_leaf<const N: usize>(entries: &[Entry<N>], sorted: &[(u64, u32)]) -> Self {
        let mut distinct: Vec<(ScalarRef, u64)> = Vec::with_capacity(entries.len());
        let mut positions = vec![0; entries.len()];

        for equal in sorted.chunk_by(|left, right| left.0 == right.0) {
            let mut count = 0;
            for &(_, index) in equal {
                positions[index as usize] = distinct.len() as u64;
                count += entries[index as usize].weight as u64;
            }
            distinct.push((entries[equal[0].1 as usize].scalars[N - 1].view(), count));
        }

        let mut frame = Frame::new(Kind::RankedLeaf);
        for column in 0..N - 1 {
            frame.push_scalars(entries.iter().map(|entry| entry.scalars[column].view()));
        }
        frame.push_numbers(positions.into_iter());
        frame.push_counts(entries.iter().map(|entry| entry.weight as u64));
        frame.push_scalars(distinct.iter().map(|&(value, _)| value));
        frame.push_counts(distinct.iter().map(|&(_, count)| count));
        Self::new(frame, N)
    }

    /// The number of distinct values in a ranked leaf.
    #[inline]
    pub fn distinct_len(&self) -> usize {
        self.frame.len(self.arity + DISTINCT_VALUES)
    }

    #[inline]
    pub fn distinct_value(&self, position: usize) -> ScalarRef<'_> {
        self.frame.scalar(self.arity + DISTINCT_VALUES, position)
    }

    pub fn distinct_values(&self) -> ColumnRef<'_> {
        self.frame.column(self.arity + DISTINCT_VALUES)
    }

    /// The weight of a ranked leaf's values before `position` in sorted order.
    #[inline]
    pub fn weight_below(&self, position: usize) -> u64 {
        self.frame.number(self.arity + DISTINCT_RUNNING_WEIGHTS, position)
    }

    /// The weight of each of a ranked leaf's values.
    pub fn distinct_weights(&self) -> Vec<i64> {
        let running = self.frame.column(self.arity + DISTINCT_RUNNING_WEIGHTS).numbers();
        let running = running.words(0..running.len);
        running.iter().zip(&running[1..]).map(|(before, through)| through - before).collect()
    }

    /// The positions of the values in some entries, in order, if no value occurs twice in the leaf.
    pub fn unrepeated_values(&self, entries: Range<usize>) -> Option<Vec<u16>> {
        let distinct = self.distinct_len();
        if self.value_total() != distinct as u64 || self.total() != distinct as u64 || self.len() != distinct
        {
            return None;
        }
        let mut is_present = vec![false; distinct];
        for position in self.frame.column(self.arity - 1).numbers().words(entries) {
            is_present[(position as usize).min(distinct - 1)] = true;
        }
        Some(map_each(&rows_where(&is_present, true), |position| position as u16))
    }

    /// The positions of the values in some entries of a ranked leaf, in order, each with its weight there.
    /// NULL is no value.
    pub fn value_counts(&self, entries: Range<usize>) -> Vec<(usize, u64)> {
        let distinct = self.distinct_len();
        if entries.len() == self.len() {
            return self.distinct_weights().into_iter().map(|weight| weight as u64).enumerate().collect();
        }
        let positions = self.frame.column(self.arity - 1).numbers().words(entries.clone());
        // NULL has the position after the last value's.
        let last = distinct - usize::from(self.value_total() == self.total());
        let weights = self.weights(entries.clone()).map(|(_, weight)| weight);
        let counted = positions.into_iter().map(|position| (position as usize).min(last)).zip(weights);
        if entries.len() < distinct / 16 {
            let mut counts: Vec<_> = counted.filter(|&(position, _)| position < distinct).collect();
            counts.sort_unstable();
            counts.dedup_by(|next, kept| {
                let same = next.0 == kept.0;
                kept.1 += if same { next.1 } else { 0 };
                same
            });
            return counts;
        }
        let mut by_position = vec![0; distinct + 1];
        counted.for_each(|(position, weight)| by_position[position] += weight);
        by_position.pop();
        // Packs the values that occur without a branch that could be mispredicted.
        let mut counts = vec![(0, 0); entries.len().min(distinct) + 1];
        let mut kept = 0;
        for (position, count) in by_position.into_iter().enumerate() {
            counts[kept] = (position, count);
            kept += usize::from(count > 0);
        }
        counts.truncate(kept);
        counts
    }

    /// The top of a node of the row tree.
    pub fn top(&self) -> Top {
        if self.height() > 0 {
            return self
                .child_top((0..self.len()).max_by_key(|&index| self.child_top_count(index)).unwrap_or(0));
        }
        let counts = self.value_counts(0..self.len());
        let (position, count) = counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or_default();
        Top { value: self.distinct_value(position).to_scalar(), count }
    }
}
