//! What a scan of columns costs, in the units of `plan::cost_model`.

use approx_range_core::index::vector::Needs;

use super::plan::ColumnChoice;
use crate::index::aggregates::for_columns;
use crate::index::plan::column_plan::ColumnPlan;
use crate::index::plan::cost_model::{ColumnCost, TO_START};
use crate::index::plan::steps::{Action, StepId};
use crate::index::planner::candidates::Candidate;
use crate::index::planner::cost::{CostModel, selectivity_of};

/// Reading and checking one column of one leaf, and the rows that it has.
const PER_NODE: f64 = 500.0;
const ROWS_IN_LEAF: f64 = 3000.0;

/// For each row: a loop over words, a look-up or a step of an aggregate; keeping a value, and selecting among those.
const PER_WORD: f64 = 0.15;
const PER_LOOKUP: f64 = 0.4;
const PER_KEPT_VALUE: f64 = 1.0;

/// PostgreSQL's own evaluation of an expression.
const PER_CALL: f64 = 12.0;

/// Making one value of the result.
const PER_ANSWER: f64 = 10.0;

/// Finding the range of one stored group in a leaf.
const PER_SEGMENT: f64 = 60.0;

/// Adds up the steps, each for the share of the range's rows that first reaches it.
struct Tally<'a> {
    plan: &'a ColumnPlan,
    is_counted: Vec<bool>,
    fields: f64,
    per_row: f64,
}

impl Tally<'_> {
    fn add(&mut self, step: StepId, share: f64) {
        if std::mem::replace(&mut self.is_counted[step], true) {
            return;
        }
        let action = &self.plan.steps[step].action;
        self.per_row += match action {
            Action::Field { .. } => {
                self.fields += 1.0;
                (share * ROWS_IN_LEAF).min(1.0) * PER_NODE / ROWS_IN_LEAF + share * PER_WORD
            }
            Action::Fixed(_) | Action::Relabel(_) => 0.0,
            Action::Call(call) if call.inputs.len() > 1 => share * PER_CALL,
            Action::Call(_) | Action::Bucket(_) | Action::Lookup { .. } | Action::Case { .. } => {
                share * PER_LOOKUP
            }
            _ => share * PER_WORD,
        };
        action.parts().0.into_iter().for_each(|part| self.add(part, share));
    }
}

/// That of the aggregates for which `is_wanted` holds, by their places.
pub fn column_cost(
    choice: &ColumnChoice,
    candidate: &Candidate,
    costs: &CostModel,
    is_wanted: impl Fn(usize) -> bool,
) -> ColumnCost {
    let plan = &choice.plan;
    let mut tally = Tally { plan, is_counted: vec![false; plan.steps.len()], fields: 0.0, per_row: 0.0 };
    let mut share = 1.0;
    for (qual, selectivity) in
        plan.quals.iter().zip(&choice.selectivities).filter(|(qual, _)| qual.bound.is_none())
    {
        tally.add(qual.step, share);
        share *= selectivity;
    }
    let per_row_tested = tally.per_row;
    plan.groups.iter().for_each(|&group| tally.add(group, share));
    tally.per_row += share * PER_LOOKUP * plan.groups.len() as f64;

    let mut needs = vec![None; plan.inputs.len()];
    for (_, aggregate) in plan.aggregates.iter().enumerate().filter(|&(place, _)| is_wanted(place)) {
        let own = for_columns(&aggregate.call).map_or(Needs::COUNT, |own| own.needs());
        needs[aggregate.input] = Some(needs[aggregate.input].unwrap_or(own) | own);
    }
    for (input, needs) in plan.inputs.iter().zip(needs) {
        let Some(needs) = needs else { continue };
        input.filter.into_iter().chain(input.argument).for_each(|step| tally.add(step, share));
        tally.per_row += share * if needs.has_values() { PER_KEPT_VALUE } else { PER_WORD };
    }

    let sides: f64 =
        choice.sides.iter().map(|input| input.side.cost / costs.unit + input.side.rows * PER_CALL).sum();
    let stored_groups = costs.guess(candidate, &[], &[]).groups_passed.max(1.0);
    let per_leaf = (2.0 + tally.fields) * PER_NODE;
    ColumnCost {
        to_start: TO_START + per_leaf + sides,
        per_stored_group: PER_SEGMENT
            + per_leaf * (table_rows(costs) / stored_groups / ROWS_IN_LEAF).min(1.0),
        per_row: tally.per_row,
        per_row_tested,
        per_group: PER_ANSWER * (plan.groups.len() + plan.aggregates.len()) as f64,
        expected_rows: costs.ordinary.input_rows,
        selectivity: share,
    }
}

fn table_rows(costs: &CostModel) -> f64 {
    let all: f64 = costs.query.quals.iter().map(|qual| qual.selectivity).product();
    costs.aggregation.table_rows().unwrap_or(costs.aggregation.input_rows() / all.max(f64::MIN_POSITIVE))
}

/// As the statistics suggest. A qual on a bucket is taken to narrow the range.
pub fn rows_in_range(choice: &ColumnChoice, costs: &CostModel) -> f64 {
    let plan = &choice.plan;
    let is_on_bucket = |step: StepId| {
        let is_bucket =
            |&part: &StepId| matches!(&plan.steps[part].action, Action::Bucket(bucket) if bucket.is_monotone);
        plan.steps[step].action.parts().0.iter().any(is_bucket)
    };
    let on_buckets = plan.quals.iter().zip(&choice.selectivities).filter(|(qual, _)| is_on_bucket(qual.step));
    table_rows(costs)
        * selectivity_of(&choice.bounds, |_| true)
        * on_buckets.map(|(_, share)| share).product::<f64>()
}
