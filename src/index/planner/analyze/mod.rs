//! Describes an aggregation in typed terms, with no regard to the indexes that there are.

mod aggregates;
mod buckets;
mod quals;
mod query;

pub use self::aggregates::{Aggregate, Widened};
pub use self::buckets::MonotoneChain;
pub use self::quals::{ColumnTest, Qual};
pub use self::query::{AggregateQuery, analyze};
