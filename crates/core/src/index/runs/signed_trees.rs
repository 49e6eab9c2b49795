//! The main tree and those of the runs side by side, and the search for their rows that lie in tombstones.

use std::ops::Range;

use super::run::Runs;
use super::tombstones::Tombstones;
use crate::index::format::TupleRef;
use crate::index::head::Head;
use crate::index::store::Context;
use crate::index::tree::Tree;
use crate::index::value::{GROUP, KEY, Scalar, ScalarRef, Span};
use crate::{Error, Result, memory};

/// Searching a tree for a group costs about as much as removing this many rows.
const ROWS_PER_SEARCH: u64 = 8;

/// What a search of the tombstones may cost, in rows.
#[derive(Clone, Copy)]
pub struct Budget {
    pub rows: u64,
    /// The most that it is charged for the rows that it skips on its way to another leaf.
    pub rows_per_leaf: u64,
}

impl Budget {
    pub const UNLIMITED: Self = Self::of_rows(u64::MAX);

    pub const fn of_rows(rows: u64) -> Self {
        Self { rows, rows_per_leaf: 0 }
    }
}

/// How far a search of the tombstones got.
pub enum Progress {
    Finished,
    /// It has finished with this group, if with any.
    Through(Option<Scalar>),
}

pub struct SignedTrees<'a> {
    /// The main tree first, and then in the order of [`Runs::trees`].
    pub trees: Vec<Tree<'a, 3>>,
    /// For each, 1 if it adds its rows and -1 if it removes them.
    pub signs: Vec<i64>,
}

impl<'a> SignedTrees<'a> {
    pub fn open(context: Context<'a>, head: &Head, runs: &Runs) -> Self {
        let of_runs = runs.trees().map(|(root, sign)| (Tree::of_run(context, Some(root)), sign));
        let (trees, signs) = [(Tree::of_rows(context, head.rows), 1)].into_iter().chain(of_runs).unzip();
        Self { trees, signs }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Tree<'a, 3>, i64)> {
        self.trees.iter().zip(self.signs.iter().copied())
    }

    /// Visits the rows in tombstones, group by group, until `budget` is spent. `visit` is given the number of
    /// their tree, their group and their ranks.
    pub fn search_tombstones(
        &self,
        tombstones: &Tombstones,
        budget: Budget,
        mut visit: impl FnMut(usize, ScalarRef, Range<u64>) -> Result<()>,
    ) -> Result<Progress> {
        if tombstones.is_empty() {
            return Ok(Progress::Finished);
        }
        let Context { orders, store, .. } = self.trees[0].context;
        let compare = |left: &Scalar, right: &Scalar| orders.group.compare(left.view(), right.view());
        let mut done = tombstones.cleared_through.clone();
        let mut next_groups =
            memory::try_collect(self.trees.iter().map(|tree| group_after(tree, done.as_ref())))?;
        let mut last_ranks = vec![0; self.trees.len()];
        let mut rows_left = budget.rows;

        while let Some(group) =
            next_groups.iter().flatten().min_by(|left, right| compare(left, right)).cloned()
        {
            store.check_for_interrupts();
            if rows_left == 0 {
                return Ok(Progress::Through(done));
            }
            // Charged only once the group is finished, so that every search makes progress.
            let mut search_cost = 0;
            for (number, tree) in self.trees.iter().enumerate() {
                if next_groups[number].as_ref().is_none_or(|next| compare(next, &group).is_ne()) {
                    continue;
                }
                for span in tombstones.of_group(group.view(), &orders) {
                    let ranks = ranks_in_span(tree, group.view(), span)?;
                    let taken = rows_left.min(ranks.end - ranks.start);
                    visit(number, group.view(), ranks.start..ranks.start + taken)?;
                    if taken < ranks.end - ranks.start {
                        return Ok(Progress::Through(done));
                    }
                    let skipped = ranks.start.saturating_sub(last_ranks[number]).min(budget.rows_per_leaf);
                    last_ranks[number] = ranks.end;
                    if taken > 0 {
                        rows_left = rows_left.saturating_sub(taken + skipped);
                    } else {
                        search_cost += skipped;
                    }
                }
                search_cost += ROWS_PER_SEARCH;
                next_groups[number] = group_after(tree, Some(&group))?;
                if next_groups[number].as_ref().is_some_and(|next| compare(next, &group).is_le()) {
                    return Err(Error::Corrupt("entries are out of order"));
                }
            }
            done = Some(group);
            rows_left = rows_left.saturating_sub(search_cost);
        }
        Ok(Progress::Finished)
    }
}

/// The next group of `tree`, or its first.
fn group_after(tree: &Tree<3>, group: Option<&Scalar>) -> Result<Option<Scalar>> {
    let is_passed = |row: TupleRef| group.is_some_and(|group| tree.through([group.view()])(row));
    Ok(tree.first([], is_passed)?.map(|entry| entry.scalars[GROUP].clone()))
}

fn ranks_in_span(tree: &Tree<3>, group: ScalarRef, span: &Span) -> Result<Range<u64>> {
    let order = tree.orders[KEY];
    tree.ranks_between(
        tree.within([group], |row| span.is_before(row.get(KEY), order)),
        tree.within([group], |row| span.is_through(row.get(KEY), order)),
    )
}
