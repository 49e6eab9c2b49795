//! Why an aggregation gets the ordinary plan.

use pg::catalog::table::Table;
use pg::nodes::expr::Expr;
use pg::runtime::report;

/// Each expression is the clause at fault.
pub enum Decline {
    IndexDisabled,
    Join,
    TableSample,
    GroupingSets,
    NoRows,
    VolatileQual(Expr),
    UnusualGrouping(Expr),
    UngroupedColumn(Expr),
    UnknownAggregate(Expr),
    DistinctAggregate(Expr),
    UnusualAggregateOrder(Expr),
    VaryingParameter(Expr),
    OnlyCheapAggregates,
    /// With the name of each index, and what it lacks.
    NoIndexMatches(Vec<(String, Mismatch)>),
    /// The two costs are in the planner's units.
    TooExpensive {
        index: f64,
        ordinary: f64,
    },
}

/// Why one index cannot serve a query, or one of its aggregates.
pub enum Mismatch {
    FirstFormat,
    Invalid(String),
    Distributed,
    Only,
    /// A partition, chunk or child has no index like it.
    MissingOn(Table),
    FilterNotImplied,
    Qual(Expr),
    Group(Expr),
    SecondBucket(Expr),
    GroupSpelling(Expr),
    AggregateFilter(Expr),
    AggregateArgument(Expr),
    AggregateCollation(Expr),
    MissingStatistic(Expr),
    ValueSpelling(Expr),
}

impl Decline {
    pub fn report(&self, table: Table) {
        report::notice(&format!("no range index on \"{}\" is used: {}", table.name(), self.reason(table)));
    }

    fn reason(&self, table: Table) -> String {
        let sql = |clause: &Expr| clause.to_sql(table);
        match self {
            Self::IndexDisabled => "approx_range.enable_index is off".into(),
            Self::Join => "the aggregation is over a join".into(),
            Self::TableSample => "the query has TABLESAMPLE".into(),
            Self::GroupingSets => "the query has GROUPING SETS, ROLLUP or CUBE".into(),
            Self::NoRows => "no row can meet the conditions".into(),
            Self::VolatileQual(qual) => format!("the condition {} is volatile", sql(qual)),
            Self::UnusualGrouping(group) => {
                format!("GROUP BY {} does not use its type's usual equality", sql(group))
            }
            Self::UngroupedColumn(column) => {
                format!("the output {} is neither in GROUP BY nor aggregated", sql(column))
            }
            Self::UnknownAggregate(call) => format!("a range index cannot compute {}", sql(call)),
            Self::DistinctAggregate(call) => format!("{} has DISTINCT", sql(call)),
            Self::UnusualAggregateOrder(call) => format!("{} has an ORDER BY of its own", sql(call)),
            Self::VaryingParameter(call) => format!("a parameter of {} may vary between rows", sql(call)),
            Self::OnlyCheapAggregates => {
                "the query has only aggregates that PostgreSQL computes cheaply by itself".into()
            }
            Self::NoIndexMatches(mismatches) => {
                let describe =
                    |(name, mismatch): &(String, Mismatch)| format!("\"{name}\" {}", mismatch.reason(table));
                mismatches.iter().map(describe).collect::<Vec<_>>().join("; ")
            }
            Self::TooExpensive { index, ordinary } => {
                format!("it would cost {index:.2}, and the ordinary plan costs {ordinary:.2}")
            }
        }
    }
}

impl Mismatch {
    /// Follows the name of the index.
    fn reason(&self, table: Table) -> String {
        let sql = |clause: &Expr| clause.to_sql(table);
        match self {
            Self::FirstFormat => "was built by approx_range 0.1.0, and must be rebuilt".into(),
            Self::Invalid(reason) => format!("is not valid: {reason}"),
            Self::Distributed => "is used only on the shards".into(),
            Self::Only => "has the rows that ONLY leaves out".into(),
            Self::MissingOn(member) => format!("has no counterpart on \"{}\"", member.name()),
            Self::FilterNotImplied => "has a filter that the conditions do not imply".into(),
            Self::Qual(qual) => format!("cannot apply the condition {}", sql(qual)),
            Self::Group(group) => {
                format!(
                    "cannot GROUP BY {}, which is neither one of its group columns nor a bucket of its order column",
                    sql(group)
                )
            }
            Self::SecondBucket(group) => format!("cannot GROUP BY {}, which is a second bucket", sql(group)),
            Self::GroupSpelling(group) => {
                format!("cannot GROUP BY {}, whose equal values may be spelt differently", sql(group))
            }
            Self::AggregateFilter(call) => format!("cannot apply the FILTER of {}", sql(call)),
            Self::AggregateArgument(call) => {
                format!("does not have the argument of {} as its value column", sql(call))
            }
            Self::AggregateCollation(call) => format!("has another collation than {}", sql(call)),
            Self::MissingStatistic(call) => format!("lacks the select statistic, which {} needs", sql(call)),
            Self::ValueSpelling(call) => {
                format!("cannot compute {}, as equal values may be spelt differently", sql(call))
            }
        }
    }
}
