//! Intervals of keys.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use serde::{Deserialize, Serialize};

use super::scalar::{Order, Scalar, ScalarRef};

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

    pub(crate) fn is_empty(&self, order: Order) -> bool {
        !is_earlier(self.ends().0, self.ends().1, order)
    }

    /// Whether it ends before `other` starts, without even touching it.
    pub(crate) fn is_apart_before(&self, other: &Self, order: Order) -> bool {
        is_earlier(self.ends().1, other.ends().0, order)
    }

    /// Takes in the keys of `other`, and those between the two.
    pub(crate) fn widen_to(&mut self, other: Self, order: Order) {
        if is_earlier(other.ends().0, self.ends().0, order) {
            self.start = other.start.clone();
        }
        if is_earlier(self.ends().1, other.ends().1, order) {
            self.end = other.end;
        }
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
