//! The lists of a range's rows that are not in the main tree: those in the log and in runs.

use std::ops::Range;
use std::rc::Rc;

use super::list::{RankList, exact_marks, summary_node};
use crate::index::format::Node;
use crate::index::range::Query;
use crate::index::sort::net;
use crate::index::store::Context;
use crate::index::tree::LeafSlice;
use crate::index::value::{Change, Entry, GROUP, Interner, KEY, Orders, VALUE, gallop};
use crate::{Result, memory};

/// A node cannot have many more entries.
const MAX_LIST_LEN: usize = 1 << 15;

/// The pending changes and the rows that runs remove, netted, in the order of the row tree. They are whole
/// rows, and each has a value.
pub fn changes_with_removals(query: &Query) -> Result<Vec<Change>> {
    let mut changes = memory::to_vec(&query.pending);
    let mut strings = Interner::default();
    for LeafSlice { leaf, entries } in query.rows.slices(&query.removed)? {
        let rows = query.context.with_whole_rows(&leaf)?;
        let has_no_nulls = leaf.value_total() == leaf.total();
        let has_value = |&(index, _): &(usize, u64)| has_no_nulls || leaf.tuple(index).value_count() > 0;
        for (index, weight) in leaf.weights(entries).filter(has_value) {
            let row = rows.tuple(index);
            strings.push([row.get(GROUP), row.get(KEY), row.get(VALUE)], -(weight as i64), &mut changes);
        }
    }
    net(&mut changes, &query.rows.orders, query.context.store);
    Ok(changes)
}

/// Exact lists of the values that `changes` add.
pub fn lists_of_insertions(context: &Context, changes: &[Change]) -> Result<Vec<RankList>> {
    let insertions = changes.iter().filter(|change| change.weight > 0);
    let value_of =
        |change: &Change| Some(Entry::new([context.value_in(change.scalars[VALUE].view())?], change.weight));
    let mut values = memory::collect(insertions.filter_map(value_of));
    net(&mut values, &[context.orders.value], context.store);
    let list_of = |values: &[Entry<1>]| {
        let marks = exact_marks(values.iter().map(|entry| (entry.scalars[0].view(), entry.weight as u64)));
        let total = marks.last().map_or(0, |(_, mark)| mark.through);
        RankList::of_summary(Rc::new(summary_node(&marks, total)?), total)
    };
    values.chunks(MAX_LIST_LEN).map(list_of).collect()
}

/// The values of some rows of a run, less the `deletions` that it can account for, which lose that weight.
pub fn list_of_run_leaf(
    context: &Context,
    LeafSlice { leaf, entries }: LeafSlice,
    mut deletions: &mut [Change],
) -> Result<RankList> {
    let list = RankList::of_leaf(leaf.clone(), entries.clone());
    if leaf.id().is_some() && !may_hold_any(context, &leaf, entries.clone(), deletions) {
        return Ok(list);
    }
    // Another row with the same key and value would leave its own deletion with no row to go to.
    let rows = context.with_whole_rows(&leaf)?;
    let [_, key, row] = context.row_orders();
    let keys = leaf.frame.column(KEY);
    // All are of one group.
    let ordering = |index, change: &Change| {
        key.compare(keys.get(index), change.scalars[KEY].view())
            .then_with(|| row.compare(rows.tuple(index).get(VALUE), change.scalars[VALUE].view()))
    };
    let mut deleted = Vec::new();
    let mut index = entries.start;
    // Each side skips ahead to the other, since either may be far the denser.
    while index < entries.end && !deletions.is_empty() {
        let passed = gallop(0..deletions.len(), |at| ordering(index, &deletions[at]).is_gt());
        let Some((change, later)) = deletions[passed..].split_first_mut() else { break };
        index = gallop(index..entries.end, |index| ordering(index, change).is_lt());
        if change.weight < 0 && index < entries.end && ordering(index, change).is_eq() {
            let copies = leaf.tuple(index).weight().min(change.weight.unsigned_abs());
            change.weight += copies as i64;
            deleted.extend(context.value_in(rows.tuple(index).get(VALUE)).map(|value| (value, copies)));
        }
        deletions = later;
    }
    if deleted.is_empty() { Ok(list) } else { list.without(deleted, context.orders.value, context.store) }
}

/// False if no deletion has the key and the value of one of `entries`. It reads no other column.
fn may_hold_any(context: &Context, leaf: &Node, mut entries: Range<usize>, mut deletions: &[Change]) -> bool {
    let Orders { key, value, .. } = context.orders;
    let keys = leaf.frame.column(KEY);
    let ordering = |index, change: &Change| key.compare(keys.get(index), change.scalars[KEY].view());
    while !entries.is_empty() {
        let passed = gallop(0..deletions.len(), |at| ordering(entries.start, &deletions[at]).is_gt());
        let Some((change, later)) = deletions[passed..].split_first() else { break };
        entries.start = gallop(entries.clone(), |index| ordering(index, change).is_lt());
        let has_value = |index| {
            let deleted = context.value_in(change.scalars[VALUE].view());
            leaf.tuple(index).value_count() > 0
                && deleted.is_some_and(|deleted| value.compare(leaf.tuple(index).get(VALUE), deleted).is_eq())
        };
        // Rows of one key are not in the order of their values, so many would take long to search.
        let mut with_key = entries.clone().take_while(|&index| ordering(index, change).is_eq());
        if change.weight < 0 && (with_key.next().is_some_and(has_value) || with_key.next().is_some()) {
            return true;
        }
        deletions = later;
    }
    false
}
