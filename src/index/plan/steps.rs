//! The expressions of a scan of columns, as steps that each work on a vector of rows at a time.

use approx_range_core::index::scan::Field;
use approx_range_core::index::vector::arithmetic::Operation;
use approx_range_core::index::vector::comparison::Comparison;
use pg::executor::programs::ProgramId;
use serde::{Deserialize, Serialize};

/// A step's place in its plan. It comes after all that it uses.
pub type StepId = usize;

#[derive(Serialize, Deserialize)]
pub struct Step {
    pub action: Action,
    pub type_oid: u32,
    pub collation: u32,
}

#[derive(Serialize, Deserialize)]
pub enum Action {
    /// A subtree's extremes are of use only if the index orders the field as the query does.
    Field {
        field: Field,
        has_extremes: bool,
    },
    /// The same for all rows. It is evaluated when the first row reaches it.
    Fixed(ProgramId),
    /// The same words, of another type or collation.
    Relabel(StepId),
    /// Only the right side may be fixed. This and the next are left to `fallback` for vectors that they decline.
    Compare {
        left: StepId,
        comparison: Comparison,
        right: StepId,
        fallback: Call,
    },
    Compute {
        operation: Operation,
        operands: Vec<StepId>,
        fallback: Call,
    },
    Call(Call),
    Bucket(BucketStep),
    And(Vec<StepId>),
    Or(Vec<StepId>),
    Not(StepId),
    IsNull(StepId),
    /// Each arm is a condition and a result.
    Case {
        arms: Vec<(StepId, StepId)>,
        otherwise: StepId,
    },
    Coalesce(Vec<StepId>),
    /// The number of the row of a join's other side that has these keys, or NULL.
    Lookup {
        join: usize,
        keys: Vec<StepId>,
        /// The times that some of those are casts of.
        widened: Vec<StepId>,
    },
    /// A column of the row that a lookup has found.
    Joined {
        join: usize,
        column: usize,
        row: StepId,
    },
}

/// PostgreSQL evaluates it: once for each distinct value if it has one input, and otherwise for each row.
#[derive(Serialize, Deserialize)]
pub struct Call {
    pub program: ProgramId,
    pub inputs: Vec<StepId>,
    /// Whether it may be evaluated on any value at any time, even on that of a hidden row.
    pub cannot_fail: bool,
    /// Whether it is a comparison of its one input that holds either up to some point, or from some point on.
    pub is_threshold: bool,
}

/// A function of one integer or time that is the same for long stretches, and so is evaluated once or twice in each.
#[derive(Serialize, Deserialize)]
pub struct BucketStep {
    pub program: ProgramId,
    pub input: StepId,
    /// Whether it never turns back between two changes of the clocks. If it does, it has a grain.
    pub is_monotone: bool,
    pub grain: Option<Grain>,
    /// The names of the zones whose clocks matter; `None` for the session's.
    pub zones: Vec<Option<StepId>>,
    /// A change of the clocks this many microseconds before or after a value may affect it.
    pub margin: i64,
    /// Whether it fails on no time of recorded history, once it has succeeded on any.
    pub is_total: bool,
}

/// A bucket is the same throughout each unit of a local time, which runs on evenly with the bucket's input.
#[derive(Serialize, Deserialize)]
pub struct Grain {
    /// In microseconds. It divides a day.
    pub unit: i64,
    /// Makes a `timestamp` or a `timestamptz` of the input.
    pub time: ProgramId,
    pub zone: LocalZone<StepId>,
}

/// Where a time is made local.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum LocalZone<T> {
    /// It is a `timestamp`.
    Already,
    Session,
    Named(T),
}

impl Action {
    /// The steps that it uses, and how many of the first of them every row reaches.
    pub fn parts(&self) -> (Vec<StepId>, usize) {
        let all = |parts: Vec<StepId>| (parts, usize::MAX);
        match self {
            Self::Field { .. } | Self::Fixed(_) => all(Vec::new()),
            Self::Relabel(of) | Self::Not(of) | Self::IsNull(of) | Self::Joined { row: of, .. } => {
                all(vec![*of])
            }
            Self::Bucket(bucket) => all(vec![bucket.input]),
            Self::Compare { left, right, .. } => all(vec![*left, *right]),
            Self::Compute { operands: parts, .. }
            | Self::Call(Call { inputs: parts, .. })
            | Self::Lookup { keys: parts, .. } => all(parts.clone()),
            Self::And(parts) | Self::Or(parts) | Self::Coalesce(parts) => (parts.clone(), 1),
            Self::Case { arms, otherwise } => (
                arms.iter()
                    .flat_map(|&(condition, result)| [condition, result])
                    .chain([*otherwise])
                    .collect(),
                1,
            ),
        }
    }
}
