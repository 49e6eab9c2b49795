//! Finds the indexes that hold a query's rows and groups, and which of its aggregates each can answer.

use std::rc::Rc;

use approx_range_core::index::Format;
use pg::nodes::expr::Expr;
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation::Aggregation;
use pgrx::pg_sys;

use super::analyze::{Aggregate, AggregateQuery, Argument, ColumnTest, Group, Qual};
use super::decline::{Decline, Mismatch};
use crate::index::aggregates::{Spelling, Statistic};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::{Columns, IndexMeta};
use crate::index::plan::scan_plan::{Target, Test};

/// An index that has the query's rows and groups.
pub struct IndexMatch {
    pub index: Rc<RangeIndex>,
    pub health: Health,
    pub quals: Vec<MatchedQual>,
    /// For each item of `GROUP BY`, whether it is a bucket of the order column, and not a group column.
    pub is_bucket: Vec<bool>,
    /// For each aggregate, whether this index can answer it.
    pub answers: Vec<Result<(), Mismatch>>,
}

pub struct MatchedQual {
    pub target: Target,
    pub test: Test<Expr>,
    pub selectivity: f64,
    pub is_cast: bool,
}

/// Between them they answer every aggregate, and all take the same items of `GROUP BY` for buckets.
pub fn match_indexes(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    metas: &[Rc<IndexMeta>],
) -> Result<Vec<IndexMatch>, Decline> {
    let (mut matches, mut mismatches) = (Vec::new(), Vec::new());
    for meta in metas {
        match match_index(aggregation, query, meta) {
            Ok(found) => matches.push(found),
            Err(mismatch) => mismatches.push((meta.name.clone(), mismatch)),
        }
    }
    let unanswered = |is_bucket: &[bool]| {
        let is_answered =
            |place: usize| matches.iter().any(|one| one.is_bucket == is_bucket && one.answers[place].is_ok());
        (0..query.aggregates.len()).find(|&place| !is_answered(place))
    };
    // A column can be the order column of one index and a group column of another. Where both ways would do,
    // the one without a bucket is the cheaper.
    let ways = matches.iter().map(|one| one.is_bucket.clone());
    if let Some(way) = ways.filter(|way| unanswered(way).is_none()).min() {
        matches.retain(|one| one.is_bucket == way);
        return Ok(matches);
    }
    let places: Vec<_> = matches.iter().filter_map(|one| unanswered(&one.is_bucket)).collect();
    for (mut one, place) in matches.into_iter().zip(places) {
        mismatches.extend(
            one.answers.swap_remove(place).err().map(|mismatch| (one.index.meta.name.clone(), mismatch)),
        );
    }
    Err(Decline::NoIndexMatches(mismatches))
}

fn match_index(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    meta: &Rc<IndexMeta>,
) -> Result<IndexMatch, Mismatch> {
    // It leaves out rows with a NULL, which counts and groups need.
    if meta.format == Format::V1 {
        return Err(Mismatch::FirstFormat);
    }
    let index = RangeIndex::try_open(meta).map_err(|reason| Mismatch::Invalid(reason.into()))?;
    if index.layout.has_shards() {
        return Err(Mismatch::Distributed);
    }
    if !query.takes_children && (index.layout.has_chunks() || meta.members.len() > 1) {
        return Err(Mismatch::Only);
    }
    let is_bucket = match_groups(&query.groups, &index)?;
    let quals = match_quals(aggregation, query, &index)?;
    let answers = query.aggregates.iter().map(|aggregate| match_aggregate(aggregate, &index)).collect();
    match index.health() {
        Health::Invalid(reason) => Err(Mismatch::Invalid(reason)),
        health => Ok(IndexMatch { index, health, quals, is_bucket, answers }),
    }
}

/// Whether equal values of a column are also identical, unlike `A` and `a` in `citext`. An index keeps one such
/// *spelling* of each. That `1.0` may come back as `1.00` is let pass.
fn has_one_spelling(column: &IndexedColumn) -> bool {
    column.equal_means_identical() || column.values.base == pg_sys::NUMERICOID
}

