//! The mode of the rows that have been folded in: a search over the levels' witnesses.

use std::ops::RangeInclusive;

use super::floors::LEAST_WHOLE_LEAVES;
use super::levels::Levels;
use super::loose::Finding;
use super::trees::{LEFT, RIGHT, Trees, WITNESS_VALUE};
use crate::Result;
use crate::index::query::Query;
use crate::index::scalar::{Scalar, ScalarRef};

#[derive(Debug, Clone, PartialEq)]
pub struct Mode {
    pub value: Scalar,
    /// Holds both the value's count and the true mode's.
    pub frequency: RangeInclusive<u64>,
}

impl Mode {
    /// The answer that `value` gives, if its `count` is close enough to the most that any value can have.
    pub(super) fn proven(value: &Scalar, count: u64, most: u64, levels: &Levels) -> Option<Self> {
        let is_proven = count > 0 && most <= count + levels.epsilon.slack(count);
        is_proven.then(|| Self { value: value.clone(), frequency: count..=most.max(count) })
    }
}

impl Query<'_> {
    /// The mode without the pending changes; `None` for a range that is to be counted exactly.
    pub(super) fn stored_mode(&self, levels: &Levels, trees: &Trees) -> Result<Option<Mode>> {
        let (is_before, is_through) = self.ends();
        let whole = self.rows.interior(is_before, is_through)?;
        // An inner node that is not the last of its height has at least two children.
        let is_long = whole.len() >= LEAST_WHOLE_LEAVES || whole.iter().any(|subtree| !subtree.is_leaf());
        let best = whole.iter().max_by_key(|subtree| subtree.parent.child_top_count(subtree.index));
        let Some(best) = best.filter(|_| is_long && !levels.is_empty()) else { return Ok(None) };
        let top = best.parent.child_top(best.index);
        let (mut value, mut least) = (top.value, top.count);

        let lowest = levels.needing_at_most(least);
        let (mut low, mut high) = (lowest, levels.needing_at_most(self.rows.weight()));
        while low < high {
            let level = low.midpoint(high);
            let prefix = [self.group, ScalarRef::Word(level as u64)];
            let last = trees.witnesses.last(prefix, |row| self.is_through(row.get(RIGHT)))?;
            match last.filter(|witness| !self.is_before(witness.scalars[LEFT].view())) {
                Some(witness) => {
                    if level >= levels.loose && levels.levels[level].least > least {
                        (value, least) = (witness.scalars[WITNESS_VALUE].clone(), levels.levels[level].least);
                    }
                    low = level + 1;
                }
                None => high = level,
            }
        }
        while low > lowest && low <= levels.loose {
            match self.settle(levels, low - 1, trees)? {
                Finding::Reached(found) => {
                    (value, least) = (found, levels.levels[low - 1].least);
                    break;
                }
                Finding::Missed => low -= 1,
                Finding::Crowded => return Ok(None),
            }
        }
        Ok(levels
            .levels
            .get(low)
            .map(|missed| Mode { value, frequency: least..=least.max(missed.detect - 1) }))
    }
}
