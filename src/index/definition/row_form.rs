//! How the rows of a table become the core's tuples, and how those are ordered.
//!
//! The first format leaves out a row that has a NULL, and its group is the group column's own scalar.
//! The second holds every row, with its groups packed as `grouping` says. In the third, the place of the value is
//! taken by a *row image* of all the stored columns, each of which may be NULL by itself.

use std::cell::RefCell;
use std::cmp::Ordering;

use approx_range_core::index::{
    Change, Entry, Format, GROUP, KEY, Order, Orders, RangeTombstone, RowWriter, Scalar, ScalarRef, Span,
    VALUE, row_fields,
};
use pg::access::relation::HeapRow;
use pg::datum::value::Value;
use pg::runtime::error::Result;
use pgrx::pg_sys;

use super::columns::IndexedColumn;
use super::grouping::{Grouping, NullFlags, compare_groups};
use super::meta::{Columns, IndexMeta, MAX_GROUP_COLUMNS};
use super::spelling::Spellings;

pub struct RowForm {
    /// `None` in the first format.
    grouping: Option<Grouping>,
    /// Groups and the mode need only equality, which for most text is far cheaper than its order.
    are_groups_bytewise: bool,
    are_values_bytewise: bool,
    /// `None` before the third format.
    images: Option<RefCell<RowWriter>>,
    /// The values whose spellings the head keeps track of.
    watched: Vec<usize>,
    buffer: RefCell<Vec<u8>>,
}

impl RowForm {
    pub fn new(meta: &IndexMeta, columns: &Columns<IndexedColumn>) -> Self {
        let is_packed = meta.format >= Format::V2;
        let has_images = meta.format >= Format::V3;
        let is_watched = |&place: &usize| {
            let value = &columns.values[place];
            if !has_images {
                return value.values.base == pg_sys::INTERVALOID;
            }
            let is_group = columns.groups.iter().any(|group| group.source == value.source);
            (value.is_ranked() || is_group) && Spellings::are_known_for(value)
        };
        Self {
            grouping: is_packed.then(|| Grouping::of(&columns.groups)),
            are_groups_bytewise: is_packed && columns.groups.iter().all(IndexedColumn::equal_means_identical),
            are_values_bytewise: has_images || (is_packed && columns.values[0].is_sorted_as_bytes()),
            images: has_images.then(RefCell::default),
            watched: (0..columns.values.len()).filter(is_watched).collect(),
            buffer: RefCell::default(),
        }
    }

    pub fn with_orders<T>(&self, columns: &Columns<IndexedColumn>, work: impl FnOnce(Orders) -> T) -> T {
        let Columns { key, values, groups } = columns;
        let key = key.comparator();
        let value = |left: &[u8], right: &[u8]| values[0].values.compare_images(left, right);
        let group = |left: &[u8], right: &[u8]| match (&self.grouping, &groups[..]) {
            (None, [only]) => only.values.compare_images(left, right),
            _ => compare_groups(groups, left, right),
        };
        work(Orders {
            group: if self.are_groups_bytewise { Order::PLAIN } else { Order(&group) },
            key: Order(&key),
            value: if self.are_values_bytewise { Order::PLAIN } else { Order(&value) },
        })
    }

    pub fn holds(&self, row: HeapRow, numbers: &Columns<i16>) -> bool {
        self.grouping.is_some() || numbers.iter().all(|&number| row.value(number).is_some())
    }

    /// The change that a row makes; `None` if the index does not hold it. `value_at` is given each of `places`.
    #[inline]
    pub fn change(
        &self,
        columns: &Columns<IndexedColumn>,
        places: &Columns<i16>,
        value_at: impl Fn(i16) -> Option<Value>,
        weight: i64,
    ) -> Result<Option<Change>> {
        let key = value_at(places.key);
        let only_value = self.images.is_none().then(|| value_at(places.values[0]));
        let mut groups = [None; MAX_GROUP_COLUMNS];
        groups.iter_mut().zip(&places.groups).for_each(|(value, &place)| *value = value_at(place));
        let groups = &groups[..places.groups.len().min(MAX_GROUP_COLUMNS)];
        let lacks_value = matches!(only_value, Some(None));
        let nulls = NullFlags::new(key.is_none(), lacks_value, groups.iter().any(Option::is_none));
        let scalar = |column: &IndexedColumn, value| match value {
            Some(value) => column.with_storable(value, |scalar| scalar.to_scalar()),
            None => Ok(column.placeholder()),
        };
        let group = match (&self.grouping, columns.groups.first().zip(groups.first())) {
            (None, _) if nulls != NullFlags::COMPLETE => None,
            (None, None) => Some(Scalar::NO_GROUP),
            (None, Some((column, &value))) => Some(scalar(column, value)?),
            (Some(grouping), _) => {
                let buffer = &mut self.buffer.borrow_mut();
                let mut packer = grouping.packer(nulls, buffer);
                for (column, value) in columns.groups.iter().zip(groups) {
                    match value {
                        Some(value) => column.with_storable(*value, |scalar| packer.push(Some(scalar)))?,
                        None => packer.push(None),
                    }
                }
                packer.finish()
            }
        };
        let Some(group) = group else { return Ok(None) };
        let value = match &self.images {
            None => scalar(&columns.values[0], only_value.flatten())?,
            Some(writer) => {
                // An error leaves no half-written row behind for the next.
                let mut image = writer.take();
                for (column, &place) in columns.values.iter().zip(&places.values) {
                    match value_at(place) {
                        Some(value) => column.with_exact_storable(value, |field| image.push(Some(field)))?,
                        None => image.push(None),
                    }
                }
                let value = image.finish();
                writer.replace(image);
                value
            }
        };
        Ok(Some(Entry { scalars: [group, scalar(&columns.key, key)?, value], weight }))
    }

