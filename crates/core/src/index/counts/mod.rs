//! Exact counts of values, with or without an index.

mod commonest;
mod dense;
mod hashed;
mod partition;
mod select;
#[cfg(test)]
mod tests;
mod thin;
mod unsorted;
mod value_counts;
mod weighted;

pub use self::commonest::Commonest;
pub use self::value_counts::{SharedComparator, ValueCounts};
pub use self::weighted::select_weighted;
