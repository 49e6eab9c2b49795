//! The commonest values of one range or of several.
//!
//! The blocks tree lists the values that a group has many of, tier by tier. Counting those that may be
//! rivals is enough, once the next tier's values are too few in all to be. The ranges may be of several groups or
//! indexes: a value that none of these lists has at most the sum of what each allows.
//!
//! For the mode, each range's own answer is tried first, against the sum of their upper bounds. That proves a
//! value which leads in all of them, however many others are close behind. Flat data is counted from the
//! leaves.

use std::cmp::Ordering;

use super::current::current_mode;
use super::search::Mode;
use super::sources::{SHORT_RANGE_LEAVES, Source};
use crate::accuracy::ErrorBound;
use crate::index::counts::Commonest;
use crate::index::format::Projection;
use crate::index::mode::structure::ROWS_PER_LOOKUP;
use crate::index::range::{Query, count_all_values, gains, with_changes};
use crate::index::sort::{sort_by, sort_by_key};
use crate::index::tree::Piece;
use crate::index::value::{Entry, Scalar};
use crate::{Error, Result, memory};

/// A value of the ranges whose count is within `error_bound` of the highest.
pub fn mode(queries: &[Query], error_bound: ErrorBound) -> Result<Option<Mode>> {
    if let [query] = queries
        && let Some(levels) = query.context.levels()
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

/// The same with no error, if the mode's structure proves it for less than counting the ranges would cost.
pub fn proven_top(queries: &[Query], k: usize) -> Result<Option<Vec<(Scalar, u64)>>> {
    let Some(search) = TopSearch::new(queries, k, ErrorBound::EXACT)? else { return Ok(None) };
    Ok(search.run()?.map(|top| top.found))
}

struct TopValues {
    found: Vec<(Scalar, u64)>,
    /// The most that a value which was not counted can have.
    rivals: u64,
}

fn top_and_rivals(queries: &[Query], k: usize, error_bound: ErrorBound) -> Result<TopValues> {
    if queries.iter().any(|query| query.context.projection == Projection::Keys) {
        return Err(Error::Corrupt("a query of values names no column"));
    }
    if let Some(search) = TopSearch::new(queries, k, error_bound)?
        && let Some(top) = search.run()?
    {
        return Ok(top);
    }
    let mut commonest = Commonest::new(k);
    count_all_values(queries, |value, count| commonest.offer(value, count))?;
    Ok(TopValues { found: commonest.finish(), rivals: 0 })
}

/// A search through the frequent values of each source, from the highest tier down.
struct TopSearch<'a> {
    first: &'a Query<'a>,
    sources: Vec<Source<'a>>,
    k: usize,
    error_bound: ErrorBound,
    /// The mean number of values in a range.
    range_size: u64,
    gains: Vec<Entry<1>>,
    /// The values of the tiers so far, in order.
    listed: Vec<Scalar>,
    /// Those of them that have only been bounded, by rising bound.
    uncounted: Vec<(u64, Scalar)>,
    /// The best `k` of those that have been counted.
    found: Vec<(Scalar, u64)>,
}

