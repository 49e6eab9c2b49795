//! Checks an index against the rows it should hold, and against its own invariants.

use crate::Result;
use crate::index::head::Head;
use crate::index::mode::verify_mode;
use crate::index::runs::{Budget, Runs, SignedTrees};
use crate::index::select::RankSummaries;
use crate::index::sort::Sorter;
use crate::index::store::Context;
use crate::index::tree::{NoSummaries, Tree, check_row_nodes, ensure, first_difference};
use crate::index::value::Change;

/// Returns the first row in which the main trees differ from `rows`.
pub fn verify(context: Context, head: &Head, rows: Sorter<3>) -> Result<Option<Change>> {
    let tree = Tree::of_rows(context, head.rows);
    let mut bytes = check_row_nodes(&tree, &RankSummaries)?;
    if let Some(difference) = first_difference(&[tree], rows)? {
        return Ok(Some(difference));
    }
    for (view, levels) in context.mode_views() {
        bytes += verify_mode(&tree.projected(view.projection), levels, head.mode(view.projection))?;
    }
    ensure(bytes == head.bytes, "the recorded size is wrong").map(|()| None)
}

/// Checks the nodes of `runs`, and makes of the index's `rows` those that the main trees should hold.
pub fn verify_runs(context: Context, head: &Head, runs: &Runs, rows: &mut Sorter<3>) -> Result<()> {
    let signed = SignedTrees::open(context, head, runs);
    signed.search_tombstones(&runs.tombstones, Budget::UNLIMITED, |number, _, ranks| {
        signed.trees[number].copy_to(ranks, signed.signs[number], rows)
    })?;
    let mut bytes = 0;
    for (root, sign) in runs.trees() {
        let tree = Tree::of_run(context, Some(root));
        bytes += check_row_nodes(&tree, &NoSummaries)?;
        tree.copy_to(0..tree.weight(), -sign, rows)?;
    }
    ensure(bytes == runs.bytes, "the recorded size of the runs is wrong")
}
