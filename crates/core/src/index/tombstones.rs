//! Cuts: spans of keys whose rows have all been removed at once, and still lie in the trees.
//!
//! Queries step around them, and `runs::clearing` takes their rows out later. Until it has, no new row may
//! enter a tree inside a cut.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use serde::{Deserialize, Serialize};

use super::scalar::{GROUP, KEY, Order, Orders, Scalar, ScalarRef};

/// The keys between two bounds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub start: Bound<Scalar>,
    pub end: Bound<Scalar>,
}

/// A place between keys: just before a scalar or just after it, or beyond all at either side.
type Place<'a> = (Option<ScalarRef<'a>>, bool);

fn is_earlier((left, left_is_after): Place, (right, right_is_after): Place, order: Order) -> bool {
    match (left, right) {
        (Some(left), Some(right)) => {
            order.compare(left, right).then(left_is_after.cmp(&right_is_after)).is_lt()
        }
        (None, None) => !left_is_after && right_is_after,
        (None, Some(_)) => !left_is_after,
        (Some(_), None) => right_is_after,
    }
}

fn place(bound: &Bound<Scalar>, is_end: bool) -> Place<'_> {
    match bound {
        Included(key) => (Some(key.view()), is_end),
        Excluded(key) => (Some(key.view()), !is_end),
        Unbounded => (None, is_end),
    }
}

/// The bound that takes in just what `bound` leaves out.
fn flipped(bound: &Bound<Scalar>) -> Option<Bound<Scalar>> {
    match bound {
        Included(key) => Some(Excluded(key.clone())),
        Excluded(key) => Some(Included(key.clone())),
        Unbounded => None,
    }
}

impl Span {
    pub const ALL: Self = Self { start: Unbounded, end: Unbounded };

    fn ends(&self) -> (Place<'_>, Place<'_>) {
        (place(&self.start, false), place(&self.end, true))
    }

    #[inline]
    pub fn is_before(&self, key: ScalarRef, order: Order) -> bool {
        !matches!(self.start, Unbounded) && is_earlier((Some(key), false), self.ends().0, order)
    }

    #[inline]
    pub fn is_through(&self, key: ScalarRef, order: Order) -> bool {
        matches!(self.end, Unbounded) || is_earlier((Some(key), false), self.ends().1, order)
    }

    pub fn contains(&self, key: ScalarRef, order: Order) -> bool {
        !self.is_before(key, order) && self.is_through(key, order)
    }

    pub fn overlaps(&self, other: &Self, order: Order) -> bool {
        is_earlier(self.ends().0, other.ends().1, order) && is_earlier(other.ends().0, self.ends().1, order)
    }

    /// Leaves the keys that are in `other` too.
    pub fn narrow_to(&mut self, other: Self, order: Order) {
        if is_earlier(self.ends().0, other.ends().0, order) {
            self.start = other.start.clone();
        }
        if is_earlier(other.ends().1, self.ends().1, order) {
            self.end = other.end;
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RangeTombstone {
    pub keys: Span,
    /// The groups from this one on are spared: their rows have no key.
    pub first_spared: Option<Scalar>,
}

fn spares(first_spared: &Option<Scalar>, group: ScalarRef, order: Order) -> bool {
    first_spared.as_ref().is_some_and(|first| order.compare(group, first.view()).is_ge())
}

impl RangeTombstone {
    pub fn contains(&self, row: [ScalarRef; 3], orders: &Orders) -> bool {
        self.keys.contains(row[KEY], orders.key) && !spares(&self.first_spared, row[GROUP], orders.group)
    }
}

/// The cuts of one index, which all spare the same groups.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Tombstones {
    /// In order, with keys between each two.
    spans: Vec<Span>,
    first_spared: Option<Scalar>,
    /// No tree has a row in a cut in this group or an earlier one.
    pub(super) cleared_through: Option<Scalar>,
}

impl Tombstones {
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    pub fn add(&mut self, RangeTombstone { mut keys, first_spared }: RangeTombstone, order: Order) {
        if !is_earlier(keys.ends().0, keys.ends().1, order) {
            return;
        }
        let first = self.spans.partition_point(|span| is_earlier(span.ends().1, keys.ends().0, order));
        let len =
            self.spans[first..].partition_point(|span| !is_earlier(keys.ends().1, span.ends().0, order));
        for touching in self.spans.drain(first..first + len) {
            if is_earlier(touching.ends().0, keys.ends().0, order) {
                keys.start = touching.start.clone();
            }
            if is_earlier(keys.ends().1, touching.ends().1, order) {
                keys.end = touching.end;
            }
        }
        self.spans.insert(first, keys);
        (self.first_spared, self.cleared_through) = (first_spared, None);
    }

    /// Those that apply to a group.
    pub(super) fn of_group(&self, group: ScalarRef, orders: &Orders) -> &[Span] {
        if spares(&self.first_spared, group, orders.group) { &[] } else { &self.spans }
    }

    /// The one that a key of a group is in.
    pub fn holding(&self, group: ScalarRef, key: ScalarRef, orders: &Orders) -> Option<&Span> {
        self.of_group(group, orders).iter().find(|span| span.contains(key, orders.key))
    }

    /// The keys of a group that are in no cut.
    pub(super) fn gaps(&self, group: ScalarRef, orders: &Orders) -> Vec<Span> {
        let spans = self.of_group(group, orders);
        let starts = [Some(Unbounded)].into_iter().chain(spans.iter().map(|span| flipped(&span.end)));
        let ends = spans.iter().map(|span| flipped(&span.start)).chain([Some(Unbounded)]);
        starts.zip(ends).filter_map(|(start, end)| Some(Span { start: start?, end: end? })).collect()
    }
}
