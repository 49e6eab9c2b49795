//! Why an aggregation gets the ordinary plan.

use pg::catalog::table::Table;
use pg::nodes::expr::Expr;

/// Each expression is the clause at fault.
pub enum Decline {
    IndexDisabled,
    NoIndex,
    UnusualJoin,
    NoJoinKey,
    JoinQual(Expr),
    JoinMayRepeatRows(Expr),
    TableSample,
    GroupingSets,
    NoRows,
    VolatileQual(Expr),
    Volatile(Expr),
    Subquery,
    UnusualGrouping(Expr),
    UngroupedColumn(Expr),
    UnknownAggregate(Expr),
    DistinctAggregate(Expr),
    UnusualAggregateOrder(Expr),
    VaryingParameter(Expr),
    EndsOfBTree,
    /// With the name of each index, and what it lacks.
    NoIndexMatches(Vec<(String, Mismatch)>),
    /// The two costs are in the planner's units.
    TooExpensive {
        name: String,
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
    MissingEntries(Vec<Expr>),
    /// The index keeps one spelling of an entry's equal values.
    EntrySpelling(Expr),
    Expression(Expr),
    Unhashable(Expr),
}

impl Decline {
    pub fn reason(&self, to_sql: &dyn Fn(Expr) -> String) -> String {
        let sql = |clause: &Expr| to_sql(*clause);
        match self {
            Self::IndexDisabled => "approx_range.enable_index is off".into(),
            Self::NoIndex => "the table has no range index".into(),
            Self::UnusualJoin => {
                "the join is not one of the table's rows to relations that can be read by themselves".into()
            }
            Self::NoJoinKey => {
                "a relation is not joined by an equality, or by a range of the table's values".into()
            }
            Self::JoinQual(qual) => {
                format!("the join's condition {} cannot be tested after a look-up", sql(qual))
            }
            Self::JoinMayRepeatRows(key) => {
                format!("the join could repeat a row, as {} has no unique index", sql(key))
            }
            Self::Subquery => "a subquery would be run for each row".into(),
            Self::Volatile(expr) => format!("{} is volatile", sql(expr)),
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
            Self::EndsOfBTree => "the ordinary plan reads only the ends of a B-tree".into(),
            Self::NoIndexMatches(mismatches) => {
                let describe =
                    |(name, mismatch): &(String, Mismatch)| format!("\"{name}\" {}", mismatch.reason(to_sql));
                mismatches.iter().map(describe).collect::<Vec<_>>().join("; ")
            }
            Self::TooExpensive { name, index, ordinary } => {
                format!("\"{name}\" would cost {index:.2}, and the ordinary plan costs {ordinary:.2}")
            }
        }
    }
}

impl Mismatch {
    /// Follows the name of the index.
    fn reason(&self, to_sql: &dyn Fn(Expr) -> String) -> String {
        let sql = |clause: &Expr| to_sql(*clause);
        match self {
            Self::FirstFormat => "was built by approx_range 0.1.0, and must be rebuilt".into(),
            Self::Invalid(reason) => format!("is not valid: {reason}"),
            Self::Distributed => "is used only on the shards".into(),
            Self::Only => "has the rows that ONLY leaves out".into(),
            Self::MissingOn(member) => format!("has no counterpart on \"{}\"", member.name()),
            Self::FilterNotImplied => "has a filter that the conditions do not imply".into(),
            Self::MissingEntries(columns) => {
                format!("has no entry for {}", columns.iter().map(sql).collect::<Vec<_>>().join(", "))
            }
            Self::EntrySpelling(entry) => {
                format!(
                    "keeps only one spelling of equal values of {}, unlike an index made by CREATE INDEX",
                    sql(entry)
                )
            }
            Self::Expression(expr) => format!("cannot evaluate {}", sql(expr)),
            Self::Unhashable(expr) => {
                format!("cannot find equal values of {}, whose type has no hash", sql(expr))
            }
        }
    }
}
