//! Approximate selection over a range of the row tree, with changes pending.
//!
//! The range is a few lists (see `list`) whose gaps add up to `G`. The least marked value that surely
//! has `k - ceil(G / 2)` rows up to it is within `ceil(G / 2)` ranks of `k`. Summaries are replaced
//! by their children until that is close enough. Nothing in this depends on `k` but the last
//! search, so the answer never falls as `k` grows.

use super::exact::exact_selection;
use super::parts::NO_VALUES;
use super::refined::RefinedParts;
use super::search::least_reaching_each;
use crate::accuracy::{ErrorBound, Rank};
use crate::index::range::Query;
use crate::index::value::{Scalar, ScalarRef, partition_near};
use crate::{Result, memory};

/// An error bound this many times tighter than the index's alpha would open nearly every leaf, which exact
/// selection often need not.
const NEARLY_EXACT: f64 = 16.0;

/// For each rank, a value of the ranges that is within `error_bound` of it. `None` if they are empty.
///
/// Fails with [`crate::Error::ExceedsMemoryLimit`] rather than hold more than `memory` bytes.
pub fn select(
    queries: &[Query],
    ranks: &[Rank],
    error_bound: ErrorBound,
    memory: usize,
) -> Result<Option<Vec<Option<Scalar>>>> {
    let Some(Query { context, .. }) = queries.first() else { return Ok(None) };
    if context.alpha().is_some_and(|alpha| error_bound.get() * NEARLY_EXACT < alpha.get()) {
        return exact_selection(queries, ranks, context.orders.value, memory);
    }
    let found = RefinedParts::of(queries, error_bound, memory)?;
    let lists = found.parts.lists();
    let size = found.size;
    let tolerance = found.gap.div_ceil(2);
    // The greatest marked value serves the last rank as well, and is the true maximum more often.
    let rows_to_reach = |k: u64| if k == size { u64::MAX } else { k.saturating_sub(tolerance) };
    let rows = memory::collect(ranks.iter().filter_map(|rank| rank.among(size).map(rows_to_reach)));
    let mut values =
        least_reaching_each(&lists, &rows, context.orders.value, context.store).ok_or(NO_VALUES)?.into_iter();
    let answer = |rank: &Rank| rank.among(size).and_then(|_| values.next()).map(ScalarRef::to_scalar);
    Ok((size > 0).then(|| memory::collect(ranks.iter().map(answer))))
}

/// The number of rows in the ranges, and for each of `limits` about how many have a value within it.
///
/// `is_within` holds for all values up to some point. A count is exactly none or all where the true one is.
pub fn count_within<L>(
    queries: &[Query],
    limits: &[L],
    is_within: impl Fn(ScalarRef, &L) -> bool,
    error_bound: ErrorBound,
    memory: usize,
) -> Result<(u64, Vec<u64>)> {
    let found = RefinedParts::of(queries, error_bound, memory)?;
    let lists = memory::collect(found.parts.lists().into_iter().map(|list| (list, list.values())));
    let count = |limit: &L| {
        let mut least = 0;
        let mut most = 0;
        let mut has_within = false;
        let mut has_beyond = false;
        let mut fraction = 0.5;
        for (list, values) in &lists {
            // Parts of one column tend to be alike, so a search that starts as far in touches few cache lines.
            let guess = (fraction * list.len() as f64) as usize;
            let within = partition_near(list.len(), guess, |index| is_within(values.get(index), limit));
            fraction = within as f64 / list.len().max(1) as f64;
            least += list.through(within);
            most += list.below(within);
            has_within |= within > 0;
            has_beyond |= within < list.len();
        }
        // Beyond the first and the last marks there are at most half the gaps.
        match (has_within, has_beyond) {
            (false, _) => 0,
            (_, false) => found.size,
            _ => least.midpoint(most).min(found.size),
        }
    };
    Ok((found.size, memory::collect(limits.iter().map(count))))
}
