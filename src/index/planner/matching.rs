//! Finds the indexes that hold a query's rows and groups, and which of its aggregates each can answer.

use approx_range_core::index::Format;
use pg::catalog::table::Table;
use pg::nodes::expr::Expr;
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation::Aggregation;
use pgrx::pg_sys;

use super::analyze::{Aggregate, AggregateQuery, ColumnTest, MonotoneChain, Qual, Widened};
use super::candidates::{Candidate, Unfit};
use super::decline::{Decline, Mismatch};
use crate::index::aggregates::{Spelling, Statistic};
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::spelling::Spellings;
use crate::index::plan::scan_plan::{Target, Test};

/// An index that has the query's rows and groups.
pub struct IndexMatch {
    pub candidate: Candidate,
    pub quals: Vec<MatchedQual>,
    /// For each item of `GROUP BY`.
    pub groups: Vec<MatchedGroup>,
    /// For each aggregate, how this index can answer it.
    pub answers: Vec<Result<MatchedArgument, Mismatch>>,
}

pub struct MatchedQual {
    pub target: Target,
    pub test: Test<Expr>,
    pub selectivity: f64,
    pub is_cast: bool,
}

pub enum MatchedGroup {
    /// By its place among the group columns.
    Column(usize),
    Bucket(MonotoneChain),
}

#[derive(Clone, Copy, Default)]
pub struct MatchedArgument {
    /// Its place among the index's values. `None` for `count(*)`.
    pub column: Option<usize>,
    /// Whether the query has that column under a cast.
    pub is_cast: bool,
    /// Whether the answer must be spelt as one of the query's own rows is.
    pub needs_own_spelling: bool,
}

impl IndexMatch {
    /// For each item of `GROUP BY`, whether it is a bucket of the order column, and not a group column.
    pub fn buckets(&self) -> Vec<bool> {
        self.groups.iter().map(|group| matches!(group, MatchedGroup::Bucket(_))).collect()
    }

    pub fn grouped_places(&self) -> Vec<usize> {
        let place =
            |group: &MatchedGroup| if let MatchedGroup::Column(place) = group { Some(*place) } else { None };
        self.groups.iter().filter_map(place).collect()
    }
}

/// Between them they answer every aggregate, and all take the same items of `GROUP BY` for buckets.
pub fn match_indexes(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    candidates: Vec<Result<Candidate, Unfit>>,
) -> Result<Vec<IndexMatch>, Decline> {
    let mut matches = Vec::new();
    let mut mismatches = Vec::new();
    for candidate in candidates {
        match candidate.and_then(|candidate| match_index(aggregation, query, candidate)) {
            Ok(found) => matches.push(found),
            Err(unfit) => mismatches.push(unfit),
        }
    }
    let unanswered = |buckets: &[bool]| {
        let is_answered =
            |place: usize| matches.iter().any(|one| one.buckets() == buckets && one.answers[place].is_ok());
        (0..query.aggregates.len()).find(|&place| !is_answered(place))
    };
    // A column can be the order column of one index and a group column of another. Where both ways would do,
    // the one without a bucket is the cheaper.
    if let Some(way) = matches.iter().map(IndexMatch::buckets).filter(|way| unanswered(way).is_none()).min() {
        matches.retain(|one| one.buckets() == way);
        return Ok(matches);
    }
    let places: Vec<_> = matches.iter().filter_map(|one| unanswered(&one.buckets())).collect();
    for (mut one, place) in matches.into_iter().zip(places) {
        mismatches
            .extend(one.answers.swap_remove(place).err().map(|mismatch| (one.candidate.name, mismatch)));
    }
    Err(Decline::NoIndexMatches(mismatches))
}

fn match_index(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    candidate: Candidate,
) -> Result<IndexMatch, Unfit> {
    let unfit = |mismatch| (candidate.name.clone(), mismatch);
    let groups = match_groups(&query.groups, &candidate).map_err(unfit)?;
    let quals = match_quals(aggregation, query, &candidate).map_err(unfit)?;
    let answers = query
        .aggregates
        .iter()
        .map(|aggregate| match_aggregate(aggregate, query.table, &candidate))
        .collect();
    Ok(IndexMatch { candidate, quals, groups, answers })
}

/// Whether the index can tell that it has only one spelling of equal values, unlike `A` and `a` in `citext`. The
/// executor asks it. A legacy index lets pass that `1.0` may come back as `1.00`.
fn may_have_one_spelling(column: &IndexedColumn) -> bool {
    !column.has_spellings() || Spellings::are_known_for(column)
}

fn match_groups(groups: &[Expr], candidate: &Candidate) -> Result<Vec<MatchedGroup>, Mismatch> {
    let mut matched = Vec::new();
    for &group in groups {
        let mut columns = candidate.columns.groups.iter().zip(&candidate.index.columns.groups);
        let place = columns
            .position(|(&own, column)| own == group.bare() && column.values.collation == group.collation());
        let has_bucket = matched.iter().any(|group| matches!(group, MatchedGroup::Bucket(_)));
        matched.push(match (place, MonotoneChain::of(group, candidate.columns.key)) {
            (Some(place), _) if may_have_one_spelling(&candidate.index.columns.groups[place]) => {
                MatchedGroup::Column(place)
            }
            (Some(_), _) => return Err(Mismatch::GroupSpelling(group)),
            (None, Some(_)) if has_bucket => return Err(Mismatch::SecondBucket(group)),
            (None, Some(chain)) => MatchedGroup::Bucket(chain),
            (None, None) => return Err(Mismatch::Group(group)),
        });
    }
    Ok(matched)
}

