//! The trimmed mean of some ranges. `crate::trimmed` has the proof.
//!
//! Let the lists' gaps add up to `G`, and let rank `r` stand for the least marked value that surely has `r` rows
//! up to it. That value is between the true ones at `r` and `r + G`. So the mean of such values between two cuts
//! is between the true mean there and the true mean `G` ranks higher. It serves if both pairs of cuts are allowed.

use std::ops::Range;

use super::list::RankList;
use super::parts::{NO_VALUES, RangePart};
use super::refined::RefinedParts;
use super::search::least_reaching_each;
use crate::Result;
use crate::accuracy::ErrorBound;
use crate::float::Sum;
use crate::index::range::Query;
use crate::index::store::Context;
use crate::index::value::{ScalarRef, partition};
use crate::trimmed::{Trim, overlap};

/// The mean of the rows between two cuts that are each within `error_bound`. `None` if there are no rows.
///
/// `number` never falls as the value grows, and is only given values of the ranges. Fails with
/// [`crate::Error::ExceedsMemoryLimit`] rather than hold more than `memory` bytes.
pub fn trimmed_mean(
    queries: &[Query],
    trim: Trim,
    number: impl Fn(ScalarRef) -> f64,
    error_bound: ErrorBound,
    memory: usize,
) -> Result<Option<f64>> {
    let size = queries.iter().map(Query::count).sum::<Result<u64>>()?;
    let Some(exact_cuts) = trim.cuts(size) else { return Ok(None) };
    let context = &queries[0].context;
    // A cut at an end can move only inwards, which leaves room for half the gap.
    for tried in [error_bound, ErrorBound::alpha(error_bound.get() / 2.0)?] {
        let parts = RefinedParts::of(queries, tried, memory)?.parts;
        let lists = parts.lists();
        let cuts = match parts.all.iter().map(true_gap).sum() {
            0 => Some(exact_cuts.clone()),
            gap => allowed_cuts(&exact_cuts, error_bound.slack(size), gap, finite_rows(&lists, &number)),
        };
        if let Some(cuts) = cuts {
            return mean_between(&lists, cuts, &number, context).map(Some);
        }
    }
    let parts = RefinedParts::of(queries, ErrorBound::EXACT, memory)?.parts;
    mean_between(&parts.lists(), exact_cuts, &number, context).map(Some)
}

/// The most rows that can lie between two neighbouring marks, or beyond an end. Where values repeat this is far
/// below the part's own limit, which would move the cuts for nothing.
fn true_gap(part: &RangePart) -> u64 {
    if part.is_exact() {
        return 0;
    }
    let list = &part.list;
    (0..=list.len()).map(|index| list.below(index).saturating_sub(list.through(index))).max().unwrap_or(0)
}

/// Two cuts between which every row is surely finite.
fn finite_rows(lists: &[&RankList], number: impl Fn(ScalarRef) -> f64) -> Range<u64> {
    let mut finite = 0..0;
    for list in lists {
        let values = list.values();
        let first = partition(0..list.len(), |index| number(values.get(index)) == f64::NEG_INFINITY);
        let end = partition(first..list.len(), |index| number(values.get(index)) < f64::INFINITY);
        finite.start += list.below(first);
        finite.end += list.through(end);
    }
    finite
}

/// Cuts that are within `slack` of the `exact` ones and among the `finite` rows, and still are `gap` ranks higher.
fn allowed_cuts(exact: &Range<u64>, slack: u64, gap: u64, finite: Range<u64>) -> Option<Range<u64>> {
    let highest = finite.end.checked_sub(gap).filter(|&highest| highest > finite.start)?;
    // A rank stands for a value about half the gap above it.
    let end = exact.end.saturating_sub(gap / 2).clamp(finite.start + 1, highest);
    let start = exact.start.saturating_sub(gap / 2).clamp(finite.start, end - 1);
    let is_allowed = |cut: u64, exact: u64| cut + slack >= exact && cut + gap <= exact + slack;
    (is_allowed(start, exact.start) && is_allowed(end, exact.end)).then_some(start..end)
}

/// The mean of the values that the ranks between the cuts stand for.
fn mean_between(
    lists: &[&RankList],
    cuts: Range<u64>,
    number: impl Fn(ScalarRef) -> f64,
    context: &Context,
) -> Result<f64> {
    let order = context.orders.value;
    let ends =
        least_reaching_each(lists, &[cuts.start + 1, cuts.end], order, context.store).ok_or(NO_VALUES)?;
    let (least, greatest) = (ends[0], ends[1]);
    if order.compare(least, greatest).is_eq() {
        return Ok(number(least));
    }
    let mut sum = Sum::default();
    // The ranks that stand for values strictly between those two.
    let mut inner = 0..0;
    for list in lists {
        context.store.check_for_interrupts();
        let values = list.values();
        let first = partition(0..list.len(), |index| order.compare(values.get(index), least).is_le());
        let end = partition(first..list.len(), |index| order.compare(values.get(index), greatest).is_lt());
        sum += sum_of_marks(list, first..end, &number);
        inner.start += list.through(first);
        inner.end += list.through(end);
    }
    sum += Sum::of(number(least), overlap(&cuts, &(0..inner.start)));
    sum += Sum::of(number(greatest), overlap(&cuts, &(inner.end..u64::MAX)));
    Ok(sum.mean(cuts.end - cuts.start))
}

/// Each mark counts for the rows that it adds to those surely up to the mark before.
fn sum_of_marks(list: &RankList, marks: Range<usize>, number: impl Fn(ScalarRef) -> f64) -> Sum {
    let values = list.values();
    let mut before = list.through(marks.start);
    let term = |index| {
        let through = list.through(index + 1);
        Sum::of(number(values.get(index)), through.saturating_sub(std::mem::replace(&mut before, through)))
    };
    marks.map(term).sum()
}
