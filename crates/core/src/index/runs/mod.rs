//! Runs: changes that have left the log and wait, sorted, until they are worth a write to the main trees.
//!
//! A run is two small row trees, of rows added and of rows removed. The index holds the main trees' rows,
//! plus all that the runs add, less all that they remove, so rows may move between them in any order
//! that leaves no tree with a negative weight. `docs/index-design.md` gives the costs.

mod clearing;
mod merge;
mod plan;
mod read;
mod run;
mod sieve;

pub use self::plan::Effort;
pub use self::run::Runs;
