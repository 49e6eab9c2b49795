//! Runs: changes that have left the log and wait, sorted, until they are worth a write to the main trees.
//!
//! A run is two small row trees, of rows added and of rows removed. The index holds the main trees' rows,
//! plus all that the runs add, less all that they remove, so rows may move between them in any order
//! that leaves no tree with a negative weight. This layer says what runs are and what is due;
//! `maintenance` writes them.

mod plan;
mod run;
mod signed_trees;
mod tombstones;

pub use self::plan::{Effort, Plan};
pub use self::run::{Merge, Run, Runs};
pub use self::signed_trees::{Budget, Progress, SignedTrees};
pub use self::tombstones::{RangeTombstone, Tombstones};
