//! Turns a choice of indexes into a plan for the executor, and offers that as a path.

use pg::executor::operands::OperandList;
use pg::planner::aggregation::Aggregation;
use pg::planner::paths::Offer;

use super::analyze::{Aggregate, AggregateQuery, Argument, Group};
use super::cost::{Choice, ChosenIndex, CostModel};
use super::evaluation::{Stage, stage_of};
use super::matching::{MatchedQual, needs_own_spelling};
use crate::index::plan::cost_model::OrdinaryCost;
use crate::index::plan::scan_plan::{
    Bucket, Clock, GroupKey, IndexQual, IndexScan, PlannedAggregate, ScanPlan,
};

pub fn offer(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    choice: &Choice,
    costs: &CostModel,
    ordinary_cost: OrdinaryCost,
) {
    let operands = &mut OperandList::default();
    let with_indexes = || query.aggregates.iter().zip(choice.index_of.iter().copied());
    let mut indexes = Vec::new();
    for (place, chosen) in choice.indexes.iter().enumerate() {
        let mut own_aggregates = with_indexes().filter(|&(_, index)| index == place);
        let needs_spellings =
            own_aggregates.any(|(aggregate, _)| needs_own_spelling(aggregate, &chosen.matched.index.meta));
        let stage = |qual: &MatchedQual| stage_of(aggregation, &costs.ordinary, qual, &chosen.matched);
        indexes.push(index_scan(chosen, stage, needs_spellings, operands));
    }
    let groups = query.groups.iter().zip(&choice.indexes[0].matched.is_bucket);
    let plan = ScanPlan {
        indexes,
        groups: groups.map(|(group, &is_bucket)| group_key(group, is_bucket, operands)).collect(),
        aggregates: with_indexes()
            .map(|(aggregate, index)| planned_aggregate(aggregate, index, operands))
            .collect(),
        ordinary_cost,
    };
    let price = costs.price(choice);
    aggregation.offer(Offer {
        groups: &query.groups.iter().map(|group| group.expr).collect::<Vec<_>>(),
        aggregates: &query.aggregates.iter().map(|aggregate| aggregate.expr).collect::<Vec<_>>(),
        private: &plan.to_bytes(),
        operands,
        rows: price.rows,
        cost: price.cost,
    });
}

fn index_scan(
    chosen: &ChosenIndex,
    stage: impl Fn(&MatchedQual) -> Stage,
    needs_spellings: bool,
    operands: &mut OperandList,
) -> IndexScan {
    let meta = &chosen.matched.index.meta;
    let mut staged: Vec<_> = chosen.matched.quals.iter().map(|qual| (stage(qual), qual)).collect();
    staged.sort_by_key(|&(stage, _)| stage);
    let planned = |(stage, qual): (Stage, &MatchedQual)| IndexQual {
        target: qual.target,
        test: qual.test.map(|operand| operands.add(operand)),
        is_eager: stage == Stage::BeforeAnyRow,
    };
    let quals = staged.into_iter().map(planned).collect();
    IndexScan {
        id: meta.id,
        columns: meta.columns.clone(),
        quals,
        needs_spellings,
        answer_cost: chosen.answer_cost,
    }
}

fn group_key(group: &Group, is_bucket: bool, operands: &mut OperandList) -> GroupKey {
    let Some(chain) = group.bucket.as_ref().filter(|_| is_bucket) else {
        return GroupKey::Column(group.column.expect("a matched group is a bucket or a column"));
    };
    let clock =
        chain.clock.map(|Clock { zone, offset }| Clock { zone: zone.map(|name| operands.add(name)), offset });
    GroupKey::Bucket(Bucket { formula: operands.add_formula(group.expr), clock })
}

fn planned_aggregate(aggregate: &Aggregate, index: usize, operands: &mut OperandList) -> PlannedAggregate {
    let cast = match aggregate.argument {
        Argument::Widened { cast, .. } => Some(operands.add_formula(cast)),
        _ => None,
    };
    let parameters = aggregate.parameters.iter().map(|&parameter| operands.add(parameter)).collect();
    PlannedAggregate { call: aggregate.call.clone(), index, cast, parameters }
}
