//! Filling an index, folding its log, and giving back the space that it has freed.

pub mod compaction;
pub mod drain;
pub mod fill;
pub mod long_fold;
pub mod reclaim;
pub mod trim;
