//! The commonest values of one range or of several.
//!
//! The blocks tree lists the values that a group has many of, tier by tier. Counting those that may be
//! rivals is enough, once the next tier's values are too few in all to be.

use std::cmp::Ordering;

use super::current::current_mode;
use super::search::{Mode, stored_count};
use crate::accuracy::ErrorBound;
use crate::index::counts::Commonest;
use crate::index::mode::structure::{ModeTrees, ROWS_PER_LOOKUP};
use crate::index::range::{Query, count_all_values, gains, with_changes};
use crate::index::settings::Levels;
use crate::index::sort::sort_by_key;
use crate::index::value::{Entry, Scalar};
use crate::{Result, memory};

/// A value of the ranges whose count is within `error_bound` of the highest.
pub fn mode(queries: &[Query], error_bound: ErrorBound) -> Result<Option<Mode>> {
    if let [query] = queries
        && let Some(levels) = &query.context.settings.levels
        && error_bound >= levels.epsilon.into()
    {
        return current_mode(query, levels);
    }
    let TopValues { mut found, rivals } = top_and_rivals(queries, 1, error_bound)?;
    Ok(found.pop().map(|(value, count)| Mode { value, frequency: count..=count.max(rivals) }))
}

/// `k` values with their exact counts, commonest first. None left out outnumbers the last by more than
/// `error_bound`.
pub fn top(queries: &[Query], k: usize, error_bound: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
    top_and_rivals(queries, k, error_bound).map(|top| top.found)
}

struct TopValues {
    found: Vec<(Scalar, u64)>,
    /// The most that a value which was not counted can have.
    rivals: u64,
}

fn top_and_rivals(queries: &[Query], k: usize, error_bound: ErrorBound) -> Result<TopValues> {
    if let Some(search) = TopSearch::new(queries, k, error_bound)?
        && let Some(top) = search.run()?
    {
        return Ok(top);
    }
    let mut commonest = Commonest::new(k);
    count_all_values(queries, |value, count| commonest.offer(value, count))?;
    Ok(TopValues { found: commonest.finish(), rivals: 0 })
}

/// A search through the frequent values of one group, from the highest tier down.
struct TopSearch<'a> {
    first: &'a Query<'a>,
    /// The queries that have rows in the main trees.
    stored: Vec<&'a Query<'a>>,
    levels: &'a Levels,
    trees: ModeTrees<'a>,
    k: usize,
    error_bound: ErrorBound,
    /// A tier with more values would cost more than counting the ranges.
    most_lookups: u64,
    gains: Vec<Entry<1>>,
    /// The values of the tiers so far, in order.
    listed: Vec<Scalar>,
    /// Those of them that have only been bounded, by rising bound.
    uncounted: Vec<(u64, Scalar)>,
    /// The best `k` of those that have been counted.
    found: Vec<(Scalar, u64)>,
}

