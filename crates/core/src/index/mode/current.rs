//! The mode of a range with the changes that are pending in it.

use super::levels::Levels;
use super::stored::Mode;
use super::tally::{ROWS_PER_LOOKUP, gains, tally, tally_all};
use super::trees::Trees;
use crate::index::commonest::Commonest;
use crate::index::comparison_sort::sort_by_key;
use crate::index::query::{Query, with_changes};
use crate::index::scalar::{Entry, ScalarRef};
use crate::index::tree::{Piece, ranks_of};
use crate::{Error, Result};

fn only(commonest: Commonest) -> Option<Mode> {
    commonest.finish().pop().map(|(value, count)| Mode { value, frequency: count..=count })
}

impl Query<'_> {
    /// A value whose count in the range is within the index's `epsilon` of the highest.
    pub(super) fn mode(&self) -> Result<Option<Mode>> {
        let levels = self.index.settings.levels.as_ref().ok_or(Error::Corrupt("the index keeps no mode"))?;
        let (trees, mut commonest) = (Trees::open(self.index, self.head.mode), Commonest::new(1));
        let found = match self.stored_mode(levels, &trees)? {
            Some(stored) => self.with_pending(stored, levels, &trees)?,
            None if !levels.is_empty() && self.added.iter().any(|piece| matches!(piece, Piece::Whole(_))) => {
                self.mostly_in_runs(levels)?
            }
            None => None,
        };
        if found.is_some() {
            return Ok(found);
        }
        tally_all(std::slice::from_ref(self), |value, count| commonest.offer(value, count))?;
        Ok(only(commonest))
    }

    /// For a range that is short in the main trees: counts that part alone, and bounds the rest.
    fn mostly_in_runs(&self, levels: &Levels) -> Result<Option<Mode>> {
        let mut commonest = Commonest::new(1);
        tally(&self.rows, ranks_of(&self.pieces()?), |value, count| commonest.offer(value, count))?;
        only(commonest).map_or(Ok(None), |stored| self.confirm(&stored, *stored.frequency.end(), levels))
    }

    /// Counts exactly those values that the pending changes could carry past the stored mode.
    /// `None` if that proves no answer, or would cost more than counting the range.
    fn with_pending(&self, stored: Mode, levels: &Levels, trees: &Trees) -> Result<Option<Mode>> {
        if self.pending.is_empty() && self.added.is_empty() && self.removed.is_empty() {
            return Ok(Some(stored));
        }
        let stored_count = self.stored_count(trees, stored.value.view())?;
        if let Some(mode) = self.confirm(&stored, stored_count, levels)? {
            return Ok(Some(mode));
        }

        let mut gains = gains(std::slice::from_ref(self))?;
        let is_own = |gain: &mut Entry<1>| {
            self.index.orders.value.compare(gain.scalars[0].view(), stored.value.view()).is_eq()
        };
        let own_gain = gains.extract_if(.., is_own).map(|gain| gain.weight).sum();
        let mut best = (with_changes(stored_count, own_gain)?, stored.value.clone());
        gains.retain(|gain| gain.weight > 0);
        sort_by_key(&mut gains, self.index.store, |gain| -gain.weight);
        let size = self.count()?;
        let mut uncounted = size.saturating_sub(best.0);
        let mut gains = gains.into_iter().peekable();
        for _ in 0..=size / ROWS_PER_LOOKUP {
            let most_gained = gains.peek().map_or(0, |gain| gain.weight as u64);
            let rivals = (stored.frequency.end() + most_gained).min(uncounted);
            if let Some(mode) = Mode::proven(&best.1, best.0, rivals, levels) {
                return Ok(Some(mode));
            }
            let Some(Entry { scalars: [value], weight }) = gains.next() else { break };
            self.index.store.check_for_interrupts();
            let count = with_changes(self.stored_count(trees, value.view())?, weight)?;
            uncounted = uncounted.saturating_sub(count);
            if count > best.0 {
                best = (count, value);
            }
        }
        Ok(None)
    }

    /// The rows of the range that have `value` in the main trees.
    pub(super) fn stored_count(&self, trees: &Trees, value: ScalarRef) -> Result<u64> {
        trees.lists.count([self.group, value], |key| self.is_before(key), |key| self.is_through(key))
    }
}
