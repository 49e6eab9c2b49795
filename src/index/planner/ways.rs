//! Plans the two ways to answer an aggregation from indexes, and keeps those that are worth trying.

use pg::executor::operands::OperandList;
use pg::planner::aggregation::Aggregation;
use pg::planner::joins::SideInput;
use pg::planner::paths::{PathEstimate, cpu_tuple_cost};

use super::analyze::AggregateQuery;
use super::candidates::{Candidate, Unfit};
use super::columns::{self, ColumnChoice, Joins, column_cost, rows_in_range};
use super::cost::{CostModel, Price, UNKNOWN_DISTINCT};
use super::decline::Decline;
use super::matching::match_indexes;
use super::path;
use crate::index::plan::column_plan::ColumnPlan;
use crate::index::plan::cost_model::{ColumnCost, OrdinaryCost, TO_START, Workload};
use crate::index::plan::node_plan::NodePlan;
use crate::index::plan::scan_plan::ScanPlan;
use crate::index::plan::steps::Action;

/// Our node leaves to the ordinary plan whatever it cannot do better, so it should be chosen whatever the guess.
/// Its cost is therefore capped at a share of that plan's.
const MOST_OF_ORDINARY: f64 = 0.5;

pub struct Ways {
    pub plan: NodePlan,
    pub operands: OperandList,
    pub sides: Vec<SideInput>,
    pub price: Price,
    /// That of the first index that is read.
    pub index_name: String,
}

/// A scan of one index's columns, with its cost in the planner's units.
struct Columns<'a> {
    candidate: &'a Candidate,
    choice: ColumnChoice,
    cost: f64,
}

struct Summaries {
    plan: ScanPlan,
    is_summarized: Vec<bool>,
    price: Price,
    index_name: String,
}

/// `aggregation` has the query's table as its input. `ordinary` is for the whole of its joins.
pub fn plan(
    aggregation: &Aggregation,
    ordinary: &PathEstimate,
    query: &AggregateQuery,
    joins: &Joins,
    candidates: Vec<Result<Candidate, Unfit>>,
) -> Result<Ways, Decline> {
    if ordinary.reads_ends {
        return Err(Decline::EndsOfBTree);
    }
    let mut fit = Vec::new();
    let mut unfit = Vec::new();
    candidates
        .into_iter()
        .for_each(|candidate| candidate.map_or_else(|own| unfit.push(own), |own| fit.push(own)));
    let costs = CostModel::new(aggregation, query, ordinary);
    let columns =
        cheapest_columns(&costs, joins, &fit, unfit).and_then(|own| require_worthwhile(own, &costs));

    let mut operands = OperandList::default();
    let may_summarize = joins.lookups.is_empty() && query.carried.is_empty();
    let summaries = may_summarize.then(|| plan_summaries(&costs, &fit, columns.as_ref().ok(), &mut operands));
    let (summaries, columns) = match (summaries.flatten(), columns) {
        (Some(Ok(summaries)), columns) => (Some(summaries), columns.ok()),
        (_, Ok(columns)) => (None, Some(columns)),
        (Some(Err(decline)), Err(_)) | (None, Err(decline)) => return Err(decline),
    };

    let is_all_summarized = summaries.as_ref().is_some_and(|own| !own.is_summarized.contains(&false));
    let column_cost = columns.as_ref().map_or(f64::INFINITY, |own| own.cost);
    let (rows, cost) = match &summaries {
        Some(Summaries { price, .. }) if is_all_summarized => (price.rows, price.cost.min(column_cost)),
        _ => (
            columns.as_ref().map_or(ordinary.groups, |own| result_rows(&own.choice.plan, ordinary)),
            column_cost,
        ),
    };
    let price = Price { rows, cost: cost.min(MOST_OF_ORDINARY * ordinary.total_cost) };
    let mut ways = Ways {
        plan: NodePlan { summaries: None, is_summarized: Vec::new(), columns: None },
        operands,
        sides: Vec::new(),
        price,
        index_name: String::new(),
    };
    if let Some(Columns { candidate, choice, .. }) = columns {
        ways.plan.columns = Some(choice.plan);
        ways.operands.programs = choice.programs;
        ways.sides = choice.sides;
        ways.index_name = candidate.name.clone();
    }
    if let Some(Summaries { plan, is_summarized, index_name, .. }) = summaries {
        ways.plan.summaries = Some(plan);
        ways.plan.is_summarized = is_summarized;
        ways.index_name = index_name;
    }
    Ok(ways)
}

/// The planner expects a bucket to have as many values as its column, and would then shun sorting the result.
fn result_rows(plan: &ColumnPlan, ordinary: &PathEstimate) -> f64 {
    let has_bucket = plan.groups.iter().any(|&step| matches!(plan.steps[step].action, Action::Bucket(_)));
    let most = if has_bucket { UNKNOWN_DISTINCT.powi(plan.groups.len() as i32) } else { f64::INFINITY };
    ordinary.groups.min(most)
}

fn cheapest_columns<'a>(
    costs: &CostModel,
    joins: &Joins,
    candidates: &'a [Candidate],
    mut unfit: Vec<Unfit>,
) -> Result<Columns<'a>, Decline> {
    let mut all = Vec::new();
    for candidate in candidates {
        match columns::plan(costs.aggregation, costs.ordinary, costs.query, joins, candidate) {
            Ok(mut choice) => {
                choice.plan.cost = column_cost(&choice, candidate, costs, |_| true);
                choice.plan.ordinary_cost = ordinary_cost(&choice, candidate, costs);
                let work =
                    Workload { result_rows: costs.ordinary.groups, ..guess(&choice, candidate, costs) };
                // Witnesses may spare the whole scan.
                let share = if choice.plan.top.is_some() { 0.5 } else { 1.0 };
                all.push(Columns {
                    candidate,
                    cost: share * choice.plan.cost.of(&work) * costs.unit,
                    choice,
                });
            }
            Err(mismatch) => unfit.push((candidate.name.clone(), mismatch)),
        }
    }
    all.into_iter()
        .min_by(|left, right| left.cost.total_cmp(&right.cost))
        .ok_or(Decline::NoIndexMatches(unfit))
}

