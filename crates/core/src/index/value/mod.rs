//! Scalars, tuples of them, and how they compare.

mod column_kind;
mod comparison_cache;
mod decimal;
mod dictionary;
mod entry;
mod row;
mod scalar;
mod search;
mod span;

pub use self::column_kind::{ColumnKind, NEGATIVE_ZERO_WORD, ZERO_WORD};
pub use self::comparison_cache::ComparisonCache;
pub use self::decimal::Decimal;
pub use self::dictionary::{Dictionary, Interner};
pub use self::entry::{Change, Entry, GROUP, KEY, Tuple, UNKNOWN_ROW, VALUE, compare};
pub use self::row::{RowFields, RowWriter, SIGN, row_fields};
pub use self::scalar::{Order, Orders, Scalar, ScalarRef, shared_copy};
pub use self::search::{gallop, partition, partition_near};
pub use self::span::Span;
pub use crate::float::{float_to_word, word_to_float};
