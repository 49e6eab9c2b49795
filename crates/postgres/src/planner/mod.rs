//! The planner's hook, and what it shows of an aggregation.

pub mod aggregation;
pub mod hook;
pub mod joins;
pub mod paths;
pub mod rewrite;
