//! The trimmed mean of values that come in order. `docs/index-design.md` has its guarantee.
//!
//! A *cut* is a number of rows, counted from the least value. The mean is of the rows between two cuts.

mod mean;
#[cfg(test)]
pub(crate) mod tests;
mod thin;

pub use self::mean::{Trim, TrimmedMean, overlap};
pub use self::thin::Thinner;
