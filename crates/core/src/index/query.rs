//! One range of one version of an index, with the changes that are pending in it.

use super::node::Row;
use super::scalar::{ScalarRef, UNKNOWN_ROW};
use super::tombstones::Span;
use super::tree::{Piece, Tree, ranks_of};
use super::{Change, GROUP, Head, Index, KEY, Orders};
use crate::Result;

/// The rows of a group between two bounds. Each predicate holds for all keys up to some point.
#[derive(Clone, Copy)]
pub struct KeyRange<'a> {
    pub group: ScalarRef<'a>,
    /// Whether a key lies before the range.
    pub is_before: &'a dyn Fn(ScalarRef) -> bool,
    /// Whether a key lies before the range's end.
    pub is_through: &'a dyn Fn(ScalarRef) -> bool,
}

impl KeyRange<'_> {
    pub fn contains(&self, orders: &Orders, row: [ScalarRef; 3]) -> bool {
        orders.group.compare(row[GROUP], self.group).is_eq()
            && !(self.is_before)(row[KEY])
            && (self.is_through)(row[KEY])
    }
}

pub struct Query<'a> {
    pub(super) index: &'a Index<'a>,
    pub(super) head: &'a Head,
    pub(super) group: ScalarRef<'a>,
    range: KeyRange<'a>,
    /// Narrows the range, to keep it out of cuts.
    gap: Span,
    pub(super) rows: Tree<'a, 3>,
    /// From the log, in any order.
    pub(super) pending: Vec<Change>,
    /// The rows that runs add to the range, and those that they remove. No piece is empty.
    pub(super) added: Vec<Piece>,
    pub(super) removed: Vec<Piece>,
}

impl Index<'_> {
    pub(super) fn query<'a>(
        &'a self,
        head: &'a Head,
        range: KeyRange<'a>,
        gap: Span,
        pending: Vec<Change>,
    ) -> Query<'a> {
        let rows = self.row_tree(head.rows);
        let (added, removed) = Default::default();
        Query { index: self, head, group: range.group, range, gap, rows, pending, added, removed }
    }
}

impl Query<'_> {
    pub(super) fn is_before(&self, key: ScalarRef) -> bool {
        self.gap.is_before(key, self.index.orders.key) || (self.range.is_before)(key)
    }

    pub(super) fn is_through(&self, key: ScalarRef) -> bool {
        self.gap.is_through(key, self.index.orders.key) && (self.range.is_through)(key)
    }

    /// The two ends of the range, as searches of the row tree.
    pub(super) fn ends(&self) -> (impl Fn(Row) -> bool, impl Fn(Row) -> bool) {
        (
            self.rows.within([self.group], |row: Row| self.is_before(row.get(KEY))),
            self.rows.within([self.group], |row: Row| self.is_through(row.get(KEY))),
        )
    }

    pub(super) fn pieces(&self) -> Result<Vec<Piece>> {
        let (is_before, is_through) = self.ends();
        self.rows.pieces(is_before, is_through)
    }

    /// What runs hold of the range, with the sign of its rows.
    pub(super) fn staged(&self) -> [(&[Piece], i64); 2] {
        [(&self.added, 1), (&self.removed, -1)]
    }

    /// The exact number of rows in the range.
    pub fn count(&self) -> Result<u64> {
        self.count_in(&self.pieces()?)
    }

    pub(super) fn count_in(&self, pieces: &[Piece]) -> Result<u64> {
        let ranks = ranks_of(pieces);
        let [added, removed] = self.staged().map(|(pieces, _)| pieces.iter().map(Piece::weight).sum::<u64>());
        let pending: i64 = self.pending.iter().map(|change| change.weight).sum();
        with_changes(ranks.end - ranks.start + added, pending - removed as i64)
    }
}

/// A count from the trees, brought up to date.
pub(super) fn with_changes(count: u64, change: i64) -> Result<u64> {
    count.checked_add_signed(change).ok_or(UNKNOWN_ROW)
}
