//! Finds the rows that lie in cuts, and takes them out of the main trees and the runs.
//!
//! Rows move between trees only within their group, so a group that has been cleared in all stays clear.

use std::ops::Range;

use super::run::Runs;
use crate::Result;
use crate::index::context::Index;
use crate::index::head::Head;
use crate::index::node::Row;
use crate::index::scalar::{Entry, GROUP, KEY, Scalar, ScalarRef};
use crate::index::tombstones::Tombstones;
use crate::index::tree::Tree;
use crate::index::writer::Writer;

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

/// How far a search of the cuts got.
pub(super) enum Reach {
    End,
    /// It has finished with this group, if with any.
    Through(Option<Scalar>),
}

/// Visits the ranks of the rows in cuts, with the number of their tree, until that has cost `budget` rows.
pub(super) fn search_tombstones(
    trees: &[Tree<3>],
    cuts: &Tombstones,
    Budget { rows: mut budget, rows_per_leaf }: Budget,
    mut visit: impl FnMut(usize, ScalarRef, Range<u64>) -> Result<()>,
) -> Result<Reach> {
    let Some(Tree { index, .. }) = trees.first().filter(|_| !cuts.is_empty()) else { return Ok(Reach::End) };
    let (orders, mut done) = (index.orders, cuts.cleared_through.clone());
    let group_after = |tree: &Tree<3>, done: &Option<Scalar>| {
        let is_done = |row: Row| done.as_ref().is_some_and(|done| tree.through([done.view()])(row));
        Ok(tree.first([], is_done)?.map(|entry| entry.scalars[GROUP].clone()))
    };
    let mut next = trees.iter().map(|tree| group_after(tree, &done)).collect::<Result<Vec<_>>>()?;
    let mut last_ranks = vec![0; trees.len()];
    let compare = |left: &Scalar, right: &Scalar| orders.group.compare(left.view(), right.view());
    while let Some(group) = next.iter().flatten().min_by(|left, right| compare(left, right)).cloned() {
        index.store.check_for_interrupts();
        if budget == 0 {
            return Ok(Reach::Through(done));
        }
        let finished = Some(group.clone());
        // Charged only once the group is finished, so that every search makes progress.
        let mut search_cost = 0;
        for (number, tree) in trees.iter().enumerate() {
            if next[number].as_ref().is_none_or(|own| compare(own, &group).is_ne()) {
                continue;
            }
            for span in cuts.of_group(group.view(), &orders) {
                let ranks = tree.ranks_between(
                    tree.within([group.view()], |row| span.is_before(row.get(KEY), orders.key)),
                    tree.within([group.view()], |row| span.is_through(row.get(KEY), orders.key)),
                )?;
                let taken = budget.min(ranks.end - ranks.start);
                visit(number, group.view(), ranks.start..ranks.start + taken)?;
                if taken < ranks.end - ranks.start {
                    return Ok(Reach::Through(done));
                }
                let skipped = ranks.start.saturating_sub(last_ranks[number]).min(rows_per_leaf);
                last_ranks[number] = ranks.end;
                if taken > 0 {
                    budget = budget.saturating_sub(taken + skipped);
                } else {
                    search_cost += skipped;
                }
            }
            next[number] = group_after(tree, &finished)?;
            search_cost += ROWS_PER_SEARCH;
            if next[number].as_ref().is_some_and(|next| compare(next, &group).is_le()) {
                return Err(crate::Error::Corrupt("entries are out of order"));
            }
        }
        (done, budget) = (finished, budget.saturating_sub(search_cost));
    }
    Ok(Reach::End)
}

impl Index<'_> {
    /// The main tree and those of the runs, each with the sign of its rows.
    pub(super) fn signed_trees(&self, head: &Head, runs: &Runs) -> (Vec<Tree<'_, 3>>, Vec<i64>) {
        let of_runs = runs.trees().map(|(root, sign)| (self.run_tree(Some(root)), sign));
        [(self.row_tree(head.rows), 1)].into_iter().chain(of_runs).unzip()
    }

    /// Takes out all rows that are in cuts, after which there are no cuts.
    pub fn clear_tombstones(&self, head: &mut Head, runs: &mut Runs) -> Result<()> {
        const LEAVES_AT_A_TIME: u64 = 512;
        while !runs.tombstones.is_empty() {
            self.clear_some(
                head,
                runs,
                Budget::of_rows(LEAVES_AT_A_TIME * self.settings.row_fill.leaf as u64),
            )?;
        }
        Ok(())
    }

    /// Takes out as many of them as `budget` allows.
    pub(super) fn clear_some(&self, head: &mut Head, runs: &mut Runs, budget: Budget) -> Result<()> {
        let (trees, _) = self.signed_trees(head, runs);
        let mut removals: Vec<_> = trees.iter().map(|_| self.changes()).collect();
        let reach = search_tombstones(&trees, &runs.tombstones, budget, |number, _, ranks| {
            trees[number].for_each(ranks, |row| {
                removals[number].push(Entry { weight: -(row.weight() as i64), ..row.entry() });
                Ok(())
            })
        })?;
        match reach {
            Reach::End => runs.tombstones = Tombstones::default(),
            Reach::Through(group) => runs.tombstones.cleared_through = group,
        }

        let mut removals = removals.into_iter();
        *head = removals.next().map_or(Ok(*head), |of_main| self.fold(head, of_main))?;
        let settings = self.settings.of_runs();
        let bare = Index { settings: &settings, ..*self };
        let writer = Writer::new(&bare, runs.bytes);
        for (root, removals) in runs.roots_mut().zip(removals) {
            let mut tree = bare.run_tree(*root);
            tree.apply(&writer, removals.finish().read()?)?;
            *root = tree.root;
        }
        runs.waiting.retain(|run| run.rows() > 0);
        runs.bytes = writer.finish()?;
        Ok(())
    }
}
