//! Describes an aggregation in typed terms, with no regard to the indexes that there are.

mod aggregates;
mod buckets;
mod quals;
mod query;

pub use self::aggregates::{Aggregate, Argument};
pub use self::quals::{ColumnTest, Qual};
pub use self::query::{AggregateQuery, Group, analyze};
