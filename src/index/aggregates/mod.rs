//! The aggregates that an index can answer, one kind to a file.
//!
//! To add one, implement [`IndexAggregate`] in a new file, and list its `recognize` below. The planner and the
//! executor know an aggregate only through that trait.

mod approximate;
mod count;
mod extreme;
mod index_aggregate;
mod input;
mod percentile;

pub use self::approximate::kind_of;
pub use self::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
pub use self::input::{AggregateInput, ArgumentType, GroupInput};
use crate::index::plan::scan_plan::AggregateCall;

type Recognizer = fn(&AggregateCall) -> Option<Box<dyn IndexAggregate>>;

const RECOGNIZERS: [Recognizer; 4] =
    [approximate::recognize, count::recognize, extreme::recognize, percentile::recognize];

/// `None` for an aggregate that no index answers. The result serves one planning or one scan.
pub fn recognize(call: &AggregateCall) -> Option<Box<dyn IndexAggregate>> {
    RECOGNIZERS.iter().find_map(|recognize| recognize(call))
}
