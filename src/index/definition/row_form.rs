//! How the rows of a table become the core's tuples, and how those are ordered.
//!
//! The first format leaves out a row that has a NULL, and its group is the group column's own scalar.
//! The second holds every row, with its groups packed as `grouping` says.

use std::cell::RefCell;
use std::cmp::Ordering;

use approx_range_core::index::{
    Change, Entry, Format, GROUP, KEY, Order, Orders, RangeTombstone, Scalar, ScalarRef, Span, VALUE,
};
use pg::access::relation::HeapRow;
use pg::runtime::error::Result;

use super::columns::IndexedColumn;
use super::grouping::{Grouping, NullFlags, compare_groups};
use super::meta::{Columns, IndexMeta, MAX_GROUP_COLUMNS};

pub struct RowForm {
    /// `None` in the first format.
    grouping: Option<Grouping>,
    /// Groups and the mode need only equality, which for most text is far cheaper than its order.
    are_groups_bytewise: bool,
    are_values_bytewise: bool,
    buffer: RefCell<Vec<u8>>,
}

impl RowForm {
    pub fn new(meta: &IndexMeta, columns: &Columns<IndexedColumn>) -> Self {
        let is_packed = meta.format == Format::V2;
        Self {
            grouping: is_packed.then(|| Grouping::of(&columns.groups)),
            are_groups_bytewise: is_packed && columns.groups.iter().all(IndexedColumn::equal_means_identical),
            are_values_bytewise: is_packed && !meta.options.select && columns.value.equal_means_identical(),
            buffer: RefCell::default(),
        }
    }

    pub fn with_orders<T>(&self, columns: &Columns<IndexedColumn>, work: impl FnOnce(Orders) -> T) -> T {
        let Columns { key, value, groups } = columns;
        let (key, value) = (key.comparator(), value.comparator());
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

    /// The change that a row makes; `None` if the index does not hold it.
    #[inline]
    pub fn change(
        &self,
        columns: &Columns<IndexedColumn>,
        row: HeapRow,
        numbers: &Columns<i16>,
        weight: i64,
    ) -> Result<Option<Change>> {
        let (key, value, mut groups) =
            (row.value(numbers.key), row.value(numbers.value), [None; MAX_GROUP_COLUMNS]);
        groups.iter_mut().zip(&numbers.groups).for_each(|(value, &number)| *value = row.value(number));
        let groups = &groups[..numbers.groups.len().min(MAX_GROUP_COLUMNS)];
        let nulls = NullFlags::new(key.is_none(), value.is_none(), groups.iter().any(Option::is_none));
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
        Ok(Some(Entry {
            scalars: [group, scalar(&columns.key, key)?, scalar(&columns.value, value)?],
            weight,
        }))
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
        Columns {
            key: (!nulls.lacks_key()).then_some(tuple[KEY]),
            value: (!nulls.lacks_value()).then_some(tuple[VALUE]),
            groups,
        }
    }
}
