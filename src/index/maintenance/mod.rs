//! Building an index, folding its log, and keeping it in step with its table's partitions.

pub mod build;
pub mod compaction;
mod compactor;
pub mod partitions;
