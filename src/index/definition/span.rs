//! The keys that a partition, or a whole table, can hold.

use approx_range_core::index::{Atom, KeyRange};
use pgrx::pg_sys::Datum;
use serde::{Deserialize, Serialize};

use super::columns::{IndexedColumn, TIME_TYPES};
use crate::pg::partition::Limit;
use crate::pg::table::Table;

/// A longer key is left out, so that a stored span is never toasted and can be read after its deletion.
const MAX_KEY_BYTES: usize = 256;

/// Both ends are included. The default is all keys.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeySpan {
    least: Option<Atom>,
    greatest: Option<Atom>,
}

impl KeySpan {
    /// What the partition bounds of `member` allow.
    pub fn of(member: Table, column: &IndexedColumn) -> Self {
        let key = |datum| {
            Some(column.values.atom(datum))
                .filter(|key| !matches!(key, Atom::Bytes(bytes) if bytes.len() > MAX_KEY_BYTES))
        };
        // The last moment before infinity is no valid date or time.
        let is_infinite = |datum: Datum| {
            TIME_TYPES.contains(&column.values.base)
                && [i32::MAX.into(), i64::MAX].contains(&(datum.value() as i64))
        };
        let limits =
            member.column_number(&column.name).map(|number| member.limits_on(number, &column.values));
        let mut span = Self::default();
        // Any one limit is true, and a partition's own come after its ancestors'.
        for limit in limits.into_iter().flatten() {
            match limit {
                Limit::AtLeast(datum) => span.least = key(datum),
                Limit::Below(datum)
                    if let (Some(Atom::Word(word)), false) = (key(datum), is_infinite(datum)) =>
                {
                    span.greatest = Some(Atom::Word(word.saturating_sub(1)))
                }
                Limit::Below(datum) | Limit::AtMost(datum) => span.greatest = key(datum),
            }
        }
        span
    }

    pub fn meets(&self, range: KeyRange) -> bool {
        self.least.as_ref().is_none_or(|key| (range.is_through)(key.view()))
            && self.greatest.as_ref().is_none_or(|key| !(range.is_before)(key.view()))
    }
}
