//! What queries and checks need of runs.

use super::clearing::{Budget, search_tombstones};
use super::run::Runs;
use crate::Result;
use crate::index::context::Index;
use crate::index::head::Head;
use crate::index::node::Row;
use crate::index::query::{KeyRange, Query};
use crate::index::scalar::{Change, Entry, GROUP, KEY, ScalarRef};
use crate::index::sort::Sorter;
use crate::index::tombstones::Span;
use crate::index::verify::{check_nodes, ensure};
use crate::memory;

impl<'a> Index<'a> {
    /// The rows of `range` in one version of the index: one query, or one for each stretch that cuts leave rows in.
    ///
    /// `pending` holds the changes that the range contains and `head` lacks. Those in a cut came after it.
    pub fn queries(
        &'a self,
        head: &'a Head,
        runs: &Runs,
        range: KeyRange<'a>,
        mut pending: Vec<Change>,
    ) -> Result<Vec<Query<'a>>> {
        if runs.tombstones.is_empty() {
            return Ok(vec![self.query(head, range, Span::ALL, pending).with_runs(runs)?]);
        }
        let mut queries = Vec::new();
        for gap in runs.tombstones.gaps(range.group, &self.orders) {
            let is_inside = |change: &mut Change| gap.contains(change.scalars[KEY].view(), self.orders.key);
            let inside = memory::collect(pending.extract_if(.., is_inside));
            let query = self.query(head, range, gap, inside).with_runs(runs)?;
            if query.count()? > 0 {
                queries.push(query);
            }
        }
        queries.extend((!pending.is_empty()).then(|| self.query(&Head::EMPTY, range, Span::ALL, pending)));
        Ok(queries)
    }
}

impl Query<'_> {
    /// The same range with what `runs` hold of it.
    fn with_runs(mut self, runs: &Runs) -> Result<Self> {
        for (root, sign) in runs.trees() {
            let (is_before, is_through) = self.ends();
            let pieces = self.index.run_tree(Some(root)).pieces(is_before, is_through)?;
            let staged = if sign > 0 { &mut self.added } else { &mut self.removed };
            staged.extend(pieces.into_iter().filter(|piece| piece.weight() > 0));
        }
        Ok(self)
    }
}

impl Index<'_> {
    /// The number of rows in the groups for which `is_counted` holds, which are all up to some group.
    ///
    /// It is negative if runs remove more rows whose insertions are still in the log.
    pub fn count_groups(
        &self,
        head: &Head,
        runs: &Runs,
        is_counted: impl Fn(ScalarRef) -> bool,
    ) -> Result<i64> {
        let ((trees, signs), mut rows) = (self.signed_trees(head, runs), 0i64);
        for (tree, sign) in trees.iter().zip(&signs) {
            rows = rows.saturating_add(sign * tree.rank(|row: Row| is_counted(row.get(GROUP)))? as i64);
        }
        search_tombstones(&trees, &runs.tombstones, Budget::UNLIMITED, |number, group, ranks| {
            let cut = if is_counted(group) { ranks.end - ranks.start } else { 0 };
            rows = rows.saturating_sub(signs[number] * cut as i64);
            Ok(())
        })?;
        Ok(rows)
    }

    /// Checks the nodes of `runs`, and makes of the index's `rows` those that the main trees should hold.
    pub fn verify_runs(&self, head: &Head, runs: &Runs, rows: &mut Sorter<3>) -> Result<()> {
        let (trees, signs) = self.signed_trees(head, runs);
        search_tombstones(&trees, &runs.tombstones, Budget::UNLIMITED, |number, _, ranks| {
            trees[number].for_each(ranks, |row| {
                rows.push(Entry { weight: signs[number] * row.weight() as i64, ..row.entry() });
                Ok(())
            })
        })?;
        let mut bytes = 0;
        for (root, sign) in runs.trees() {
            let tree = self.run_tree(Some(root));
            bytes += check_nodes(&tree)?;
            tree.for_each(0..tree.weight(), |row| {
                rows.push(Entry { weight: -sign * row.weight() as i64, ..row.entry() });
                Ok(())
            })?;
        }
        ensure(bytes == runs.bytes, "the recorded size of the runs is wrong")
    }
}