impl<'a> TopSearch<'a> {
    /// `None` unless the indexes of all ranges keep the mode, and it may be cheaper than a count.
    fn new(queries: &'a [Query<'a>], k: usize, error_bound: ErrorBound) -> Result<Option<Self>> {
        let Some(first) = queries.first() else { return Ok(None) };
        let range_size = queries.iter().map(Query::count).sum::<Result<u64>>()? / queries.len() as u64;
        if queries.len() > 1 && range_size < ROWS_PER_LOOKUP {
            return Ok(None);
        }
        let Some(sources) = Source::all_of(queries)?.filter(|sources| !sources.is_empty()) else {
            return Ok(None);
        };
        // The runs hold a bounded number of rows for each group, but not for all together.
        let staged = queries.iter().flat_map(|query| query.added.iter().chain(&query.removed));
        let most_gains = (first.context.memory / size_of::<Entry<1>>()) as u64;
        if sources.len() > 1 && staged.map(Piece::value_count).sum::<u64>() > most_gains {
            return Ok(None);
        }
        Ok(Some(Self {
            first,
            sources,
            k,
            error_bound,
            range_size,
            gains: gains(queries)?,
            listed: Vec::new(),
            uncounted: Vec::new(),
            found: Vec::new(),
        }))
    }

    /// `None` if it proves nothing, or would cost more than counting the ranges.
    fn run(mut self) -> Result<Option<TopValues>> {
        let mut values = if self.is_worth_trying_modes() { self.modes()? } else { self.next_tiers()? };
        while let Some(new) = values
            && self.list(new)?
        {
            self.count_rivals()?;
            let stored = self.sources.iter().map(|source| source.most_unlisted).fold(0, u64::saturating_add);
            let unlisted = stored.saturating_add(self.most_gained_unlisted());
            if self.tolerated().is_some_and(|tolerated| unlisted <= tolerated) {
                let rivals = self.uncounted.last().map_or(unlisted, |&(most, _)| most.max(unlisted));
                return Ok(Some(TopValues { found: self.found, rivals }));
            }
            values = self.next_tiers()?;
        }
        Ok(None)
    }

    /// Looking up more values in every range would cost more than counting the ranges.
    fn most_lookups(&self) -> u64 {
        self.range_size / ROWS_PER_LOOKUP
    }

    /// Whether one value is wanted of several ranges that are mostly long enough to have witnesses. If the same
    /// value leads in each, their witnesses prove it, however many others are close behind.
    fn is_worth_trying_modes(&self) -> bool {
        let ranges: usize = self.sources.iter().map(Source::range_count).sum();
        self.k == 1
            && ranges > 1
            && self.range_size >= SHORT_RANGE_LEAVES / 2 * self.first.rows.fill.leaf as u64
    }

    fn modes(&mut self) -> Result<Option<Vec<Scalar>>> {
        let mut values = Vec::new();
        for source in &mut self.sources {
            memory::extend(&mut values, source.take_modes()?);
        }
        Ok(Some(values))
    }

    /// The values of the highest tiers that are left. `None` if there is no such tier, or one has too many.
    fn next_tiers(&mut self) -> Result<Option<Vec<Scalar>>> {
        let fewest_in_next = |source: &Source| source.next_tier().map(|(_, fewest)| fewest);
        let Some(highest) = self.sources.iter().filter_map(fewest_in_next).max() else { return Ok(None) };
        let most = self.most_lookups();
        let mut values = Vec::new();
        // Indexes of different epsilons have different tiers, which would each take a round of their own.
        for source in self.sources.iter_mut().filter(|source| fewest_in_next(source) > Some(highest / 2)) {
            self.first.context.store.check_for_interrupts();
            let Some(more) = source.take_next_tier(most)? else { return Ok(None) };
            memory::extend(&mut values, more);
        }
        Ok(Some(values))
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

    /// Bounds the count of each value that is new. False if that would take too many lookups.
    fn list(&mut self, mut values: Vec<Scalar>) -> Result<bool> {
        let store = self.first.context.store;
        sort_by(&mut values, store, |left, right| self.compare(left, right));
        values.dedup_by(|next, kept| self.compare(next, kept).is_eq());
        values.retain(|value| !self.is_listed(value));
        if (self.listed.len() + values.len()) as u64 > self.most_lookups() {
            return Ok(false);
        }
        for value in &values {
            store.check_for_interrupts();
            let most_stored =
                self.sources.iter().map(|source| source.most(value.view())).sum::<Result<u64>>()?;
            let most = most_stored.saturating_add_signed(self.gain(value));
            memory::push(&mut self.uncounted, (most, value.clone()));
        }
        memory::extend(&mut values, std::mem::take(&mut self.listed));
        sort_by(&mut values, store, |left, right| self.compare(left, right));
        self.listed = values;
        sort_by_key(&mut self.uncounted, store, |&(most, _)| most);
        Ok(true)
    }

    /// Counts values exactly, until the bounds of the others are tolerated.
    fn count_rivals(&mut self) -> Result<()> {
        loop {
            let tolerated = self.tolerated();
            let is_rival =
                |(most, _): &mut (u64, Scalar)| tolerated.is_none_or(|tolerated| *most > tolerated);
            let Some((_, value)) = self.uncounted.pop_if(is_rival) else { return Ok(()) };
            let stored_counts = self.sources.iter().map(|source| source.count(value.view()));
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
