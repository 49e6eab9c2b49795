//! One of the extension's relations.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeSet;

use pg::access::relation::{Btree, HeapRow, Relation, Scan, ScanKey, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::transaction;
use pgrx::pg_sys::{self, CommandId, Oid};

use super::relations::{StorageState, missing, storage_state};

pub const INDEX_ID: i16 = 1;
/// A node's id, or the metadata's epoch. A head is a node with a negative id, so that the newest sorts first.
/// The note of a failure has the id zero.
pub const ID: i16 = 2;
pub const DATA: i16 = 3;

/// A relation that is opened when first used.
pub struct Heap {
    table: Table,
    reader: OnceCell<(Relation, Option<Oid>)>,
    writer: OnceCell<(Relation, Vec<Btree>)>,
    has_inserted: Cell<bool>,
    dead_bytes: Cell<u64>,
}

impl Heap {
    pub fn new(table: Table) -> Self {
        Self {
            table,
            reader: OnceCell::new(),
            writer: OnceCell::new(),
            has_inserted: Cell::new(false),
            dead_bytes: Cell::new(0),
        }
    }

    fn open(&self, lock: u32) -> (Relation, Vec<Btree>) {
        // It may have changed while we waited for the lock.
        let is_ours =
            |_: &Relation| matches!(storage_state(), StorageState::Found(found) if found.has(self.table));
        let heap =
            Relation::open(self.table.oid(), lock).filter(is_ours).unwrap_or_else(|| missing().raise());
        let btrees = heap.btrees(lock);
        (heap, btrees)
    }

    pub fn writer(&self) -> &(Relation, Vec<Btree>) {
        self.writer.get_or_init(|| self.open(pg_sys::RowExclusiveLock))
    }

    fn reader(&self) -> &(Relation, Option<Oid>) {
        self.reader.get_or_init(|| {
            let (heap, btrees) = self.open(pg_sys::AccessShareLock);
            (heap, btrees.iter().find(|btree| btree.is_valid).map(Btree::oid))
        })
    }

    pub fn vacuum_horizon(&self) -> u64 {
        self.reader().0.vacuum_horizon()
    }

    /// The distinct index ids, up to `last`, of the rows that `snapshot` sees.
    pub fn index_ids(&self, last: i64, snapshot: &Snapshot) -> BTreeSet<i64> {
        let mut ids = BTreeSet::new();
        loop {
            let from = ids.last().map_or(i64::MIN, |last: &i64| last + 1);
            let conditions = [ScanKey::AtLeast(INDEX_ID, from), ScanKey::AtMost(INDEX_ID, last)];
            let mut scan = self.scan(&conditions, ScanSnapshot::Unobserved(snapshot));
            let Some(id) = scan.next_row().and_then(|row| row.number(INDEX_ID)) else { return ids };
            ids.insert(id);
        }
    }

    /// Whether scans go in the order of the B-tree, as they do unless that is being rebuilt.
    pub fn is_ordered(&self) -> bool {
        self.reader().1.is_some()
    }

    pub fn scan<'a>(&'a self, conditions: &[ScanKey], visibility: ScanSnapshot<'a>) -> Scan<'a> {
        let (heap, btree) = self.reader();
        heap.scan(*btree, conditions, visibility)
    }

    pub fn insert(&self, numbers: &[Option<i64>], bytes: &[u8], command: CommandId) {
        let (heap, btrees) = self.writer();
        heap.insert(btrees, numbers, bytes, command);
        self.has_inserted.set(true);
    }

    /// Returns how many rows were deleted, and the size of their column `data`.
    pub fn delete(&self, conditions: &[ScanKey], visibility: ScanSnapshot, data: i16) -> (u64, u64) {
        let (mut scan, mut deleted) = (self.scan_to_delete(conditions, visibility), (0, 0));
        while let Some(row) = scan.next_row() {
            deleted = (deleted.0 + 1, deleted.1 + self.delete_row(row, data));
        }
        deleted
    }

    pub fn delete_first(&self, conditions: &[ScanKey], data: i16) {
        self.scan_to_delete(conditions, ScanSnapshot::Now).next_row().map(|row| self.delete_row(row, data));
    }

    fn scan_to_delete<'a>(&'a self, conditions: &[ScanKey], visibility: ScanSnapshot<'a>) -> Scan<'a> {
        self.writer();
        // A command cannot delete its own rows.
        if self.has_inserted.take() {
            transaction::next_command();
        }
        self.scan(conditions, visibility)
    }

    /// Deletes a row that a scan has found, after [`Self::writer`]. Returns the size of its column `data`.
    pub fn delete_row(&self, row: HeapRow, data: i16) -> u64 {
        const ROW_OVERHEAD: u64 = 96;
        let bytes = row.byte_count(data);
        self.dead_bytes.set(self.dead_bytes.get() + bytes + ROW_OVERHEAD);
        row.delete();
        bytes
    }

    pub fn dead_bytes(&self) -> u64 {
        self.dead_bytes.get()
    }
}