/// Of a scan of columns, without the groups of the result: both plans pay for those, and the planner seldom knows them.
fn guess(choice: &ColumnChoice, candidate: &Candidate, costs: &CostModel) -> Workload {
    let groups_passed = costs.guess(candidate, &choice.bounds, &[]).groups_passed;
    Workload { rows: rows_in_range(choice, costs).max(1.0), groups_passed, ..Workload::default() }
}

fn ordinary_cost(choice: &ColumnChoice, candidate: &Candidate, costs: &CostModel) -> OrdinaryCost {
    if choice.sides.is_empty() {
        return costs.ordinary_cost(candidate, &choice.bounds, choice.plan.cost.selectivity);
    }
    // The cost of a join is not taken apart. But however many rows there turn out to be, each is scanned, joined
    // and aggregated.
    let PathEstimate { total_cost, input_rows, .. } = *costs.ordinary;
    let per_row = f64::min(3.0 * cpu_tuple_cost(), total_cost / input_rows);
    let uncounted = costs.uncounted_cost();
    OrdinaryCost {
        fixed: (total_cost - per_row * input_rows) / costs.unit,
        per_row: per_row / costs.unit + uncounted.per_row,
        ..uncounted
    }
}

/// Fails if the ordinary plan is cheaper: for a tiny range, or where a B-tree finds the few rows that pass.
fn require_worthwhile<'a>(columns: Columns<'a>, costs: &CostModel) -> Result<Columns<'a>, Decline> {
    let Columns { candidate, choice, .. } = &columns;
    let guessed = guess(choice, candidate, costs);
    let both = |work: Workload| {
        let passing = costs.ordinary.input_rows * work.rows / guessed.rows;
        (choice.plan.cost.of(&work), choice.plan.ordinary_cost.of(&Workload { rows: passing, ..work }))
    };
    let (mut own, mut ordinary) = both(guessed);
    let is_mostly_start = own > 2.0 * guessed.rows * choice.plan.cost.per_row;
    let is_tiny_table =
        costs.ordinary.other_scans.count == 0 && costs.ordinary.total_cost < TO_START * costs.unit;
    // Statistics may not know of the newest rows, and the executor may have other bounds than the planner has guessed.
    if own > ordinary && is_mostly_start && !is_tiny_table && !choice.bounds.is_empty() {
        let Some(counted) =
            costs.count(candidate, &choice.bounds, choice.plan.ordinary_cost.group_selectivity)
        else {
            return Ok(columns);
        };
        (own, ordinary) = both(Workload { result_rows: 0.0, ..counted });
    }
    if own > ordinary {
        return Err(Decline::TooExpensive {
            name: candidate.name.clone(),
            index: own * costs.unit,
            ordinary: ordinary * costs.unit,
        });
    }
    Ok(columns)
}

/// For all the aggregates, or else for those that gain by it, if the columns can give the rest. `None` if there are none.
fn plan_summaries(
    costs: &CostModel,
    candidates: &[Candidate],
    columns: Option<&Columns>,
    operands: &mut OperandList,
) -> Option<Result<Summaries, Decline>> {
    let mut matches = match_indexes(costs.aggregation, costs.query, candidates);
    let aggregates = &costs.query.aggregates;
    let is_answered = |place: usize| matches.iter().any(|one| one.answers[place].is_some());
    let answers_all = (0..aggregates.len()).all(is_answered);
    let is_summarized: Vec<_> = (0..aggregates.len())
        .map(|place| answers_all || (is_answered(place) && aggregates[place].properties.is_worth_a_plan))
        .collect();
    let has_top = columns.is_some_and(|own| own.choice.plan.top.is_some());
    (is_summarized.contains(&true) && (answers_all || columns.is_some()) && !has_top).then_some(())?;

    let mut query = costs.query.clone();
    keep_flagged(&mut query.aggregates, &is_summarized);
    matches.iter_mut().for_each(|one| keep_flagged(&mut one.answers, &is_summarized));
    let column_cost = columns.map(|own| {
        let of_all = own.choice.plan.cost;
        let of_rest = column_cost(&own.choice, own.candidate, costs, |place| !is_summarized[place]);
        // The scan is made anyway.
        if answers_all {
            of_all
        } else {
            ColumnCost {
                to_start: TO_START,
                per_stored_group: 0.0,
                per_row: of_all.per_row - of_rest.per_row,
                ..of_all
            }
        }
    });
    let own_costs = CostModel { query: &query, ..*costs };
    let choice = own_costs.choose(matches);
    let first = &choice.indexes[0].matched;
    let ordinary_cost = costs.ordinary_cost(&first.candidate, &first.quals, 1.0);
    Some(own_costs.require_worthwhile(&choice, &ordinary_cost).map(|()| Summaries {
        plan: path::plan(&choice, &own_costs, ordinary_cost, column_cost, operands),
        is_summarized,
        price: own_costs.price(&choice),
        index_name: first.candidate.name.clone(),
    }))
}

fn keep_flagged<T>(items: &mut Vec<T>, flags: &[bool]) {
    let mut flags = flags.iter();
    items.retain(|_| flags.next() == Some(&true));
}
