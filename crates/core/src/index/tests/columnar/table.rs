//! An index of format 3 beside a plain vector of the same rows.

use std::collections::BTreeSet;
use std::ops::{Bound, Range};

use super::columns::order_of;
use crate::index::format::Projection;
use crate::index::host::MemoryStore;
use crate::index::store::Context;
use crate::index::tests::model::number;
use crate::index::*;

#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub group: u64,
    pub key: u64,
    pub fields: Vec<Option<Scalar>>,
}

pub struct Table {
    pub settings: Settings,
    pub alpha: f64,
    pub epsilon: f64,
    pub column_orders: Vec<Option<Order<'static>>>,
    /// Whether groups and keys are strings instead of words.
    pub has_string_keys: bool,
    pub memory: usize,
    pub store: MemoryStore,
    pub cache: NodeCache,
    pub head: Head,
    pub runs: Runs,
    pub log: Vec<(Row, i64)>,
    pub rows: Vec<Row>,
}

fn compare_numbers(left: &[u8], right: &[u8]) -> std::cmp::Ordering {
    number(ScalarRef::Bytes(left)).cmp(&number(ScalarRef::Bytes(right)))
}

const KEY_ORDER: Order = Order(&compare_numbers);

impl Table {
    pub fn new(columns: Vec<ColumnSettings>, alpha: f64, epsilon: f64, fill: Fill) -> Self {
        let column_orders = columns.iter().map(|column| Some(order_of(column.kind))).collect();
        let settings =
            Settings::with_columns(columns, alpha.try_into().unwrap(), epsilon.try_into().unwrap());
        let cache = NodeCache::default();
        cache.set_capacity(64 << 20);
        Self {
            settings: Settings {
                row_fill: fill,
                mode_fill: Fill { leaf: (fill.leaf / 4).max(4), ..fill },
                ..settings
            },
            alpha,
            epsilon,
            column_orders,
            has_string_keys: false,
            memory: 64 << 20,
            store: MemoryStore::default(),
            cache,
            head: Head::default(),
            runs: Runs::default(),
            log: Vec::new(),
            rows: Vec::new(),
        }
    }

    pub fn empty_cache(&self) {
        self.cache.set_capacity(0);
        self.cache.set_capacity(64 << 20);
    }

