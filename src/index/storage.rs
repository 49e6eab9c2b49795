//! The rows that hold records, nodes, heads and the log, in the relations of `sql/range_indexes.sql`.
//!
//! Rows are inserted and deleted, never updated, and ordinary MVCC decides which head and which log
//! rows a snapshot sees. Writers only add to the log. All else is changed under `Lock::Maintenance`.

use std::cell::{Cell, OnceCell};
use std::ops::RangeInclusive;

use approx_range_core::index::{
    self as core, Atom, Batch, Change, KEY, NodeId, Store, TemporaryFile, seal, unseal,
};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, CommandId, Oid};
use serde::{Deserialize, Serialize};

use super::record::Record;
use super::registry;
use crate::error::{Error, Result};
use crate::pg::catalog::{self, Table};
use crate::pg::relation::Condition::{AtLeast, AtMost, Is};
use crate::pg::relation::{Btree, Condition, Relation, Row, Scan, Sight};
use crate::pg::snapshot::Snapshot;
use crate::pg::temporary_file::BufferedFile;
use crate::pg::{session, transaction};

const INDEX_ID: i16 = 1;
/// A node's id, or a record's epoch. A head is a node with a negative id, so that the newest sorts first.
const ID: i16 = 2;
const DATA: i16 = 3;
/// Of the log.
const XID: i16 = 2;
const LEAST_KEY: i16 = 3;
const GREATEST_KEY: i16 = 4;
const CHANGES: i16 = 5;
const BATCH: i16 = 6;

/// A number that no other call returns, in any session, even if the transaction aborts.
pub fn fresh_id() -> NodeId {
    const COUNTER_BITS: u32 = 24;
    thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
    let xid = transaction::id();
    let id = (LAST.get() + 1).max(xid << COUNTER_BITS);
    if id >> COUNTER_BITS != xid {
        Error::new(
            ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            "one transaction has written too many nodes of range indexes",
        )
        .hint("Spread the work over several transactions.")
        .raise();
    }
    LAST.set(id);
    NodeId::MIN.saturating_add(id)
}

#[derive(Clone, Copy)]
pub struct Relations {
    pub schema: Oid,
    pub catalog: Table,
    /// Logged, then unlogged.
    nodes: [Table; 2],
    log: [Table; 2],
}

impl Relations {
    pub fn find() -> Option<Self> {
        let schema = catalog::extension_schema()?;
        let place = |name: &str| Table::find(schema, &format!("range_index_{name}"));
        Some(Self {
            schema,
            catalog: place("catalog")?,
            nodes: [place("nodes")?, place("unlogged_nodes")?],
            log: [place("log")?, place("unlogged_log")?],
        })
    }

    pub fn bulk_tables(&self) -> impl Iterator<Item = Table> {
        self.nodes.into_iter().chain(self.log)
    }

    /// A record that cannot be read is skipped with a warning: it must not stop writes, or other indexes.
    pub fn latest_records(&self) -> Option<Vec<Record>> {
        let catalog = Heap::new(self.catalog);
        // The extension may be dropped while we wait.
        self.catalog.lock(pg_sys::AccessShareLock);
        self.catalog.class()?;
        let snapshot = Snapshot::of_catalog(self.catalog.oid());
        let mut records = Vec::new();
        let mut scan = catalog.scan(&[], Sight::Unobserved(&snapshot));
        while let Some(row) = scan.next() {
            match unseal(&snapshot.while_active(|| row.bytes(DATA))) {
                Ok((record, _)) => records.push(record),
                Err(error) => Error::new(
                    ERRCODE_DATA_CORRUPTED,
                    format!("the record of a range index is damaged: {error}"),
                )
                .hint("Drop the index's triggers and create it again.")
                .warn(),
            }
        }
        Some(records)
    }
}

/// A relation that is opened when first used.
struct Heap {
    table: Table,
    reader: OnceCell<(Relation, Option<Oid>)>,
    writer: OnceCell<(Relation, Vec<Btree>)>,
    has_inserted: Cell<bool>,
}

impl Heap {
    fn new(table: Table) -> Self {
        Self { table, reader: OnceCell::new(), writer: OnceCell::new(), has_inserted: Cell::new(false) }
    }

    fn open(&self, lock: u32) -> (Relation, Vec<Btree>) {
        let dropped = || Error::new(ERRCODE_UNDEFINED_TABLE, "extension approx_range was dropped").raise();
        let heap = Relation::open(self.table.oid(), lock).unwrap_or_else(dropped);
        let btrees = heap.btrees(lock);
        (heap, btrees)
    }

    fn writer(&self) -> &(Relation, Vec<Btree>) {
        self.writer.get_or_init(|| self.open(pg_sys::RowExclusiveLock))
    }

