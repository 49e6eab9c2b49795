//! One of the extension's relations.

use std::cell::{Cell, OnceCell};

use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_TABLE;
use pgrx::pg_sys::{self, CommandId, Oid};

use crate::pg::error::Error;
use crate::pg::relation::{Btree, Condition, Relation, Scan, Sight};
use crate::pg::table::Table;
use crate::pg::transaction;

pub const INDEX_ID: i16 = 1;
/// A node's id, or a record's epoch. A head is a node with a negative id, so that the newest sorts first.
pub const ID: i16 = 2;
pub const DATA: i16 = 3;
/// The data of a row of the log.
pub const BATCH: i16 = 6;

/// A relation that is opened when first used.
pub struct Heap {
    pub table: Table,
    reader: OnceCell<(Relation, Option<Oid>)>,
    writer: OnceCell<(Relation, Vec<Btree>)>,
    has_inserted: Cell<bool>,
}

impl Heap {
    pub fn new(table: Table) -> Self {
        Self { table, reader: OnceCell::new(), writer: OnceCell::new(), has_inserted: Cell::new(false) }
    }

    fn open(&self, lock: u32) -> (Relation, Vec<Btree>) {
        let dropped = || Error::new(ERRCODE_UNDEFINED_TABLE, "extension approx_range was dropped").raise();
        let heap = Relation::open(self.table.oid(), lock).unwrap_or_else(dropped);
        let btrees = heap.btrees(lock);
        (heap, btrees)
    }

    pub fn writer(&self) -> &(Relation, Vec<Btree>) {
        self.writer.get_or_init(|| self.open(pg_sys::RowExclusiveLock))
    }

    pub fn scan<'a>(&'a self, conditions: &[Condition], sight: Sight<'a>) -> Scan<'a> {
        let (heap, btree) = self.reader.get_or_init(|| {
            let (heap, btrees) = self.open(pg_sys::AccessShareLock);
            (heap, btrees.iter().find(|btree| btree.is_valid).map(Btree::oid))
        });
        heap.scan(*btree, conditions, sight)
    }

    pub fn insert(&self, numbers: &[i64], bytes: &[u8], command: CommandId) {
        let (heap, btrees) = self.writer();
        heap.insert(btrees, numbers, bytes, command);
        self.has_inserted.set(true);
    }

    /// Returns how many rows were deleted, and the size of their column `data`.
    pub fn delete(&self, conditions: &[Condition], sight: Sight, data: i16) -> (u64, u64) {
        self.writer();
        // A command cannot delete its own rows.
        if self.has_inserted.take() {
            transaction::next_command();
        }
        let (mut scan, mut deleted) = (self.scan(conditions, sight), (0, 0));
        while let Some(row) = scan.next() {
            deleted = (deleted.0 + 1, deleted.1 + row.byte_count(data));
            row.delete();
        }
        deleted
    }
}
