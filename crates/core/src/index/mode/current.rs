//! The mode of a range with the changes that are pending in it.

use super::levels::Levels;
use super::stored::Mode;
use super::tally::{ROWS_PER_LOOKUP, tally};
use super::trees::Trees;
use crate::index::atom::{Atom, Entry, VALUE, net};
use crate::index::query::{Query, with_changes};
use crate::index::tree::ranks_of;
use crate::{Error, Result};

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
