//! The main trees that several ranges lie in: one *source* for each group of each index.

use super::search::{ModeSearch, stored_count};
use super::stored::stored_mode;
use crate::index::counts::Commonest;
use crate::index::mode::structure::ModeTrees;
use crate::index::range::{Query, count_stored_values};
use crate::index::settings::Levels;
use crate::index::tree::Piece;
use crate::index::value::{Scalar, ScalarRef};
use crate::{Result, memory};

/// A range of fewer leaves may have too few whole ones for its witnesses to apply.
pub const SHORT_RANGE_LEAVES: u64 = 8;

pub struct Source<'a> {
    queries: Vec<&'a Query<'a>>,
    levels: &'a Levels,
    trees: ModeTrees<'a>,
    /// Its lowest tier whose values have been listed.
    tier: usize,
    /// The most that its ranges can have of a value that has not been.
    pub most_unlisted: u64,
}

impl<'a> Source<'a> {
    /// Those of the queries that have rows in the main trees. `None` if one of these has no witnesses.
    pub fn all_of(queries: &'a [Query<'a>]) -> Result<Option<Vec<Self>>> {
        let mut sources = Vec::<Self>::new();
        for query in queries {
            let count @ 1.. = query.pieces()?.iter().map(Piece::value_count).sum::<u64>() else { continue };
            let Some(levels) = query.context.witness_levels() else { return Ok(None) };
            // Were its ranges to come apart, a source would only be searched twice.
            if let Some(source) = sources.last_mut().filter(|source| source.holds(query)) {
                memory::push(&mut source.queries, query);
                source.most_unlisted = source.most_unlisted.saturating_add(count);
                continue;
            }
            let trees = ModeTrees::of_query(query);
            let tier = levels.tiers.len();
            memory::push(
                &mut sources,
                Self { queries: vec![query], levels, trees, tier, most_unlisted: count },
            );
        }
        Ok(Some(sources))
    }

    fn holds(&self, query: &Query) -> bool {
        let own = self.queries[0];
        own.context.store.identity() == query.context.store.identity()
            && own.context.projection == query.context.projection
            && own.head == query.head
            && own.context.orders.group.compare(own.group, query.group).is_eq()
    }

    pub fn range_count(&self) -> usize {
        self.queries.len()
    }

    /// The next tier that would lower `most_unlisted`, and the count from which a value is in it.
    pub fn next_tier(&self) -> Option<(usize, u64)> {
        let Levels { levels, tiers, .. } = self.levels;
        let mut lower = (1..self.tier).rev().map(|tier| (tier, levels[tiers[tier].levels.start].least));
        lower.find(|&(_, fewest)| fewest <= self.most_unlisted)
    }

    /// The values of that tier, for the caller to list; `None` if there are more than `most`.
    pub fn take_next_tier(&mut self, most: u64) -> Result<Option<Vec<Scalar>>> {
        let Some((tier, fewest)) = self.next_tier() else { return Ok(Some(Vec::new())) };
        let values = self.trees.values_in_tier(self.queries[0].group, tier, most)?;
        if values.is_some() {
            self.tier = tier;
            self.most_unlisted = fewest - 1;
        }
        Ok(values)
    }

    /// The mode of each range, for the caller to list. Their counts then bound every value's.
    pub fn take_modes(&mut self) -> Result<Vec<Scalar>> {
        let mut modes = Vec::new();
        let mut most = 0_u64;
        for &query in &self.queries {
            query.context.store.check_for_interrupts();
            let (mode, count) = self.mode_and_bound(query)?;
            memory::extend(&mut modes, mode);
            most = most.saturating_add(count);
        }
        self.most_unlisted = self.most_unlisted.min(most);
        Ok(modes)
    }

    fn mode_and_bound(&self, query: &'a Query<'a>) -> Result<(Option<Scalar>, u64)> {
        if let Some(mode) = stored_mode(&ModeSearch { query, levels: self.levels, trees: self.trees })? {
            return Ok((Some(mode.value), *mode.frequency.end()));
        }
        let count: u64 = query.pieces()?.iter().map(Piece::value_count).sum();
        if count > SHORT_RANGE_LEAVES * query.rows.fill.leaf as u64 {
            return Ok((None, count));
        }
        let mut commonest = Commonest::new(1);
        count_stored_values(query, |value, count| commonest.offer(value, count))?;
        Ok(commonest.finish().pop().map_or((None, 0), |(value, count)| (Some(value), count)))
    }

    /// At least [`Self::count`], from inner nodes alone.
    pub fn most(&self, value: ScalarRef) -> Result<u64> {
        let most_in = |query: &&Query| {
            self.trees.lists.most(
                [query.group, value],
                |key| query.is_before(key),
                |key| query.is_through(key),
            )
        };
        self.queries.iter().map(most_in).sum()
    }

    /// The rows of its ranges that have `value`.
    pub fn count(&self, value: ScalarRef) -> Result<u64> {
        self.queries.iter().map(|query| stored_count(query, &self.trees, value)).sum()
    }
}
