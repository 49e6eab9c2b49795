//! The keys that a partition, or a whole table, can hold.

use approx_range_core::index::{Atom, AtomRef, KeyRange};
use pgrx::pg_sys::Datum;
use serde::{Deserialize, Serialize};

use super::columns::{IndexedColumn, TIME_TYPES};
use crate::pg::partition::Limit;
use crate::pg::table::Table;

/// A longer key is left out, so that a stored span is never toasted and can be read after its deletion.
const MAX_KEY_BYTES: usize = 256;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Key {
    Word(u64),
    Bytes(Vec<u8>),
}

impl Key {
    fn view(&self) -> AtomRef<'_> {
        match self {
            Self::Word(word) => AtomRef::Word(*word),
            Self::Bytes(bytes) => AtomRef::Bytes(bytes),
        }
    }
}

/// Both ends are included. The default is all keys.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeySpan {
    least: Option<Key>,
    greatest: Option<Key>,
}

impl KeySpan {
    /// What the partition bounds of `member` allow.
    pub fn of(member: Table, column: &IndexedColumn) -> Self {
        let key = |datum| match column.atom(datum) {
            Atom::Word(word) => Some(Key::Word(word)),
            Atom::Bytes(bytes) => (bytes.len() <= MAX_KEY_BYTES).then(|| Key::Bytes(bytes.to_vec())),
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
                    if let (Some(Key::Word(word)), false) = (key(datum), is_infinite(datum)) =>
                {
                    span.greatest = Some(Key::Word(word.saturating_sub(1)))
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
