//! Approximate range mode under insertions and deletions: the paper's section 4.
//!
//! A *witness* is a key interval in which one value occurs as often as its level says (`levels`). A
//! query finds, by binary search, a level that has a witness inside the range while the next has
//! none. `repair` keeps that true as rows change.

mod drift;
mod floors;
mod levels;
mod lists;
mod occurrences;
mod orphans;
mod repair;
mod stairs;
mod tally;
mod track;
mod trees;
mod verify;

use std::ops::RangeInclusive;

use self::floors::LEAST_WHOLE_LEAVES;
pub use self::levels::Levels;
pub(super) use self::repair::fold;
use self::tally::tally;
pub(super) use self::trees::Roots;
use self::trees::{LEFT, RIGHT, Trees, WITNESS_VALUE};
pub(super) use self::verify::verify;
use super::VALUE;
use super::atom::{Atom, AtomRef, Entry, net};
use super::query::{Query, with_changes};
use super::tree::ranks_of;
use crate::{Error, Result};

/// Counting one value through its occurrences costs about as much as tallying this many rows.
const ROWS_PER_LOOKUP: u64 = 128;

#[derive(Debug, Clone, PartialEq)]
pub struct Mode {
    pub value: Atom,
    /// Holds both the value's count and the true mode's.
    pub frequency: RangeInclusive<u64>,
}

impl Query<'_> {
    /// A value whose count in the range is within the index's `epsilon` of the highest.
    pub fn mode(&self) -> Result<Option<Mode>> {
        let levels = self.index.settings.levels.as_ref().ok_or(Error::Corrupt("the index keeps no mode"))?;
        let trees = Trees::open(self.index, self.head.mode);
        if let Some(stored) = self.stored_mode(levels, &trees)?
            && let Some(current) = self.with_pending(stored, levels, &trees)?
        {
            return Ok(Some(current));
        }
        let mut best: Option<Mode> = None;
        tally(&self.rows, ranks_of(&self.pieces()?), &self.pending, |value, count| {
            if best.as_ref().is_none_or(|best| count > *best.frequency.end()) {
                best = Some(Mode { value, frequency: count..=count });
            }
        })?;
        Ok(best)
    }

    /// The mode without the pending changes; `None` for a range that is to be counted exactly.
    fn stored_mode(&self, levels: &Levels, trees: &Trees) -> Result<Option<Mode>> {
        let [is_before, is_through] = self.ends();
        let whole = self.rows.interior(is_before, is_through)?;
        // An inner node that is not the last of its height has at least two children.
        let is_long = whole.len() >= LEAST_WHOLE_LEAVES || whole.iter().any(|subtree| !subtree.is_leaf());
        let best = whole.iter().max_by_key(|subtree| subtree.parent.child_top_count(subtree.index));
        let Some(best) = best.filter(|_| is_long && !levels.is_empty()) else { return Ok(None) };
        let top = best.parent.child_top(best.index);
        let (mut value, mut least) = (top.value, top.count);

        let (mut low, mut high) = (levels.needing_at_most(least), levels.needing_at_most(self.rows.weight()));
        while low < high {
            let level = low.midpoint(high);
            let prefix = [self.range.group, AtomRef::Word(level as u64)];
            let last = trees.witnesses.last(prefix, |row| (self.range.is_through)(row.get(RIGHT)))?;
            match last.filter(|witness| !(self.range.is_before)(witness.atoms[LEFT].view())) {
                Some(witness) => {
                    if levels.levels[level].least > least {
                        (value, least) = (witness.atoms[WITNESS_VALUE].clone(), levels.levels[level].least);
                    }
                    low = level + 1;
                }
                None => high = level,
            }
        }
        Ok(levels
            .levels
            .get(low)
            .map(|missed| Mode { value, frequency: least..=least.max(missed.detect - 1) }))
    }

    /// Counts exactly those values that the pending changes could carry past the stored mode.
    /// `None` if that proves no answer, or would cost more than counting the range.
    fn with_pending(&self, stored: Mode, levels: &Levels, trees: &Trees) -> Result<Option<Mode>> {
        if self.pending.is_empty() {
            return Ok(Some(stored));
        }
        let order = self.index.orders.value;
        let mut gains = self
            .pending
            .iter()
            .map(|change| Entry::new([change.atoms[VALUE].view()], change.weight))
            .collect();
        net(&mut gains, &[order]);
        let own = gains.binary_search_by(|gain| order.compare(gain.atoms[0].view(), stored.value.view()));
        let own_gain = own.map_or(0, |index| gains.remove(index).weight);
        gains.sort_by_key(|gain| -gain.weight);

        let mut best = (self.exact_count(trees, &stored.value, own_gain)?, stored.value);
        let size = self.count()?;
        let mut uncounted = size.saturating_sub(best.0);
        let mut gains = gains.into_iter().filter(|gain| gain.weight > 0).peekable();
        for _ in 0..=size / ROWS_PER_LOOKUP {
            let most_gained = gains.peek().map_or(0, |gain| gain.weight as u64);
            let most = (stored.frequency.end() + most_gained).min(uncounted).max(best.0);
            if most <= best.0 + levels.epsilon.slack(best.0) {
                return Ok((best.0 > 0).then_some(Mode { value: best.1, frequency: best.0..=most }));
            }
            let Some(Entry { atoms: [value], weight }) = gains.next() else { break };
            let count = self.exact_count(trees, &value, weight)?;
            uncounted = uncounted.saturating_sub(count);
            if count > best.0 {
                best = (count, value);
            }
        }
        Ok(None)
    }

    fn exact_count(&self, trees: &Trees, value: &Atom, gain: i64) -> Result<u64> {
        self.index.store.check_for_interrupts();
        with_changes(
            trees.lists.count(
                [self.range.group, value.view()],
                self.range.is_before,
                self.range.is_through,
            )?,
            gain,
        )
    }
}