impl<'a> TopSearch<'a> {
    /// `None` unless the ranges are of one group of an index that keeps the mode.
    fn new(queries: &'a [Query<'a>], k: usize, error_bound: ErrorBound) -> Result<Option<Self>> {
        let Some(first @ Query { context, group, .. }) = queries.first() else { return Ok(None) };
        let stored = memory::collect(queries.iter().filter(|query| query.head.rows.is_some()));
        let is_alike = |query: &&Query| {
            context.orders.group.compare(query.group, *group).is_eq() && query.head == first.head
        };
        let Some(levels) = context.settings.levels.as_ref().filter(|_| stored.iter().all(is_alike)) else {
            return Ok(None);
        };
        let rows = queries.iter().map(Query::count).sum::<Result<u64>>()?;
        Ok(Some(Self {
            first,
            stored,
            levels,
            trees: ModeTrees::open(*context, first.head.mode),
            k,
            error_bound,
            most_lookups: rows / ROWS_PER_LOOKUP / queries.len() as u64,
            gains: gains(queries)?,
            listed: Vec::new(),
            uncounted: Vec::new(),
            found: Vec::new(),
        }))
    }

    /// `None` if it proves nothing, or would cost more than counting the ranges.
    fn run(mut self) -> Result<Option<TopValues>> {
        let Levels { levels, tiers, .. } = self.levels;
        for tier in (1..tiers.len()).rev() {
            let fewest = levels[tiers[tier].levels.start].least;
            if fewest > self.first.rows.weight() {
                continue;
            }
            let Some(values) = self.trees.values_in_tier(self.first.group, tier, self.most_lookups)? else {
                break;
            };
            self.bound_new_values(values)?;
            self.count_rivals()?;
            let unlisted = fewest - 1 + self.most_gained_unlisted();
            if self.tolerated().is_some_and(|tolerated| unlisted <= tolerated) {
                let rivals = self.uncounted.last().map_or(unlisted, |&(most, _)| most.max(unlisted));
                return Ok(Some(TopValues { found: self.found, rivals }));
            }
        }
        Ok(None)
    }

    fn compare(&self, left: &Scalar, right: &Scalar) -> Ordering {
        self.first.context.orders.value.compare(left.view(), right.view())
    }

    fn is_listed(&self, value: &Scalar) -> bool {
        self.listed.binary_search_by(|listed| self.compare(listed, value)).is_ok()
    }

    fn gain(&self, value: &Scalar) -> i64 {
        let position = self.gains.binary_search_by(|gain| self.compare(&gain.scalars[0], value));
        position.map_or(0, |position| self.gains[position].weight)
    }

    fn most_gained_unlisted(&self) -> u64 {
        let mut most = 0;
        for Entry { scalars: [value], weight } in &self.gains {
            if *weight > most && !self.is_listed(value) {
                most = *weight;
            }
        }
        most as u64
    }

    /// The count up to which a value may be left out, once there are `k`.
    fn tolerated(&self) -> Option<u64> {
        self.found.get(self.k - 1).map(|&(_, last)| last + self.error_bound.slack(last))
    }

    /// Each tier has all the values of those above it, so only its new ones are looked at.
    fn bound_new_values(&mut self, values: Vec<Scalar>) -> Result<()> {
        let store = self.first.context.store;
        for value in &values {
            if self.is_listed(value) {
                continue;
            }
            store.check_for_interrupts();
            let most_in = |query: &&Query| {
                self.trees.lists.most(
                    [self.first.group, value.view()],
                    |key| query.is_before(key),
                    |key| query.is_through(key),
                )
            };
            let most_stored = self.stored.iter().map(most_in).sum::<Result<u64>>()?;
            let most = most_stored.saturating_add_signed(self.gain(value));
            memory::push(&mut self.uncounted, (most, value.clone()));
        }
        self.listed = values;
        sort_by_key(&mut self.uncounted, store, |&(most, _)| most);
        Ok(())
    }

    /// Counts values exactly, until the bounds of the others are tolerated.
    fn count_rivals(&mut self) -> Result<()> {
        loop {
            let tolerated = self.tolerated();
            let is_rival =
                |(most, _): &mut (u64, Scalar)| tolerated.is_none_or(|tolerated| *most > tolerated);
            let Some((_, value)) = self.uncounted.pop_if(is_rival) else { return Ok(()) };
            let stored_counts =
                self.stored.iter().map(|query| stored_count(query, &self.trees, value.view()));
            let count = with_changes(stored_counts.sum::<Result<u64>>()?, self.gain(&value))?;
            if count > 0 {
                let is_ahead = |(other, others_count): &(Scalar, u64)| {
                    count.cmp(others_count).then_with(|| self.compare(other, &value)).is_lt()
                };
                let place = self.found.partition_point(is_ahead);
                memory::reserve(&mut self.found, 1);
                self.found.insert(place, (value, count));
                self.found.truncate(self.k);
            }
        }
    }
}
