//! Expression trees: in queries, predicates, partition bounds and triggers.

pub mod aggref;
pub mod expr;
pub mod expression;
pub mod partition;
pub mod predicate;
pub mod strategy;
pub mod structure;
pub mod trigger;
