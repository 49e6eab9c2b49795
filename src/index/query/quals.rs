//! The rows of an index that conditions on its columns pick.

use std::cmp::Ordering;

use approx_range_core::index::{GROUP, KEY, Order, Scalar, ScalarRef};
use approx_range_core::memory;
use pg::runtime::interrupts::check_now_and_then;

use super::bounds::Bound;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::grouping::NullFlags;
use crate::index::storage::KeyWords;

/// With more combinations of listed values than this, the later columns are tested and not searched for.
const MOST_PREFIXES: usize = 4096;

/// The values that a group column may have. The default is any.
#[derive(Clone, Default)]
pub struct GroupQual {
    /// In order, with NULL first.
    listed: Option<Vec<Option<Scalar>>>,
    pub excludes_null: bool,
}

pub fn compare_values(column: &IndexedColumn, left: Option<ScalarRef>, right: Option<ScalarRef>) -> Ordering {
    check_now_and_then();
    match left.zip(right) {
        Some((left, right)) if Order::PLAIN.compare(left, right).is_ne() => {
            column.values.compare(left, right)
        }
        _ => left.is_some().cmp(&right.is_some()),
    }
}

pub fn view(value: &Option<Scalar>) -> Option<ScalarRef<'_>> {
    value.as_ref().map(Scalar::view)
}

impl GroupQual {
    pub fn narrow_to(&mut self, mut values: Vec<Option<Scalar>>, column: &IndexedColumn) {
        values.retain(|value| self.admits(view(value), column));
        memory::require(size_of_val(&values[..]));
        values.sort_by(|left, right| compare_values(column, view(left), view(right)));
        values.dedup_by(|left, right| compare_values(column, view(left), view(right)).is_eq());
        self.listed = Some(values);
    }

    fn admits(&self, value: Option<ScalarRef>, column: &IndexedColumn) -> bool {
        let has = |listed: &Vec<_>| {
            listed.binary_search_by(|other| compare_values(column, view(other), value)).is_ok()
        };
        (value.is_some() || !self.excludes_null) && self.listed.as_ref().is_none_or(has)
    }
}

pub struct IndexQuals {
    pub lower: Vec<Bound>,
    pub upper: Vec<Bound>,
    /// As after a comparison with NULL.
    pub admits_nothing: bool,
    pub needs_key: bool,
    pub needs_value: bool,
    /// One for each group column.
    pub groups: Vec<GroupQual>,
}

impl IndexQuals {
    pub fn admitting_all(index: &RangeIndex) -> Self {
        let groups = vec![GroupQual::default(); index.columns.groups.len()];
        Self {
            lower: Vec::new(),
            upper: Vec::new(),
            admits_nothing: false,
            needs_key: false,
            needs_value: false,
            groups,
        }
    }

    pub fn is_before(&self, key: ScalarRef, order: Order, index: &RangeIndex) -> bool {
        self.lower.iter().any(|bound| !bound.admits(key, order, index))
    }

    pub fn is_through(&self, key: ScalarRef, order: Order, index: &RangeIndex) -> bool {
        self.upper.iter().all(|bound| bound.admits(key, order, index))
    }

    pub fn key_words(&self) -> KeyWords {
        self.lower.iter().filter_map(Bound::word).fold(0, u64::max)
            ..=self.upper.iter().filter_map(Bound::word).fold(u64::MAX, u64::min)
    }

    fn admits_nulls(&self, nulls: NullFlags) -> bool {
        !(self.needs_key && nulls.lacks_key() || self.needs_value && nulls.lacks_value())
    }

    pub fn admits_group(&self, group: ScalarRef, index: &RangeIndex) -> bool {
        let columns = &index.columns.groups;
        let are_admitted = || {
            index
                .form
                .group_values(columns, group)
                .into_iter()
                .zip(columns)
                .zip(&self.groups)
                .all(|((value, column), qual)| qual.admits(value, column))
        };
        self.admits_nulls(index.form.nulls(group)) && are_admitted()
    }

    pub fn admits(&self, row: [ScalarRef; 3], order: Order, index: &RangeIndex) -> bool {
        // A row without a key has a placeholder, which must not be compared.
        self.admits_group(row[GROUP], index)
            && !self.is_before(row[KEY], order, index)
            && self.is_through(row[KEY], order, index)
    }

    pub fn longest_list(&self) -> usize {
        self.groups.iter().filter_map(|qual| qual.listed.as_ref()).map(Vec::len).max().unwrap_or(0)
    }

    pub fn prefixes(&self, index: &RangeIndex) -> Prefixes {
        let (mut starts, mut columns) = (vec![Vec::new()], 0);
        for listed in self.groups.iter().map_while(|qual| qual.listed.as_ref()) {
            if columns > 0 && starts.len() * listed.len() > MOST_PREFIXES {
                break;
            }
            starts = starts
                .iter()
                .flat_map(|start| listed.iter().map(|value| [&start[..], &[view(value)]].concat()))
                .collect();
            columns += 1;
        }
        let mut prefixes = Vec::new();
        for nulls in NullFlags::all().filter(|&nulls| self.admits_nulls(nulls)) {
            let fits = |start: &&Vec<_>| {
                if start.contains(&None) {
                    nulls.lacks_group()
                } else {
                    !nulls.lacks_group() || columns < self.groups.len()
                }
            };
            prefixes.extend(
                starts
                    .iter()
                    .filter(fits)
                    .filter_map(|start| index.form.prefix(nulls, start.iter().copied())),
            );
        }
        Prefixes { all: prefixes, columns }
    }
}

/// Each group that meets some quals starts with one of these.
pub struct Prefixes {
    pub all: Vec<Scalar>,
    /// How many group columns they take in.
    columns: usize,
}

impl Prefixes {
    /// Where a group lies from those that start with `prefix`.
    pub fn compare(&self, group: ScalarRef, prefix: &Scalar, index: &RangeIndex) -> Ordering {
        index.form.compare_to_prefix(group, prefix.view(), &index.columns.groups[..self.columns])
    }
}
