//! Chooses among the indexes that match, and decides whether to offer them.
//!
//! Statistics may be stale or missing, and bounds unknown, so a guess never rules an index out: only its own counts
//! do. Whatever is left in doubt gets our node, which weighs the two plans again when it runs.

use pg::nodes::expr::Expr;
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation::Aggregation;
use pg::planner::paths::{PathEstimate, cpu_operator_cost, cpu_tuple_cost};

use super::analyze::{Aggregate, AggregateQuery};
use super::candidates::Candidate;
use super::decline::Decline;
use super::evaluation::prunes_by;
use super::matching::{IndexMatch, MatchedQual};
use crate::index::definition::meta::Options;
use crate::index::executor::{estimate, quals};
use crate::index::plan::cost_model::{AnswerCost, OrdinaryCost, TO_START, Workload, search_cost};
use crate::index::plan::scan_plan::{Target, Test};
use crate::index::query::quals::IndexQuals;
use crate::index::query::reader::IndexReader;

/// PostgreSQL's guess for a column without statistics. It stands for the buckets too, which may not be evaluated yet.
pub const UNKNOWN_DISTINCT: f64 = 200.0;

/// What fetching a row through a B-tree takes when it is cached, in `cpu_tuple_cost`. The planner expects a disk.
const MOST_PER_FETCHED_ROW: f64 = 15.0;

/// An index that is to be read.
pub struct ChosenIndex {
    pub matched: IndexMatch,
    pub answer_cost: AnswerCost,
    /// As the statistics suggest, and as if there were only one bucket.
    guess: Workload,
}

pub struct Choice {
    pub indexes: Vec<ChosenIndex>,
    /// For each aggregate, the place of its index.
    pub index_of: Vec<usize>,
}

/// What the planner is told of our path.
pub struct Price {
    pub rows: f64,
    pub cost: f64,
}

pub struct CostModel<'a> {
    pub aggregation: &'a Aggregation,
    pub query: &'a AggregateQuery,
    pub ordinary: &'a PathEstimate,
    /// The planner's cost for one of our units.
    pub unit: f64,
}

impl ChosenIndex {
    fn cost(&self, work: &Workload) -> f64 {
        search_cost(work) + self.answer_cost.of(work)
    }
}

impl<'a> CostModel<'a> {
    pub fn new(aggregation: &'a Aggregation, query: &'a AggregateQuery, ordinary: &'a PathEstimate) -> Self {
        const LEAST_UNIT: f64 = 1e-9;
        Self { aggregation, query, ordinary, unit: cpu_operator_cost().max(LEAST_UNIT) }
    }

    /// Gives each aggregate the index that adds least to the cost.
    pub fn choose(&self, matches: Vec<IndexMatch>) -> Choice {
        let guesses: Vec<_> = matches
            .iter()
            .map(|matched| self.guess(&matched.candidate, &matched.quals, &matched.grouped_places()))
            .collect();
        let aggregates = &self.query.aggregates;
        let mut answer_costs: Vec<Option<AnswerCost>> = vec![None; matches.len()];
        let mut match_of = vec![0; aggregates.len()];

        // Cheap aggregates go last, to take an index that is read anyway.
        let mut places: Vec<_> = (0..aggregates.len()).collect();
        places.sort_by_key(|&place| !aggregates[place].properties.is_worth_a_plan);
        for place in places {
            let answer_cost = |at: usize| answer_cost(&aggregates[place], place, &matches[at], &guesses[at]);
            let added_cost = |at: usize| {
                let search = if answer_costs[at].is_some() { 0.0 } else { search_cost(&guesses[at]) };
                search + answer_cost(at).of(&guesses[at])
            };
            let able = (0..matches.len()).filter(|&at| matches[at].answers[place].is_some());
            let best = able.min_by(|&left, &right| added_cost(left).total_cmp(&added_cost(right)));
            let best = best.expect("some index answers each aggregate");
            answer_costs[best] = Some(answer_costs[best].unwrap_or_default() + answer_cost(best));
            match_of[place] = best;
        }

        let index_of = match_of.iter().map(|&at| answer_costs[..at].iter().flatten().count()).collect();
        let candidates = matches.into_iter().zip(guesses).zip(answer_costs);
        let chosen = candidates
            .filter_map(|((matched, guess), cost)| Some(ChosenIndex { matched, answer_cost: cost?, guess }));
        Choice { indexes: chosen.collect(), index_of }
    }

