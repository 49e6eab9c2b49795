//! Finds which groups and keys an index has, so that a scan asks only about those.
//!
//! What is found may have been deleted since, and then counts no rows.

use super::context::Index;
use super::head::Head;
use super::node::Row;
use super::query::KeyRange;
use super::runs::Runs;
use super::scalar::{GROUP, KEY, Order, Scalar, ScalarRef};
use super::tombstones::{Span, Tombstones};
use super::tree::Tree;
use crate::Result;
use crate::memory;

pub struct Walker<'a> {
    index: &'a Index<'a>,
    /// The main tree, and those of the rows that runs add.
    trees: Vec<Tree<'a, 3>>,
    /// Those of the rows that runs remove.
    removals: Vec<Tree<'a, 3>>,
    tombstones: &'a Tombstones,
}

/// The groups for which `is_before` fails and `is_through` holds. Each holds for all groups up to some point.
#[derive(Clone, Copy)]
pub struct GroupSpan<'a> {
    pub is_before: &'a dyn Fn(ScalarRef) -> bool,
    pub is_through: &'a dyn Fn(ScalarRef) -> bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct GroupSample {
    /// About how many rows the index has in the spans.
    pub rows: u64,
    /// The groups of evenly spaced rows, so a large group comes several times.
    pub groups: Vec<Scalar>,
}

fn least(
    scalars: impl Iterator<Item = Result<Option<Scalar>>>,
    order: Order,
    is_reversed: bool,
) -> Result<Option<Scalar>> {
    let mut best: Option<Scalar> = None;
    for scalar in scalars.filter_map(Result::transpose) {
        let scalar = scalar?;
        if best.as_ref().is_none_or(|best| order.compare(scalar.view(), best.view()).is_lt() != is_reversed) {
            best = Some(scalar);
        }
    }
    Ok(best)
}

impl Index<'_> {
    pub fn walker<'a>(&'a self, head: &Head, runs: &'a Runs) -> Walker<'a> {
        let added = runs.trees().filter(|&(_, sign)| sign > 0).map(|(root, _)| Some(root));
        let removed = runs.trees().filter(|&(_, sign)| sign < 0);
        Walker {
            index: self,
            removals: removed.map(|(root, _)| self.row_tree(Some(root))).collect(),
            tombstones: &runs.tombstones,
            trees: [head.rows].into_iter().chain(added).map(|root| self.row_tree(root)).collect(),
        }
    }
}

impl Walker<'_> {
    /// The rows in all trees, less those that runs remove. Tombstones and the log are left out of account.
    pub fn total_rows(&self) -> u64 {
        let weight = |trees: &[Tree<3>]| trees.iter().map(Tree::weight).fold(0, u64::saturating_add);
        weight(&self.trees).saturating_sub(weight(&self.removals))
    }

    /// The rows of a range outside tombstones, without the log. It is negative if runs remove more rows whose
    /// insertions are still there.
    pub fn net_rows(&self, range: KeyRange) -> Result<i64> {
        let order = self.index.orders.key;
        let mut rows = 0_i64;
        for gap in self.tombstones.gaps(range.group, &self.index.orders) {
            let is_before = |row: Row| gap.is_before(row.get(KEY), order) || (range.is_before)(row.get(KEY));
            let is_through =
                |row: Row| gap.is_through(row.get(KEY), order) && (range.is_through)(row.get(KEY));
            for (trees, sign) in [(&self.trees, 1), (&self.removals, -1)] {
                for tree in trees {
                    let ranks = tree.ranks_between(
                        tree.within([range.group], is_before),
                        tree.within([range.group], is_through),
                    )?;
                    rows = rows.saturating_add(sign * (ranks.end - ranks.start) as i64);
                }
            }
        }
        Ok(rows)
    }

    /// The groups of `count` evenly spaced rows of `spans`, in the largest tree. None if that has no such rows.
    pub fn sample_groups(&self, spans: &[GroupSpan], count: usize) -> Result<GroupSample> {
        let largest = self.trees.iter().max_by_key(|tree| tree.weight());
        let Some(tree) = largest.filter(|tree| tree.weight() > 0) else { return Ok(GroupSample::default()) };
        let ranks_of = |span: &GroupSpan| {
            self.index.store.check_for_interrupts();
            tree.ranks_between(
                |row| (span.is_before)(row.get(GROUP)),
                |row| (span.is_through)(row.get(GROUP)),
            )
        };
        let ranges = memory::try_collect(spans.iter().map(ranks_of))?;
        let rows: u128 = ranges.iter().map(|ranks| u128::from(ranks.end - ranks.start)).sum();

        // The middles of `count` equal parts of all those rows.
        let count = count as u128;
        let mut places = (0..count).map(|part| (2 * part + 1) * rows / (2 * count)).peekable();
        let mut groups = Vec::new();
        let mut passed = 0;
        for ranks in ranges {
            let end = passed + u128::from(ranks.end - ranks.start);
            while let Some(place) = places.next_if(|&place| place < end) {
                let rank = ranks.start + (place - passed) as u64;
                tree.for_each(rank..rank + 1, |row| {
                    memory::push(&mut groups, row.get(GROUP).to_scalar());
                    Ok(())
                })?;
            }
            passed = end;
        }
        let scaled = rows * u128::from(self.total_rows()) / u128::from(tree.weight());
        Ok(GroupSample { rows: scaled.try_into().unwrap_or(u64::MAX), groups })
    }

    /// Visits the groups for which `is_before` fails and `is_through` holds, tree by tree, until `visit` returns
    /// false. Returns whether it reached the end.
    pub fn for_each_group(
        &self,
        is_before: impl Fn(ScalarRef) -> bool,
        is_through: impl Fn(ScalarRef) -> bool,
        mut visit: impl FnMut(&Scalar) -> bool,
    ) -> Result<bool> {
        for tree in &self.trees {
            let mut next = tree.first([], |row: Row| is_before(row.get(GROUP)))?;
            while let Some([group, ..]) =
                next.map(|entry| entry.scalars).filter(|scalars| is_through(scalars[GROUP].view()))
            {
                self.index.store.check_for_interrupts();
                if !visit(&group) {
                    return Ok(false);
                }
                next = tree.first([], tree.through([group.view()]))?;
            }
        }
        Ok(true)
    }

    /// The first or last key of a range that is in no cut.
    pub fn end_key(&self, range: KeyRange, is_last: bool) -> Result<Option<Scalar>> {
        let (orders, order) = (&self.index.orders, self.index.orders.key);
        let end_within = |gap: &Span| {
            let is_before = |key: ScalarRef| gap.is_before(key, order) || (range.is_before)(key);
            let is_through = |key: ScalarRef| gap.is_through(key, order) && (range.is_through)(key);
            let ends = self.trees.iter().map(|tree| match is_last {
                true => tree.last([range.group], |row: Row| is_through(row.get(KEY))),
                false => tree.first([range.group], |row: Row| is_before(row.get(KEY))),
            });
            let end =
                least(ends.map(|entry| Ok(entry?.map(|entry| entry.scalars[KEY].clone()))), order, is_last)?;
            Ok(end.filter(|key| !is_before(key.view()) && is_through(key.view())))
        };
        let gaps = self.tombstones.gaps(range.group, orders);
        let mut ends = gaps.iter().filter_map(|gap| end_within(gap).transpose());
        if is_last { ends.next_back() } else { ends.next() }.transpose()
    }
}
