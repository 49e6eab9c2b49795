//! The commonest values of one range or of several.
//!
//! The blocks tree lists the values that a group has many of, tier by tier. Counting those exactly, and
//! those that have gained, is enough once the next tier's values are too few in all to be rivals.

use super::drift::values_in_tier;
use super::levels::Levels;
use super::tally::{ROWS_PER_LOOKUP, tally_all};
use super::trees::Trees;
use crate::Result;
use crate::accuracy::Demand;
use crate::index::atom::Atom;
use crate::index::commonest::Commonest;
use crate::index::query::Query;

/// A value of the ranges whose count is within `demand` of the highest.
pub fn mode(queries: &[Query], demand: Demand) -> Result<Option<Atom>> {
    match queries {
        [only]
            if only.index.settings.levels.as_ref().is_some_and(|levels| demand >= levels.epsilon.into()) =>
        {
            Ok(only.mode()?.map(|mode| mode.value))
        }
        _ => Ok(top(queries, 1, demand)?.pop().map(|(value, _)| value)),
    }
}

/// `k` values with their exact counts, commonest first. None left out outnumbers the last by more than `demand`.
pub fn top(queries: &[Query], k: usize, demand: Demand) -> Result<Vec<(Atom, u64)>> {
    if let [only] = queries
        && let Some(levels) = &only.index.settings.levels
        && let Some(found) = only.top_of_frequent(levels, k, demand)?
    {
        return Ok(found);
    }
    let mut commonest = Commonest::new(k);
    tally_all(queries, |value, count| commonest.offer(value, count))?;
    Ok(commonest.finish())
}

impl Query<'_> {
    /// `None` if that proves nothing, or would cost more than counting the range.
    fn top_of_frequent(&self, levels: &Levels, k: usize, demand: Demand) -> Result<Option<Vec<(Atom, u64)>>> {
        let (trees, order) = (Trees::open(self.index, self.head.mode), self.index.orders.value);
        let (most_lookups, gains) = (self.count()? / ROWS_PER_LOOKUP, self.gains()?);
        // In order of value. Each tier has all the values of those above it.
        let mut counted: Vec<(Atom, u64)> = Vec::new();
        for tier in (1..levels.tiers.len()).rev() {
            let fewest = levels.levels[levels.tiers[tier].levels.start].least;
            if fewest > self.rows.weight() {
                continue;
            }
            let Some(values) = values_in_tier(&trees.blocks, self.range.group, tier, most_lookups)? else {
                break;
            };
            let count = |value: Atom| match counted
                .binary_search_by(|(other, _)| order.compare(other.view(), value.view()))
            {
                Ok(index) => Ok(counted[index].clone()),
                Err(_) => {
                    let gain =
                        gains.binary_search_by(|gain| order.compare(gain.atoms[0].view(), value.view()));
                    let count =
                        self.exact_count(&trees, &value, gain.map_or(0, |index| gains[index].weight))?;
                    Ok((value, count))
                }
            };
            counted = values.into_iter().map(count).collect::<Result<_>>()?;

            let is_uncounted = |value: &Atom| {
                counted.binary_search_by(|(other, _)| order.compare(other.view(), value.view())).is_err()
            };
            let most_gained = gains
                .iter()
                .filter(|gain| is_uncounted(&gain.atoms[0]))
                .map(|gain| gain.weight)
                .fold(0, i64::max);
            let mut commonest = Commonest::new(k);
            counted.iter().for_each(|(value, count)| commonest.offer(value.clone(), *count));
            let found = commonest.finish();
            if found
                .get(k - 1)
                .is_some_and(|&(_, last)| fewest - 1 + most_gained as u64 <= last + demand.slack(last))
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
