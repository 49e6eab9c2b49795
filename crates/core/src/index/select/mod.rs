//! Selection: the value at a rank, and the rank of a value. Start with `approximate`.

mod approximate;
mod brackets;
mod exact;
mod extreme;
mod list;
mod parts;
mod pending;
mod refined;
mod search;
mod summary;
mod trimmed_mean;

pub use self::approximate::{count_within, select};
pub use self::summary::RankSummaries;
pub use self::trimmed_mean::trimmed_mean;
