//! From a head and some changes to a new head.

use crate::Result;
use crate::index::head::Head;
use crate::index::mode::{ModeUpdate, RowTreeChange};
use crate::index::select::RankSummaries;
use crate::index::sort::Sorter;
use crate::index::store::{Context, Writer};
use crate::index::tree::Tree;
use crate::index::value::Change;

/// A new index of `rows`. Unlike a fold, it refuses to grow out of all proportion to them.
pub fn build(context: Context, rows: Sorter<3>) -> Result<Head> {
    apply(context, &Head::default(), rows, true)
}

/// The index with `changes` made. The nodes that only `head` used are deleted.
pub fn fold(context: Context, head: &Head, changes: Sorter<3>) -> Result<Head> {
    apply(context, head, changes, false)
}

fn apply(context: Context, head: &Head, changes: Sorter<3>, may_refuse: bool) -> Result<Head> {
    let writer = Writer::new(context, head.bytes);
    let old_rows = Tree::of_rows(context, head.rows);
    let mut rows = old_rows;
    let mut updates = ModeUpdate::all_of(context, head);
    let mut note = |change: &Change| updates.iter_mut().for_each(|update| update.note(change));
    let touched = rows.apply_observed(&writer, changes.finish().read()?, &RankSummaries, &mut note)?;

    let mut head = head.clone();
    head.rows = rows.root;
    for update in updates {
        let projection = update.context.projection;
        let change = RowTreeChange { old: old_rows, new: rows, touched: &touched };
        head.set_mode(projection, update.finish(&writer, change, may_refuse)?);
    }
    head.bytes = writer.finish()?;
    Ok(head)
}
