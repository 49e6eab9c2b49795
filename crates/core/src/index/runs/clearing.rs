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
    mut budget: u64,
    mut visit: impl FnMut(usize, ScalarRef, Range<u64>) -> Result<()>,
) -> Result<Reach> {
    let Some(Tree { index, .. }) = trees.first().filter(|_| !cuts.is_empty()) else { return Ok(Reach::End) };
    let (orders, mut done) = (index.orders, cuts.cleared_through.clone());
    let group_after = |tree: &Tree<3>, done: &Option<Scalar>| {
        let is_done = |row: Row| done.as_ref().is_some_and(|done| tree.through([done.view()])(row));
        Ok(tree.first([], is_done)?.map(|entry| entry.scalars[GROUP].clone()))
    };
    let mut next = trees.iter().map(|tree| group_after(tree, &done)).collect::<Result<Vec<_>>>()?;
    let compare = |left: &Scalar, right: &Scalar| orders.group.compare(left.view(), right.view());
    while let Some(group) = next.iter().flatten().min_by(|left, right| compare(left, right)).cloned() {
        index.store.check_for_interrupts();
        if budget == 0 {
            return Ok(Reach::Through(done));
        }
        let (finished, mut searches) = (Some(group.clone()), 0);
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
                budget -= taken;
            }
            (next[number], searches) = (group_after(tree, &finished)?, searches + 1);
            if next[number].as_ref().is_some_and(|next| compare(next, &group).is_le()) {
                return Err(crate::Error::Corrupt("entries are out of order"));
            }
        }
        (done, budget) = (finished, budget.saturating_sub(searches * ROWS_PER_SEARCH));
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
            self.clear_some(head, runs, LEAVES_AT_A_TIME * self.settings.row_fill.leaf as u64)?;
        }
        Ok(())
    }

    /// Takes out about `rows` of them.
    pub(super) fn clear_some(&self, head: &mut Head, runs: &mut Runs, rows: u64) -> Result<()> {
        let (trees, _) = self.signed_trees(head, runs);
        let mut removals: Vec<_> = trees.iter().map(|_| self.changes()).collect();
        let reach = search_tombstones(&trees, &runs.tombstones, rows, |number, _, ranks| {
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
