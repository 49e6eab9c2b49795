//! The mode of a range with the changes that are pending in it.

use std::ops::RangeInclusive;

use super::levels::Levels;
use super::stored::Mode;
use super::tally::{ROWS_PER_LOOKUP, gains, tally, tally_all};
use super::trees::Trees;
use crate::index::atom::{Atom, AtomRef, Entry, VALUE, partition};
use crate::index::commonest::Commonest;
use crate::index::query::{Query, with_changes};
use crate::index::tree::{Part, Piece, Subtree, ranks_of};
use crate::{Error, Result};

/// What one value has gained since the main trees were written, and the most that any other can have.
#[derive(Clone, Copy, Default)]
struct RoughGains {
    least: i64,
    most: i64,
    others: u64,
}

impl RoughGains {
    fn add(&mut self, sign: i64, own: RangeInclusive<u64>, others: u64) {
        let (least, most) = (*own.start() as i64, *own.end() as i64);
        if sign > 0 {
            *self = Self { least: self.least + least, most: self.most + most, others: self.others + others };
        } else {
            *self = Self { least: self.least - most, most: self.most - least, ..*self };
        }
    }
}

/// The answer that `value` gives, if its `count` is close enough to the most that any rival can have.
fn proof(levels: &Levels, value: &Atom, count: u64, rivals: u64) -> Option<Mode> {
    let is_proven = count > 0 && rivals <= count + levels.epsilon.slack(count);
    is_proven.then(|| Mode { value: value.clone(), frequency: count..=rivals.max(count) })
}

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

    /// Whether the stored mode, which the main trees have `count` times, is still good. This compares no two
    /// other values, and is enough while the leader stays the same.
    fn confirm(&self, stored: &Mode, count: u64, levels: &Levels) -> Result<Option<Mode>> {
        let (value, mut gains, mut unread) = (stored.value.view(), RoughGains::default(), Vec::new());
        let is_own = |other: AtomRef| self.index.orders.value.compare(other, value).is_eq();
        for change in &self.pending {
            let (own, copies) = (u64::from(is_own(change.atoms[VALUE].view())), change.weight.unsigned_abs());
            gains.add(change.weight, own * copies..=own * copies, (1 - own) * copies);
        }
        for (pieces, sign) in self.staged() {
            for piece in self.rows.leaves(pieces)? {
                match piece {
                    Piece::Part { leaf, entries, .. } => {
                        self.count_part(Part { leaf, entries }, value, sign, &mut gains)
                    }
                    Piece::Whole(leaf) => unread.push((leaf, sign)),
                }
            }
        }
        let judge = |gains: RoughGains| {
            let rivals = stored.frequency.end().saturating_add(gains.others);
            let most = rivals.max(count.saturating_add_signed(gains.most));
            proof(levels, &stored.value, count.saturating_add_signed(gains.least), most)
        };

        // A leaf's parent knows its commonest value, which mostly is the leader.
        let mut by_tops = gains;
        for (Subtree { parent, index, .. }, sign) in &unread {
            let top = parent.child_top_count(*index);
            by_tops.add(*sign, if is_own(parent.child_top_value(*index)) { top..=top } else { 0..=top }, top);
        }
        if let Some(mode) = judge(by_tops) {
            return Ok(Some(mode));
        }
        for (Subtree { parent, index, .. }, sign) in unread {
            self.index.store.check_for_interrupts();
            let leaf = self.rows.child(&parent, index)?;
            self.count_part(Part { entries: 0..leaf.len(), leaf }, value, sign, &mut gains);
        }
        Ok(judge(gains))
    }

    fn count_part(&self, Part { leaf, entries }: Part, value: AtomRef, sign: i64, gains: &mut RoughGains) {
        let ordering = |position| self.index.orders.value.compare(leaf.distinct_value(position), value);
        let place = partition(0..leaf.distinct_len(), |position| ordering(position).is_lt());
        let own_position = (place < leaf.distinct_len() && ordering(place).is_eq()).then_some(place);
        let (mut own, mut most) = (0, 0);
        for (position, count) in leaf.value_counts(entries) {
            if Some(position) == own_position { own = count } else { most = count.max(most) }
        }
        gains.add(sign, own..=own, most);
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
            self.index.orders.value.compare(gain.atoms[0].view(), stored.value.view()).is_eq()
        };
        let own_gain = gains.extract_if(.., is_own).map(|gain| gain.weight).sum();
        let mut best = (with_changes(stored_count, own_gain)?, stored.value.clone());
        gains.retain(|gain| gain.weight > 0);
        gains.sort_by_key(|gain| -gain.weight);
        let size = self.count()?;
        let mut uncounted = size.saturating_sub(best.0);
        let mut gains = gains.into_iter().peekable();
        for _ in 0..=size / ROWS_PER_LOOKUP {
            let most_gained = gains.peek().map_or(0, |gain| gain.weight as u64);
            if let Some(mode) =
                proof(levels, &best.1, best.0, (stored.frequency.end() + most_gained).min(uncounted))
            {
                return Ok(Some(mode));
            }
            let Some(Entry { atoms: [value], weight }) = gains.next() else { break };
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
    pub(super) fn stored_count(&self, trees: &Trees, value: AtomRef) -> Result<u64> {
        trees.lists.count([self.group, value], |key| self.is_before(key), |key| self.is_through(key))
    }
}
