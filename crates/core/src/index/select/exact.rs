//! Exact selection. The lists bracket the answer between two values; those with no row that may lie inside
//! the bracket are settled, and the others give way to their children, until only leaves are left.

use super::extreme::select_from_end;
use super::list::List;
use super::search::least_reaching_each;
use super::shares::{Share, Shares};
use crate::accuracy::Rank;
use crate::index::comparison_sort::{sort_by, sort_unstable_by};
use crate::index::query::Query;
use crate::index::scalar::{Order, Scalar, ScalarRef, partition};
use crate::index::store::Scratch;
use crate::memory;
use crate::{Error, Result};

pub fn exact_selection<'q>(
    queries: &'q [Query<'q>],
    ranks: &[Rank],
    order: Order<'q>,
    memory: usize,
) -> Result<Option<Vec<Option<Scalar>>>> {
    let size @ 1.. = queries.iter().map(Query::count).sum::<Result<u64>>()? else { return Ok(None) };
    let mut wanted = memory::collect(ranks.iter().filter_map(|rank| rank.among(size)));
    sort_unstable_by(&mut wanted, queries[0].index.store, u64::cmp);
    wanted.dedup();
    let leaf = queries[0].index.settings.row_fill.leaf as u64;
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

/// Up to this many ranks from an end for each leaf, some leaves have no row as far out, and their summaries show it.
const RANKS_PER_LEAF_NEAR_END: u64 = 2;

/// `ranks` rise, and are all among the rows.
fn select_together(queries: &[Query], ranks: &[u64], order: Order, memory: usize) -> Result<Vec<Scalar>> {
    let host = queries[0].index.store;
    let (mut shares, mut settled) = (Shares::of(queries, |_| 0, memory)?, 0);
    while !shares.all.iter().all(Share::is_exact) {
        let lists = shares.lists();
        let [first, last] = [ranks[0], ranks[ranks.len() - 1]].map(|k| k.saturating_sub(settled));
        let bracket = [
            last_mark(&lists, order, host, |value| rows(&lists, value, order).0 < first),
            first_mark(&lists, order, host, |value| rows(&lists, value, order).1 >= last),
        ];
        let outside = memory::collect(lists.iter().map(|list| rows_below_if_outside(list, bracket, order)));
        let mut open = Shares::new(memory);
        for (share, outside) in shares.all.into_iter().zip(outside) {
            match outside {
                Some(below) => settled += below,
                None => share.open(0, &mut open)?,
            }
        }
        shares = open;
    }
    let rows = memory::collect(ranks.iter().map(|k| k.saturating_sub(settled)));
    let found = least_reaching_each(&shares.lists(), &rows, order, host);
    let found = found.ok_or(Error::Corrupt("a range has rows but no values"))?;
    Ok(memory::collect(found.into_iter().map(ScalarRef::to_scalar)))
}

/// How many of a list's marks are below `value`, and how many are not above it.
fn marks_around(list: &List, value: ScalarRef, order: Order) -> (usize, usize) {
    let values = list.values();
    let below = partition(0..list.len(), |index| order.compare(values.get(index), value).is_lt());
    (below, below + usize::from(below < list.len() && order.compare(values.get(below), value).is_eq()))
}

/// The most rows that can be below `value`, and the fewest that can be up to it.
fn rows(lists: &[&List], value: ScalarRef, order: Order) -> (u64, u64) {
    lists.iter().fold((0, 0), |(most, fewest), list| {
        let (below, through) = marks_around(list, value, order);
        (most + list.below(below), fewest + list.through(through))
    })
}

/// The rows of a list that are below the bracket, if it surely has none inside.
fn rows_below_if_outside(list: &List, [low, high]: [Option<ScalarRef>; 2], order: Order) -> Option<u64> {
    let fewest_below = low.map_or(0, |low| list.through(marks_around(list, low, order).0));
    let most_through = high.map_or(list.total, |high| list.below(marks_around(list, high, order).1));
    (fewest_below >= most_through).then_some(fewest_below)
}

fn last_mark<'a>(
    lists: &[&'a List],
    order: Order,
    host: &dyn Scratch,
    holds: impl Fn(ScalarRef) -> bool,
) -> Option<ScalarRef<'a>> {
    boundary(lists, order, host, holds).0
}

fn first_mark<'a>(
    lists: &[&'a List],
    order: Order,
    host: &dyn Scratch,
    holds: impl Fn(ScalarRef) -> bool,
) -> Option<ScalarRef<'a>> {
    boundary(lists, order, host, |value| !holds(value)).1
}

/// The last mark for which `is_before` holds and the first for which it does not.
fn boundary<'a>(
    lists: &[&'a List],
    order: Order,
    host: &dyn Scratch,
    is_before: impl Fn(ScalarRef) -> bool,
) -> (Option<ScalarRef<'a>>, Option<ScalarRef<'a>>) {
    let mut open = memory::collect(lists.iter().map(|list| (list.values(), 0..list.len())));
    let mut found = (None, None);
    loop {
        host.check_for_interrupts();
        open.retain(|(_, marks)| !marks.is_empty());
        // The middle of the middle list: where each has one mark left, the widest would be any.
        let mut middles =
            memory::collect(open.iter().map(|(values, marks)| values.get(marks.start + marks.len() / 2)));
        sort_by(&mut middles, host, |left, right| order.compare(*left, *right));
        let Some(&pivot) = middles.get(middles.len() / 2) else { return found };
        let is_low = is_before(pivot);
        *(if is_low { &mut found.0 } else { &mut found.1 }) = Some(pivot);
        for (values, marks) in &mut open {
            let stays_low = |index| {
                order
                    .compare(values.get(index), pivot)
                    .then(if is_low { std::cmp::Ordering::Less } else { std::cmp::Ordering::Greater })
                    .is_lt()
            };
            let split = partition(marks.clone(), stays_low);
            *marks = if is_low { split..marks.end } else { marks.start..split };
        }
    }
}
