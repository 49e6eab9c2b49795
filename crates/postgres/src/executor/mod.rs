//! A plan node that stands in for an aggregation, and can hand over to it.

pub mod custom_scan;
mod in_use;
pub mod operands;
pub mod programs;
