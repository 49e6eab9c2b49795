//! All the nodes of an index, for a host that manages their space.

use crate::Result;
use crate::index::head::Head;
use crate::index::host::NodeId;
use crate::index::mode::ModeTrees;
use crate::index::runs::{Runs, SignedTrees};
use crate::index::store::{Context, Writer};
use crate::index::tree::Tree;

pub fn for_each_node(
    context: Context,
    head: &Head,
    runs: &Runs,
    visit: &mut dyn FnMut(NodeId),
) -> Result<()> {
    for tree in SignedTrees::open(context, head, runs).trees {
        tree.for_each_id(&mut *visit)?;
    }
    context
        .mode_views()
        .try_for_each(|(view, _)| ModeTrees::open(view, head.mode(view.projection)).for_each_id(visit))
}

pub fn relocate(
    context: Context,
    head: &mut Head,
    runs: &mut Runs,
    must_move: &dyn Fn(NodeId) -> bool,
) -> Result<()> {
    let writer = Writer::new(context, head.bytes);
    let mut rows = Tree::of_rows(context, head.rows);
    rows.relocate(&writer, must_move)?;
    head.rows = rows.root;
    for (view, _) in context.mode_views() {
        let mut trees = ModeTrees::open(view, head.mode(view.projection));
        trees.relocate(&writer, must_move)?;
        head.set_mode(view.projection, trees.roots());
    }
    head.bytes = writer.finish()?;

    let writer = Writer::new(context, runs.bytes);
    for root in runs.roots_mut() {
        let mut tree = Tree::of_run(context, *root);
        tree.relocate(&writer, must_move)?;
        *root = tree.root;
    }
    runs.bytes = writer.finish()?;
    Ok(())
}
