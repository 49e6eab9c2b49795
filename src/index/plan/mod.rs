//! What the planner hands to the executor, and the cost model that both use.

pub mod cost_model;
pub mod explain;
pub mod scan_plan;
