//! The rows of a range, in the main tree, the runs and the log.

mod exact_counts;
mod query;
mod walker;

pub use self::exact_counts::{count_all_values, count_stored_values, count_values, gains, pending_gains};
pub use self::query::{KeyRange, Query, open_queries, with_changes};
pub use self::walker::{GroupSample, GroupSpan, Walker};
