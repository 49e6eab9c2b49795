//! Turns a choice of indexes into a plan for their summaries.

use pg::executor::operands::OperandList;
use pg::nodes::expr::Expr;

use super::analyze::Aggregate;
use super::candidates::Candidate;
use super::cost::{Choice, ChosenIndex, CostModel};
use super::evaluation::{Stage, stage_of};
use super::matching::{MatchedArgument, MatchedGroup, MatchedQual};
use crate::index::definition::columns::IndexedColumn;
use crate::index::plan::cost_model::{ColumnCost, OrdinaryCost};
use crate::index::plan::scan_plan::{
    Bucket, Clock, GroupKey, IndexQual, IndexScan, PlannedAggregate, ScanPlan,
};

/// `column_cost` is that of the same aggregates in a scan of columns.
pub fn plan(
    choice: &Choice,
    costs: &CostModel,
    ordinary_cost: OrdinaryCost,
    column_cost: Option<ColumnCost>,
    operands: &mut OperandList,
) -> ScanPlan {
    let CostModel { aggregation, query, ordinary, .. } = *costs;
    let argument_of = |place: usize| {
        choice.indexes[choice.index_of[place]].matched.answers[place]
            .expect("the chosen index answers the aggregate")
    };
    let mut indexes = Vec::new();
    for (number, chosen) in choice.indexes.iter().enumerate() {
        let arguments =
            (0..query.aggregates.len()).filter(|&place| choice.index_of[place] == number).map(argument_of);
        let spelt =
            arguments.filter(|argument| argument.needs_own_spelling).filter_map(|argument| argument.column);
        let stage = |qual: &MatchedQual| stage_of(aggregation, ordinary, qual, &chosen.matched.candidate);
        indexes.push(index_scan(chosen, stage, spelt.collect(), operands));
    }
    let first = &choice.indexes[0].matched;
    let groups = query.groups.iter().zip(&first.groups);
    let groups =
        groups.map(|(&group, matched)| group_key(group, matched, &first.candidate, operands)).collect();
    let planned = |(place, aggregate)| {
        let index = choice.index_of[place];
        planned_aggregate(
            aggregate,
            index,
            argument_of(place),
            &choice.indexes[index].matched.candidate,
            operands,
        )
    };
    let aggregates = query.aggregates.iter().enumerate().map(planned).collect();
    ScanPlan { indexes, groups, aggregates, ordinary_cost, column_cost }
}

fn index_scan(
    chosen: &ChosenIndex,
    stage: impl Fn(&MatchedQual) -> Stage,
    mut spelt_columns: Vec<usize>,
    operands: &mut OperandList,
) -> IndexScan {
    let Candidate { id, index, members, .. } = &chosen.matched.candidate;
    let grouped_places = chosen.matched.grouped_places();
    let is_grouped = |value: &IndexedColumn| {
        grouped_places.iter().any(|&place| index.columns.groups[place].source == value.source)
    };
    spelt_columns
        .extend((0..index.columns.values.len()).filter(|&place| is_grouped(&index.columns.values[place])));
    let mut staged: Vec<_> = chosen.matched.quals.iter().map(|qual| (stage(qual), qual)).collect();
    staged.sort_by_key(|&(stage, _)| stage);
    let planned = |(stage, qual): (Stage, &MatchedQual)| IndexQual {
        target: qual.target,
        test: qual.test.map(|operand| operands.add(operand)),
        is_eager: stage == Stage::BeforeAnyRow,
    };
    let quals = staged.into_iter().map(planned).collect();
    IndexScan {
        id: *id,
        members: members.iter().map(|(member, _)| member.meta.id).collect(),
        grouped_places,
        quals,
        spelt_columns,
        answer_cost: chosen.answer_cost,
    }
}

fn group_key(
    group: Expr,
    matched: &MatchedGroup,
    candidate: &Candidate,
    operands: &mut OperandList,
) -> GroupKey {
    let MatchedGroup::Bucket(chain) = matched else { return GroupKey::Column };
    let clock =
        chain.clock.map(|Clock { zone, offset }| Clock { zone: zone.map(|name| operands.add(name)), offset });
    GroupKey::Bucket(Bucket { formula: operands.add_formula(group, candidate.columns.key), clock })
}

fn planned_aggregate(
    aggregate: &Aggregate,
    index: usize,
    MatchedArgument { column, is_cast, .. }: MatchedArgument,
    candidate: &Candidate,
    operands: &mut OperandList,
) -> PlannedAggregate {
    let cast = aggregate.argument.zip(column).filter(|_| is_cast);
    let cast = cast.map(|(cast, column)| operands.add_formula(cast, candidate.columns.values[column]));
    let parameters = aggregate.parameters.iter().map(|&parameter| operands.add(parameter)).collect();
    PlannedAggregate { call: aggregate.call.clone(), index, column, cast, parameters }
}
