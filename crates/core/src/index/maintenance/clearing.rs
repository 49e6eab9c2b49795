//! Takes the rows that lie in tombstones out of the main trees and the runs.
//!
//! Rows move between trees only within their group, so a group that has been cleared in all stays clear.

use super::fold::fold;
use crate::Result;
use crate::index::head::Head;
use crate::index::runs::{Budget, Progress, Runs, SignedTrees, Tombstones};
use crate::index::store::{Context, Writer};
use crate::index::tree::Tree;

/// Takes out all of them, after which there are no tombstones.
pub fn clear_tombstones(context: Context, head: &mut Head, runs: &mut Runs) -> Result<()> {
    const LEAVES_AT_A_TIME: u64 = 512;
    let budget = Budget::of_rows(LEAVES_AT_A_TIME * context.settings.row_fill.leaf as u64);
    while !runs.tombstones.is_empty() {
        clear_some(context, head, runs, budget)?;
    }
    Ok(())
}

/// Takes out as many of them as `budget` allows.
pub fn clear_some(context: Context, head: &mut Head, runs: &mut Runs, budget: Budget) -> Result<()> {
    let signed = SignedTrees::open(context, head, runs);
    let mut removals: Vec<_> = signed.trees.iter().map(|_| context.row_sorter()).collect();
    let progress = signed.search_tombstones(&runs.tombstones, budget, |number, _, ranks| {
        signed.trees[number].copy_to(ranks, -1, &mut removals[number])
    })?;
    match progress {
        Progress::Finished => runs.tombstones = Tombstones::default(),
        Progress::Through(group) => runs.tombstones.cleared_through = group,
    }

    *head = fold(context, head, removals.remove(0))?;
    let writer = Writer::new(context, runs.bytes);
    for (root, removals) in runs.roots_mut().zip(removals) {
        let mut tree = Tree::of_run(context, *root);
        tree.apply(&writer, removals.finish().read()?)?;
        *root = tree.root;
    }
    runs.waiting.retain(|run| run.rows() > 0);
    runs.bytes = writer.finish()?;
    Ok(())
}
