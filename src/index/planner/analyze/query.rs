//! The description of a whole query.

use pg::catalog::table::Table;
use pg::nodes::expr::Expr;
use pg::planner::aggregation::{Aggregation, GroupClause};

use super::aggregates::Aggregate;
use super::buckets::MonotoneChain;
use super::quals::Qual;
use crate::index::planner::decline::Decline;

pub struct AggregateQuery {
    pub table: Table,
    /// False after `ONLY`.
    pub takes_children: bool,
    /// The quals that mention no column, and then the others, each in the order in which they are tested.
    pub one_time_quals: Vec<Expr>,
    pub quals: Vec<Qual>,
    pub groups: Vec<Group>,
    pub aggregates: Vec<Aggregate>,
}

/// An item of `GROUP BY`. A bare column of integers or times is a bucket too. Any other expression is neither.
pub struct Group {
    pub expr: Expr,
    pub column: Option<i16>,
    pub bucket: Option<MonotoneChain>,
}

pub fn analyze(
    aggregation: &Aggregation,
    table: Table,
    takes_children: bool,
) -> Result<AggregateQuery, Decline> {
    if aggregation.has_grouping_sets() {
        return Err(Decline::GroupingSets);
    }
    if aggregation.is_input_empty() {
        return Err(Decline::NoRows);
    }
    let groups = aggregation.group_clauses().into_iter().map(|clause| describe_group(clause, table));
    let groups = groups.collect::<Result<Vec<_>, _>>()?;
    let is_computed = |group: &&Group| group.column.is_none() && group.bucket.is_some();
    if let Some(second) = groups.iter().filter(is_computed).nth(1) {
        return Err(Decline::SecondBucket(second.expr));
    }

    let grouped: Vec<_> = groups.iter().map(|group| group.expr).collect();
    let calls = aggregation.aggregates(&grouped).map_err(Decline::UngroupedColumn)?;
    let aggregates = calls.into_iter().map(Aggregate::describe).collect::<Result<Vec<_>, _>>()?;
    if !aggregates.iter().any(|aggregate| aggregate.properties.is_worth_a_plan) {
        return Err(Decline::OnlyCheapAggregates);
    }

    let (one_time_quals, quals): (Vec<_>, Vec<_>) =
        aggregation.quals().into_iter().partition(|qual| qual.expr.is_fixed());
    let one_time_quals = one_time_quals.into_iter().map(|qual| qual.expr).collect();
    let quals = quals.into_iter().map(|qual| Qual::describe(qual, table)).collect::<Result<_, _>>()?;
    Ok(AggregateQuery { table, takes_children, one_time_quals, quals, groups, aggregates })
}

fn describe_group(GroupClause { expr, is_usual }: GroupClause, table: Table) -> Result<Group, Decline> {
    if !is_usual {
        return Err(Decline::UnusualGrouping(expr));
    }
    let has_own_collation =
        |&number: &i16| table.column(number).is_some_and(|column| column.collation == expr.collation());
    Ok(Group { expr, column: expr.column().filter(has_own_collation), bucket: MonotoneChain::of(expr) })
}
