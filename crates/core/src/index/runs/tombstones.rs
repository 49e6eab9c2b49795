//! Range tombstones: spans of keys whose rows have all been removed at once, and still lie in the trees.
//!
//! Queries step around them, and `maintenance::clearing` takes their rows out later. Until it has, no new row
//! may enter a tree inside a tombstone.
//!
//! A tombstone starts as a log row that lists the transactions which were running. Its maker has the span's
//! rows locked, so a logged change in the span came before the tombstone exactly if its transaction is not
//! among those or later. The maker logs the opposite of its own earlier changes.
//!
//! Compaction drops the changes that came before, and moves the tombstone to the head. From then on no tree
//! takes a new row in the span until the old ones are cleared, which goes step by step and group by group. A
//! query is one for each span between the tombstones, and one more for changes inside them.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use serde::{Deserialize, Serialize};

use crate::index::value::{GROUP, KEY, Order, Orders, Scalar, ScalarRef, Span};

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

/// The tombstones of one index, which all spare the same groups.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Tombstones {
    /// In order, with keys between each two.
    spans: Vec<Span>,
    first_spared: Option<Scalar>,
    /// No tree has a row in a tombstone in this group or an earlier one.
    pub(crate) cleared_through: Option<Scalar>,
}

impl Tombstones {
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    pub fn add(&mut self, RangeTombstone { mut keys, first_spared }: RangeTombstone, order: Order) {
        if keys.is_empty(order) {
            return;
        }
        let first = self.spans.partition_point(|span| span.is_apart_before(&keys, order));
        let len = self.spans[first..].partition_point(|span| !keys.is_apart_before(span, order));
        for touching in self.spans.drain(first..first + len) {
            keys.widen_to(touching, order);
        }
        self.spans.insert(first, keys);
        self.first_spared = first_spared;
        self.cleared_through = None;
    }

    /// Those that apply to a group.
    pub(crate) fn of_group(&self, group: ScalarRef, orders: &Orders) -> &[Span] {
        if spares(&self.first_spared, group, orders.group) { &[] } else { &self.spans }
    }

    /// The one that a key of a group is in.
    pub fn holding(&self, group: ScalarRef, key: ScalarRef, orders: &Orders) -> Option<&Span> {
        self.of_group(group, orders).iter().find(|span| span.contains(key, orders.key))
    }

    /// The keys of a group that are in no tombstone.
    pub(crate) fn live_spans(&self, group: ScalarRef, orders: &Orders) -> Vec<Span> {
        let spans = self.of_group(group, orders);
        let starts = [Some(Unbounded)].into_iter().chain(spans.iter().map(|span| flipped(&span.end)));
        let ends = spans.iter().map(|span| flipped(&span.start)).chain([Some(Unbounded)]);
        starts.zip(ends).filter_map(|(start, end)| Some(Span { start: start?, end: end? })).collect()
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
