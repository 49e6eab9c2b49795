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

pub struct Walker<'a> {
    index: &'a Index<'a>,
    /// The main tree, and those of the rows that runs add.
    trees: Vec<Tree<'a, 3>>,
    tombstones: &'a Tombstones,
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
        Walker {
            index: self,
            tombstones: &runs.tombstones,
            trees: [head.rows].into_iter().chain(added).map(|root| self.row_tree(root)).collect(),
        }
    }
}

impl Walker<'_> {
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
