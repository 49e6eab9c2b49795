//! Building an index, folding its log, and keeping it in step with DDL on its table.

pub mod alteration;
mod assistant;
pub mod build;
pub mod chunks;
pub mod compaction;
mod compactor;
pub mod follow;
mod long_fold;
mod office;
pub mod partitions;
