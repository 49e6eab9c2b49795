//! The commonest values of one range or of several.
//!
//! The blocks tree lists the values that a group has many of, tier by tier. Counting those that may be
//! rivals is enough, once the next tier's values are too few in all to be.

use super::drift::values_in_tier;
use super::stored::Mode;
use super::tally::{ROWS_PER_LOOKUP, gains, tally_all};
use super::trees::Trees;
use crate::Result;
use crate::accuracy::ErrorBound;
use crate::index::commonest::Commonest;
use crate::index::comparison_sort::sort_by_key;
use crate::index::query::{Query, with_changes};
use crate::index::scalar::{Entry, Scalar, ScalarRef};
use crate::memory;

/// A value of the ranges whose count is within `demand` of the highest.
pub fn mode(queries: &[Query], demand: ErrorBound) -> Result<Option<Mode>> {
    match queries {
        [only]
            if only.index.settings.levels.as_ref().is_some_and(|levels| demand >= levels.epsilon.into()) =>
        {
            only.mode()
        }
        _ => {
            let (mut found, rivals) = top_and_rivals(queries, 1, demand)?;
            Ok(found.pop().map(|(value, count)| Mode { value, frequency: count..=count.max(rivals) }))
        }
    }
}

/// `k` values with their exact counts, commonest first. None left out outnumbers the last by more than `demand`.
pub fn top(queries: &[Query], k: usize, demand: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
    top_and_rivals(queries, k, demand).map(|(found, _)| found)
}

/// The top values, and the most that a value which was not counted can have.
type Top = (Vec<(Scalar, u64)>, u64);

fn top_and_rivals(queries: &[Query], k: usize, demand: ErrorBound) -> Result<Top> {
    if let Some(found) = top_of_frequent(queries, k, demand)? {
        return Ok(found);
    }
    let mut commonest = Commonest::new(k);
    tally_all(queries, |value, count| commonest.offer(value, count))?;
    Ok((commonest.finish(), 0))
}

/// `None` if that proves nothing, or would cost more than counting the ranges, which must be of one group.
fn top_of_frequent(queries: &[Query], k: usize, demand: ErrorBound) -> Result<Option<Top>> {
    let Some(first @ Query { index, group, .. }) = queries.first() else { return Ok(None) };
    let stored: Vec<_> = queries.iter().filter(|query| query.head.rows.is_some()).collect();
    let is_alike =
        |query: &&Query| index.orders.group.compare(query.group, *group).is_eq() && query.head == first.head;
    let Some(levels) = index.settings.levels.as_ref().filter(|_| stored.iter().all(is_alike)) else {
        return Ok(None);
    };
    let (trees, order) = (Trees::open(index, first.head.mode), index.orders.value);
    let rows = queries.iter().map(Query::count).sum::<Result<u64>>()?;
    let (most_lookups, gains) = (rows / ROWS_PER_LOOKUP / queries.len() as u64, gains(queries)?);
    let gain = |value: ScalarRef| {
        gains
            .binary_search_by(|gain| order.compare(gain.scalars[0].view(), value))
            .map_or(0, |at| gains[at].weight)
    };
    let most = |value: ScalarRef| {
        index.store.check_for_interrupts();
        let most_in = |query: &&Query| {
            trees.lists.most([*group, value], |key| query.is_before(key), |key| query.is_through(key))
        };
        Ok(stored.iter().map(most_in).sum::<Result<u64>>()?.saturating_add_signed(gain(value)))
    };
    let exact_count = |value: ScalarRef| {
        with_changes(
            stored.iter().map(|query| query.stored_count(&trees, value)).sum::<Result<u64>>()?,
            gain(value),
        )
    };
    // Each tier has all the values of those above it, so only its new ones are looked at.
    let (mut listed, mut uncounted, mut found) =
        (Vec::<Scalar>::new(), Vec::new(), Vec::<(Scalar, u64)>::new());
    for tier in (1..levels.tiers.len()).rev() {
        let fewest = levels.levels[levels.tiers[tier].levels.start].least;
        if fewest > first.rows.weight() {
            continue;
        }
        let Some(values) = values_in_tier(&trees.blocks, *group, tier, most_lookups)? else { break };
        let is_new = |listed: &[Scalar], value: &Scalar| {
            listed.binary_search_by(|other| order.compare(other.view(), value.view())).is_err()
        };
        for value in values.iter().filter(|value| is_new(&listed, value)) {
            memory::push(&mut uncounted, (most(value.view())?, value.clone()));
        }
        listed = values;

        let allowed = |found: &[(Scalar, u64)]| found.get(k - 1).map(|&(_, last)| last + demand.slack(last));
        sort_by_key(&mut uncounted, index.store, |&(most, _)| most);
        while let Some((_, value)) =
            uncounted.pop_if(|(most, _)| allowed(&found).is_none_or(|allowed| *most > allowed))
        {
            let count = exact_count(value.view())?;
            let is_ahead = |(other, own): &(Scalar, u64)| {
                count.cmp(own).then_with(|| order.compare(other.view(), value.view())).is_lt()
            };
            if count > 0 {
                memory::reserve(&mut found, 1);
                found.insert(found.partition_point(is_ahead), (value, count));
                found.truncate(k);
            }
        }
        let most_unlisted =
            gains.iter().fold(
                0,
                |most, Entry { scalars: [value], weight }| {
                    if *weight > most && is_new(&listed, value) { *weight } else { most }
                },
            );
        let rivals = fewest - 1 + most_unlisted as u64;
        if allowed(&found).is_some_and(|allowed| rivals <= allowed) {
            return Ok(Some((found, uncounted.last().map_or(rivals, |&(most, _)| most.max(rivals)))));
        }
    }
    Ok(None)
}
