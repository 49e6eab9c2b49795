//! Selection: the value at a rank, and the rank of a value. Start with `approximate`.

mod approximate;
mod exact;
mod extreme;
mod list;
mod parts;
mod pending;
mod search;
mod summary;

pub use self::approximate::{count_within, select};
pub use self::summary::RankSummaries;
