//! The plan for answering from summaries and witnesses, range by range.

use pg::executor::operands::{Formula, Operand};
use pg::nodes::aggref::{AggregateFunction, InputOrder};
use pg::nodes::strategy::Strategy;
use serde::{Deserialize, Serialize};

use super::cost_model::{AnswerCost, ColumnCost, OrdinaryCost};

#[derive(Serialize, Deserialize)]
pub struct ScanPlan {
    /// All have the same rows. The first decides which buckets there are.
    pub indexes: Vec<IndexScan>,
    /// The `GROUP BY` list.
    pub groups: Vec<GroupKey>,
    pub aggregates: Vec<PlannedAggregate>,
    pub ordinary_cost: OrdinaryCost,
    /// What a scan of columns would add for the same aggregates, if there can be one.
    pub column_cost: Option<ColumnCost>,
}

#[derive(Serialize, Deserialize)]
pub struct IndexScan {
    /// The index that `EXPLAIN` names, which may be partitioned.
    pub id: i64,
    /// Those that have the rows: itself, or one for each partition that has not been pruned.
    pub members: Vec<i64>,
    /// For each column in `GROUP BY`, its place among the group columns.
    pub grouped_places: Vec<usize>,
    /// Those that its filter does not see to, in the order in which the ordinary plan tests them.
    pub quals: Vec<IndexQual>,
    /// The stored columns whose values must be spelt as in the query's own rows.
    pub spelt_columns: Vec<usize>,
    pub answer_cost: AnswerCost,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct IndexQual {
    pub target: Target,
    pub test: Test<Operand>,
    /// Whether the ordinary plan evaluates its operand before any row, to search a B-tree or to prune partitions.
    pub is_eager: bool,
}

/// The indexed column that a qual is on.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Target {
    Key,
    /// The one value of a legacy index.
    Value,
    /// By its place among the group columns.
    Group(usize),
    /// A one-time qual is on none.
    NoColumn,
}

/// A test of a column against some `T` that is the same for all rows.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Test<T> {
    Compare(Strategy, T),
    AnyOf(T),
    Is(bool),
    IsNull,
    IsNotNull,
    /// The whole of a one-time qual.
    Holds(T),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum GroupKey {
    Column,
    /// A plan has at most one.
    Bucket(Bucket),
}

/// A formula of the order column whose equal values are neighbours, but where the clocks change.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bucket {
    pub formula: Formula,
    pub clock: Option<Clock<Operand>>,
}

/// The local time in which a bucket is worked out.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Clock<T> {
    /// The name of its zone; `None` for the session's.
    pub zone: Option<T>,
    /// The microseconds that may be taken from a key before it is made local.
    pub offset: i64,
}

/// Which aggregate a query calls.
#[derive(Clone, Serialize, Deserialize)]
pub struct AggregateCall {
    pub function: AggregateFunction,
    pub order: InputOrder,
    pub is_distinct: bool,
    /// `None` for `count(*)`.
    pub argument_type: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct PlannedAggregate {
    pub call: AggregateCall,
    /// The place of its index in [`ScanPlan::indexes`].
    pub index: usize,
    /// The place of its argument among that index's values. `None` for `count(*)`.
    pub column: Option<usize>,
    /// Turns each value of the index into the aggregate's argument, keeping their order.
    pub cast: Option<Formula>,
    pub parameters: Vec<Operand>,
}

impl<T> Test<T> {
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Test<U> {
        match self {
            Self::Compare(strategy, operand) => Test::Compare(strategy, convert(operand)),
            Self::AnyOf(array) => Test::AnyOf(convert(array)),
            Self::Holds(qual) => Test::Holds(convert(qual)),
            Self::Is(truth) => Test::Is(truth),
            Self::IsNull => Test::IsNull,
            Self::IsNotNull => Test::IsNotNull,
        }
    }

    pub fn operand(self) -> Option<T> {
        match self {
            Self::Compare(_, operand) | Self::AnyOf(operand) | Self::Holds(operand) => Some(operand),
            Self::Is(_) | Self::IsNull | Self::IsNotNull => None,
        }
    }
}

impl ScanPlan {
    pub fn bucket(&self) -> Option<Bucket> {
        self.groups
            .iter()
            .find_map(|key| if let GroupKey::Bucket(bucket) = key { Some(*bucket) } else { None })
    }
}
