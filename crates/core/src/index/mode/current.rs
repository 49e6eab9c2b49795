//! The mode of a range with the changes that are pending in it.

use super::levels::Levels;
use super::stored::Mode;
use super::tally::{ROWS_PER_LOOKUP, gains, tally_all};
use super::trees::Trees;
use crate::index::atom::{Atom, AtomRef, Entry, VALUE, partition};
use crate::index::commonest::Commonest;
use crate::index::query::{Query, with_changes};
use crate::index::tree::Part;
use crate::{Error, Result};

impl Query<'_> {
    /// A value whose count in the range is within the index's `epsilon` of the highest.
    pub(super) fn mode(&self) -> Result<Option<Mode>> {
        let levels = self.index.settings.levels.as_ref().ok_or(Error::Corrupt("the index keeps no mode"))?;
        let trees = Trees::open(self.index, self.head.mode);
        if let Some(stored) = self.stored_mode(levels, &trees)?
            && let Some(current) = self.with_pending(stored, levels, &trees)?
        {
            return Ok(Some(current));
        }
        let mut commonest = Commonest::new(1);
        tally_all(std::slice::from_ref(self), |value, count| commonest.offer(value, count))?;
        Ok(commonest.finish().pop().map(|(value, count)| Mode { value, frequency: count..=count }))
    }

    /// Counts exactly those values that the pending changes could carry past the stored mode.
    /// `None` if that proves no answer, or would cost more than counting the range.
    fn with_pending(&self, stored: Mode, levels: &Levels, trees: &Trees) -> Result<Option<Mode>> {
        if self.pending.is_empty() && self.staged.is_empty() {
            return Ok(Some(stored));
        }
        let order = self.index.orders.value;
        let (own_gain, others_gain) = self.rough_gains(stored.value.view());
        let mut best = (self.exact_count(trees, &stored.value, own_gain)?, stored.value.clone());
        let proof = |(count, value): &(u64, Atom), rivals: u64| {
            let is_proven = *count > 0 && rivals <= count + levels.epsilon.slack(*count);
            is_proven.then(|| Mode { value: value.clone(), frequency: *count..=rivals.max(*count) })
        };
        if let Some(mode) = proof(&best, stored.frequency.end().saturating_add(others_gain)) {
            return Ok(Some(mode));
        }

        let mut gains = gains(std::slice::from_ref(self))?;
        gains.retain(|gain| {
            gain.weight > 0 && order.compare(gain.atoms[0].view(), stored.value.view()).is_ne()
        });
        gains.sort_by_key(|gain| -gain.weight);
        let size = self.count()?;
        let mut uncounted = size.saturating_sub(best.0);
        let mut gains = gains.into_iter().peekable();
        for _ in 0..=size / ROWS_PER_LOOKUP {
            let most_gained = gains.peek().map_or(0, |gain| gain.weight as u64);
            if let Some(mode) = proof(&best, (stored.frequency.end() + most_gained).min(uncounted)) {
                return Ok(Some(mode));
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

    /// What `value` has gained since the main trees were written, and the most that any other can have.
    /// This compares no two other values, and is enough while the leader stays the same.
    fn rough_gains(&self, value: AtomRef) -> (i64, u64) {
        let order = self.index.orders.value;
        let (mut own, mut others) = (0, 0);
        for change in &self.pending {
            match order.compare(change.atoms[VALUE].view(), value).is_eq() {
                true => own += change.weight,
                false => others += change.weight.max(0) as u64,
            }
        }
        for Part { leaf, entries } in &self.staged {
            let ordering = |position| order.compare(leaf.distinct_value(position), value);
            let place = partition(0..leaf.distinct_len(), |position| ordering(position).is_lt());
            let own_position = (place < leaf.distinct_len() && ordering(place).is_eq()).then_some(place);
            let mut most = 0;
            for (position, count) in leaf.value_counts(entries.clone()) {
                if Some(position) == own_position { own += count as i64 } else { most = count.max(most) }
            }
            others += most;
        }
        (own, others)
    }

    fn exact_count(&self, trees: &Trees, value: &Atom, gain: i64) -> Result<u64> {
        self.index.store.check_for_interrupts();
        with_changes(self.stored_count(trees, value.view())?, gain)
    }

    /// The rows of the range that have `value` in the main trees.
    pub(super) fn stored_count(&self, trees: &Trees, value: AtomRef) -> Result<u64> {
        trees.lists.count([self.group, value], |key| self.is_before(key), |key| self.is_through(key))
    }
}