fn match_groups(groups: &[Group], index: &RangeIndex) -> Result<Vec<bool>, Mismatch> {
    let (numbers, mut is_bucket) = (&index.meta.columns, Vec::new());
    for group in groups {
        match numbers.groups.iter().position(|&number| Some(number) == group.column) {
            Some(place) if has_one_spelling(&index.columns.groups[place]) => is_bucket.push(false),
            Some(_) => return Err(Mismatch::GroupSpelling(group.expr)),
            None if group.bucket.as_ref().is_some_and(|bucket| bucket.column == numbers.key)
                && !is_bucket.contains(&true) =>
            {
                is_bucket.push(true)
            }
            None => return Err(Mismatch::Group(group.expr)),
        }
    }
    Ok(is_bucket)
}

/// Maps the quals to the index's columns. Fails unless they, with its filter, select exactly the query's rows.
fn match_quals(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    index: &RangeIndex,
) -> Result<Vec<MatchedQual>, Mismatch> {
    let filter =
        index.filter.as_ref().map(|filter| aggregation.quals_of(&filter.predicate)).unwrap_or_default();
    let follows_from_filter =
        |qual: Expr| !filter.is_empty() && qual.is_immutable() && aggregation.implies(&filter, &[qual]);
    let one_time = |&qual: &Expr| MatchedQual {
        target: Target::NoColumn,
        test: Test::Holds(qual),
        selectivity: 1.0,
        is_cast: false,
    };
    let mut matched: Vec<_> = query.one_time_quals.iter().map(one_time).collect();
    for &Qual { expr, selectivity, column_test } in &query.quals {
        match column_test.and_then(|tested| Some((target_of(tested, &index.meta.columns)?, tested))) {
            Some((target, ColumnTest { test, is_cast, .. })) => {
                matched.push(MatchedQual { target, test, selectivity, is_cast })
            }
            None if follows_from_filter(expr) => {}
            None => return Err(Mismatch::Qual(expr)),
        }
    }
    let all: Vec<_> =
        query.one_time_quals.iter().copied().chain(query.quals.iter().map(|qual| qual.expr)).collect();
    if !filter.is_empty() && !aggregation.implies(&all, &filter) {
        return Err(Mismatch::FilterNotImplied);
    }
    Ok(matched)
}

/// `None` if the index cannot apply that test to that column.
fn target_of(ColumnTest { column, test, .. }: ColumnTest, columns: &Columns<i16>) -> Option<Target> {
    let group = columns.groups.iter().position(|&group| group == column);
    match (test, group) {
        (Test::Compare(Strategy::Equal, _), Some(place)) => Some(Target::Group(place)),
        (Test::Compare(..), _) => (column == columns.key).then_some(Target::Key),
        (_, Some(place)) => Some(Target::Group(place)),
        (Test::IsNotNull, None) if column == columns.key => Some(Target::Key),
        (Test::IsNotNull, None) if column == columns.value => Some(Target::Value),
        _ => None,
    }
}

fn match_aggregate(aggregate: &Aggregate, index: &RangeIndex) -> Result<(), Mismatch> {
    let (expr, properties, value) = (aggregate.expr, &aggregate.properties, &index.columns.value);
    if aggregate.filter.is_some() {
        return Err(Mismatch::AggregateFilter(expr));
    }
    let column = match aggregate.argument {
        Argument::None => return Ok(()),
        Argument::Column(column) => Some(column),
        // A cast may make unequal values equal.
        Argument::Widened { .. } if properties.statistic == Statistic::Frequencies => None,
        Argument::Widened { may_fail: true, .. } if properties.reads_other_rows => None,
        Argument::Widened { column, .. } => Some(column),
        Argument::Expression => None,
    };
    if column != Some(index.meta.columns.value) {
        return Err(Mismatch::AggregateArgument(expr));
    }
    if properties.statistic != Statistic::Count && aggregate.collation != value.values.collation {
        return Err(Mismatch::AggregateCollation(expr));
    }
    if properties.statistic == Statistic::Ranks && !index.meta.options.select {
        return Err(Mismatch::MissingStatistic(expr));
    }
    // The index knows whether its intervals are spelt alike, which the executor asks.
    if needs_own_spelling(aggregate, &index.meta)
        && !has_one_spelling(value)
        && value.values.base != pg_sys::INTERVALOID
    {
        return Err(Mismatch::ValueSpelling(expr));
    }
    Ok(())
}

/// The spelling of a row that a policy hides must not show.
pub fn needs_own_spelling(aggregate: &Aggregate, meta: &IndexMeta) -> bool {
    match aggregate.properties.spelling {
        Spelling::None => false,
        Spelling::Any => meta.table.hides_rows_from_user(),
        Spelling::Own => true,
    }
}
