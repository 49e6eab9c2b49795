//! The plan for answering an aggregation from the columns of one index.

use pg::executor::programs::ProgramId;
use serde::{Deserialize, Serialize};

use super::cost_model::{ColumnCost, OrdinaryCost};
use super::scan_plan::{AggregateCall, Target, Test};
use super::steps::{Step, StepId};

#[derive(Default, Serialize, Deserialize)]
pub struct ColumnPlan {
    /// The index that `EXPLAIN` names, which may be partitioned.
    pub id: i64,
    /// Those that have the rows: itself, or one for each partition that has not been pruned.
    pub members: Vec<i64>,
    pub steps: Vec<Step>,
    /// Each is tested on the rows that have met those before it.
    pub quals: Vec<ColumnQual>,
    pub groups: Vec<StepId>,
    /// The result has these after the groups, all from any one row of each.
    pub carried: Vec<StepId>,
    pub inputs: Vec<Input>,
    pub aggregates: Vec<ColumnAggregateCall>,
    /// The other side of each is a child of the node.
    pub joins: Vec<Join>,
    pub top: Option<TopValues>,
    pub cost: ColumnCost,
    pub ordinary_cost: OrdinaryCost,
}

/// Says that the answer needs only the commonest values of a column that has witnesses, with their counts.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct TopValues {
    pub column: usize,
    pub step: StepId,
    /// So many, and any that tie with the last.
    pub count: usize,
}

#[derive(Serialize, Deserialize)]
pub struct ColumnQual {
    pub step: StepId,
    /// The same as a bound on the index's keys or groups, if it can be one.
    pub bound: Option<(Target, Test<StepId>)>,
    /// Whether its operand may be evaluated before any row has reached it.
    pub is_eager: bool,
    /// For `EXPLAIN`. A join's qual is not shown.
    pub shown: Option<ProgramId>,
}

/// The values that some aggregates take.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Input {
    /// `None` for `count(*)`.
    pub argument: Option<StepId>,
    pub filter: Option<StepId>,
}

#[derive(Serialize, Deserialize)]
pub struct ColumnAggregateCall {
    pub call: AggregateCall,
    /// Its place in [`ColumnPlan::inputs`].
    pub input: usize,
    pub parameters: Vec<StepId>,
    pub result_type: u32,
}

/// The rows of a join's other side have its keys, and then the columns that the query takes from it.
#[derive(Serialize, Deserialize)]
pub struct Join {
    pub matching: Matching,
    pub keys: Vec<JoinKey>,
    pub column_types: Vec<u32>,
    /// Whether a row may find several, as in a semi join. Otherwise that is for the ordinary plan.
    pub allows_duplicates: bool,
    /// For a series whose gaps are filled, its lookup. Each row that no lookup finds is aggregated with NULLs.
    pub fills_gaps: Option<StepId>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct JoinKey {
    pub type_oid: u32,
    pub collation: u32,
    /// For a time that is compared with a wider one: the cast, and the type that it gives.
    pub cast: Option<(ProgramId, u32)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Matching {
    Equal,
    /// One value lies between the two keys.
    Between {
        includes_first: bool,
        includes_last: bool,
    },
}