    /// Takes in the styles of a tuple's values. `spellings` gets a place for each column up to the last that matters.
    #[inline]
    pub fn note_spellings(
        &self,
        columns: &Columns<IndexedColumn>,
        value: ScalarRef,
        spellings: &mut Vec<Spellings>,
    ) {
        let Some(&last) = self.watched.last() else { return };
        spellings.resize(spellings.len().max(last + 1), Spellings::default());
        if self.images.is_none() {
            return spellings[0].note(&columns.values[0], value);
        }
        for (place, field) in row_fields(value).enumerate().take(last + 1) {
            if let Some(field) = field.filter(|_| self.watched.contains(&place)) {
                spellings[place].note(&columns.values[place], field);
            }
        }
    }

    /// The group of the rows that have no NULL and these values in the group columns, if any can.
    pub fn group_of(&self, values: &[Scalar]) -> Option<Scalar> {
        match self.grouping {
            None => Some(values.first().cloned().unwrap_or(Scalar::NO_GROUP)),
            Some(_) => self.prefix(NullFlags::COMPLETE, values.iter().map(|value| Some(value.view()))),
        }
    }

    /// What the groups of a class start with if they have these values in their first columns, if any can.
    pub fn prefix<'a>(
        &self,
        nulls: NullFlags,
        values: impl Iterator<Item = Option<ScalarRef<'a>>>,
    ) -> Option<Scalar> {
        let buffer = &mut self.buffer.borrow_mut();
        let mut packer = self.grouping.as_ref()?.packer(nulls, buffer);
        values.for_each(|value| packer.push(value));
        packer.finish()
    }

    /// The removal of all rows that have these keys.
    pub fn tombstone(&self, keys: Span) -> RangeTombstone {
        let first_spared =
            self.grouping.as_ref().map(|grouping| grouping.first_of(NullFlags::new(true, false, false)));
        RangeTombstone { keys, first_spared }
    }

    /// Where a group lies from those that start with a prefix of `columns`.
    pub fn compare_to_prefix(
        &self,
        group: ScalarRef,
        prefix: ScalarRef,
        columns: &[IndexedColumn],
    ) -> Ordering {
        match (&self.grouping, group, prefix) {
            (Some(Grouping::Word(fields)), ScalarRef::Word(group), ScalarRef::Word(prefix)) => {
                (group >> Grouping::bits(&fields[columns.len()..])).cmp(&prefix)
            }
            (_, ScalarRef::Bytes(group), ScalarRef::Bytes(prefix)) if self.are_groups_bytewise => {
                group[..prefix.len().min(group.len())].cmp(prefix)
            }
            (_, ScalarRef::Bytes(group), ScalarRef::Bytes(prefix)) => compare_groups(columns, group, prefix),
            _ => Order::PLAIN.compare(group, prefix),
        }
    }

    pub fn nulls(&self, group: ScalarRef) -> NullFlags {
        self.grouping.as_ref().map_or(NullFlags::COMPLETE, |grouping| grouping.nulls(group))
    }

    /// The value of each group column; `None` for NULL.
    pub fn group_values<'a>(
        &self,
        columns: &[IndexedColumn],
        group: ScalarRef<'a>,
    ) -> Vec<Option<ScalarRef<'a>>> {
        match &self.grouping {
            None => columns.iter().map(|_| Some(group)).collect(),
            Some(grouping) => grouping.unpack(columns, group),
        }
    }

    /// Whether the rows of a group have no NULL. Such groups come before all others.
    pub fn is_complete(&self, group: ScalarRef) -> bool {
        self.nulls(group) == NullFlags::COMPLETE
    }

    /// The value of each indexed column in a tuple; `None` for NULL.
    pub fn values<'a>(
        &self,
        columns: &Columns<IndexedColumn>,
        tuple: [ScalarRef<'a>; 3],
    ) -> Columns<Option<ScalarRef<'a>>> {
        let (nulls, groups) = (self.nulls(tuple[GROUP]), self.group_values(&columns.groups, tuple[GROUP]));
        let values = match self.images {
            Some(_) => row_fields(tuple[VALUE]).collect(),
            None => vec![(!nulls.lacks_value()).then_some(tuple[VALUE])],
        };
        Columns { key: (!nulls.lacks_key()).then_some(tuple[KEY]), values, groups }
    }
}
