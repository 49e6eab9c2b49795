//! One range of one version of an index, with the changes that are pending in it.

use crate::index::format::{Projection, TupleRef};
use crate::index::head::Head;
use crate::index::runs::Runs;
use crate::index::store::Context;
use crate::index::tree::{Piece, Tree};
use crate::index::value::{Change, GROUP, KEY, Orders, ScalarRef, Span, UNKNOWN_ROW, VALUE};
use crate::{Result, memory};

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
    pub(crate) context: Context<'a>,
    pub(crate) head: &'a Head,
    pub(crate) group: ScalarRef<'a>,
    range: KeyRange<'a>,
    /// Narrows the range, to keep it out of tombstones.
    live_keys: Span,
    pub(crate) rows: Tree<'a, 3>,
    /// From the log, in any order: whole rows, but for those that have no value in the projection.
    pub(crate) pending: Vec<Change>,
    /// The net weight of those others.
    pending_nulls: i64,
    /// The rows that runs add to the range, and those that they remove. No piece is empty.
    pub(crate) added: Vec<Piece>,
    pub(crate) removed: Vec<Piece>,
}

/// One query for `range`, or one for each span that tombstones leave rows in.
pub fn open_queries<'a>(
    context: Context<'a>,
    head: &'a Head,
    runs: &Runs,
    range: KeyRange<'a>,
    mut pending: Vec<Change>,
) -> Result<Vec<Query<'a>>> {
    if runs.tombstones.is_empty() {
        return Ok(vec![Query::new(context, head, range, Span::ALL, pending).with_runs(runs)?]);
    }
    let mut queries = Vec::new();
    for span in runs.tombstones.live_spans(range.group, &context.orders) {
        let is_inside = |change: &mut Change| span.contains(change.scalars[KEY].view(), context.orders.key);
        let inside = memory::collect(pending.extract_if(.., is_inside));
        let query = Query::new(context, head, range, span, inside).with_runs(runs)?;
        if query.row_count()? > 0 {
            queries.push(query);
        }
    }
    // The changes that are left lie in tombstones, and came after them.
    if !pending.is_empty() {
        queries.push(Query::new(context, Head::EMPTY, range, Span::ALL, pending));
    }
    Ok(queries)
}

impl<'a> Query<'a> {
    fn new(
        context: Context<'a>,
        head: &'a Head,
        range: KeyRange<'a>,
        live_keys: Span,
        mut pending: Vec<Change>,
    ) -> Self {
        let is_null = |change: &mut Change| context.value_in(change.scalars[VALUE].view()).is_none();
        let pending_nulls = match context.projection {
            Projection::Column(_) => pending.extract_if(.., is_null).map(|change| change.weight).sum(),
            Projection::Rows | Projection::Keys => 0,
        };
        let rows = Tree::of_rows(context, head.rows);
        Self {
            context,
            head,
            group: range.group,
            range,
            live_keys,
            rows,
            pending,
            pending_nulls,
            added: Vec::new(),
            removed: Vec::new(),
        }
    }

    /// The same range with what `runs` hold of it.
    fn with_runs(mut self, runs: &Runs) -> Result<Self> {
        for (root, sign) in runs.trees() {
            let (is_before, is_through) = self.ends();
            let pieces = Tree::of_run(self.context, Some(root)).pieces(is_before, is_through)?;
            let staged = if sign > 0 { &mut self.added } else { &mut self.removed };
            staged.extend(pieces.into_iter().filter(|piece| piece.weight() > 0));
        }
        Ok(self)
    }

    pub(crate) fn is_before(&self, key: ScalarRef) -> bool {
        self.live_keys.is_before(key, self.context.orders.key) || (self.range.is_before)(key)
    }

    pub(crate) fn is_through(&self, key: ScalarRef) -> bool {
        self.live_keys.is_through(key, self.context.orders.key) && (self.range.is_through)(key)
    }

    /// The two ends of the range, as searches of the row tree.
    pub(crate) fn ends(&self) -> (impl Fn(TupleRef) -> bool, impl Fn(TupleRef) -> bool) {
        (
            self.rows.within([self.group], |row: TupleRef| self.is_before(row.get(KEY))),
            self.rows.within([self.group], |row: TupleRef| self.is_through(row.get(KEY))),
        )
    }

    pub(crate) fn pieces(&self) -> Result<Vec<Piece>> {
        let (is_before, is_through) = self.ends();
        self.rows.pieces(is_before, is_through)
    }

    /// What runs hold of the range, with the sign of its rows.
    pub(crate) fn staged(&self) -> [(&[Piece], i64); 2] {
        [(&self.added, 1), (&self.removed, -1)]
    }

    /// The value and the weight of each pending change.
    pub(crate) fn pending_values(&self) -> impl Iterator<Item = (ScalarRef<'_>, i64)> {
        self.pending
            .iter()
            .filter_map(|change| Some((self.context.value_in(change.scalars[VALUE].view())?, change.weight)))
    }

    /// The exact number of values in the range: all its rows, but for those that are NULL in the index's column.
    pub fn count(&self) -> Result<u64> {
        self.count_in(&self.pieces()?)
    }

    pub(crate) fn count_in(&self, pieces: &[Piece]) -> Result<u64> {
        self.sum(pieces, Piece::value_count, 0)
    }

    /// The exact number of rows in the range.
    pub fn row_count(&self) -> Result<u64> {
        self.sum(&self.pieces()?, Piece::weight, self.pending_nulls)
    }

    /// [`Self::row_count`] and [`Self::count`], for the cost of one.
    pub fn rows_and_values(&self) -> Result<(u64, u64)> {
        let pieces = self.pieces()?;
        Ok((self.sum(&pieces, Piece::weight, self.pending_nulls)?, self.count_in(&pieces)?))
    }

    /// The rows of the main tree's subtrees that lie wholly in the range.
    pub fn rows_in_subtrees(&self) -> Result<u64> {
        let (is_before, is_through) = self.ends();
        Ok(self
            .rows
            .interior(is_before, is_through)?
            .into_iter()
            .map(|subtree| Piece::Whole(subtree).weight())
            .sum())
    }

    fn sum(&self, pieces: &[Piece], size: impl Fn(&Piece) -> u64, more: i64) -> Result<u64> {
        let [stored, added, removed] =
            [pieces, &self.added, &self.removed].map(|pieces| pieces.iter().map(&size).sum::<u64>());
        let pending: i64 = self.pending.iter().map(|change| change.weight).sum();
        with_changes(stored + added, pending + more - removed as i64)
    }
}

/// A count from the trees, brought up to date.
pub fn with_changes(count: u64, change: i64) -> Result<u64> {
    count.checked_add_signed(change).ok_or(UNKNOWN_ROW)
}
