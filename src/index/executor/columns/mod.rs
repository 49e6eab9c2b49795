//! Answers an aggregation from the columns of an index, a vector of rows at a time.
//!
//! `run` opens the index and scans it. `aggregation` takes what the scan gives: a subtree by its statistics if
//! `extents` can tell that its rows all pass and fall in one group, and otherwise a `batch` of rows. The `evaluator`
//! carries out the plan's steps on those, with the help of `calls`, `choices`, `buckets` and `joins`. `answers` makes the result,
//! with what was `summarized` before. For the commonest values of a column, `top` may spare all that.
//!
//! A step is evaluated only on rows that are live, and have met every condition on the way to it.

mod aggregation;
mod answers;
mod batch;
mod buckets;
mod calls;
mod choices;
mod clocks;
mod evaluator;
mod extents;
mod joins;
mod prepared;
mod run;
mod summarized;
mod top;

pub use self::prepared::Prepared;
pub use self::run::answer;
pub use self::summarized::Summarized;
