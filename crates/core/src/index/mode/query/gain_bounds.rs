//! Confirms that the mode of the main trees still serves, from cheap bounds on what has changed since.
//!
//! This is enough while the leader stays the same, and mostly reads no whole leaf of a run.

use std::ops::{Add, RangeInclusive};

use super::search::{Mode, ModeSearch};
use crate::index::range::{Query, pending_gains};
use crate::index::tree::{LeafSlice, Piece, Subtree};
use crate::index::value::{ScalarRef, partition};
use crate::{Result, memory};

/// The least and the most that one value has gained, and the most that any other can have.
#[derive(Clone, Copy, Default)]
struct Gains {
    least: i64,
    most: i64,
    others: u64,
}

impl Gains {
    /// Of rows that came if `sign` is positive, or else went.
    fn new(sign: i64, own: RangeInclusive<u64>, others: u64) -> Self {
        let least = *own.start() as i64;
        let most = *own.end() as i64;
        if sign > 0 { Self { least, most, others } } else { Self { least: -most, most: -least, others: 0 } }
    }
}

impl Add for Gains {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            least: self.least + more.least,
            most: self.most + more.most,
            others: self.others + more.others,
        }
    }
}

struct Candidate<'a> {
    query: &'a Query<'a>,
    value: ScalarRef<'a>,
}

impl Candidate<'_> {
    fn is(&self, value: ScalarRef) -> bool {
        self.query.context.orders.value.compare(value, self.value).is_eq()
    }

    /// As if all other values in the log were one.
    fn bound_in_log(&self) -> Gains {
        let of_changes = self.query.pending_values().map(|(value, weight)| {
            let copies = weight.unsigned_abs();
            let own = if self.is(value) { copies } else { 0 };
            Gains::new(weight, own..=own, copies - own)
        });
        of_changes.fold(Gains::default(), Add::add)
    }

    fn in_log(&self) -> Result<Gains> {
        let mut gains = Gains::default();
        pending_gains(self.query, |value, gain| match self.is(value) {
            true => (gains.least, gains.most) = (gain, gain),
            false => gains.others = gains.others.max(gain.max(0) as u64),
        })?;
        Ok(gains)
    }

    /// A leaf's parent knows its commonest value, which mostly is the leader.
    fn bound_in_leaf(&self, Subtree { parent, index, .. }: &Subtree, sign: i64) -> Gains {
        let top = parent.child_top_count(*index);
        Gains::new(sign, if self.is(parent.child_top_value(*index)) { top..=top } else { 0..=top }, top)
    }

    fn in_slice(&self, LeafSlice { leaf, entries }: LeafSlice, sign: i64) -> Gains {
        let order = self.query.context.orders.value;
        let place = partition(0..leaf.distinct_len(), |at| {
            order.compare(leaf.distinct_value(at), self.value).is_lt()
        });
        let own_position =
            (place < leaf.distinct_len() && self.is(leaf.distinct_value(place))).then_some(place);
        let mut own = 0;
        let mut most = 0;
        for (position, count) in leaf.value_counts(entries) {
            if Some(position) == own_position { own = count } else { most = count.max(most) }
        }
        Gains::new(sign, own..=own, most)
    }
}

/// The main trees have the `stored` mode `count` times. `None` if the bounds do not prove it.
pub fn confirm(search: &ModeSearch, stored: &Mode, count: u64) -> Result<Option<Mode>> {
    let query = search.query;
    let candidate = Candidate { query, value: stored.value.view() };
    let judge = |gains: Gains| {
        let rivals = stored.frequency.end().saturating_add(gains.others);
        let most = rivals.max(count.saturating_add_signed(gains.most));
        search.proven(&stored.value, count.saturating_add_signed(gains.least), most)
    };
    let mut in_slices = Gains::default();
    let mut by_tops = Gains::default();
    let mut unread = Vec::new();
    for (pieces, sign) in query.staged() {
        for piece in query.rows.leaves(pieces)? {
            if let Piece::Whole(leaf) = &piece {
                by_tops = by_tops + candidate.bound_in_leaf(leaf, sign);
                memory::push(&mut unread, (piece, sign));
            } else {
                in_slices = in_slices + candidate.in_slice(query.rows.slice(piece)?, sign);
            }
        }
    }
    if let Some(mode) = judge(in_slices + by_tops + candidate.bound_in_log()) {
        return Ok(Some(mode));
    }
    let mut known = in_slices + candidate.in_log()?;
    if let Some(mode) = judge(known + by_tops) {
        return Ok(Some(mode));
    }
    for (leaf, sign) in unread {
        known = known + candidate.in_slice(query.rows.slice(leaf)?, sign);
    }
    Ok(judge(known))
}
