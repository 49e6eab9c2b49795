//! A plan node that stands in for the aggregation of one table, and what is needed to decide on it.

pub mod custom_scan;
pub mod expr;
pub mod grouping;
mod in_use;
pub mod rewrite;
pub mod statistics;
