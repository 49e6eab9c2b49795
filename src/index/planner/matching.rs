//! Finds the indexes whose ranges are a query's rows and groups, and which of its aggregates their summaries can answer.

use approx_range_core::index::Format;
use pg::catalog::table::Table;
use pg::nodes::expr::Expr;
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation::Aggregation;
use pgrx::pg_sys;

use super::analyze::{Aggregate, AggregateQuery, ColumnTest, MonotoneChain, Qual, Widened};
use super::candidates::Candidate;
use super::decline::Mismatch;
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
    pub answers: Vec<Option<MatchedArgument>>,
}

#[derive(Clone, Copy)]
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

impl MatchedQual {
    pub fn one_time(qual: Expr) -> Self {
        Self { target: Target::NoColumn, test: Test::Holds(qual), selectivity: 1.0, is_cast: false }
    }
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

/// The indexes that have the query's rows and groups. All take the same items of `GROUP BY` for buckets.
pub fn match_indexes(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    candidates: &[Candidate],
) -> Vec<IndexMatch> {
    let mut matches: Vec<_> =
        candidates.iter().filter_map(|candidate| match_index(aggregation, query, candidate)).collect();
    let unanswered = |buckets: &[bool]| {
        let is_answered =
            |place: usize| matches.iter().any(|one| one.buckets() == buckets && one.answers[place].is_some());
        (0..query.aggregates.len()).filter(|&place| !is_answered(place)).count()
    };
    // A column can be the order column of one index and a group column of another. Where both ways would do,
    // the one without a bucket is the cheaper.
    let way = matches.iter().map(IndexMatch::buckets).min_by_key(|way| (unanswered(way), way.clone()));
    matches.retain(|one| Some(one.buckets()) == way);
    matches
}

fn match_index(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    candidate: &Candidate,
) -> Option<IndexMatch> {
    let groups = match_groups(&query.groups, candidate)?;
    let quals = match_quals(aggregation, query, candidate)?;
    let answers =
        query.aggregates.iter().map(|aggregate| match_aggregate(aggregate, query.table, candidate)).collect();
    Some(IndexMatch { candidate: candidate.clone(), quals, groups, answers })
}

/// Whether the index can tell that it has only one spelling of equal values, unlike `A` and `a` in `citext`. The
/// executor asks it. A legacy index lets pass that `1.0` may come back as `1.00`.
fn may_have_one_spelling(column: &IndexedColumn) -> bool {
    !column.has_spellings() || Spellings::are_known_for(column)
}

fn match_groups(groups: &[Expr], candidate: &Candidate) -> Option<Vec<MatchedGroup>> {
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
            (None, Some(chain)) if !has_bucket => MatchedGroup::Bucket(chain),
            _ => return None,
        });
    }
    Some(matched)
}

/// Maps the quals to the index's columns. `None` unless they, with its filter, select exactly the query's rows.
fn match_quals(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    candidate: &Candidate,
) -> Option<Vec<MatchedQual>> {
    let mut matched: Vec<_> = query.one_time_quals.iter().copied().map(MatchedQual::one_time).collect();
    for qual in &query.quals {
        match match_qual(qual, candidate) {
            Some(own) => matched.push(own),
            None if follows_from_filter(aggregation, qual.expr, candidate) => {}
            None => return None,
        }
    }
    require_filter(aggregation, query, candidate).ok().map(|()| matched)
}

/// `None` unless the qual is a bound on the index's keys or groups.
pub fn match_qual(qual: &Qual, candidate: &Candidate) -> Option<MatchedQual> {
    let (target, &ColumnTest { test, is_cast, .. }) =
        qual.column_tests.iter().find_map(|tested| Some((target_of(tested, candidate)?, tested)))?;
    Some(MatchedQual { target, test, selectivity: qual.selectivity, is_cast })
}

pub fn follows_from_filter(
    aggregation: &Aggregation,
    qual: Expr,
    Candidate { filter, .. }: &Candidate,
) -> bool {
    !filter.is_empty() && qual.is_immutable() && aggregation.implies(filter, &[qual])
}

/// Fails unless the index has all the rows that meet the quals.
pub fn require_filter(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    Candidate { filter, .. }: &Candidate,
) -> Result<(), Mismatch> {
    let all: Vec<_> =
        query.one_time_quals.iter().copied().chain(query.quals.iter().map(|qual| qual.expr)).collect();
    (filter.is_empty() || aggregation.implies(&all, filter)).then_some(()).ok_or(Mismatch::FilterNotImplied)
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

fn match_aggregate(aggregate: &Aggregate, table: Table, candidate: &Candidate) -> Option<MatchedArgument> {
    let Aggregate { properties, .. } = aggregate;
    if aggregate.filter.is_some() || aggregate.kind.is_none() {
        return None;
    }
    let Some(argument) = aggregate.argument else { return Some(MatchedArgument::default()) };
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
            (inner?, true)
        }
    };
    let value = &values[place];
    if properties.statistic != Statistic::Count && aggregate.collation != value.values.collation {
        return None;
    }
    if !value.is_ranked() || (properties.statistic == Statistic::Ranks && !value.select) {
        return None;
    }
    let needs_own_spelling = match properties.spelling {
        Spelling::None => false,
        // The spelling of a row that a policy hides must not show.
        Spelling::Any => table.hides_rows_from_user(),
        // No cast of a `numeric` that keeps its order shows its scale.
        Spelling::Own => !(is_cast && value.values.base == pg_sys::NUMERICOID),
    };
    if needs_own_spelling && !may_have_one_spelling(value) {
        return None;
    }
    Some(MatchedArgument { column: Some(place), is_cast, needs_own_spelling })
}
