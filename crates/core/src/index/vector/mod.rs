//! Columns of a few thousand values, and the loops that test, group and aggregate them.
//!
//! A [`Vector`] holds one signed word for each row, whatever the type. Nothing here knows where the rows came from,
//! or what an expression is: the host strings the loops together.

mod accumulator;
pub mod arithmetic;
mod chunk;
mod collected;
pub mod comparison;
mod exact_sums;
mod extremes;
mod floats;
mod frequencies;
mod group_ids;
mod group_values;
mod grouping;
mod host;
mod images;
mod numbering;
mod pool;
mod rank_selection;
#[cfg(test)]
mod tests;
mod values;
mod word_map;

pub use self::accumulator::{Accumulator, Needs};
pub use self::exact_sums::{ExactSum, IntervalSum};
pub use self::group_ids::GroupIds;
pub use self::group_values::GroupValues;
pub use self::grouping::Grouping;
pub use self::host::{Numerics, ValueOrder};
pub use self::images::Images;
pub use self::numbering::{Numbering, Numbers, Sameness};
pub use self::pool::ValuePool;
pub use self::values::{DAY, Kind, Vector, float_of, word_of_float};
pub use self::word_map::ABSENT;
