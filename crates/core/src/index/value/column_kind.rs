//! What the core knows of a stored column's type.

use serde::{Deserialize, Serialize};

use super::row::SIGN;
use super::scalar::ScalarRef;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ColumnKind {
    /// Words in the order of their values, which have no sum: booleans, dates and times.
    Word,
    /// Words: an `i64` with its sign flipped.
    Integer,
    /// Words: see [`crate::float::float_to_word`].
    Float,
    /// Strings: PostgreSQL's `numeric`, with a four-byte header.
    Decimal,
    /// Strings: PostgreSQL's `interval`, which is 64 bits of microseconds, 32 of days and 32 of months.
    Interval,
    /// Any other strings.
    Bytes,
}

pub const ZERO_WORD: u64 = SIGN;
pub const NEGATIVE_ZERO_WORD: u64 = SIGN - 1;

impl ColumnKind {
    pub(crate) fn has_words(self) -> bool {
        matches!(self, Self::Word | Self::Integer | Self::Float)
    }

    /// What selection and the mode see of a field. Words compare as numbers, so the two zeros must be one.
    #[inline]
    pub(crate) fn ranked_value(self, field: ScalarRef<'_>) -> ScalarRef<'_> {
        match (self, field) {
            (Self::Float, ScalarRef::Word(NEGATIVE_ZERO_WORD)) => ScalarRef::Word(ZERO_WORD),
            _ => field,
        }
    }
}