    fn scan<'a>(&'a self, conditions: &[Condition], sight: Sight<'a>) -> Scan<'a> {
        let (heap, btree) = self.reader.get_or_init(|| {
            let (heap, btrees) = self.open(pg_sys::AccessShareLock);
            (heap, btrees.iter().find(|btree| btree.is_valid).map(Btree::oid))
        });
        heap.scan(*btree, conditions, sight)
    }

    fn insert(&self, numbers: &[i64], bytes: &[u8], command: CommandId) {
        let (heap, btrees) = self.writer();
        heap.insert(btrees, numbers, bytes, command);
        self.has_inserted.set(true);
    }

    /// Returns how many rows were deleted, and the size of their column `data`.
    fn delete(&self, conditions: &[Condition], sight: Sight, data: i16) -> (u64, u64) {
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

/// The transactions whose log rows a head may lack. Scans skip all others, so that folded rows cost
/// nothing while they wait for vacuum.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Horizon {
    stragglers: Vec<u64>,
    /// This one and all later.
    first: u64,
}

impl Horizon {
    /// For a head that holds all that `snapshot` sees, written by this transaction, which may log more.
    pub fn after(snapshot: &Snapshot) -> Self {
        const MAX_STRAGGLERS: usize = 8;
        let (mut stragglers, mut first) = snapshot.unfinished();
        stragglers.push(transaction::id());
        stragglers.retain(|&xid| xid < first);
        stragglers.sort_unstable();
        stragglers.dedup();
        first = stragglers.get(MAX_STRAGGLERS).copied().unwrap_or(first);
        stragglers.truncate(MAX_STRAGGLERS);
        Self { stragglers, first }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Head {
    /// That of the record when this was written.
    pub epoch: u64,
    pub horizon: Horizon,
    pub trees: core::Head,
}

/// Bounds on keys that are words, by which the log's B-tree skips batches.
pub type KeyWords = RangeInclusive<u64>;
pub const ALL_KEYS: KeyWords = 0..=u64::MAX;

fn as_bigint(word: u64) -> i64 {
    (word ^ 1 << 63) as i64
}

/// A row of the log.
pub struct Logged<'a>(Row<'a>);

impl Logged<'_> {
    pub fn xid(&self) -> u64 {
        self.0.number(XID) as u64
    }

    pub fn changes(&self) -> u64 {
        self.0.number(CHANGES) as u64
    }

    pub fn byte_count(&self) -> u64 {
        self.0.byte_count(BATCH)
    }

    pub fn batch(&self) -> approx_range_core::Result<Batch<3>> {
        Batch::decode(self.0.bytes(BATCH))
    }
}

/// The storage of one index.
pub struct Storage {
    id: i64,
    catalog: Heap,
    nodes: Heap,
    log: Heap,
    /// Roughly what vacuum can reclaim of our deletions.
    pub dead_bytes: Cell<u64>,
}

impl Storage {
    pub fn open(record: &Record) -> Result<Self> {
        if record.is_unlogged && session::is_standby() {
            return Err(Error::new(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access temporary or unlogged relations during recovery",
            ));
        }
        let (relations, kind) = (registry::relations()?, usize::from(record.is_unlogged));
        Ok(Self {
            id: record.id,
            catalog: Heap::new(relations.catalog),
            nodes: Heap::new(relations.nodes[kind]),
            log: Heap::new(relations.log[kind]),
            dead_bytes: Cell::new(0),
        })
    }

    /// Replaces the index's record, or removes it.
    pub fn set_record(&self, record: Option<&Record>) {
        self.catalog.delete(&[Is(INDEX_ID, self.id)], Sight::Now, DATA);
        if let Some(record) = record {
            self.catalog.insert(
                &[self.id, record.epoch as i64],
                &seal(record, &[]),
                transaction::writing_command(),
            );
        }
        self.catalog.table.invalidate();
    }

    /// The head that `snapshot` sees; `None` if the snapshot is older than the record's epoch.
    pub fn head(&self, record: &Record, snapshot: &Snapshot) -> Result<Option<Head>> {
        let sight = Sight::Unobserved(snapshot);
        if let Some(row) = self.nodes.scan(&[Is(INDEX_ID, self.id), AtMost(ID, -1)], sight).next() {
            let (head, _): (Head, _) = unseal(&row.bytes(DATA)).map_err(|error| record.blame(error))?;
            return Ok(Some(head).filter(|head| head.epoch == record.epoch));
        }
        match self.catalog.scan(&[Is(INDEX_ID, self.id), Is(ID, record.epoch as i64)], sight).next() {
            None => Ok(None),
            // A crash has emptied it, and its table.
            Some(_) if record.is_unlogged => Ok(Some(Head { epoch: record.epoch, ..Head::default() })),
            Some(_) => Err(record.blame(approx_range_core::Error::Corrupt("its head is missing"))),
        }
    }

