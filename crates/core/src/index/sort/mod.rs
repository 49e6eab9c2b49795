//! Sorting that can be cancelled and keeps within its memory.

mod block;
mod buffer;
mod comparison;
mod net;
mod radix;
mod ranker;
mod sorter;
mod spill;
#[cfg(test)]
mod tests;

pub use self::comparison::{sort_by, sort_by_key, sort_unstable_by};
pub use self::net::net;
pub use self::ranker::Ranker;
pub use self::sorter::{Reader, SortState, Sorted, Sorter};
