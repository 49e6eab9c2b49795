//! What a scan of an index costs, and what the ordinary plan would, for a given amount of work.
//!
//! All costs are in units of `cpu_operator_cost`, which stands for some 5 ns. The planner has to guess the amount
//! of work; the executor can ask the index, and weighs the two plans again by the same formulas.

use std::ops::Add;

use serde::{Deserialize, Serialize};

/// Planning the node, opening the index and reading its head.
pub const TO_START: f64 = 4000.0;

/// What a later scan of the same node costs beyond one of the ordinary plan, before either has any rows.
pub const TO_RESCAN: f64 = 2000.0;

/// Stepping from one stored group to the next.
pub const PER_GROUP_PASSED: f64 = 100.0;

/// Finding the rows of one stored group in one bucket.
pub const PER_RANGE: f64 = 400.0;

/// A range takes its two end leaves row by row, and summaries of the rest.
const ROWS_AT_ENDS: f64 = 4096.0;

/// What the planner expects of two workers and their leader.
const PARALLEL_SPEEDUP: f64 = 2.4;

/// The size of a query, guessed or counted.
#[derive(Clone, Copy, Default)]
pub struct Workload {
    /// Stored groups that are looked at, whether or not they meet the quals.
    pub groups_passed: f64,
    /// The stored groups that meet the quals, times the buckets.
    pub ranges: f64,
    pub nonempty_ranges: f64,
    pub rows: f64,
    pub result_rows: f64,
    /// The comparisons that the ordinary plan would make with the elements of lists that the planner could not see.
    pub list_comparisons: f64,
}

/// What aggregates cost from an index, once their ranges have been found.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct AnswerCost {
    pub per_range: f64,
    /// For each row in the two end leaves of a range.
    pub per_end_row: f64,
    pub per_row: f64,
}

impl AnswerCost {
    pub const FROM_COUNTS: Self = Self { per_range: 0.0, per_end_row: 0.0, per_row: 0.0 };
    pub const FROM_SUMMARIES: Self = Self { per_range: 300.0, per_end_row: 1.0, per_row: 0.0 };
    pub const FROM_LEAVES: Self = Self { per_range: 300.0, per_end_row: 0.0, per_row: 1.0 };

    pub fn of(self, work: &Workload) -> f64 {
        let end_rows = work.rows.min(work.nonempty_ranges * ROWS_AT_ENDS);
        work.nonempty_ranges * self.per_range + end_rows * self.per_end_row + work.rows * self.per_row
    }
}

impl Add for AnswerCost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            per_range: self.per_range + other.per_range,
            per_end_row: self.per_end_row + other.per_end_row,
            per_row: self.per_row + other.per_row,
        }
    }
}

/// What finding the ranges in one index costs.
pub fn search_cost(work: &Workload) -> f64 {
    TO_START + work.groups_passed * PER_GROUP_PASSED + work.ranges * PER_RANGE
}

/// What a scan of columns costs.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ColumnCost {
    /// With the other sides of its joins, and a leaf at each end of its range.
    pub to_start: f64,
    /// For each stored group that is looked at, with the leaves that are read just for its sake.
    pub per_stored_group: f64,
    /// For each row of its range, given the share of them that pass.
    pub per_row: f64,
    /// For each row of its range, to test it.
    pub per_row_tested: f64,
    pub per_group: f64,
    /// The rows that the planner expects to meet the quals.
    pub expected_rows: f64,
    /// The share of the range's rows that it expects to.
    pub selectivity: f64,
}

impl ColumnCost {
    /// `work` has the rows of its range.
    pub fn of(&self, work: &Workload) -> f64 {
        let to_find = self.to_start + work.groups_passed * self.per_stored_group;
        to_find + work.rows * self.per_row + work.result_rows * self.per_group
    }
}

/// The cost of the ordinary plan, as a function of the rows that turn out to meet the quals.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct OrdinaryCost {
    /// Zero for a serial plan. In a parallel one, the other costs are those of one process.
    pub parallel_setup: f64,
    pub fixed: f64,
    pub per_row: f64,
    pub per_group: f64,
    /// The share of the rows that the planner expects to meet the quals on group columns.
    pub group_selectivity: f64,
}

impl OrdinaryCost {
    pub fn of(&self, work: &Workload) -> f64 {
        let own_share = self.without_setup(work);
        if self.is_worth_workers(work) {
            self.parallel_setup + own_share
        } else {
            PARALLEL_SPEEDUP * own_share
        }
    }

    /// False if the plan has parallel workers, and is quicker without them.
    pub fn is_worth_workers(&self, work: &Workload) -> bool {
        (PARALLEL_SPEEDUP - 1.0) * self.without_setup(work) >= self.parallel_setup
    }

    fn without_setup(&self, work: &Workload) -> f64 {
        self.fixed + work.rows * self.per_row + work.result_rows * self.per_group + work.list_comparisons
    }
}
