//! The keys that a partition, or a whole table, can hold.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use approx_range_core::index::{KeyRange, Order, Scalar, Span};
use pg::catalog::table::Table;
use pg::datum::value::Value;
use pg::nodes::partition::{Limit, TableLimits};
use serde::{Deserialize, Serialize};

use super::columns::{IndexedColumn, TIME_TYPES};

/// A longer key is left out, so that a stored span is never toasted and can be read after its deletion.
const MAX_KEY_BYTES: usize = 256;

/// Both ends are included. The default is all keys.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeySpan {
    least: Option<Scalar>,
    greatest: Option<Scalar>,
}

/// The keys that `limits` allow.
pub fn span_of(limits: &[Limit], column: &IndexedColumn) -> Span {
    let (mut span, key) = (Span::ALL, |value| column.values.scalar(value));
    for &limit in limits {
        let (start, end) = match limit {
            Limit::AtLeast(value) => (Included(key(value)), Unbounded),
            Limit::Below(value) => (Unbounded, Excluded(key(value))),
            Limit::AtMost(value) => (Unbounded, Included(key(value))),
        };
        span.narrow_to(Span { start, end }, Order(&column.comparator()));
    }
    span
}

/// The keys of a partition, if all rows that have them belong there, and no others do.
pub fn own_keys(partition: Table, column: &IndexedColumn) -> Option<Span> {
    let limits = partition.limits_on(partition.column_number(&column.name)?, &column.values);
    limits.are_all_it_takes.then(|| span_of(&limits.all, column))
}

impl KeySpan {
    /// It may have one key more at each end.
    pub fn around(span: &Span) -> Self {
        let key = |bound: &Bound<Scalar>| match bound {
            Included(key @ Scalar::Word(_)) | Excluded(key @ Scalar::Word(_)) => Some(key.clone()),
            _ => None,
        };
        Self { least: key(&span.start), greatest: key(&span.end) }
    }

    /// What the partition bounds of `member` allow.
    pub fn of(member: Table, column: &IndexedColumn) -> Self {
        let key = |value| {
            Some(column.values.scalar(value))
                .filter(|key| !matches!(key, Scalar::Bytes(bytes) if bytes.len() > MAX_KEY_BYTES))
        };
        // The last moment before infinity is no valid date or time.
        let is_infinite = |value: Value| {
            TIME_TYPES.contains(&column.values.base) && [i32::MAX.into(), i64::MAX].contains(&value.as_i64())
        };
        let limits =
            member.column_number(&column.name).map(|number| member.limits_on(number, &column.values).all);
        let mut span = Self::default();
        // Any one limit is true, and a partition's own come after its ancestors'.
        for limit in limits.into_iter().flatten() {
            match limit {
                Limit::AtLeast(value) => span.least = key(value),
                Limit::Below(value)
                    if let (Some(Scalar::Word(word)), false) = (key(value), is_infinite(value)) =>
                {
                    span.greatest = Some(Scalar::Word(word.saturating_sub(1)))
                }
                Limit::Below(value) | Limit::AtMost(value) => span.greatest = key(value),
            }
        }
        span
    }

    /// All that its keys can be, where they are words.
    pub fn words(&self) -> std::ops::RangeInclusive<u64> {
        let word = |key: &Option<Scalar>| if let Some(Scalar::Word(word)) = key { Some(*word) } else { None };
        word(&self.least).unwrap_or(0)..=word(&self.greatest).unwrap_or(u64::MAX)
    }

    pub fn meets(&self, range: KeyRange) -> bool {
        self.least.as_ref().is_none_or(|key| (range.is_through)(key.view()))
            && self.greatest.as_ref().is_none_or(|key| !(range.is_before)(key.view()))
    }
}
