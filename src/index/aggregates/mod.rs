//! The aggregates that an index can answer, one kind to a file.
//!
//! One that summaries can answer implements [`IndexAggregate`], and has its `recognize` listed below. A scan of columns
//! answers those too, and the others that `of_columns` lists.

mod approximate;
mod count;
mod extreme;
mod index_aggregate;
mod input;
mod of_columns;
mod percentile;
mod totals;

pub use self::approximate::kind_of;
pub use self::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
pub use self::input::{AggregateInput, ArgumentType, GroupInput, RangeValues};
pub use self::of_columns::{ColumnAggregate, OfValues};
use crate::index::plan::scan_plan::AggregateCall;

type Recognizer = fn(&AggregateCall) -> Option<Box<dyn IndexAggregate>>;

const RECOGNIZERS: [Recognizer; 4] =
    [approximate::recognize, count::recognize, extreme::recognize, percentile::recognize];

/// `None` for an aggregate that summaries cannot answer. The result serves one planning or one scan.
pub fn recognize(call: &AggregateCall) -> Option<Box<dyn IndexAggregate>> {
    RECOGNIZERS.iter().find_map(|recognize| recognize(call))
}

/// The same for a scan of columns.
pub fn for_columns(call: &AggregateCall) -> Option<ColumnAggregate> {
    ColumnAggregate::new(call, recognize(call))
}