    pub fn index(&self, column: Option<usize>) -> Index<'_> {
        let Self { settings, column_orders, store, cache, memory, .. } = self;
        let orders = Orders { group: KEY_ORDER, key: KEY_ORDER, value: Order::PLAIN };
        Index { settings, orders, column_orders, column, store, cache, memory: *memory }
    }

    pub fn context(&self) -> Context<'_> {
        let Index { settings, orders, column_orders, store, cache, memory, .. } = self.index(None);
        Context { settings, orders, column_orders, projection: Projection::Rows, store, cache, memory }
    }

    pub fn scalar(&self, number: u64) -> Scalar {
        if self.has_string_keys { Scalar::Bytes(number.to_le_bytes().into()) } else { Scalar::Word(number) }
    }

    pub fn change(&self, row: &Row, weight: i64) -> Change {
        let mut image = RowWriter::default();
        row.fields.iter().for_each(|field| image.push(field.as_ref().map(Scalar::view)));
        Entry { scalars: [self.scalar(row.group), self.scalar(row.key), image.finish()], weight }
    }

    pub fn insert(&mut self, row: Row) {
        self.log.push((row.clone(), 1));
        self.rows.push(row);
    }

    pub fn delete(&mut self, position: usize) -> Row {
        let row = self.rows.swap_remove(position);
        self.log.push((row.clone(), -1));
        row
    }

    pub fn delete_where(&mut self, mut is_doomed: impl FnMut(&Row) -> bool) {
        self.log.extend(self.rows.extract_if(.., |row| is_doomed(row)).map(|row| (row, -1)));
    }

    pub fn add_tombstone(&mut self, keys: Range<u64>) {
        self.rows.retain(|row| !keys.contains(&row.key));
        self.log.retain(|(row, _)| !keys.contains(&row.key));
        let keys = Span {
            start: Bound::Included(self.scalar(keys.start)),
            end: Bound::Excluded(self.scalar(keys.end)),
        };
        self.runs.tombstones.add(RangeTombstone { keys, first_spared: None }, KEY_ORDER);
    }

    /// Gives `work` the log, and keeps the head and the runs that it leaves, as they would be stored.
    fn maintain(&mut self, work: impl FnOnce(&Index, &mut Head, &mut Runs, Sorter<3>) -> crate::Result<()>) {
        let index = self.index(None);
        let mut head = self.head.clone();
        let mut runs = self.runs.clone();
        let mut changes = index.changes();
        for (row, weight) in &self.log {
            let change = self.change(row, *weight);
            let [group, key, _] = change.scalars.each_ref().map(Scalar::view);
            if runs.tombstones.holding(group, key, &index.orders).is_some() {
                index.clear_tombstones(&mut head, &mut runs).unwrap();
            }
            changes.push(change);
        }
        work(&index, &mut head, &mut runs, changes).unwrap();
        let stored = to_envelope(Format::V3, &(head.to_v3(), runs), &[]);
        let ((head, runs), _) = split_header(open_envelope(&stored).unwrap().1).unwrap();
        self.head = Head::from_v3(head);
        self.runs = runs;
        self.log.clear();
    }

    pub fn build(&mut self) {
        self.maintain(|index, head, _, rows| index.build(rows).map(|built| *head = built));
    }

    pub fn fold(&mut self) {
        self.maintain(|index, head, runs, mut changes| {
            index.clear_tombstones(head, runs)?;
            index.drain(&std::mem::take(runs), &mut changes)?;
            index.fold(head, changes).map(|folded| *head = folded)
        });
    }

    /// Leaves in the log the changes that are not taken.
    pub fn stage(&mut self, effort: Effort, mut is_taken: impl FnMut() -> bool) {
        let left = self.log.extract_if(.., |_| !is_taken()).collect();
        self.maintain(|index, head, runs, changes| index.stage(head, runs, changes, effort).map(drop));
        self.log = left;
    }

    pub fn relocate(&mut self, must_move: impl Fn(NodeId) -> bool) {
        let log = std::mem::take(&mut self.log);
        self.maintain(|index, head, runs, _| index.relocate(head, runs, must_move));
        self.log = log;
    }

    pub fn verify(&self) -> crate::Result<Option<Change>> {
        let index = self.index(None);
        let mut rows = index.changes();
        self.rows.iter().for_each(|row| rows.push(self.change(row, 1)));
        self.log.iter().for_each(|(row, weight)| rows.push(self.change(row, -weight)));
        index.verify_runs(&self.head, &self.runs, &mut rows)?;
        index.verify(&self.head, rows)
    }

    /// Checks every invariant, and that the store holds just the nodes that the index lists.
    pub fn check_structure(&self) {
        assert_eq!(self.verify(), Ok(None));
        let mut listed = BTreeSet::new();
        self.index(None).for_each_node(&self.head, &self.runs, |id| assert!(listed.insert(id))).unwrap();
        let nodes = self.store.nodes.borrow();
        assert!(listed.iter().eq(nodes.keys()));
        assert_eq!(nodes.values().map(Vec::len).sum::<usize>() as u64, self.head.bytes + self.runs.bytes);
    }
}

/// Some rows of one group of a table.
#[derive(Clone)]
pub struct TableRange<'a> {
    pub table: &'a Table,
    pub group: u64,
    pub keys: Range<u64>,
}

impl TableRange<'_> {
    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.table.rows.iter().filter(|row| self.contains(row))
    }

    fn contains(&self, row: &Row) -> bool {
        row.group == self.group && self.keys.contains(&row.key)
    }
}

pub fn with_queries<T>(ranges: &[TableRange], column: Option<usize>, ask: impl FnOnce(&[Query]) -> T) -> T {
    let below = |end| move |key: ScalarRef| number(key) < end;
    let parts = |range: &TableRange| {
        (range.table.scalar(range.group), below(range.keys.start), below(range.keys.end))
    };
    let all_parts: Vec<_> = ranges.iter().map(parts).collect();
    let indexes: Vec<_> = ranges.iter().map(|range| range.table.index(column)).collect();
    let mut queries = Vec::new();
    for ((range, index), (group, is_before, is_through)) in ranges.iter().zip(&indexes).zip(&all_parts) {
        let Table { head, runs, log, .. } = range.table;
        let inside = log.iter().filter(|(row, _)| range.contains(row));
        let pending = inside.map(|(row, weight)| range.table.change(row, *weight)).collect();
        let keys = KeyRange { group: group.view(), is_before, is_through };
        queries.extend(index.queries(head, runs, keys, pending).unwrap());
    }
    ask(&queries)
}
