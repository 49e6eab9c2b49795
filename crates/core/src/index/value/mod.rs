//! Scalars, tuples of them, and how they compare.

mod comparison_cache;
mod dictionary;
mod entry;
mod scalar;
mod search;
mod span;

pub use self::comparison_cache::ComparisonCache;
pub use self::dictionary::{Dictionary, Interner};
pub use self::entry::{Change, Entry, GROUP, KEY, Tuple, UNKNOWN_ROW, VALUE, compare};
pub use self::scalar::{Order, Orders, Scalar, ScalarRef, shared_copy};
pub use self::search::{gallop, partition, partition_near};
pub use self::span::Span;
