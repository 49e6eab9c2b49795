//! The description of a whole query.

use pg::catalog::table::Table;
use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;

use super::aggregates::Aggregate;
use super::quals::Qual;
use crate::index::planner::decline::Decline;

pub struct AggregateQuery {
    pub table: Table,
    /// The quals that mention no column, and then the others, each in the order in which they are tested.
    pub one_time_quals: Vec<Expr>,
    pub quals: Vec<Qual>,
    pub groups: Vec<Expr>,
    pub aggregates: Vec<Aggregate>,
}

pub fn analyze(aggregation: &Aggregation, table: Table) -> Result<AggregateQuery, Decline> {
    if aggregation.has_grouping_sets() {
        return Err(Decline::GroupingSets);
    }
    if aggregation.is_input_empty() {
        return Err(Decline::NoRows);
    }
    let clauses = aggregation.group_clauses();
    if let Some(unusual) = clauses.iter().find(|clause| !clause.is_usual) {
        return Err(Decline::UnusualGrouping(unusual.expr));
    }
    let groups: Vec<_> = clauses.iter().map(|clause| clause.expr).collect();
    let calls = aggregation.aggregates(&groups).map_err(Decline::UngroupedColumn)?;
    let aggregates = calls.into_iter().map(Aggregate::describe).collect::<Result<Vec<_>, _>>()?;
    if !aggregates.iter().any(|aggregate| aggregate.properties.is_worth_a_plan) {
        return Err(Decline::OnlyCheapAggregates);
    }

    let (one_time_quals, quals): (Vec<_>, Vec<_>) =
        aggregation.quals().into_iter().partition(|qual| qual.expr.is_fixed());
    let one_time_quals = one_time_quals.into_iter().map(|qual| qual.expr).collect();
    let quals = quals.into_iter().map(Qual::describe).collect::<Result<_, _>>()?;
    Ok(AggregateQuery { table, one_time_quals, quals, groups, aggregates })
}
