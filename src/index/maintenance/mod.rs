//! Building an index, folding its log, and keeping it in step with DDL on its table.

pub mod alteration;
pub mod build;
pub mod chunks;
pub mod compaction;
pub mod drain;
pub mod follow;
pub mod long_fold;
pub mod partitions;
