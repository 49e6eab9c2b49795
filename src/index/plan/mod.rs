//! What the planner hands to the executor, and the cost model that both use.

pub mod column_plan;
pub mod cost_model;
pub mod explain;
pub mod node_plan;
pub mod scan_plan;
pub mod steps;
pub mod verdicts;