    /// The head under a snapshot that was taken after `Lock::Maintenance`.
    pub fn latest_head(&self, record: &Record, snapshot: &Snapshot) -> Result<Head> {
        self.head(record, snapshot)?
            .ok_or_else(|| record.blame(approx_range_core::Error::Corrupt("its head is out of date")))
    }

    pub fn set_head(&self, head: &Head) {
        self.nodes.delete(&[Is(INDEX_ID, self.id), AtMost(ID, -1)], Sight::Now, DATA);
        self.nodes.insert(
            &[self.id, -(fresh_id().get() as i64)],
            &seal(head, &[]),
            transaction::writing_command(),
        );
    }

    /// Deletes every node, and the log rows that `snapshot` sees.
    pub fn clear(&self, snapshot: &Snapshot) {
        self.nodes.delete(&[Is(INDEX_ID, self.id)], Sight::Now, DATA);
        self.log.delete(&[Is(INDEX_ID, self.id)], Sight::Unobserved(snapshot), BATCH);
    }

    /// Logs changes so that they become visible together with the rows that `command` wrote.
    pub fn append(&self, changes: &[Change], command: CommandId) {
        let keys = changes.iter().map(|change| match change.atoms[KEY] {
            Atom::Word(word) => (word, word),
            Atom::Bytes(_) => ALL_KEYS.into_inner(),
        });
        let Some((least, greatest)) = keys.reduce(|left, right| (left.0.min(right.0), left.1.max(right.1)))
        else {
            return;
        };
        let numbers =
            [self.id, transaction::id() as i64, as_bigint(least), as_bigint(greatest), changes.len() as i64];
        self.log.insert(&numbers, &Batch::encode(changes), command);
    }

    /// Visits the log rows beyond `horizon` that may have keys among `keys`, until `visit` returns false.
    /// Returns whether it reached the end.
    pub fn read_log(
        &self,
        horizon: &Horizon,
        keys: &KeyWords,
        sight: Sight,
        mut visit: impl FnMut(Logged) -> Result<bool>,
    ) -> Result<bool> {
        let stragglers = horizon.stragglers.iter().map(|&xid| Is(XID, xid as i64));
        for xids in stragglers.chain([AtLeast(XID, horizon.first as i64)]) {
            let conditions = [
                Is(INDEX_ID, self.id),
                xids,
                AtMost(LEAST_KEY, as_bigint(*keys.end())),
                AtLeast(GREATEST_KEY, as_bigint(*keys.start())),
            ];
            let mut scan = self.log.scan(&conditions, sight);
            while let Some(row) = scan.next() {
                if !visit(Logged(row))? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Whether `snapshot` sees at least `changes` changes beyond `horizon`.
    pub fn has_logged(&self, changes: u64, horizon: &Horizon, snapshot: &Snapshot) -> Result<bool> {
        let mut seen = 0;
        let has_fewer = self.read_log(horizon, &ALL_KEYS, Sight::Unobserved(snapshot), |logged| {
            seen += logged.changes();
            Ok(seen < changes)
        });
        Ok(!has_fewer?)
    }

    /// Hands over the log rows beyond `horizon` that `snapshot` sees, and deletes them.
    pub fn drain_log(
        &self,
        horizon: &Horizon,
        snapshot: &Snapshot,
        mut take: impl FnMut(&Logged) -> Result<()>,
    ) -> Result<()> {
        self.log.writer();
        let drained = self.read_log(horizon, &ALL_KEYS, Sight::Unobserved(snapshot), |logged| {
            take(&logged)?;
            self.note_dead(logged.byte_count());
            logged.0.delete();
            Ok(true)
        });
        drained.map(drop)
    }

    fn note_dead(&self, bytes: u64) {
        const ROW_OVERHEAD: u64 = 128;
        self.dead_bytes.set(self.dead_bytes.get() + bytes + ROW_OVERHEAD);
    }

    fn node(&self, id: NodeId) -> [Condition; 2] {
        [Is(INDEX_ID, self.id), Is(ID, id.get() as i64)]
    }
}

impl Store for Storage {
    /// A node has one version, and the snapshot that sees its head keeps it from vacuum.
    fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        self.nodes.scan(&self.node(id), Sight::Everything).next().map(|row| row.bytes(DATA))
    }

    fn write(&self, bytes: &[u8]) -> NodeId {
        let id = fresh_id();
        self.nodes.insert(&[self.id, id.get() as i64], bytes, transaction::writing_command());
        id
    }

    fn delete(&self, id: NodeId) -> Option<u64> {
        let (rows, bytes) = self.nodes.delete(&self.node(id), Sight::Now, DATA);
        self.note_dead(bytes);
        (rows > 0).then_some(bytes)
    }

    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(BufferedFile::new())
    }

    fn check_for_interrupts(&self) {
        crate::pg::check_for_interrupts();
    }
}
