//! Exact selection. The lists bracket the answer between two values; those with no row that may lie inside
//! the bracket are settled, and the others give way to their children, until only leaves are left.

use super::extreme::select_from_end;
use super::list::RankList;
use super::parts::{NO_VALUES, RangePart, RangeParts};
use super::search::least_reaching_each;
use crate::accuracy::Rank;
use crate::index::host::Scratch;
use crate::index::range::Query;
use crate::index::sort::{sort_by, sort_unstable_by};
use crate::index::value::{Order, Scalar, ScalarRef, partition};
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
        select_together(queries, &wanted, order, memory)?
    };
    let answer = |rank: &Rank| Some(answers[wanted.binary_search(&rank.among(size)?).ok()?].clone());
    Ok(Some(memory::collect(ranks.iter().map(answer))))
}

/// Up to this many ranks from an end for each leaf, some leaves have no row as far out, and their summaries
/// show it.
const RANKS_PER_LEAF_NEAR_END: u64 = 2;

/// `ranks` rise, and are all among the rows.
fn select_together(queries: &[Query], ranks: &[u64], order: Order, memory: usize) -> Result<Vec<Scalar>> {
    let host = queries[0].context.store;
    let mut parts = RangeParts::of(queries, |_| 0, memory)?;
    let mut settled = 0;
    while !parts.all.iter().all(RangePart::is_exact) {
        let lists = parts.lists();
        let [first, last] = [ranks[0], ranks[ranks.len() - 1]].map(|k| k.saturating_sub(settled));
        let bracket = [
            boundary(&lists, order, host, |value| rank_bounds(&lists, value, order).most_below < first)
                .last_before,
            boundary(&lists, order, host, |value| rank_bounds(&lists, value, order).fewest_through < last)
                .first_after,
        ];
        let outside = memory::collect(lists.iter().map(|list| rows_below_if_outside(list, bracket, order)));
        let mut open = RangeParts::new(memory);
        for (part, outside) in parts.all.into_iter().zip(outside) {
            match outside {
                Some(below) => settled += below,
                None => part.open(0, &mut open)?,
            }
        }
        parts = open;
    }
    let rows = memory::collect(ranks.iter().map(|k| k.saturating_sub(settled)));
    let found = least_reaching_each(&parts.lists(), &rows, order, host).ok_or(NO_VALUES)?;
    Ok(memory::collect(found.into_iter().map(ScalarRef::to_scalar)))
}

/// How many of a list's marks are below `value`, and how many are not above it.
fn marks_around(list: &RankList, value: ScalarRef, order: Order) -> (usize, usize) {
    let values = list.values();
    let below = partition(0..list.len(), |index| order.compare(values.get(index), value).is_lt());
    (below, below + usize::from(below < list.len() && order.compare(values.get(below), value).is_eq()))
}

#[derive(Default)]
struct RankBounds {
    /// The most rows that can be below a value.
    most_below: u64,
    /// The fewest that can be up to it.
    fewest_through: u64,
}

fn rank_bounds(lists: &[&RankList], value: ScalarRef, order: Order) -> RankBounds {
    let mut bounds = RankBounds::default();
    for list in lists {
        let (below, through) = marks_around(list, value, order);
        bounds.most_below += list.below(below);
        bounds.fewest_through += list.through(through);
    }
    bounds
}

/// The rows of a list that are below the bracket, if it surely has none inside.
fn rows_below_if_outside(list: &RankList, [low, high]: [Option<ScalarRef>; 2], order: Order) -> Option<u64> {
    let fewest_below = low.map_or(0, |low| list.through(marks_around(list, low, order).0));
    let most_through = high.map_or(list.total, |high| list.below(marks_around(list, high, order).1));
    (fewest_below >= most_through).then_some(fewest_below)
}

/// The last mark for which a predicate holds, and the first for which it does not.
#[derive(Default)]
struct Boundary<'a> {
    last_before: Option<ScalarRef<'a>>,
    first_after: Option<ScalarRef<'a>>,
}

fn boundary<'a>(
    lists: &[&'a RankList],
    order: Order,
    host: &dyn Scratch,
    is_before: impl Fn(ScalarRef) -> bool,
) -> Boundary<'a> {
    let mut open = memory::collect(lists.iter().map(|list| (list.values(), 0..list.len())));
    let mut found = Boundary::default();
    loop {
        host.check_for_interrupts();
        open.retain(|(_, marks)| !marks.is_empty());
        // The middle of the middle list: where each has one mark left, the widest would be any.
        let mut middles =
            memory::collect(open.iter().map(|(values, marks)| values.get(marks.start + marks.len() / 2)));
        sort_by(&mut middles, host, |left, right| order.compare(*left, *right));
        let Some(&pivot) = middles.get(middles.len() / 2) else { return found };
        if is_before(pivot) {
            found.last_before = Some(pivot);
            for (values, marks) in &mut open {
                marks.start =
                    partition(marks.clone(), |index| order.compare(values.get(index), pivot).is_le());
            }
        } else {
            found.first_after = Some(pivot);
            for (values, marks) in &mut open {
                marks.end = partition(marks.clone(), |index| order.compare(values.get(index), pivot).is_lt());
            }
        }
    }
}
