//! The description of a whole query.

use pg::catalog::table::Table;
use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;

use super::aggregates::Aggregate;
use super::quals::Qual;
use crate::index::planner::decline::Decline;

#[derive(Clone)]
pub struct AggregateQuery {
    pub table: Table,
    /// The quals that mention no column, and then the others, each in the order in which they are tested.
    pub one_time_quals: Vec<Expr>,
    pub quals: Vec<Qual>,
    pub groups: Vec<Expr>,
    /// The columns that the output takes from any one row of a group, as it may if they depend on a grouped primary key.
    pub carried: Vec<Expr>,
    pub aggregates: Vec<Aggregate>,
    /// Those two as the planner knows them, which in a join may not be as a table's scan does.
    pub output_groups: Vec<Expr>,
}

impl AggregateQuery {
    /// What is evaluated for each row that has met the quals.
    pub fn row_exprs(&self) -> impl Iterator<Item = Expr> {
        let of_aggregates =
            self.aggregates.iter().flat_map(|aggregate| [aggregate.filter, aggregate.argument]);
        self.groups.iter().chain(&self.carried).copied().chain(of_aggregates.flatten())
    }
}

/// `aggregation` has the table as its input.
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
    let mut output_groups: Vec<_> = clauses.iter().map(|clause| clause.expr).collect();
    let calls = loop {
        match aggregation.aggregates(&output_groups) {
            Ok(calls) => break calls,
            Err(column) if column.relation().is_some() => output_groups.push(column),
            Err(other) => return Err(Decline::UngroupedColumn(other)),
        }
    };
    let mut groups: Vec<_> = output_groups.iter().map(|group| group.without_join_marks()).collect();
    let carried = groups.split_off(clauses.len());
    let aggregates = calls.into_iter().map(Aggregate::describe).collect::<Result<Vec<_>, _>>()?;

    let (one_time_quals, quals): (Vec<_>, Vec<_>) =
        aggregation.quals().into_iter().partition(|qual| qual.expr.is_fixed());
    let one_time_quals = one_time_quals.into_iter().map(|qual| qual.expr).collect();
    let quals = quals.into_iter().map(Qual::describe).collect::<Result<_, _>>()?;
    let query = AggregateQuery { table, one_time_quals, quals, groups, carried, aggregates, output_groups };
    if let Some(volatile) = query.row_exprs().find(|expr| expr.is_volatile()) {
        return Err(Decline::Volatile(volatile));
    }
    let can_be_run = |expr: Expr| aggregation.has_only_hashed_subqueries(expr);
    if !query.row_exprs().chain(query.quals.iter().map(|qual| qual.expr)).all(can_be_run) {
        return Err(Decline::Subquery);
    }
    Ok(query)
}
