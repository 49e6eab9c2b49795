//! Exact counts of the values in a stretch of the row tree.

use std::ops::Range;

use crate::Result;
use crate::index::query::Query;
use crate::index::scalar::{Entry, ScalarRef, UNKNOWN_ROW, VALUE};
use crate::index::tree::{Part, Tree, ranks_of};
use crate::index::value_counts::ValueCounts;
use crate::memory;

/// Counting one value through its occurrences costs about as much as tallying this many rows.
pub const ROWS_PER_LOOKUP: u64 = 128;

fn bag<'a>(rows: &Tree<'a, 3>) -> ValueCounts<'a> {
    ValueCounts::new(rows.index.store, rows.orders[VALUE])
}

fn add_leaves(bag: &mut ValueCounts, rows: &Tree<3>, ranks: Range<u64>) -> Result<()> {
    rows.for_each_leaf(ranks, |leaf, entries| {
        for (position, count) in leaf.value_counts(entries) {
            bag.add(leaf.distinct_value(position), count as i64, rows.index.memory / 2);
        }
        Ok(())
    })
}

fn visit_counts(mut bag: ValueCounts, mut visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    bag.for_each(|value, count| count.try_into().map(|count| visit(value, count)).map_err(|_| UNKNOWN_ROW))
}

/// Visits each value that occurs among `ranks`, in order, with its count.
pub fn tally(rows: &Tree<3>, ranks: Range<u64>, visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    let mut bag = bag(rows);
    add_leaves(&mut bag, rows, ranks)?;
    visit_counts(bag, visit)
}

/// The same for all the rows of several ranges.
pub fn tally_all(queries: &[Query], visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    let Some(first) = queries.first() else { return Ok(()) };
    let mut bag = bag(&first.rows);
    for query in queries {
        add_leaves(&mut bag, &query.rows, ranks_of(&query.pieces()?))?;
        query.for_each_gain(|value, weight| bag.add(value, weight, query.index.memory / 2))?;
    }
    visit_counts(bag, visit)
}

impl Query<'_> {
    fn for_each_gain(&self, mut visit: impl FnMut(ScalarRef, i64)) -> Result<()> {
        self.pending.iter().for_each(|change| visit(change.scalars[VALUE].view(), change.weight));
        for (pieces, sign) in self.staged() {
            for Part { leaf, entries } in self.rows.parts(pieces)? {
                for (position, count) in leaf.value_counts(entries) {
                    visit(leaf.distinct_value(position), sign * count as i64);
                }
            }
        }
        Ok(())
    }
}

/// Visits the net change that the log makes to each value.
pub fn pending_gains(query: &Query, mut visit: impl FnMut(ScalarRef, i64)) -> Result<()> {
    let mut bag = bag(&query.rows);
    query.pending.iter().for_each(|change| bag.add(change.scalars[VALUE].view(), change.weight, usize::MAX));
    bag.for_each(|value, weight| {
        visit(value, weight);
        Ok(())
    })
}

/// The net change to each value since the main trees were written, in order of value.
pub fn gains(queries: &[Query]) -> Result<Vec<Entry<1>>> {
    let Some(first) = queries.first() else { return Ok(Vec::new()) };
    let (mut bag, mut gains) = (bag(&first.rows), Vec::new());
    for query in queries {
        query.for_each_gain(|value, weight| bag.add(value, weight, usize::MAX))?;
    }
    bag.for_each(|value, weight| {
        memory::push(&mut gains, Entry::new([value], weight));
        Ok(())
    })?;
    Ok(gains)
}