/// Maps the quals to the index's columns. Fails unless they, with its filter, select exactly the query's rows.
fn match_quals(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    candidate: &Candidate,
) -> Result<Vec<MatchedQual>, Mismatch> {
    let filter = &candidate.filter;
    let follows_from_filter =
        |qual: Expr| !filter.is_empty() && qual.is_immutable() && aggregation.implies(filter, &[qual]);
    let one_time = |&qual: &Expr| MatchedQual {
        target: Target::NoColumn,
        test: Test::Holds(qual),
        selectivity: 1.0,
        is_cast: false,
    };
    let mut matched: Vec<_> = query.one_time_quals.iter().map(one_time).collect();
    for Qual { expr, selectivity, column_tests } in &query.quals {
        match column_tests.iter().find_map(|tested| Some((target_of(tested, candidate)?, *tested))) {
            Some((target, ColumnTest { test, is_cast, .. })) => {
                matched.push(MatchedQual { target, test, selectivity: *selectivity, is_cast })
            }
            None if follows_from_filter(*expr) => {}
            None => return Err(Mismatch::Qual(*expr)),
        }
    }
    let all: Vec<_> =
        query.one_time_quals.iter().copied().chain(query.quals.iter().map(|qual| qual.expr)).collect();
    if !filter.is_empty() && !aggregation.implies(&all, filter) {
        return Err(Mismatch::FilterNotImplied);
    }
    Ok(matched)
}

/// `None` if the index cannot apply that test to that column.
fn target_of(tested: &ColumnTest, Candidate { columns, index, .. }: &Candidate) -> Option<Target> {
    let is_subject =
        |(&expr, column): (&Expr, &IndexedColumn)| expr == tested.subject && tested.suits(column);
    let is_key = is_subject((&columns.key, &index.columns.key));
    // Only the second format keeps the rows whose value is NULL apart.
    let is_value = || index.meta.format == Format::V2 && columns.values[0] == tested.subject;
    match (tested.test, columns.groups.iter().zip(&index.columns.groups).position(is_subject)) {
        (Test::Compare(Strategy::Equal, _), Some(place)) => Some(Target::Group(place)),
        (Test::Compare(..), _) => is_key.then_some(Target::Key),
        (_, Some(place)) => Some(Target::Group(place)),
        (Test::IsNotNull, None) if is_key => Some(Target::Key),
        (Test::IsNotNull, None) if is_value() => Some(Target::Value),
        _ => None,
    }
}

fn match_aggregate(
    aggregate: &Aggregate,
    table: Table,
    candidate: &Candidate,
) -> Result<MatchedArgument, Mismatch> {
    let Aggregate { expr, properties, .. } = aggregate;
    if aggregate.filter.is_some() {
        return Err(Mismatch::AggregateFilter(*expr));
    }
    let Some(argument) = aggregate.argument else { return Ok(MatchedArgument::default()) };
    let values = &candidate.index.columns.values;
    // An entry may be there twice, under two collations.
    let place_of = |wanted: Expr| {
        let places = (0..values.len()).filter(|&place| candidate.columns.values[place] == wanted.bare());
        places.max_by_key(|&place| {
            (values[place].values.collation == aggregate.collation, values[place].is_ranked())
        })
    };
    // A cast may make unequal values equal.
    let is_harmless = |widened: &Widened| {
        properties.statistic != Statistic::Frequencies && !(widened.may_fail && properties.reads_other_rows)
    };
    let (place, is_cast) = match place_of(argument) {
        Some(place) => (place, false),
        None => {
            let inner = Widened::of(argument).filter(is_harmless).and_then(|widened| place_of(widened.inner));
            (inner.ok_or(Mismatch::AggregateArgument(*expr))?, true)
        }
    };
    let value = &values[place];
    if properties.statistic != Statistic::Count && aggregate.collation != value.values.collation {
        return Err(Mismatch::AggregateCollation(*expr));
    }
    if !value.is_ranked() || (properties.statistic == Statistic::Ranks && !value.select) {
        return Err(Mismatch::MissingStatistic(*expr));
    }
    let needs_own_spelling = match properties.spelling {
        Spelling::None => false,
        // The spelling of a row that a policy hides must not show.
        Spelling::Any => table.hides_rows_from_user(),
        // No cast of a `numeric` that keeps its order shows its scale.
        Spelling::Own => !(is_cast && value.values.base == pg_sys::NUMERICOID),
    };
    if needs_own_spelling && !may_have_one_spelling(value) {
        return Err(Mismatch::ValueSpelling(*expr));
    }
    Ok(MatchedArgument { column: Some(place), is_cast, needs_own_spelling })
}
