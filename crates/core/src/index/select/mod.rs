//! Approximate selection over a range of the row tree, with changes pending.
//!
//! The range is a few lists (see `list`) whose gaps add up to `G`. The least marked value that surely
//! has `k - ceil(G / 2)` rows up to it is within `ceil(G / 2)` ranks of `k`. Summaries are replaced
//! by their children until that is close enough. Nothing in this depends on `k` but the last
//! search, so the answer never falls as `k` grows.

mod exact;
mod extreme;
mod list;
mod search;
mod shares;
mod summary;

use self::exact::exact_selection;
use self::search::least_reaching_each;
use self::shares::Shares;
pub(super) use self::summary::summarise;
use super::comparison_sort::sort_by_key;
use super::query::Query;
use super::scalar::{Scalar, ScalarRef, partition_near};
use crate::accuracy::{ErrorBound, Rank};
use crate::memory;
use crate::{Error, Result};

/// A demand this many times tighter than the index's alpha would open nearly every leaf, which exact
/// selection often need not.
const NEARLY_EXACT: f64 = 16.0;

const NO_VALUES: Error = Error::Corrupt("a range has rows but no values");

/// The lists of the rows of several ranges, with gaps that add up to no more than `demand` allows.
struct Lists<'q> {
    shares: Shares<'q>,
    size: u64,
    gap: u64,
}

impl<'q> Lists<'q> {
    fn of(queries: &'q [Query<'q>], demand: ErrorBound, memory: usize) -> Result<Self> {
        let mut shares = Shares::of(queries, |rows| 2 * demand.slack(rows), memory)?;
        let size = shares.all.iter().map(|share| share.list.total).sum();
        loop {
            let gap: u64 = shares.all.iter().map(|share| share.gap).sum();
            let Some(excess @ 1..) = gap.checked_sub(2 * demand.slack(size)) else {
                return Ok(Self { shares, size, gap });
            };
            // Opens the widest, as many as would do if their children had no gaps at all.
            sort_by_key(&mut shares.all, queries[0].index.store, |share| share.gap);
            let mut closed = 0;
            let widest = shares.all.iter().rev().take_while(|share| {
                closed += share.gap;
                closed - share.gap < excess
            });
            shares.open_last(widest.count())?;
        }
    }
}

/// For each rank, a value of the ranges that is within `demand` of it. `None` if they are empty.
///
/// Fails with [`Error::ExceedsMemoryLimit`] rather than hold more than `memory` bytes.
pub fn select(
    queries: &[Query],
    ranks: &[Rank],
    demand: ErrorBound,
    memory: usize,
) -> Result<Option<Vec<Option<Scalar>>>> {
    let Some(Query { index, .. }) = queries.first() else { return Ok(None) };
    if index.settings.alpha.is_some_and(|alpha| demand.get() * NEARLY_EXACT < alpha.get()) {
        return exact_selection(queries, ranks, index.orders.value, memory);
    }
    let found = Lists::of(queries, demand, memory)?;
    let (lists, size, tolerance) = (found.shares.lists(), found.size, found.gap.div_ceil(2));
    // The greatest marked value serves the last rank as well, and is the true maximum more often.
    let rows = |k: u64| if k == size { u64::MAX } else { k.saturating_sub(tolerance) };
    let rows = memory::collect(ranks.iter().filter_map(|rank| rank.among(size).map(rows)));
    let mut values =
        least_reaching_each(&lists, &rows, index.orders.value, index.store).ok_or(NO_VALUES)?.into_iter();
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
    demand: ErrorBound,
    memory: usize,
) -> Result<(u64, Vec<u64>)> {
    let found = Lists::of(queries, demand, memory)?;
    let lists = memory::collect(found.shares.lists().into_iter().map(|list| (list, list.values())));
    let count = |limit: &L| {
        let (mut least, mut most, mut has_within, mut has_beyond) = (0, 0, false, false);
        let mut share = 0.5;
        for (list, values) in &lists {
            // Parts of one column tend to be alike, so a search that starts as far in touches few cache lines.
            let guess = (share * list.len() as f64) as usize;
            let within = partition_near(list.len(), guess, |index| is_within(values.get(index), limit));
            share = within as f64 / list.len().max(1) as f64;
            (least, most) = (least + list.through(within), most + list.below(within));
            (has_within, has_beyond) = (has_within || within > 0, has_beyond || within < list.len());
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