    /// `grouped_places` are those of the group columns that are in `GROUP BY`.
    pub fn guess(&self, candidate: &Candidate, bounds: &[MatchedQual], grouped_places: &[usize]) -> Workload {
        let rows = self.ordinary.input_rows;
        let selectivity: f64 = self.query.quals.iter().map(|qual| qual.selectivity).product();
        let table_rows = self.aggregation.input_rows() / selectivity.max(f64::MIN_POSITIVE);
        let (mut groups_scanned, mut groups_matched, mut result_rows, mut is_prefix_constrained) =
            (1.0, 1.0, 1.0, true);
        for (place, entry) in candidate.columns.groups.iter().enumerate() {
            let distinct =
                entry.column().and_then(|column| self.query.table.distinct_values(column, table_rows));
            let distinct = distinct.unwrap_or(UNKNOWN_DISTINCT);
            let share = selectivity_of(bounds, |target| target == Target::Group(place));
            let admitted = (distinct * share).max(1.0);
            // Only quals on the leading columns narrow the walk over the groups.
            is_prefix_constrained &= share < 1.0;
            groups_scanned *= if is_prefix_constrained { admitted } else { distinct };
            groups_matched *= admitted;
            if grouped_places.contains(&place) {
                result_rows *= admitted;
            }
        }
        let ranges = f64::min(groups_matched, table_rows);
        Workload {
            groups_passed: f64::min(groups_scanned, table_rows),
            ranges,
            nonempty_ranges: ranges.min(rows),
            rows,
            result_rows: f64::min(result_rows, rows),
            list_comparisons: 0.0,
        }
    }

    /// Takes the planner's estimate apart into what depends on the rows that meet the quals, and what does not.
    /// `bounds` are the quals that an index applies, and `other_selectivity` is that of the others.
    pub fn ordinary_cost(
        &self,
        candidate: &Candidate,
        bounds: &[MatchedQual],
        other_selectivity: f64,
    ) -> OrdinaryCost {
        let PathEstimate {
            total_cost,
            input_rows,
            parallel_setup_cost,
            disabled_cost,
            sequential_scans,
            other_scans,
            ..
        } = self.ordinary;
        let group_selectivity = selectivity_of(bounds, |target| matches!(target, Target::Group(_)));
        let share_of_range = (group_selectivity * other_selectivity).max(f64::MIN_POSITIVE);
        let most_per_row = MOST_PER_FETCHED_ROW * cpu_tuple_cost() / share_of_range;
        let above_scans =
            (total_cost - parallel_setup_cost - disabled_cost - sequential_scans.cost - other_scans.cost)
                .max(0.0);
        let mut fixed = disabled_cost + sequential_scans.cost;
        let mut per_row = (other_scans.cost / input_rows).min(most_per_row) + above_scans / input_rows;
        if sequential_scans.count > 1 && self.may_prune_later(candidate, bounds) {
            fixed = disabled_cost + sequential_scans.cost / sequential_scans.count as f64;
            per_row += sequential_scans.cost / (sequential_scans.table_rows * share_of_range).max(1.0);
        }
        let uncounted = self.uncounted_cost();
        OrdinaryCost {
            parallel_setup: parallel_setup_cost / self.unit,
            fixed: fixed / self.unit,
            per_row: per_row / self.unit + uncounted.per_row,
            per_group: uncounted.per_group,
            group_selectivity,
        }
    }

    /// What the aggregates cost in the ordinary plan beyond what PostgreSQL counts.
    pub fn uncounted_cost(&self) -> OrdinaryCost {
        let properties = || self.query.aggregates.iter().map(|aggregate| &aggregate.properties);
        OrdinaryCost {
            per_row: properties().map(|own| own.uncounted_per_row).sum(),
            per_group: properties().map(|own| own.uncounted_per_group).sum(),
            group_selectivity: 1.0,
            ..OrdinaryCost::default()
        }
    }

    /// Whether the executor may skip partitions that the planner has counted.
    fn may_prune_later(&self, candidate: &Candidate, bounds: &[MatchedQual]) -> bool {
        let is_late = |qual: &MatchedQual| qual.test.operand().is_some_and(|bound| !bound.is_constant());
        bounds.iter().any(|qual| is_late(qual) && prunes_by(self.aggregation, qual, candidate))
    }

    /// Fails if the ordinary plan is known to be cheaper.
    pub fn require_worthwhile(&self, choice: &Choice, ordinary: &OrdinaryCost) -> Result<(), Decline> {
        let too_expensive = |index: f64, ordinary: f64| {
            Err(Decline::TooExpensive {
                name: choice.indexes[0].matched.candidate.name.clone(),
                index: index * self.unit,
                ordinary: ordinary * self.unit,
            })
        };
        let guessed: f64 = choice.indexes.iter().map(|chosen| chosen.cost(&chosen.guess)).sum();
        let guessed_ordinary = ordinary.of(&choice.indexes[0].guess);
        if guessed <= guessed_ordinary {
            return Ok(());
        }
        // The planner knows the size of a table, so it is right about reading the whole of a tiny one.
        if self.ordinary.other_scans.count == 0 && self.ordinary.total_cost < TO_START * self.unit {
            return too_expensive(guessed, guessed_ordinary);
        }
        // Counting would cost as much as answering.
        if guessed <= 2.0 * TO_START {
            return Ok(());
        }
        let counted = choice.indexes.iter().map(|chosen| {
            self.count(&chosen.matched.candidate, &chosen.matched.quals, ordinary.group_selectivity)
        });
        let Some(counted) = counted.collect::<Option<Vec<_>>>() else { return Ok(()) };
        let cost: f64 = choice.indexes.iter().zip(&counted).map(|(chosen, work)| chosen.cost(work)).sum();
        let result_rows = if self.query.groups.is_empty() { 1.0 } else { counted[0].result_rows };
        let ordinary = ordinary.of(&Workload { result_rows, ..counted[0] });
        if cost > ordinary.max(2.0 * TO_START) { too_expensive(cost, ordinary) } else { Ok(()) }
    }

