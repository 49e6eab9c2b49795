//! Exact counts of the values in a range, and of the changes to them.

use std::ops::Range;

use super::query::Query;
use crate::index::counts::ValueCounts;
use crate::index::tree::{LeafSlice, Tree, ranks_of};
use crate::index::value::{Entry, ScalarRef, UNKNOWN_ROW};
use crate::{Result, memory};

fn new_counts<'a>(rows: &Tree<'a, 3>) -> ValueCounts<'a> {
    ValueCounts::new(rows.context.store, rows.context.orders.value)
}

fn add_leaves(counts: &mut ValueCounts, rows: &Tree<3>, ranks: Range<u64>) -> Result<()> {
    rows.for_each_leaf(ranks, |leaf, entries| {
        let values = leaf.distinct_values();
        let room = rows.context.memory / 2;
        match (entries.len() == leaf.len()).then(|| values.words()).flatten() {
            Some(words) => counts.add_words(&words, &leaf.distinct_weights(), room),
            None => {
                for (position, count) in leaf.value_counts(entries) {
                    counts.add(values.get(position), count as i64, room);
                }
            }
        }
        Ok(())
    })
}

/// Adds the rows that the main tree has in a range. It reads no piece that is all NULL.
fn add_stored(counts: &mut ValueCounts, query: &Query) -> Result<()> {
    let pieces = query.pieces()?;
    pieces
        .split(|piece| piece.value_count() == 0)
        .try_for_each(|pieces| add_leaves(counts, &query.rows, ranks_of(pieces)))
}

fn visit_counts(mut counts: ValueCounts, mut visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    counts.for_each(|value, count| count.try_into().map(|count| visit(value, count)).map_err(|_| UNKNOWN_ROW))
}

/// Visits each value that occurs among `ranks`, in order, with its count.
pub fn count_values(rows: &Tree<3>, ranks: Range<u64>, visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    let mut counts = new_counts(rows);
    add_leaves(&mut counts, rows, ranks)?;
    visit_counts(counts, visit)
}

/// The same for the rows that the main tree has in a range.
pub fn count_stored_values(query: &Query, visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    let mut counts = new_counts(&query.rows);
    add_stored(&mut counts, query)?;
    visit_counts(counts, visit)
}

/// The same for all the rows of several ranges.
pub fn count_all_values(queries: &[Query], visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    let Some(first) = queries.first() else { return Ok(()) };
    let mut counts = new_counts(&first.rows);
    for query in queries {
        add_stored(&mut counts, query)?;
        for_each_gain(query, |value, weight| counts.add(value, weight, query.context.memory / 2))?;
    }
    visit_counts(counts, visit)
}

/// Visits the values that the log and the runs add or remove, with signed weights.
fn for_each_gain(query: &Query, mut visit: impl FnMut(ScalarRef, i64)) -> Result<()> {
    query.pending_values().for_each(|(value, weight)| visit(value, weight));
    for (pieces, sign) in query.staged() {
        for LeafSlice { leaf, entries } in query.rows.slices(pieces)? {
            for (position, count) in leaf.value_counts(entries) {
                visit(leaf.distinct_value(position), sign * count as i64);
            }
        }
    }
    Ok(())
}

/// Visits the net change that the log makes to each value.
pub fn pending_gains(query: &Query, mut visit: impl FnMut(ScalarRef, i64)) -> Result<()> {
    let mut counts = new_counts(&query.rows);
    query.pending_values().for_each(|(value, weight)| counts.add(value, weight, usize::MAX));
    counts.for_each(|value, weight| {
        visit(value, weight);
        Ok(())
    })
}

/// The net change to each value since the main trees were written, in order of value.
pub fn gains(queries: &[Query]) -> Result<Vec<Entry<1>>> {
    let Some(first) = queries.first() else { return Ok(Vec::new()) };
    let mut counts = new_counts(&first.rows);
    let mut gains = Vec::new();
    for query in queries {
        for_each_gain(query, |value, weight| counts.add(value, weight, usize::MAX))?;
    }
    counts.for_each(|value, weight| {
        memory::push(&mut gains, Entry::new([value], weight));
        Ok(())
    })?;
    Ok(gains)
}
