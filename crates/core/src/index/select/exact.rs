//! Exact selection: from an end for ranks near it, and by `brackets` for the others.

use super::brackets::select_in_brackets;
use super::extreme::select_from_end;
use crate::accuracy::Rank;
use crate::index::range::Query;
use crate::index::sort::sort_unstable_by;
use crate::index::value::{Order, Scalar};
use crate::{Result, memory};

pub fn exact_selection<'q>(
    queries: &'q [Query<'q>],
    ranks: &[Rank],
    order: Order<'q>,
    memory: usize,
) -> Result<Option<Vec<Option<Scalar>>>> {
    let size @ 1.. = queries.iter().map(Query::count).sum::<Result<u64>>()? else { return Ok(None) };
    let mut wanted = memory::collect(ranks.iter().filter_map(|rank| rank.among(size)));
    sort_unstable_by(&mut wanted, queries[0].context.store, u64::cmp);
    wanted.dedup();
    let leaf = queries[0].context.settings.row_fill.leaf as u64;
    let near = (size / leaf).saturating_mul(RANKS_PER_LEAF_NEAR_END).max(1);
    let (low, rest) = wanted.split_at(wanted.partition_point(|&k| k <= near));
    let (middle, high) = rest.split_at(rest.partition_point(|&k| size - k >= near));
    let high = memory::collect(high.iter().rev().map(|k| size + 1 - k));
    let answers = if middle.is_empty() {
        let from_end = |places: &[u64], is_downwards| match places {
            [] => Ok(Vec::new()),
            _ => select_from_end(queries, places, (order, is_downwards), memory),
        };
        memory::collect(from_end(low, false)?.into_iter().chain(from_end(&high, true)?.into_iter().rev()))
    } else {
        select_in_brackets(queries, &wanted, memory)?
    };
    let answer = |rank: &Rank| Some(answers[wanted.binary_search(&rank.among(size)?).ok()?].clone());
    Ok(Some(memory::collect(ranks.iter().map(answer))))
}

/// Up to this many ranks from an end for each leaf, some leaves have no row as far out, and their summaries
/// show it.
const RANKS_PER_LEAF_NEAR_END: u64 = 2;