    /// The work by the index's own counts; `None` if it cannot tell yet.
    pub fn count(
        &self,
        candidate: &Candidate,
        bounds: &[MatchedQual],
        group_selectivity: f64,
    ) -> Option<Workload> {
        let mut applied = IndexQuals::admitting_all(&candidate.index);
        // PostgreSQL's own estimates do not evaluate a one-time qual.
        for qual in bounds.iter().filter(|qual| qual.target != Target::NoColumn) {
            let test = qual.test.map(|operand| self.aggregation.estimate_operand(operand));
            if test.operand().is_some_and(|operand| !operand.is_constant()) {
                return None;
            }
            quals::apply(&mut applied, qual.target, test.map(Expr::constant), &candidate.index).ok()?;
        }
        let reader = IndexReader::open(&candidate.members, applied).ok()?;
        estimate::workload(&reader, group_selectivity).ok()
    }

    pub fn price(&self, choice: &Choice) -> Price {
        let first = &choice.indexes[0];
        let buckets = if first.matched.buckets().contains(&true) { UNKNOWN_DISTINCT } else { 1.0 };
        let in_buckets = |work: &Workload| Workload {
            nonempty_ranges: (work.nonempty_ranges * buckets).min(work.rows),
            ..*work
        };
        let cost: f64 = choice.indexes.iter().map(|chosen| chosen.cost(&in_buckets(&chosen.guess))).sum();
        Price { rows: (first.guess.result_rows * buckets).min(self.ordinary.groups), cost: cost * self.unit }
    }
}

/// The two ends of a range are far from independent, so they are combined as `clauselist_selectivity` does.
pub fn selectivity_of(quals: &[MatchedQual], is_counted: impl Fn(Target) -> bool) -> f64 {
    let mut product = 1.0;
    let mut ranges: Vec<(Target, [Option<f64>; 2])> = Vec::new();
    for qual in quals.iter().filter(|qual| is_counted(qual.target)) {
        let end = match qual.test {
            Test::Compare(Strategy::Greater | Strategy::GreaterEqual, _) => 0,
            Test::Compare(Strategy::Less | Strategy::LessEqual, _) => 1,
            _ => {
                product *= qual.selectivity;
                continue;
            }
        };
        let place = ranges.iter().position(|&(target, _)| target == qual.target).unwrap_or_else(|| {
            ranges.push((qual.target, [None; 2]));
            ranges.len() - 1
        });
        let tightest = &mut ranges[place].1[end];
        *tightest = Some(tightest.map_or(qual.selectivity, |other| other.min(qual.selectivity)));
    }
    product * ranges.into_iter().map(|(_, ends)| selectivity_of_range(ends)).product::<f64>()
}

fn selectivity_of_range(ends: [Option<f64>; 2]) -> f64 {
    /// PostgreSQL's guesses where it does not know a bound.
    const UNKNOWN_END: f64 = 1.0 / 3.0;
    const UNKNOWN_RANGE: f64 = 0.005;
    const LEAST: f64 = 1e-10;
    match ends {
        [Some(UNKNOWN_END), Some(_)] | [Some(_), Some(UNKNOWN_END)] => UNKNOWN_RANGE,
        [Some(lower), Some(upper)] => (lower + upper - 1.0).max(LEAST),
        [lower, upper] => lower.or(upper).unwrap_or(1.0),
    }
}

fn answer_cost(aggregate: &Aggregate, place: usize, matched: &IndexMatch, guess: &Workload) -> AnswerCost {
    let constants: Vec<_> = aggregate.parameters.iter().map(|parameter| parameter.constant()).collect();
    let merges_ranges = guess.nonempty_ranges > guess.result_rows;
    let index = &matched.candidate.index;
    let column = matched.answers[place].and_then(|argument| argument.column);
    let mode = column.is_some_and(|column| index.columns.values[column].mode);
    let options = Options { mode, ..index.meta.options };
    aggregate
        .kind
        .as_ref()
        .map_or(AnswerCost::FROM_LEAVES, |kind| kind.cost(&options, &constants, merges_ranges))
}
