//! Exact counts of the values in a stretch of the row tree.

use std::ops::Range;

use crate::Result;
use crate::index::VALUE;
use crate::index::atom::{Atom, Entry, UNKNOWN_ROW};
use crate::index::tree::Tree;

/// Counting one value through its occurrences costs about as much as tallying this many rows.
pub const ROWS_PER_LOOKUP: u64 = 128;

/// Visits each value that occurs among `ranks` once `gains` are added, in order, with its count.
pub fn tally(
    rows: &Tree<3>,
    ranks: Range<u64>,
    gains: &[Entry<1>],
    mut visit: impl FnMut(Atom, u64),
) -> Result<()> {
    let mut counts = rows.index.sorter([rows.orders[VALUE]]);
    rows.for_each_leaf(ranks, |leaf, entries| {
        for (position, count) in leaf.value_counts(entries) {
            counts.push(Entry::new([leaf.distinct_value(position)], count as i64));
        }
        Ok(())
    })?;
    gains.iter().for_each(|gain| counts.push(gain.clone()));
    let counts = counts.finish();
    let mut counts = counts.read()?;
    while let Some(Entry { atoms: [value], weight }) = counts.pop()? {
        visit(value, weight.try_into().map_err(|_| UNKNOWN_ROW)?);
    }
    Ok(())
}
